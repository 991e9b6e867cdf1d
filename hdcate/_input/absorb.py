"""Fixed effects of a factor, after Arkhangelsky and Imbens's generalised Mundlak estimator.

Level means stand in for its indicators, and the first stage then refits an intercept in each level.
"""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc, logit

from hdcate._arrays import Floats, Ints
from hdcate._errors import HdcateWarning, InputError, OverlapWarning, counted
from hdcate._input.blocks import Block, ByCell, Labels
from hdcate._input.controls import Controls
from hdcate._input.periods import NEVER, order_of
from hdcate._input.sample import FEWEST_ROWS, Sample
from hdcate._input.sampling import is_nested
from hdcate._input.spelling import in_one_spelling
from hdcate._input.values import at_rows, level_codes
from hdcate._messages import did_call, named, option

MANY_LEVELS = 30
# A level's intercept takes one row's worth of its noise, which only clustering gives back.
_SMALL_LEVEL = 30
_FEWEST_CLUSTERS = 20  # effective ones, for levels that need not be clusters
_MOST_MEANS, _LEVELS_PER_MEAN = 50, 5
_NOTABLE_LOSS = 0.02
_CONFOUNDS = 3.0  # standard errors
_FEWEST_ADOPTERS = 5
_POOLED_BELOW, _MOST_INDICATORS = 10, 500


def factor_to_absorb(sample: Sample, controls: Controls, unasked: bool) -> Hashable | None:
    """A control nested in the clusters, which no fold could learn. If `unasked`, any large one."""
    factors = _factors(sample, controls, MANY_LEVELS if sample.units is None else 2)
    nested = [name for name, codes in factors.items() if is_nested(codes, sample.units)]
    many = [
        name
        for name, codes in factors.items()
        if unasked and codes.max() + 1 >= MANY_LEVELS and not _crosses_clusters(codes, sample.units)
    ]
    return max(nested or many, key=lambda name: factors[name].max(), default=None)


def is_better_kept(sample: Sample, arms: Ints, name: Hashable) -> bool:
    """Whether absorbing a factor would cost rows, though it is no confounder, as in a trial.

    Within its levels, one row's arm then tells nothing about another's arm, or outcome.
    """
    codes = level_codes_of(sample, name)
    if _counts(codes, arms).all():
        return False
    outcome = sample.y - (np.bincount(arms, sample.y) / np.bincount(arms).clip(1))[arms]
    for arm in range(arms.max() + 1):
        member = (arms == arm) - np.mean(arms == arm)
        for other in (member, outcome):
            pairs = np.bincount(codes, member) * np.bincount(codes, other)
            pairs -= np.bincount(codes, member * other)
            # Their variance if the arms were dealt at random.
            others = np.bincount(codes, other)[codes] - other
            variance = member.var() * (others @ others) * (1 + (other is member))
            if abs(pairs.sum()) > _CONFOUNDS * variance**0.5:
                return False
    return True


def with_small_levels_pooled(
    sample: Sample, controls: Controls, name: Hashable
) -> tuple[Sample, Controls]:
    """For a factor that is kept as indicators. Those of a few rows could predict nothing."""
    bases, column = controls.design.bases, at_rows(sample.store.column(name), sample.rows)
    levels = next((base.levels for base in bases if base.column == name and base.levels), ())
    counts = np.bincount(level_codes(column, levels) + 1, minlength=len(levels) + 1)[1:]
    large = np.argsort(-counts, kind="stable")[:_MOST_INDICATORS]
    pooled = set(range(len(levels))) - set(large[counts[large] >= _POOLED_BELOW].tolist())
    small = {
        term
        for term in controls.design.terms
        if any(bases[b].column == name and bases[b].level in pooled for b in term.factors)
    }
    note = (
        f"The levels of {name} do not predict the treatment, so they are not absorbed, and every "
        f"row is kept.{f' The {len(pooled):,} smallest are pooled.' * bool(pooled)}"
    )
    return replace(sample, notes=(*sample.notes, note)), controls.without(small.__contains__)


def factor_warnings(sample: Sample, controls: Controls, arms: Ints) -> list[HdcateWarning]:
    """For the factors that are still indicators, and that the arms do not share evenly."""
    cautions = []
    for name, codes in _factors(
        sample, controls, MANY_LEVELS if sample.units is None else 2
    ).items():
        counts = _counts(codes, arms)
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(codes)
        dof = (len(counts) - 1) * (counts.shape[1] - 1)
        is_hard = len(counts) >= MANY_LEVELS or is_nested(codes, sample.units)
        if is_hard and dof and chdtrc(dof, (np.square(counts - expected) / expected).sum()) < 1e-3:
            cautions.append(
                HdcateWarning(
                    f"The control {name!r} has {len(counts):,} levels, which differ in their share "
                    "of each arm. A penalised model leaves part of that confounding, and the band "
                    f"may not cover. Use {option('absorb', name)}, which takes one factor."
                )
            )
    return cautions


