"""Labels, ticks and legends. A user's text is never read as mathtext or TeX."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Ruler
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from hdcate._arrays import Floats
from hdcate._input.axes import Axis

Look = dict[str, Any]  # keywords for Matplotlib
LITERAL: Look = {"parse_math": False, "usetex": False}
if hasattr(Text, "set_fontfeatures"):  # since Matplotlib 3.11
    LITERAL["fontfeatures"] = ("-liga",)  # for one "ff", a PDF would embed its font again
Entry = tuple[Any, str]  # a legend's handle and label

_TITLE: Look = {"loc": "left", "fontsize": "medium", **LITERAL}
_MOST_GROUP_TICKS = 40
_CHARACTERS_PER_INCH = 12


def wrapped(text: object, width: float, lines: int = 3) -> str:
    """Text wrapped to a width. If too long it loses its middle: names often differ at the end."""
    whole, width = str(text), max(int(width), 8)
    parts = textwrap.wrap(whole, width)
    if len(parts) > lines:
        parts = [*parts[: lines - 1], f"…{whole[1 - width :]}"]
        if lines == 1:
            parts = [f"{whole[: width // 2]}…{whole[1 - width // 2 :]}"]
    return "\n".join(parts)


def inches(ax: Axes) -> Floats:
    return np.array(ax.bbox.size) / ax.figure.dpi


def characters(ax: Axes) -> tuple[float, float]:
    """About how many characters fit along the width and the height."""
    width, height = inches(ax) * _CHARACTERS_PER_INCH
    return width, height


def label_axes(ax: Axes, x: object = None, y: object = None, title: object = None) -> None:
    width, height = characters(ax)
    if x is not None:
        ax.set_xlabel(wrapped(x, width), **LITERAL)
    if y is not None:
        ax.set_ylabel(wrapped(y, max(height, 22)), **LITERAL)
    if title is not None:
        ax.set_title(wrapped(title, width * 1.1), **_TITLE)
    ax.spines[["top", "right"]].set_visible(False)


def pin_title(ax: Axes) -> None:
    """Unless it must make way for a factor such as 1e6, which each drawing would look for anew."""
    formatter = ax.yaxis.get_major_formatter()
    formatter.format_ticks(ax.get_yticks().tolist())
    if not formatter.get_offset():
        ax.set_title(ax.get_title("left"), y=1, **_TITLE)


def thin_ticks(most_steps: int, *rulers: Ruler) -> None:
    """For small panels. Ticks crowd them, and take a third of the time to draw them."""
    for locator in (ruler.get_major_locator() for ruler in rulers):
        # Long labels may have thinned them further already.
        if isinstance(locator, MaxNLocator) and len(locator()) > most_steps + 1:
            locator.set_params(nbins=most_steps)


def add_legend(ax: Axes, entries: Sequence[Entry], **placing: Any) -> int:
    """Add the legend, and return its height in lines of text."""
    width = characters(ax)[0] * 1.35
    labels = [wrapped(label, width - 7, lines=2) for _, label in entries]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    rows = -(-len(labels) // max(1, int(width // (longest + 6))))
    if sum(len(label) + 6 for label in labels) <= width:
        rows = 1
    options: Look = {
        "loc": "upper center",
        "frameon": False,
        "fontsize": "small",
        "borderaxespad": 0,
    }
    # Matplotlib would drop a label that starts with an underscore, so the text goes in afterwards.
    options |= {"ncols": -(-len(labels) // rows), "columnspacing": 1.2, "handlelength": 2.4}
    legend = ax.legend(
        [handle for handle, _ in entries],
        ["label"] * len(labels),
        **options | placing,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)
    return rows + sum(label.count("\n") for label in labels)


def add_note(ax: Axes, note: str) -> None:
    """Small print under the label of the horizontal axis."""
    ax.annotate(
        textwrap.fill(note, max(int(characters(ax)[0] * 1.4), 20)),
        (0.5, 0),
        xycoords=ax.xaxis.label,
        xytext=(0, -3),
        textcoords="offset points",
        ha="center",
        va="top",
        fontsize="small",
        style="italic",
        **LITERAL,
    )


def placed(axis: Axis, codes: Floats) -> Floats:
    """A by column's values as Matplotlib's coordinates."""
    return codes + dates.date2num(np.datetime64("1970-01-01")) if axis.kind == "date" else codes


def add_ticks(ax: Axes, ruler: Ruler, axis: Axis, codes: Floats) -> None:
    """Set the ticks and labels of a by column's axis. `codes` are the values that are drawn."""
    length = characters(ax)[0 if ruler is ax.xaxis else 1]
    values = np.unique(codes)
    if axis.is_group:
        _group_ticks(ruler, axis, values, length)
    elif axis.kind == "date":
        ruler.axis_date()
        locator = dates.AutoDateLocator(minticks=3, maxticks=max(7, int(length / 8)))
        ruler.set_major_locator(locator)
        ruler.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        whole = bool((values == values.round()).all())
        # Matplotlib makes room for labels of about three digits.
        digits = len(f"{np.abs(values).max():.0f}") * (ruler is ax.xaxis)
        bins: Any = "auto" if digits < 4 else int(np.clip(0.8 * length / (digits + 3), 2, 9))
        ruler.set_major_locator(
            MaxNLocator(bins, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 3)
        )
        # Years read as years, not as offsets from 2,000. Only very long labels need an offset.
        crowded = 0 < np.ptp(values) < 1e-4 * np.abs(values).max()
        ruler.set_major_formatter(ScalarFormatter(useOffset=bool(crowded)))


def set_by_axis(ax: Axes, axis: Axis, codes: Floats, margin: float) -> None:
    """The horizontal ticks and limits, with at least this margin around the values."""
    add_ticks(ax, ax.xaxis, axis, codes)
    x = placed(axis, codes)
    margin = max(0.015 * np.ptp(x), margin)
    ax.set_xlim(x.min() - margin, x.max() + margin)


def _group_ticks(ruler: Ruler, axis: Axis, values: Floats, length: float) -> None:
    values = values[:: -(-len(values) // min(_MOST_GROUP_TICKS, max(int(length / 1.6), 2)))]
    names, each = [axis.show(value) for value in values], length / len(values)
    upright = [textwrap.wrap(name, max(int(each), 1), break_long_words=False) for name in names]
    if all(len(lines) <= 3 and all(len(line) <= each for line in lines) for lines in upright):
        ruler.set_ticks(values, ["\n".join(lines) for lines in upright], **LITERAL)
        return
    slant: Look = {"rotation": 45, "ha": "right", "rotation_mode": "anchor", "size": "small"}
    ruler.set_ticks(values, [wrapped(name, 26, lines=1) for name in names], **slant, **LITERAL)
