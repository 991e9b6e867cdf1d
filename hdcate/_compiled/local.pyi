from hdcate._arrays import Bools, Floats

def binned_fits(
    regressors: Floats,
    target: Floats,
    n_axes: int,
    size: int,
    mass: Floats,
    count: Floats,
    bandwidth: float,
    epanechnikov: bool,
) -> tuple[Floats, Bools, Floats, Floats]: ...
def inverses(matrices: Floats, least: float) -> tuple[Floats, Bools]: ...
