"""The effect on everyone."""

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._estimands.two_arms import TwoArms


class Everyone(TwoArms):
    name = "everyone"
    source = "Robins, Rotnitzky and Zhao (1994)"
    overall_name = "Average effect"
    among = ""
    possible = ", and either arm is possible at all their values"
    supports = (*TwoArms.supports, "sensitivity()", "ate")
    divides_by = (True, True)

    def weights(self, treated: Bools, propensity: Floats) -> Floats:
        return 1 / np.where(treated, propensity, 1 - propensity)

    def riesz_score(self, treated: Bools, propensity: Floats) -> tuple[Floats, Floats]:
        square = self.weights(treated, propensity) ** 2
        return 2 / (propensity * (1 - propensity)) - square, square
