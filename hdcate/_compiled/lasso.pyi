from collections.abc import Callable

from hdcate._arrays import Floats, Ints
from hdcate._compiled.linear import Linear
from hdcate._compiled.moments import Covariances

SLACK: float

class Penalty:
    weights: Floats
    families: Ints | None
    def __init__(self, weights: Floats, families: Ints | None = None) -> None: ...
    def pull(self, gradient: Floats) -> Floats: ...
    def widen(self, working: Ints, pull: Floats, threshold: float) -> Ints: ...

def on_working_set(
    solver: Callable[[Floats, Floats, Penalty, Floats], Floats],
    moments: Covariances,
    linear: Floats,
    penalty: Penalty,
    start: Linear,
) -> tuple[Linear, Floats]: ...
def optimum_near(
    covariance: Floats, linear: Floats, weights: Floats, start: Floats, attempts: int
) -> Floats | None: ...
def first_of_equals(covariance: Floats, collinear: float) -> Ints: ...
def square_root(
    covariance: Floats, linear: Floats, weights: Floats, start: Floats, kept: Ints, tolerance: float
) -> tuple[Floats, Floats, Floats, Floats, Floats]: ...
def warm_state(x: Floats, y: Floats, weights: Floats, start: Floats) -> tuple[Floats, Floats]: ...
