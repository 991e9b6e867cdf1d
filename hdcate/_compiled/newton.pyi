from collections.abc import Callable

from hdcate._arrays import Floats, Ints
from hdcate._compiled.lasso import Penalty
from hdcate._compiled.moments import Covariances

class Newton:
    trial: Floats
    exact: bool
    done: bool
    converged: bool
    def __init__(
        self,
        moments: Covariances,
        coef: Floats,
        intercept: float,
        penalty: Penalty | None,
        guess: Floats,
        solver: Callable[..., object],
        rough: Floats | None,
    ) -> None: ...
    def take(self, local: Floats) -> None: ...
    def run(self, terms: Ints, probit: bool) -> None: ...
