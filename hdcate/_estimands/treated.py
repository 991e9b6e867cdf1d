"""The effect on the treated."""

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._estimands.two_arms import TwoArms


class Treated(TwoArms):
    name = "treated"
    source = "Chernozhukov et al. (2018)"
    overall_name = "Average effect on the treated"
    among = " among the treated"
    possible = ", and untreated rows are possible wherever treated ones are"
    means_in_words = "the mean outcome of the untreated"
    supports = (*TwoArms.supports, "sensitivity()")
    divides_by = (False, True)
    modelled = ("untreated",)

    def weights(self, treated: Bools, propensity: Floats) -> Floats:
        return np.where(treated, 1, propensity / (1 - propensity))

    def denominator(self, treated: Bools, propensity: Floats) -> Floats:
        return treated.astype(float)

    def riesz_score(self, treated: Bools, propensity: Floats) -> tuple[Floats, Floats]:
        square = self.weights(treated, propensity) ** 2
        return 2 * treated / (1 - propensity) - square, square
