"""The effect on the untreated."""

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._estimands.two_arms import TwoArms


class Untreated(TwoArms):
    name = "untreated"
    source = "Chernozhukov et al. (2018)"
    overall_name = "Average effect on the untreated"
    among = " among the untreated"
    possible = ", and treated rows are possible wherever untreated ones are"
    means_in_words = "the mean outcome of the treated"
    supports = (*TwoArms.supports, "sensitivity()")
    divides_by = (True, False)
    modelled = ("treated",)

    def weights(self, treated: Bools, propensity: Floats) -> Floats:
        return np.where(treated, (1 - propensity) / propensity, 1)

    def denominator(self, treated: Bools, propensity: Floats) -> Floats:
        return (~treated).astype(float)

    def riesz_score(self, treated: Bools, propensity: Floats) -> tuple[Floats, Floats]:
        square = self.weights(treated, propensity) ** 2
        return 2 * ~treated / propensity - square, square
