"""`hdcate.compare`: several specifications in one figure and one table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from hdcate._api.curve import Curve
from hdcate._api.sensitivity import Sensitivity
from hdcate._errors import InputError, listing
from hdcate._files import PathLike
from hdcate._locks import cached_property
from hdcate._messages import phrase
from hdcate._options import checks_its_methods, checks_option_names, confidence_level
from hdcate._output import specifications
from hdcate._output.labels import read_labels
from hdcate._output.report import markup
from hdcate._output.report.latex import latex_comparison, signed_latex
from hdcate._output.saving.privacy import shared_warnings
from hdcate._output.subject import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_RESULTS = 12


@checks_its_methods
class Specifications:
    """Several results side by side, as `compare` returns them. `print` shows the table.

    Examples:
        >>> import hdcate
        >>> fit = hdcate.estimate(hdcate.births(), "bweight", "mbsmoke", "mage", ["medu"])
        >>> "toprule" in hdcate.compare({"Smoking": fit}).to_latex()
        True
    """

    def __init__(self, subjects: dict[str, Subject], level: float, at: Any) -> None:
        self._subjects, self._level, self._at = subjects, level, at

    def table(self) -> pd.DataFrame:
        """The numbers, with a column for each specification, indexed by `term` and `statistic`."""
        return self._numbers.copy()

    def to_latex(
        self,
        path: PathLike | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        overwrite: bool = False,
    ) -> str:
        """The table as LaTeX, which needs the booktabs package.

        Args:
            path: A file to write it to as well.
            caption: Plain text. None says what is estimated.
            label: The key for cross-references, such as "tab:effects".
            overwrite: Replace a file that hdcate did not write, or that has been changed since.
        """
        named = self._subjects.items()
        cautions = [f"{name}: {w}" for name, subject in named for w in shared_warnings(subject)]
        text = latex_comparison(replace(self._layout, warnings=cautions), caption, label)
        return signed_latex(text, path, overwrite)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        at: Any = None,
        color: Any = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
    ) -> "Axes":
        """Overlay the curves and their uniform bands, and return the Axes.

        Args:
            ax: Where to draw. With several by columns each slice gets a panel, and `ax` is the
                first.
            at: The slices to show, as in `Curve.plot`.
            color: A list with one Matplotlib colour for each specification.
            xlabel: The text of the horizontal axis.
            ylabel: The text of the vertical axis.
        """
        from hdcate._output.plots import PlotStyle, plot_together

        look = PlotStyle(color, xlabel=xlabel, ylabel=ylabel, histogram=False)
        return plot_together(self._subjects, ax, self._level, at, look)

    def __repr__(self) -> str:
        return specifications.as_text(self._layout)

    def _repr_html_(self) -> str:
        shown = self._layout
        parts = [
            markup.tag("p", markup.tag("strong", shown.title)),
            markup.table(shown.header, shown.rows, shown.numeric),
            markup.tag("p", markup.tag("small", shown.note)),
            markup.bullets(shown.warnings),
        ]
        return str(markup.tag("div", *parts, class_="hdcate tex2jax_ignore mathjax_ignore"))

    @cached_property
    def _numbers(self) -> pd.DataFrame:
        return specifications.numbers(self._subjects, self._level, self._at)

    @property
    def _layout(self) -> specifications.Layout:
        return specifications.layout(self._subjects, self._numbers, self._level)


@checks_option_names
def compare(
    fits: Mapping[str, Curve | Sensitivity],
    *,
    at: Any = None,
    level: float = 0.95,
    labels: Mapping[str, str] | None = None,
) -> Specifications:
    """Put several results in one figure and one table. It tests no difference between them.

    Each slice or outcome gets a panel. The row "Control terms" counts the by columns too.

    Args:
        fits: Up to 12 fits, curves or sensitivity analyses with the same by columns, by the names
            that they are to have.
        at: The table's points, as in `Curve.band`. None takes every group, and round values in the
            range that the grids share.
        level: The confidence level.
        labels: Texts for the outcome, the treatment and the by columns, by their names.

    Examples:
        >>> import hdcate
        >>> fit = hdcate.estimate(hdcate.births(), "bweight", "mbsmoke", "mage", ["medu"])
        >>> both = hdcate.compare({"adaptive": fit, "wide": fit.resmooth(bandwidth=5)}, at=[25])
        >>> list(both.table())
        ['adaptive', 'wide']
    """
    if not isinstance(fits, Mapping) or not 0 < len(fits) <= _MOST_RESULTS:
        example = phrase('compare({"linear": a, "flexible": b})', r="compare(linear = a, ...)")
        raise InputError(f"compare() takes 1 to {_MOST_RESULTS} named results, as in {example}.")
    subjects = {}
    for name, result in fits.items():
        if not isinstance(result, Curve | Sensitivity):
            raise InputError(
                f"{name!r} is a {type(result).__name__}. Pass a fit or one of its curves."
            )
        if str(name) in subjects:
            raise InputError(f"Two results are called {str(name)!r}. Rename one.")
        subjects[str(name)] = result._subject
    _require_alike(subjects)
    pairs = [pair for result in reversed(subjects.values()) for pair in result.state.labels.items()]
    known = dict(pairs) | {column: text for column, text in pairs if text != column}
    known |= read_labels(labels, known)
    for name, subject in subjects.items():
        subjects[name] = replace(subject, state=replace(subject.state, labels=known))
    comparison = Specifications(subjects, confidence_level(level), at)
    if at is not None:
        comparison.table()  # a bad point is refused here, and not when the table is printed
    return comparison


def _require_alike(subjects: dict[str, Subject]) -> None:
    (name, first), *others = subjects.items()
    for other, subject in others:
        a, b = ([(axis.name, axis.kind) for axis in side.state.axes] for side in (first, subject))
        if a != b:
            by = [listing(f"{n} ({kind})" for n, kind in side) or "no column" for side in (a, b)]
            raise InputError(
                f"{name!r} is by {by[0]}, but {other!r} is by {by[1]}. Give them the same by "
                "columns, with resmooth() or, for one of several arms, arm()."
            )
        if first.state.quantity.is_ratio != subject.state.quantity.is_ratio:
            raise InputError(
                f"Only one of {name!r} and {other!r} is a ratio, so they share no scale. Compare "
                "ratios with ratios."
            )
