from hdcate._arrays import Floats, Ints

def optimum_near(
    covariance: Floats,
    linear: Floats,
    weights: Floats,
    start: Floats,
    attempts: int,
    slack: float,
    least_pivot: float,
) -> Floats | None: ...
def pulling_outside(pull: Floats, working: Ints, threshold: float) -> Ints: ...
def first_of_equals(correlation: Floats, collinear: float) -> Ints: ...
def square_root(correlation: Floats, linear: Floats, tolerance: float) -> tuple[Floats, Floats]: ...
