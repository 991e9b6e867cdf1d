"""Controls whose change goes with the treatment: confounders, or else part of its effect."""

from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from hdcate._arrays import Bools, Floats
from hdcate._errors import HdcateWarning
from hdcate._estimands.panels.cells import Cell, overall_scores, panel_of
from hdcate._first_stage.models import Predicted
from hdcate._input.panel import Panel
from hdcate._input.sample import Sample
from hdcate._messages import did_option

_GAPS, _PRODUCTS = "gaps in changes", "products of changes"
_FALSE_ALARMS = 0.005
_MOST_REFITS = 3


class MovingControls:
    """For each, the scores of an effect on it, and the outcome's regression on its change."""

    def __init__(self, panel: Panel, changes: Sequence[Hashable]) -> None:
        self._panel, self._names = panel, _free(panel, changes)
        self.values = {
            _GAPS: np.zeros((len(self._names), len(panel.cohort))),
            _PRODUCTS: np.zeros((len(self._names), 2)),
        }

    def add(
        self, cell: Cell, units: Bools, residual: Floats, riesz: Floats, weights: Floats
    ) -> None:
        if cell.since < 0 or not self._names:
            return
        rows = [self._panel.rows_in(t, units) for t in (cell.base, cell.period)]
        before, after = np.array(
            [self._panel.numbers[name][rows] for name in self._names]
        ).swapaxes(0, 1)
        share = weights * cell.others[units] / (weights @ cell.others[units])
        change, size = after - before, np.abs(after).max(axis=1, keepdims=True)
        change, before = (values - (values @ share)[:, None] for values in (change, before))
        # The base level is a control, so the change that it predicts is held fixed already.
        change -= before * ((change * before) @ share / (before**2 @ share).clip(1e-300))[:, None]
        change[np.abs(change) < 1e-9 * size] = 0  # all grow alike, as in age
        self.values[_GAPS][:, units] += riesz * change
        products = np.column_stack([change @ (share * residual), change**2 @ share])
        self.values[_PRODUCTS] += products * (weights @ cell.treated[units])


def moving_warnings(
    sample: Sample,
    sums: Predicted,
    changes: Sequence[Hashable],
    refit: Callable[[Hashable], Predicted],
) -> Iterator[tuple[Hashable, HdcateWarning]]:
    """A regression finds the likely ones, and `refit` holds one's change fixed."""
    names, mean_and_se = _free(panel_of(sample), changes), sample.sampling.mean_and_se
    effect, count = overall_scores(sample, sums).values()

    def per_treated(score: Floats) -> tuple[float, float]:
        mass = mean_and_se(count)[0]
        ratio = mean_and_se(score)[0] / mass
        return ratio, mean_and_se(score - ratio * count)[1] / mass

    (estimate, se), shifts = per_treated(effect), {}
    for name, gaps, (product, square) in zip(names, sums[_GAPS], sums[_PRODUCTS], strict=True):
        gap, gap_se = per_treated(gaps)
        # A gap within chance moves the estimate no more than its standard error allows for.
        if square and abs(gap) > -ndtri(_FALSE_ALARMS / 2 / len(names)) * gap_se:
            shifts[name] = abs(gap * product / square)
    for name in sorted(shifts, key=shifts.__getitem__, reverse=True)[:_MOST_REFITS]:
        if shifts[name] < se / 4:
            break
        held, _ = per_treated(next(iter(overall_scores(sample, refit(name)).values())))
        if abs(held - estimate) > se:
            text = (
                f"The control {name!r} changes otherwise in the treated units. The effect on "
                f"{sample.outcomes[0].name} is {estimate:.3g} as it stands, and {held:.3g} with "
                "that change held fixed. If the treatment causes the change, the first is right. "
                f"If not, use {did_option('changes', [*changes, name])}."
            )
            yield name, HdcateWarning(text)


def _free(panel: Panel, changes: Sequence[Hashable]) -> list[Hashable]:
    return [name for name in panel.numbers if name not in changes]
