from hdcate._arrays import Floats

def shifted_solves(
    matrix: Floats, target: Floats, shifts: Floats, tolerance: float
) -> tuple[Floats, Floats, Floats]: ...
