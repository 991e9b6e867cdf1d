"""The effect weighted by e(1 − e), so that rows count as far as either arm is likely."""

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._estimands.two_arms import TwoArms


class Overlap(TwoArms):
    name = "overlap"
    source = "Li, Morgan and Zaslavsky (2018)"
    overall_name = "Overlap-weighted average effect"
    among = " under overlap weights"
    possible = ""

    def weights(self, treated: Bools, propensity: Floats) -> Floats:
        return np.abs(treated - propensity)

    def denominator(self, treated: Bools, propensity: Floats) -> Floats:
        return (treated - propensity) ** 2
