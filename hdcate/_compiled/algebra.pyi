from hdcate._arrays import Floats

COLLINEAR: float

def solve_definite(matrix: Floats, right: Floats) -> Floats | None: ...
