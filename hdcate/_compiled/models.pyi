from hdcate._arrays import Floats, Ints
from hdcate._compiled.linear import Linear
from hdcate._compiled.moments import Covariances

class Predictor:
    def __init__(self, pick: Ints, coef: Floats, intercept: float, signs: Floats) -> None: ...
    def residuals(
        self, out: Floats, z: Floats, cell: Ints, weight: Floats | None, y: Floats | None
    ) -> None: ...
    def add_likelihood(
        self,
        total: Floats,
        z: Floats,
        cell: Ints,
        weight: Floats | None,
        with_hessian: bool,
        probit: bool,
    ) -> None: ...

def likelihood(
    moments: Covariances, linear: Linear, with_hessian: bool, probit: bool
) -> Floats: ...
def sweep(moments: Covariances, linear: Linear, loadings: bool) -> Floats: ...
def swept(moments: Covariances, totals: Floats, loadings: bool) -> Floats: ...
def cluster_squares(
    z: Floats, mean: Floats, residual: Floats, unit: Ints, n_units: int
) -> Floats: ...
