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
def submatrix(matrix: Floats, kept: Ints) -> Floats: ...
def quick_shifted_solves(
    matrix: Floats,
    target: Floats,
    shifts: Floats,
    tolerance: float,
    span: Floats | None = None,
    onto: Floats | None = None,
) -> Floats | None: ...
def shifted_solves(
    matrix: Floats, target: Floats, shifts: Floats, tolerance: float
) -> tuple[Floats, Floats, Floats]: ...
