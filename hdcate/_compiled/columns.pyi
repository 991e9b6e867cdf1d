from collections.abc import Sequence

from numpy.typing import NDArray

from hdcate._arrays import Floats, Ints

class Columns:
    def __init__(
        self, arrays: Sequence[NDArray], centre: Floats, scale: Floats, filler: Floats, level: Ints
    ) -> None: ...
    def gather(self, columns: Ints, rows: Ints, result: Floats | None = None) -> Floats: ...
    def sums(
        self, columns: Ints, rows: Ints, first: Floats, second: Floats
    ) -> tuple[Floats, Floats]: ...

def hinge_sums(
    z: Floats, lines: Ints, knots: Floats, cap: float, scores: Floats, shares: Floats
) -> Floats: ...
def products(base: Floats, factors: Ints, result: Floats | None = None) -> Floats: ...
