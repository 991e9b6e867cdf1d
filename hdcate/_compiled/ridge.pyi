from collections.abc import Callable, Sequence

from hdcate._arrays import Floats, Ints
from hdcate._compiled.moments import Covariances

Solver = Callable[[Floats, Floats], Floats]

class OnTerms:
    def __init__(self, unpenalised: Ints, factor: Floats, solver: Solver) -> None: ...
    def path(
        self, moments: Covariances, penalties: Floats, tolerance: float
    ) -> tuple[Floats, Floats, Floats, Floats]: ...

class OnRows(OnTerms):
    def __init__(
        self, unpenalised: Ints, factor: Floats, solver: Solver, every: Covariances, kernel: Floats
    ) -> None: ...

def validate(
    trials: Sequence[tuple[OnTerms, Floats, Covariances, Covariances]],
    tolerance: float,
    threads: int,
) -> list[Floats]: ...
