"""What a ranking is good for: its sorted groups, and the gain from treating its top share."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError, counted
from hdcate._input.axes import Axis
from hdcate._input.blocks import Labels, terms_of
from hdcate._input.design import Design
from hdcate._input.sampling import totals
from hdcate._results.analysis import outcome_of
from hdcate._results.further_columns import checked_source
from hdcate._results.intervals import Estimate, estimate_at, percent
from hdcate._results.rank_learning import along, mass_of
from hdcate._results.ranking import SIGNS, design_of
from hdcate._results.record import Record
from hdcate._results.state import CurveState, Quantity, suprema_of
from hdcate._second_stage.estimates import Estimates, denominator_of
from hdcate._second_stage.scores import Observations
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT

_SHARES = np.arange(5, 101) / 100
_FEWEST_ROWS = 20  # in a group, or in the share treated
_NEAR_THE_CUT = 0.1  # the shares on either side whose rows give the effect at a cut


def group_curve(record: Record, count: int) -> CurveState:
    axis = Axis("group", "group", tuple(range(1, count + 1)))
    table = replace(record.table, axes=(axis,), x=_groups(record, count)[None].astype(float))
    return along(record.with_table(table), record).curve


def group_means(record: Record, count: int) -> dict[str, pd.DataFrame]:
    """Each group's rows, and its mean of each term in the column's own unit."""
    if record.rows_for("groups()").source is None:
        raise InputError(
            f"groups({count}) reads the table, which this result does not hold. Ask for it before "
            "saving, or rank again from the data."
        )
    source, group = checked_source(record, [], "groups()"), _groups(record, count)
    assert record.ranking is not None
    design, mass = design_of(record.ranking.bases).in_own_units(), mass_of(record.table.shown[0])
    means: dict[Hashable, Floats] = {"rows": np.bincount(group[mass > 0], minlength=count)}
    blocks = source.store.blocks(design, Labels.bare(source.rows))
    for terms in np.array_split(np.arange(len(design)), 1 + len(design) * len(group) // 10**7):
        sums = totals(blocks.per_row(terms_of, terms) * mass, group, count)
        means |= zip(_names(design, terms), sums / np.bincount(group, mass), strict=True)
    source.store.release()
    return {"means": pd.DataFrame(means)}


def _names(design: Design, terms: Ints) -> list[str]:
    """A pooled factor's last indicator also marks its rare levels."""
    bases = (design.bases[design.terms[t].factors[0]] for t in terms)
    return [f"mean {b.name}" + " or rare" * (b.levels is not None and b.level == -1) for b in bases]


def _groups(record: Record, count: int) -> Ints:
    rows = record.rows_for("groups()").table.shown[0]
    if count > (most := np.count_nonzero(mass_of(rows)) // _FEWEST_ROWS):
        raise InputError(
            f"{counted(count, 'group')} would have under {_FEWEST_ROWS} rows each. Ask for at most "
            f"{most:,}."
        )
    return np.minimum(rows.x[0] * count / 100, count - 1).astype(int)


def gain_curve(record: Record, cost: float) -> CurveState:
    rows, state = record.table.shown[0], record.curve
    estimates = _gains(record, _SHARES[_least_share(rows) <= _SHARES], cost)
    outcome = outcome_of(record)
    phrases = (
        ("Gain in " if _sign(record) > 0 else "Gain from less ", outcome),
        (_whose(record, cost), ""),
    )
    return CurveState(
        (Axis("share", "number"),),
        estimates,
        Quantity("gain", phrases, outcome=outcome),
        state.seed,
        suprema_of(estimates, state.seed, state.n_boot),
        matched=(False,),
        random=estimates.points[:, 0] * estimates.estimate[-1],
    )


def value_of(record: Record, share: float, cost: float) -> Estimate:
    if share < (least := _least_share(record.rows_for("value()").table.shown[0])):
        raise InputError(
            f"The top {percent(share)} has under {_FEWEST_ROWS} rows. Choose a share of "
            f"{np.ceil(1000 * least) / 1000:g} or more."
        )
    what = f"Gain from treating the top {percent(share)}{_whose(record, cost)}"
    return estimate_at(_gains(record, np.array([share]), cost), 0, what)


def _sign(record: Record) -> int:
    assert record.ranking is not None
    return SIGNS[record.ranking.better]


def _whose(record: Record, cost: float) -> str:
    return record.estimand.among + record.about + f", net of a cost of {cost:g}" * bool(cost)


def _least_share(rows: Observations) -> float:
    return _FEWEST_ROWS / np.count_nonzero(mass_of(rows))


def _gains(record: Record, shares: Floats, cost: float) -> Estimates:
    """The mean of (benefit − cost) · 1{in the top share}, for ascending shares.

    Every influence value is a combination of three scores, each within one of the bins between
    the shares. So no array of shares × rows is needed.
    """
    rows, n_bins = record.table.shown[0], len(shares) + 1
    weight = np.ones(len(rows)) if rows.weights is None else rows.weights
    denominator = weight * rows.scores.get(DENOMINATOR, 1.0)
    net, mass = _sign(record) * weight * rows.scores[EFFECT] - cost * denominator, mass_of(rows)
    from_top = 1 - rows.x[0] / 100
    bins = np.searchsorted(shares, from_top)
    is_treated = np.arange(n_bins) <= np.arange(len(shares))[:, None]  # shares × bins
    total = denominator.sum()
    gain = is_treated @ np.bincount(bins, net, n_bins) / total
    # The cut is a quantile of the sample, and moving it adds or removes rows of this net effect.
    order = np.argsort(from_top)
    ends = np.searchsorted(from_top[order], [shares - _NEAR_THE_CUT, shares + _NEAR_THE_CUT])
    nets, masses = (np.diff(np.append(0, v[order].cumsum())[ends], axis=0).T for v in (net, mass))
    at_cut = nets / masses.clip(1e-300)
    treated_share = (is_treated @ np.bincount(bins, mass, n_bins) / mass.sum())[:, None]
    ones, zeros = np.ones(n_bins), np.zeros(n_bins)
    contrasts = np.block(
        [
            [is_treated, -at_cut * (is_treated - treated_share), -gain[:, None] * ones],
            [zeros, -ones * total / mass.sum(), ones],  # the denominator's relative error
        ]
    )[: len(shares) + rows.may_vanish]
    places = np.concatenate([bins + k * n_bins for k in range(3)]), np.tile(np.arange(len(rows)), 3)
    scores = sparse.csr_array(
        (np.hstack([net, mass, denominator]), places), (3 * n_bins, len(rows))
    )
    joint, size = rows.sampling.covariance(scores / total, contrasts), len(shares)
    dof = _dof(rows, record.effects[0].dof, shares)
    covariance = joint[:size, :size] * (1 + 1 / record.effects[0].dof)
    floor = max(rows.resolution, 1e-100) ** 2
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal() * (1 + 1e-9), floor))
    relative = None
    if rows.may_vanish:
        relative = denominator_of(
            covariance.diagonal(), joint[size, :size], joint[size, size] + 0 * gain
        )
    return Estimates(shares[:, None], gain, dof, covariance, None, relative)


def _dof(rows: Observations, overall: float, shares: Floats) -> Floats:
    """Those of the overall effect, unless the top share has few rows of an arm, or few events."""
    members = np.ones((1, len(rows)), dtype=bool) if rows.arms is None else rows.arms.members
    members = members if rows.events is None else members & rows.events.event
    tops = (np.searchsorted(np.sort(1 - rows.x[0][arm] / 100), shares) for arm in members)
    return np.minimum(overall, np.min(list(tops), axis=0).clip(2))