def absorbed(
    sample: Sample, controls: Controls, arms: Ints, name: Hashable
) -> tuple[Sample, Controls]:
    codes = level_codes_of(sample, name)
    held = _counts(codes, arms)
    kept = (held.min(axis=1) > 0)[codes]
    if kept.sum() < FEWEST_ROWS:
        raise whole_levels_refusal(name)
    count = int(held.all(axis=1).sum())
    notes = [absorbed_note(name, count)]
    warnings: tuple[HdcateWarning, ...] = ()
    if not kept.all():
        lost = lost_levels(name, len(held) - count, int((~kept).sum()))
        notes, warnings = (
            (notes, (OverlapWarning(lost),))
            if 1 - kept.mean() >= _NOTABLE_LOSS
            else ([*notes, lost], ())
        )
        sample, controls, arms = (
            replace(sample.at(kept), population=with_both_arms(name)),
            replace(controls, rows=controls.rows[kept]),
            arms[kept],
        )
        codes = np.unique(codes[kept], return_inverse=True)[1]
    if _needs_clustering(sample, codes, name):
        sample = _clustered_on(sample, codes, name)
        notes[0] = f"{notes[0][:-1]}, and standard errors are clustered on it."
    sample = replace(
        sample,
        absorbed=name,
        levels=codes,
        variables=tuple(dict.fromkeys([*sample.variables, name])),
        warnings=sample.warnings + warnings,
        notes=(*sample.notes, *notes),
    )
    if count >= MANY_LEVELS or is_nested(codes, sample.units):
        controls = controls.without(lambda term: term.variables == (name,))
    if count >= MANY_LEVELS:
        controls = controls.with_level_terms(
            name,
            at_rows(sample.store.column(name), sample.rows),
            codes,
            _level_means(sample, controls, arms, name),
        )
    return sample, controls


def refuse_staggered_adoption(sample: Sample, controls: Controls, name: Hashable) -> None:
    """Unit and period effects would compare late adopters with early ones (Goodman-Bacon 2021)."""
    others = [other for other in _factors(sample, controls, 2) if other != name]
    if sample.panel is not None or not others:
        return
    arms, values = pd.factorize(sample.values_of(sample.roles.treatment, "treatment"), sort=True)
    if len(values) != 2:
        return
    treated = arms == 1 if sample.treatment is None else sample.treated
    for unit, time in (pair for other in others for pair in ((name, other), (other, name))):
        units, times = level_codes_of(sample, unit), at_rows(sample.store.column(time), sample.rows)
        period = order_of(times)
        if period is None:
            continue
        start = np.full(units.max() + 1, NEVER)
        np.minimum.at(start, units[treated], period[treated])
        starts = start[np.intersect1d(units[treated], units[~treated])]
        stays = (treated == (period >= start[units])).all()
        if stays and len(starts) >= _FEWEST_ADOPTERS and len(set(starts)) > 1:
            is_panel = not pd.Series(units * (period.max() + 1) + period).duplicated().any()
            call = did_call(unit, time)
            if not is_panel:
                call = f"{did_call(None, time, True)}, on each {unit}'s first treated period"
            raise InputError(
                f"Each {unit} starts the treatment at some {time}, and keeps it. Fixed effects of "
                "both would compare late adopters with those already treated, which biases the "
                f"effect. Take both out of the controls and {named('absorb')}, and use {call}."
            )


def _needs_clustering(sample: Sample, codes: Ints, name: Hashable) -> bool:
    if _are_small(codes):
        return not any(is_nested(codes, way) for way in sample.sampling.ways)
    sizes, is_by = np.bincount(codes), any(axis.name == name for axis in sample.axes)
    is_even = bool(len(codes) ** 2 / (sizes @ sizes) >= _FEWEST_CLUSTERS)
    return sample.sampling.is_simple and not is_by and is_even and len(sizes) >= MANY_LEVELS


def _clustered_on(sample: Sample, codes: Ints, name: Hashable) -> Sample:
    strata = sample.sampling.strata
    crosses = _crosses_clusters(codes, sample.units) or not (
        strata is None or is_nested(codes, strata)
    )
    if crosses or any(axis.name == name for axis in sample.axes):
        raise InputError(
            f"The levels of {name!r} are small, so their rows depend on each other once it is "
            "absorbed. It cannot then be a by column, nor cut across the clusters or strata. "
            "Cluster on it, or on something coarser."
        )
    first = np.unique(codes, return_index=True)[1]
    sizes = None if strata is None else np.bincount(strata[first]).clip(1)
    sampling = replace(sample.sampling, clusters=codes, stratum_sizes=sizes)
    labels = pd.Index(at_rows(sample.store.column(name), sample.rows).iloc[first])
    return replace(sample, sampling=sampling, cluster_labels=labels)


