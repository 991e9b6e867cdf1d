from collections.abc import Callable

from hdcate._arrays import Floats, Ints
from hdcate._compiled.moments import Covariances

def path_on_terms(
    moments: Covariances,
    unpenalised: Ints,
    scale: Floats,
    shifts: Floats,
    tolerance: float,
    solver: Callable[[Floats, Floats], Floats],
) -> tuple[Floats, Floats, Floats, Floats]: ...
def subtract_both_ways(matrix: Floats, a: Floats, b: Floats) -> None: ...
def quick_shifted_solves(
    matrix: Floats, target: Floats, shifts: Floats, tolerance: float
) -> Floats | None: ...
def shifted_solves(
    matrix: Floats, target: Floats, shifts: Floats, tolerance: float
) -> tuple[Floats, Floats, Floats]: ...
