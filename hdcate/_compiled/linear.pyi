from hdcate._arrays import Floats, Ints

class Linear:
    terms: Ints
    coef: Floats
    intercept: float
    def __init__(self, terms: Ints, coef: Floats, intercept: float) -> None: ...
    @property
    def support(self) -> Ints: ...
    def on(self, terms: Ints) -> Linear: ...
