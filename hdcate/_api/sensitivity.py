"""What if a confounder was missed?"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from hdcate._api.benchmark import strength_of
from hdcate._errors import InputError
from hdcate._messages import shown
from hdcate._options import (
    as_list,
    checks_its_methods,
    confidence_level,
    is_number,
)
from hdcate._output.confounding import bounds_summary
from hdcate._output.labels import relabelled
from hdcate._output.subject import Subject
from hdcate._results.chosen_points import read_points
from hdcate._results.record import Scored
from hdcate._results.sensitivity import Bounds, Strength, overall_bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_SHARE = 0.03


@checks_its_methods
class Sensitivity:
    """Bounds on an effect's curve, under a hidden confounder of a given strength.

    Examples:
        >>> import hdcate
        >>> fit = hdcate.estimate(hdcate.births(), "bweight", "mbsmoke", "mage", ["medu"])
        >>> fit.sensitivity(outcome=0.03, treatment=0.03).overall()["upper"] < 0
        True
    """

    __slots__ = ("_bounds",)

    def __init__(self, bounds: Bounds) -> None:
        self._bounds = bounds

    @property
    def outcome(self) -> float:
        """The confounder's share of the outcome's residual variance."""
        return self._bounds.strength.outcome

    @property
    def treatment(self) -> float:
        """Its share of the variance of the inverse-propensity weights."""
        return self._bounds.strength.treatment

    @property
    def robustness_value(self) -> float:
        """The strength, in both shares, at which the overall effect could be zero."""
        return self._bounds.robustness_value

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of the fit's warnings, and of its own."""
        return tuple(map(str, self._bounds.warnings))

    def overall(self, level: float = 0.95) -> dict[str, float]:
        """The overall effect's bounds, `least` and `most`, and their limits `lower` and `upper`."""
        return overall_bounds(self._bounds, confidence_level(level))

    def band(self, level: float = 0.95, *, at: Any = None) -> pd.DataFrame:
        """A table of the by columns and the following.

        `least` and `most` are the bounds around `estimate`, and `lower` and `upper` their uniform
        band. `robustness_value` is the strength at which a bound reaches zero, and
        `band_robustness_value` that at which the band does, with its margin held as it is here.
        `at` gives points in place of the grid, as in `Curve.band`.
        """
        points = None if at is None else read_points(self._bounds.effect, at)
        return self._subject.band(level, points)

    def plot(
        self,
        ax: "Axes | None" = None,
        level: float = 0.95,
        *,
        at: Any = None,
        color: Any = None,
        label: str | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> "Axes":
        """Draw the estimate, the bounds and their band. The options are those of `Curve.plot`."""
        from hdcate._output.plots import PlotStyle, plot_subject

        subject = replace(self._subject, state=relabelled(self._subject.state, labels))
        return plot_subject(subject, ax, level, at, PlotStyle(color, label, xlabel, ylabel))

    def __repr__(self) -> str:
        return bounds_summary(self._bounds, "band()")

    @property
    def _subject(self) -> Subject:
        return Subject(self._bounds.effect, bounds=self._bounds)


def read_strength(scored: Scored, outcome: Any, treatment: Any, rho: Any, like: Any) -> Strength:
    if not is_number(rho) or not -1 <= rho <= 1:
        raise InputError(
            f"rho is {shown(rho)}. It is a correlation, so it must lie between -1 and 1."
        )
    if like is not None:
        if outcome is not None or treatment is not None:
            raise InputError("like= measures both shares, so leave out outcome= and treatment=.")
        return strength_of(scored, as_list(like), float(rho))
    shares = [_USUAL_SHARE if share is None else share for share in (outcome, treatment)]
    for name, share in zip(("outcome", "treatment"), shares, strict=True):
        if not is_number(share) or not 0 <= share < 1:
            raise InputError(
                f"The confounder's share for the {name} is {shown(share)}. It must be at least 0 "
                "and below 1. Write 0.03 for 3%."
            )
    return Strength(float(shares[0]), float(shares[1]), float(rho))
