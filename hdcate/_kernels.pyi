from collections.abc import Sequence

from numpy.typing import NDArray

from hdcate._arrays import Floats, Ints

CHUNK_ROWS: int
GAUSSIAN_REACH: float

class Neighbourhoods:
    def __init__(
        self, x: Floats, weight: Floats, parent: Ints, axis: Ints, n_basis: int, epanechnikov: bool
    ) -> None: ...
    def within_reach(self, points: Floats, start: int, stop: int) -> Ints: ...
    def moments(
        self, points: Floats, responses: Floats, marks: Floats, threads: int
    ) -> tuple[Floats, Floats, Floats]: ...
    def influence(
        self,
        points: Floats,
        polynomials: Floats,
        mix: Floats,
        responses: Floats,
        start: int,
        stop: int,
        unit: Ints | None,
        threads: int,
    ) -> tuple[Floats, Floats]: ...
    def summands(
        self, points: Floats, response: Floats, start: int, stop: int, threads: int
    ) -> Floats: ...

class Columns:
    def __init__(
        self, arrays: Sequence[NDArray], centre: Floats, scale: Floats, filler: Floats, level: Ints
    ) -> None: ...
    def gather(self, columns: Ints, rows: Ints) -> Floats: ...

def add_gram(total: Floats, z: Floats, start: int, stop: int) -> None: ...
def correlate(normals: Floats, lower: Floats, threads: int) -> None: ...
def suprema(draws: Floats, se: Floats, threads: int) -> Floats: ...
def refit(sums: Floats, product: Ints, target: int, threads: int) -> Floats: ...
def products(base: Floats, factors: Ints) -> Floats: ...
def cluster_squares(
    z: Floats, mean: Floats, residual: Floats, unit: Ints, n_units: int
) -> Floats: ...
