"""What a smoother is given, and what it declares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hdcate._arrays import Bools, Floats
from hdcate._limits import Limits
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.scores import Observations
from hdcate._second_stage.windows import LocalFits, Windows
from hdcate._settings import Smoothing


@dataclass(frozen=True)
class ErrorTerm:
    """One coefficient of the local fit to `mix` · scores."""

    coefficient: int
    mix: Floats  # points × scores


@dataclass(frozen=True)
class LocalProblem:
    """An estimate whose error is a sum of terms. The fits on all the rows are already made."""

    rows: Observations  # after any jitter
    smoothing: Smoothing
    windows: Windows
    points: Floats
    fits: LocalFits
    values: Floats  # scores × rows
    responses: Floats  # the same, centred and sorted
    estimate: Floats
    terms: list[ErrorTerm]
    denominator: ErrorTerm | None = None  # of a ratio: the relative error


@dataclass(frozen=True)
class Smoother:
    # From the curves of a table: their joint estimates, and where those can be trusted.
    smooth: Callable[[Sequence[LocalProblem]], tuple[Estimates, Bools]]
    limits: Limits | None = None
    by_fold: bool = False  # it follows the paper: it fits each fold, and corrects nothing
