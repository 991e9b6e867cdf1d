"""`hdcate.compare_with_r`: our curve beside Lee, Okui and Whang's, as R computes theirs."""

import inspect
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hdcate._api.estimate import estimate
from hdcate._api.fit import Fit
from hdcate._arrays import Floats, evenly_spaced
from hdcate._errors import InputError, suggestion
from hdcate._input.controls import Controls
from hdcate._input.sample import Roles, Sample, read_sample
from hdcate._input.sources import open_store
from hdcate._options import confidence_level, is_number
from hdcate._r.session import RCurve, lee_okui_whang_in_r
from hdcate._results.bands import grid_table
from hdcate._results.intervals import rounded
from hdcate._second_stage.grid import spread_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OURS, THEIRS = "hdcate", "Lee-Okui-Whang"
_MOST_VALUES = 200_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Two curves from the same rows, each with its two-sided uniform band.

    Attributes:
        fit: Our result, as `estimate` returns it.
        level: The confidence level of both bands.
    """

    fit: Fit
    level: float
    _theirs: RCurve

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of every warning from either side."""
        return self.fit.warnings + self._theirs.warnings

    def table(self) -> pd.DataFrame:
        """`method`, the by column, `estimate`, `se`, `lower` and `upper`."""
        bands = pd.concat(self._bands(), names=["method", None])
        return bands.reset_index(level="method").reset_index(drop=True)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw both curves with their bands, and return the Axes."""
        from hdcate._output.plots.comparison import plot_comparison

        label = self.fit._state.quantity.label
        return plot_comparison(self._bands(), str(self.fit.by[0]), label, ax=ax)

    def __repr__(self) -> str:
        fit, theirs = self.fit, self._theirs
        widths = [(band["upper"] - band["lower"]).mean() for band in self._bands().values()]
        critical = (fit.critical_value(self.level), theirs.critical_value)
        overview = {
            "average effect": [rounded(ate, fit.ate.se) for ate in (fit.ate.estimate, theirs.ate)],
            "bandwidth": [f"{h:.3g}" for h in (fit.bandwidth[0], theirs.bandwidth)],
            "critical value": [f"{value:.2f}" for value in critical],
            f"mean width of the {100 * self.level:g}% band": [
                rounded(width, min(widths)) for width in widths
            ],
        }
        table = pd.DataFrame(overview, index=[OURS, THEIRS]).T.to_string()
        title = f"{fit._state.quantity.label}, by {fit.by[0]}"
        return "\n".join([title, "", table, *(f"- {text}" for text in self.warnings)])

    def _bands(self) -> dict[str, pd.DataFrame]:
        band = {name: getattr(self._theirs, name) for name in ("estimate", "se", "lower", "upper")}
        theirs = grid_table(self.fit._state.axes, self._theirs.grid[:, None], **band)
        return {OURS: self.fit.band(self.level), THEIRS: theirs}


def compare_with_r(
    data: Any,
    outcome: Any,
    treatment: Any,
    by: Any,
    controls: Any = None,
    *,
    drcate: str | os.PathLike[str] | None = None,
    link: str = "logit",
    level: float = 0.95,
    **options: Any,
) -> Comparison:
    """Run Lee, Okui and Whang's estimator in R, and `estimate` over the same range of `by`.

    It needs R and rpy2.

    Args:
        data: The table, as for `estimate`.
        outcome: The name of the outcome column.
        treatment: The name of the treatment column, which has two values.
        by: One continuous column.
        controls: The controls, as for `estimate`.
        drcate: The path of your copy of the authors' drcate.R, which is then run as code in place
            of our R version. It needs the R packages locpol and ggplot2.
        link: Of their propensity: "logit" or "probit".
        level: The confidence level of both bands.
        options: Those of `estimate`, except `cluster` and `weights`. `treated`, `missing` and a
            numeric `bandwidth` apply to both curves, and the rest to ours.

    Returns:
        Both curves with their uniform bands: `table()`, `plot()`, `warnings` and our `fit`.

    Examples:
        >>> import hdcate
        >>> data = hdcate.generate("dgp1", n=500, p=4).data
        >>> both = hdcate.compare_with_r(data, "y", "d", "x1", ["x2", "x3", "x4"])
        >>> both.table()["method"].unique().tolist()
        ['hdcate', 'Lee-Okui-Whang']
    """
    request = ComparisonRequest(data, outcome, treatment, by, controls, **options)
    level = confidence_level(level)
    theirs = lee_okui_whang_in_r(*request.columns(), link, request.bandwidth, level, drcate)
    return request.beside(theirs, level)


class ComparisonRequest:
    """The steps before and after R's, which the R package shares."""

    def __init__(
        self, data: Any, outcome: Any, treatment: Any, by: Any, controls: Any = None, **options: Any
    ) -> None:
        _check_options(options)
        self._arguments, self._options = (data, outcome, treatment, by, controls), options
        shared = {name: options[name] for name in ("treated", "missing") if name in options}
        roles = Roles(outcome, treatment, by, controls, **shared)
        self._sample, self._controls = read_sample(open_store(data), roles)
        _check_size(self._sample, self._controls)

    @property
    def bandwidth(self) -> float | None:
        given = self._options.get("bandwidth")
        return None if given is None or isinstance(given, str) else float(given)

    def columns(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The outcome, the treatment, by, and the controls' terms (rows × terms)."""
        sample, controls = self._sample, self._controls
        terms = np.array(controls.values(None))
        # R finds the by column among the terms by its values, and the design has rescaled it.
        name = sample.axes[0].name
        for j, term in enumerate(controls.design.terms):
            if term.name == str(name) and term.variables == (name,):
                terms[j] = sample.x[0]
        return sample.y, sample.treated.astype(float), sample.x[0], terms.T

    def beside(self, theirs: RCurve, level: float) -> Comparison:
        options = dict(self._options)
        if options.get("grid") is None:
            options["grid"] = grid_table(self._sample.axes, self._points(theirs.grid)[:, None])
        return Comparison(estimate(*self._arguments, **options), level, theirs)

    def _points(self, grid: Floats) -> Floats:
        """Their grid, or for a discrete column its values there, since ours may be means."""
        values = spread_of(self._sample.x[0]).values
        if values is None:
            return grid
        return evenly_spaced(values[(values >= grid[0]) & (values <= grid[-1])], len(grid))


def _check_options(options: dict[str, Any]) -> None:
    known = [*inspect.signature(estimate).parameters, "drcate", "link", "level"]
    for name, value in options.items():
        if name not in known:
            raise InputError(f"The comparison has no option {name!r}. {suggestion(name, known)}")
        if name in ("cluster", "weights", "estimand") and value is not None:
            raise InputError(
                f"Lee, Okui and Whang's estimator has no {name}=, so the bands would not be "
                "comparable. Leave it out."
            )
    bandwidth = options.get("bandwidth")
    if not (bandwidth is None or isinstance(bandwidth, str)) and not (
        is_number(bandwidth) and 0 < bandwidth < np.inf
    ):
        raise InputError(f"bandwidth={bandwidth!r} must be one positive number, or a rule's name.")


def _check_size(sample: Sample, controls: Controls) -> None:
    if len(sample.axes) != 1 or sample.axes[0].is_group:
        raise InputError("Lee, Okui and Whang's band needs one continuous by column. Name one.")
    if sample.axes[0].name == "method":
        raise InputError("The by column 'method' clashes with the table's own column. Rename it.")
    if len(sample) * len(controls.design) > _MOST_VALUES:
        raise InputError(
            f"R would hold {len(sample):,} rows of {len(controls.design):,} terms, over the limit "
            f"of {_MOST_VALUES:,} values. Use hdcate's own lee_okui_whang, or fewer controls."
        )
