"""The `by` columns. Inside the package each is a float: a number, days, or a group's code."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from hdcate._arrays import Floats
from hdcate._errors import InputError, counted, suggestion
from hdcate._input import values as columns
from hdcate._input.table import is_name
from hdcate._messages import named, option, phrase, shown
from hdcate._options import as_list

MOST_AXES = 3
MOST_GROUPS = 500
OUTCOME, ARM, SINCE, COHORT = "outcome", "arm", "since", "cohort"  # the names of label axes
BAND_COLUMNS = ("estimate", "se", "lower", "upper")


@dataclass(frozen=True)
class Axis:
    """One dimension of a curve's grid."""

    name: Hashable
    kind: Literal["number", "date", "group"]
    levels: tuple[Any, ...] = ()
    zone: str | None = None  # dates are by the clock of this time zone
    # It tells whole curves apart, as the arms do, and is no column of the user's.
    is_label: bool = False

    @property
    def is_group(self) -> bool:
        return self.kind == "group"

    @property
    def is_outcome(self) -> bool:
        """Then each of its curves has a unit of its own."""
        return self.is_label and self.name == OUTCOME

    def encode(self, given: Any, role: str) -> Floats:
        """From values as the user writes them."""
        is_level = isinstance(given, tuple) and given in self.levels
        items = [given] if is_level else as_list(given)
        if not items:
            raise InputError(f"{role} has no values for {self.name!r}. Give at least one.")
        if self.is_group:
            return np.array([self._code(item, role) for item in items], dtype=float)
        try:
            column = columns.plain(pd.Series(items), role)
            if self.kind == "date" and columns.is_categorical(column):
                column = pd.to_datetime(column, format="ISO8601")
        except (OverflowError, TypeError, ValueError):
            column = None
        kinds = "M" if self.kind == "date" else "fium"
        if column is None or column.dtype.kind not in kinds or not _all_finite(column):
            example = ", such as '2020-12-31'" if self.kind == "date" else ""
            raise InputError(
                f"{role} must give {self.kind}s for {self.name!r}{example}, not {shown(given)}."
            )
        if _zone_of(column) not in (None, self.zone):
            raise InputError(
                f"{role} is in the time zone {_zone_of(column)}, but {self.name!r} is in "
                f"{self.zone or 'none'}. Convert it, or leave the zone out."
            )
        return np.array(columns.as_numbers(column), dtype=float)

    def decode(self, codes: Floats) -> Any:
        if self.is_group:
            levels = pd.Index(list(self.levels), tupleize_cols=False)
            return pd.Categorical.from_codes(codes.astype(int), levels)
        if self.kind == "date":
            return pd.to_datetime(np.round(codes * 86_400_000).astype(np.int64), unit="ms")
        return codes.copy()

    def show(self, code: float, resolution: float = 0.0) -> str:
        """A value in words, with enough digits to tell it from one `resolution` away."""
        if self.is_group:
            return str(self.levels[int(code)])
        if self.kind == "date":
            moment = self.decode(np.array([code]))[0]
            return f"{moment:%Y-%m-%d %H:%M}" if 0 < resolution < 0.1 else f"{moment:%Y-%m-%d}"
        if code == round(code) and abs(code) < 1e15:
            return str(round(code))
        if not resolution:
            return f"{code:.6g}"
        return f"{code:z.{max(0, -int(np.floor(np.log10(resolution))))}f}"

    def about(self, code: float, span: float) -> str:
        """For a sentence: no finer than a hundredth of the span, and with thousands marked."""
        if self.kind != "number" or span < 1000:
            return self.show(code, span / 100)
        return f"{round(code, 2 - int(np.log10(span))):z,.0f}"

    def _code(self, item: Any, role: str) -> int:
        for candidates, wanted in ((self.levels, item), (tuple(map(str, self.levels)), str(item))):
            if is_hashable(wanted) and wanted is not pd.NA and wanted in candidates:
                return candidates.index(wanted)
        raise InputError(
            f"{role}: {self.name!r} has no group {shown(item)}. {suggestion(item, self.levels)}"
        )


def show_point(axes: Sequence[Axis], point: Iterable[float], resolutions: Any = 0.0) -> str:
    parts = zip(axes, point, np.broadcast_to(resolutions, len(axes)), strict=True)
    return ", ".join(f"{axis.name} = {axis.show(x, step)}" for axis, x, step in parts)


