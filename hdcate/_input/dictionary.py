"""The user's request for powers and interactions."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from hdcate._errors import InputError
from hdcate._messages import shown
from hdcate._options import as_list, checks_option_names, whole_number

MOST_DEGREE = 6


@dataclass(frozen=True, init=False)
class Dictionary:
    """Controls together with their powers and interactions, to pass as `controls`.

    Args:
        columns: The names of the raw columns.
        degree: The highest total degree, up to 6. With 2, the terms are `a`, `a^2` and `a*b`.
        interactions: The most columns in one term. 1 gives powers alone. None sets no limit.

    Numeric columns are centred before they are multiplied, and two-valued ones are coded 0 and 1.
    Products that are constant, or that repeat another term, are left out.

    Examples:
        >>> import hdcate
        >>> data = hdcate.generate("dgp1", n=500, p=4).data
        >>> controls = hdcate.Dictionary(["x1", "x2", "x3", "x4"], degree=2)
        >>> controls
        Dictionary(columns=('x1', 'x2', 'x3', 'x4'), degree=2, interactions=2)
        >>> fit = hdcate.estimate(data, "y", "d", "x1", controls)
        >>> round(fit.ate.estimate)
        10
    """

    columns: tuple[Hashable, ...]
    degree: int
    interactions: int

    @checks_option_names
    def __init__(
        self, columns: Iterable[Hashable], degree: int = 2, interactions: int | None = None
    ) -> None:
        if not isinstance(columns, Iterable) or len(getattr(columns, "shape", [0])) != 1:
            raise InputError(f"Dictionary takes a list of column names, not {shown(columns)}.")
        names = tuple(as_list(columns))
        if not names:
            raise InputError("Dictionary has no columns. Give it at least one name.")
        degree = whole_number("degree", degree, 1, MOST_DEGREE)
        most = degree if interactions is None else whole_number("interactions", interactions, 1)
        object.__setattr__(self, "columns", names)
        object.__setattr__(self, "degree", degree)
        object.__setattr__(self, "interactions", min(most, degree))


def columns_in(controls: list[Any]) -> list[Hashable]:
    """Of a list of names and dictionaries."""
    return [name for c in controls for name in (c.columns if isinstance(c, Dictionary) else [c])]