def whole_levels_refusal(name: Hashable) -> InputError:
    return InputError(
        f"The treatment is given to whole levels of {name!r}, so their effects cannot be "
        f"separated from it. Leave that column out, and name it in {option('cluster')}."
    )


def absorbed_note(name: Hashable, levels: int) -> str:
    return f"The fixed effects of {name} ({counted(levels, 'level')}) are absorbed."


def with_both_arms(name: Hashable) -> str:
    return f", in the levels of {name} that have every arm"


def lost_levels(name: Hashable, levels: int, rows: int) -> str:
    return (
        f"Left out {counted(levels, 'level')} of {name} lacking an arm, with "
        f"{counted(rows, 'row')}. The estimate is for the rest."
    )


def level_codes_of(sample: Sample, name: Hashable) -> Ints:
    """Missing values, which `missing="indicator"` keeps, form a level."""
    column = in_one_spelling(at_rows(sample.store.column(name), sample.rows))
    return pd.factorize(column, sort=True, use_na_sentinel=False)[0]


def _factors(sample: Sample, controls: Controls, fewest: int) -> dict[Hashable, Ints]:
    """The columns that enter as at least this many indicators, and are no by columns."""
    design, by = controls.design, [axis.name for axis in sample.axes]
    alone = Counter(term.variables for term in design.terms if len(term.variables) == 1)
    names = [name for (name,), count in alone.items() if count >= fewest and name not in by]
    # A formula's indicators are plain numbers, so ask the table.
    is_factor = {base.column for base in design.bases if base.levels is not None}
    if controls.store is not sample.store:
        is_factor = {
            name for name in names if sample.store.column(name).nunique() <= alone[(name,)] + 1
        }
    return {name: level_codes_of(sample, name) for name in names if name in is_factor}


def _counts(codes: Ints, arms: Ints) -> Ints:
    """Levels × arms."""
    width = arms.max() + 1
    return np.bincount(codes * width + arms, minlength=(codes.max() + 1) * width).reshape(-1, width)


def _are_small(codes: Ints) -> bool:
    return len(codes) < _SMALL_LEVEL * (codes.max() + 1)


def _crosses_clusters(codes: Ints, units: Ints | None) -> bool:
    """Whether it needs clusters of its own, which neither hold the user's nor lie in them."""
    return (
        units is not None
        and _are_small(codes)
        and not (is_nested(codes, units) or is_nested(units, codes))
    )


@dataclass(frozen=True)
class _LevelSums:
    n_levels: int
    n_terms: int
    by_cell = ByCell.NO

    def empty(self) -> list[Floats]:
        return [np.zeros((self.n_levels, self.n_terms)), np.zeros(self.n_terms)]

    def add(self, totals: list[Floats], block: Block) -> None:
        np.add.at(totals[0], block.labels.cell, block.z.T)
        totals[1] += np.square(block.z).sum(axis=1)


def _level_means(
    sample: Sample, controls: Controls, arms: Ints, name: Hashable
) -> dict[str, Floats]:
    """Of each arm's share, and of the terms whose means go most with those and the outcome's."""
    assert sample.levels is not None
    codes, sizes = sample.levels, np.bincount(sample.levels)

    def mean_of(values: Floats) -> Floats:
        return np.bincount(codes, values) / sizes

    shares = [mean_of(arms == arm) for arm in range(1, arms.max() + 1)]
    means: dict[str, Floats] = {}
    for k, share in enumerate(shares, start=1):
        label = f"share of arm {k} in {name}" if len(shares) > 1 else f"share treated in {name}"
        means |= {label: share, f"logit of the {label}": logit(share)}
    design, leads = controls.design, np.array([*shares, mean_of(sample.y)])
    leads -= leads.mean(axis=1, keepdims=True)
    leads /= np.maximum(np.linalg.norm(leads, axis=1, keepdims=True), 1e-300)
    plain = np.flatnonzero([len(term.factors) == 1 for term in design.terms])
    ranked = []
    labels = replace(Labels.bare(controls.rows), cell=codes)
    if not len(plain):
        return means
    sums, squares = controls.blocks(labels).total(_LevelSums(len(sizes), len(plain)), plain)
    for t, level_means, total in zip(plain, sums.T / sizes, squares, strict=True):
        if level_means.std() > 1e-9 and total - sizes @ level_means**2 > 1e-9 * total:
            ranked.append(
                (
                    -np.abs(leads @ level_means).sum() / level_means.std(),
                    design.terms[t].name,
                    level_means,
                )
            )
    ranked.sort(key=lambda item: item[:2])
    for _, term, level_means in ranked[: min(_MOST_MEANS, len(sizes) // _LEVELS_PER_MEAN)]:
        means[f"mean {term} in {name}"] = level_means
    return means
