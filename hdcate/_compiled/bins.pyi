from hdcate._arrays import Floats, Ints

def split_bins(
    values: Floats, numbers: Ints, parts: Floats, low: float, high: float, size: int
) -> tuple[Ints, Ints]: ...
