"""How the user wants a plot to look."""

from dataclasses import dataclass, replace
from typing import Any

from matplotlib.colors import is_color_like, to_hex

from hdcate._errors import InputError
from hdcate._messages import given
from hdcate._options import as_list, flag
from hdcate._output.plots.marks import COLOURS, STYLES, LineStyle


@dataclass(frozen=True)
class PlotStyle:
    color: Any = None
    label: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    histogram: bool = True

    def __post_init__(self) -> None:
        flag("histogram", self.histogram)
        if not all(map(is_color_like, self._colours)):
            raise InputError(f"{given('color', self.color)} is no colour. Try 'navy' or '#c8581b'.")

    def styles(self, count: int, first: int = 0) -> list[LineStyle]:
        """For this many lines, after `first` others."""
        usual = [
            replace(STYLES[k % len(STYLES)], colour=COLOURS[k % len(COLOURS)])
            for k in range(first, first + count)
        ]
        colours = self._colours * (count if len(self._colours) == 1 else 1)
        if colours and len(colours) != count:
            raise InputError(
                f"color has {len(colours)} colours for {count} lines. Give one, or one for each."
            )
        return [replace(a, colour=to_hex(b)) for a, b in zip(usual, colours, strict=False)] or usual

    def axis_labels(self, x: object, y: object) -> tuple[Any, Any]:
        return x if self.xlabel is None else self.xlabel, y if self.ylabel is None else self.ylabel

    def name_of(self, line: str) -> str:
        return ", ".join(str(part) for part in (self.label, line) if part not in (None, ""))

    @property
    def _colours(self) -> list[Any]:
        if self.color is None:
            return []
        return [self.color] if is_color_like(self.color) else as_list(self.color)
