"""The types of the public functions' arguments, so that an editor can complete and check them."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, Protocol

import pandas as pd
from numpy.typing import ArrayLike

from hdcate._input.dictionary import Dictionary
from hdcate._settings import MissingRule


class ForeignTable(Protocol):
    """A polars, Arrow or Dask table."""

    @property
    def columns(self) -> Any: ...


Data = pd.DataFrame | ForeignTable | Mapping[Any, ArrayLike] | str | PathLike[str]
Names = Hashable | Sequence[Hashable]
NameOrValues = Hashable | ArrayLike  # a column's name, or one value for each row
ControlsGiven = str | Dictionary | Sequence[Hashable | Dictionary]
EstimandName = Literal["everyone", "treated", "untreated", "overlap", "trimmed", "dose", "arms"]
Missing = MissingRule | Sequence[MissingRule]
LearnerName = Literal[
    "auto", "lasso-ridge", "post-lasso", "hdm", "cv-lasso", "group-lasso", "parametric"
]
PerAxis = float | Sequence[float] | Mapping[Hashable, float]
Bandwidth = Literal["adaptive", "rule-of-thumb", "plug-in", "cv"] | PerAxis
Grid = int | ArrayLike | Mapping[Hashable, ArrayLike] | pd.DataFrame
KernelName = Literal["gaussian", "epanechnikov"]
Multiplier = Literal["normal", "exponential", "wild"]
