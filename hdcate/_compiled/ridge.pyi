from hdcate._arrays import Floats, Ints

def partialled(covariance: Floats, linear: Floats, slopes: Floats) -> tuple[Floats, Floats]: ...
def path_coefs(
    standard: Floats,
    inverse_scale: Floats,
    shrunk: Ints,
    plain: Floats,
    moved: Floats,
    free: Ints,
    n_terms: int,
) -> Floats: ...
def quick_shifted_solves(
    matrix: Floats, target: Floats, shifts: Floats, tolerance: float, most: int
) -> Floats | None: ...
def shifted_solves(
    matrix: Floats, target: Floats, shifts: Floats, tolerance: float
) -> tuple[Floats, Floats, Floats]: ...