def _all_finite(column: pd.Series) -> bool:
    return bool(np.isfinite(columns.as_numbers(column)).all())


def _zone_of(column: pd.Series) -> str | None:
    zone = getattr(column.dtype, "tz", None)
    return None if zone is None else str(zone)


def by_names(by: Any, present: Sequence[Hashable] = ()) -> list[Any]:
    """`present` tells a tuple that names one column from a tuple of names."""
    if by is None:
        return []
    names = [by] if is_name(by, present) else as_list(by)
    if len(names) > MOST_AXES and not any(isinstance(name, str) for name in names):
        raise InputError(
            f"by takes up to three column names, not {shown(by)}. Put the values in the table, "
            "and pass their name."
        )
    if not 1 <= len(names) <= MOST_AXES:
        raise InputError(
            f"{named('by')} has {len(names):,} entries. Name one, two or three columns: with "
            "more, too few rows lie near any point."
        )
    for position, name in enumerate(names):
        if isinstance(name, str) and name in BAND_COLUMNS:
            raise InputError(
                f"The by column {name!r} clashes with the band's own column {name!r}. Rename it."
            )
        if is_hashable(name) and name in set(filter(is_hashable, names[:position])):
            raise InputError(f"{named('by')} names {name!r} twice. Name each column once.")
    return names


def require_room(labels: Sequence[Axis], axes: Sequence[Axis]) -> None:
    """For label axes on a grid, beside the by columns."""
    names = [axis.name for axis in labels]
    if len(labels) + len(axes) > MOST_AXES or any(axis.name in names for axis in axes):
        most = ("no", "one", "two")[max(MOST_AXES - len(labels), 0)]
        raise InputError(
            f"The curves form a by column called {' and another called '.join(map(repr, names))}. "
            f"Name at most {most} other{'s' * (most != 'one')}, and none so."
        )


def read_axes(by: Mapping[Hashable, pd.Series]) -> tuple[tuple[Axis, ...], Floats]:
    """The axes and their values (axes × rows), from columns with no missing values."""
    axes, values = zip(*(_read_axis(name, column) for name, column in by.items()), strict=True)
    for axis, x in zip(axes, values, strict=True):
        if x.min() == x.max():
            raise InputError(
                f"The by column {axis.name!r} has the one value {axis.show(x[0])}, so the effect "
                "cannot vary with it. Choose another column."
            )
    return axes, values[0][None] if len(values) == 1 else np.array(values)


def _refuse_placeholder(name: Hashable, days: Floats) -> None:
    """Databases write 9999-12-31 for 'no end', and 0001-01-01 for 'no date'."""
    first, last = np.array(["0100", "2900"], "datetime64[D]").astype(float)
    if (far := (days < first) | (days > last)).any():
        day = np.datetime64(int(days[far][0] // 1), "D")
        mark = phrase("Set it to NaT", shell=f"Pass --na-values {day}", r="Set it to NA")
        raise InputError(
            f"The by column {name!r} holds the date {day} in "
            f"{counted(int((days == days[far][0]).sum()), 'row')}, which looks like a code for no "
            f"date. {mark}, and pass {option('missing', 'drop')}."
        )


def _read_axis(name: Hashable, column: pd.Series) -> tuple[Axis, Floats]:
    if not columns.is_categorical(column):
        axis = Axis(name, "date" if column.dtype.kind == "M" else "number", (), _zone_of(column))
        x = columns.finite_numbers(column, f"The by column {name!r}")
        if axis.kind == "date":
            _refuse_placeholder(name, x)
        return axis, x
    counts = {level: count for level, count in column.value_counts().items() if count}
    declared = columns.declared_levels(column)
    if not declared:
        columns.refuse_numbers_as_text(name, counts)
    if len(counts) > MOST_GROUPS:
        raise InputError(
            f"The by column {name!r} has {len(counts):,} groups, over the limit of {MOST_GROUPS}. "
            "Merge groups, or convert the column to numbers."
        )
    levels = columns.ordered_levels(counts, declared)
    return Axis(name, "group", levels), columns.level_codes(column, levels).astype(float)
