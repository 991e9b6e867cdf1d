from hdcate._arrays import Bools, Floats, Ints
from hdcate._compiled.linear import Linear

class Rows:
    def __init__(
        self,
        z: Floats,
        y: Floats,
        cell: Ints,
        weight: Floats | None,
        unit: Ints | None,
        n_cells: int,
    ) -> None: ...

class Totals:
    rows: Rows | None
    def __init__(
        self,
        count: Ints,
        mass: Floats,
        z: Floats,
        squares: Floats,
        y: Floats,
        yy: Floats,
        zy: Floats,
        gram: Floats | None,
        rows: Rows | None,
    ) -> None: ...

class Covariances:
    n: int
    n_varying: int
    mass: float
    target_mean: float
    target_variance: float
    mean: Floats
    sd: Floats
    with_target: Floats
    correlation: Floats
    varies: Bools
    signs: Floats
    is_held: bool
    def __init__(self, totals: Totals, cells: Bools, slot: int, event: Bools | None) -> None: ...
    def among(self, terms: Ints) -> Floats: ...
    def varying(self, terms: Ints) -> Ints: ...
    def centred_rows(self, terms: Ints, scale: Floats) -> Floats: ...
    def regression(self, terms: Ints) -> Linear | None: ...
    def squared_error(self, coefs: Floats, intercepts: Floats) -> Floats: ...
