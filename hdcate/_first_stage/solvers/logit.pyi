from collections.abc import Callable

from hdcate._arrays import Ints
from hdcate._compiled.lasso import Penalty
from hdcate._compiled.linear import Linear
from hdcate._first_stage.passes import Steps
from hdcate._first_stage.sums import Moments

class Solution:
    model: Linear

def intercept_only(moments: Moments) -> Solution: ...
def maximum_likelihood(
    moments: Moments, terms: Ints, start: Linear | None = None, probit: bool = False
) -> Steps[Linear]: ...
def logistic_lasso(
    moments: Moments,
    penalty: Penalty,
    start: Solution,
    meanwhile: Callable[[Linear], Steps[object]] | None = None,
) -> Steps[Solution]: ...
