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

def add_gram(total: Floats, z: Floats, start: int, stop: int) -> None: ...
def correlate(normals: Floats, covariance: Floats, nugget: float, threads: int) -> None: ...
def suprema(draws: Floats, se: Floats, threads: int) -> Floats: ...
def refit(sums: Floats, product: Ints, target: int, threads: int) -> Floats: ...
