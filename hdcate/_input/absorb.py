"""Fixed effects of factors, after Arkhangelsky and Imbens's generalised Mundlak estimator.

Level means stand in for the indicators, and the first stage then refits each level's intercept.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable
from scipy.special import chdtrc, logit

from hdcate._arrays import Floats, Ints
from hdcate._errors import HdcateWarning, InputError, OverlapWarning, counted
from hdcate._input.blocks import Block, Labels, Sums
from hdcate._input.controls import Controls
from hdcate._input.factors import FixedEffects, in_whole_levels
from hdcate._input.sample import FEWEST_ROWS, Sample
from hdcate._input.sampling import is_nested
from hdcate._input.spelling import in_one_spelling
from hdcate._input.table import is_name
from hdcate._input.values import level_codes
from hdcate._messages import given, option
from hdcate._options import as_list

MANY_LEVELS = 30
# A level's intercept takes one row's worth of its noise, which only clustering gives back.
_SMALL_LEVEL = 30
_FEWEST_CLUSTERS = 20  # effective ones, for levels that need not be clusters
_MOST_MEANS, _LEVELS_PER_MEAN = 50, 5
_NOTABLE_LOSS = 0.02, 0.1  # the least and the most
_CONFOUNDS = 3.0  # standard errors
_MOST_FACTORS = 6
_POOLED_BELOW, _MOST_INDICATORS = 10, 500


def names_to_absorb(absorb: Any, present: Sequence[Hashable] = ()) -> list[Hashable]:
    names = [] if absorb is None else [absorb] if is_name(absorb, present) else as_list(absorb)
    if len(names) > _MOST_FACTORS or not all(map(is_hashable, names)):
        raise InputError(f"{given('absorb', absorb)} must name at most {_MOST_FACTORS} columns.")
    return list(dict.fromkeys(names))


def factors_to_absorb(sample: Sample, controls: Controls, unasked: bool) -> list[Hashable]:
    """The controls nested in the clusters, which no fold could learn. If `unasked`, large ones."""
    return [
        name
        for name, codes in factors_among(sample, controls).items()
        if is_nested(codes, sample.units) or (unasked and codes.max() + 1 >= MANY_LEVELS)
    ]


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
    bases, column = controls.design.bases, sample.column(name)
    levels = next((base.levels for base in bases if base.column == name and base.levels), ())
    counts = np.bincount(level_codes(column, levels) + 1, minlength=len(levels) + 1)[1:]
    large = np.argsort(-counts, kind="stable")[:_MOST_INDICATORS]
    pooled = set(range(len(levels))) - set(large[counts[large] >= _POOLED_BELOW].tolist())
    small = {b for b, base in enumerate(bases) if base.column == name and base.level in pooled}
    controls = controls.without(lambda term: not small.isdisjoint(term.factors))
    note = (
        f"The levels of {name} do not predict the treatment, so they are not absorbed, and every "
        f"row is kept.{f' The {len(pooled):,} smallest are pooled.' * bool(pooled)}"
    )
    return replace(sample, notes=(*sample.notes, note)), controls


def factor_warnings(sample: Sample, controls: Controls, arms: Ints) -> Iterator[HdcateWarning]:
    """For the factors that are still indicators, and that the arms do not share evenly."""
    for name, codes in factors_among(sample, controls).items():
        counts = _counts(codes, arms)
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(codes)
        dof = (len(counts) - 1) * (counts.shape[1] - 1)
        is_hard = len(counts) >= MANY_LEVELS or is_nested(codes, sample.units)
        if is_hard and dof and chdtrc(dof, (np.square(counts - expected) / expected).sum()) < 1e-3:
            yield HdcateWarning(
                f"The control {name!r} has {len(counts):,} levels, which differ in their share "
                "of each arm. A penalised model leaves part of that confounding, and the band "
                f"may not cover. Use {option('absorb', name)}."
            )


def absorbed(
    sample: Sample, controls: Controls, arms: Ints, names: Sequence[Hashable]
) -> tuple[Sample, Controls]:
    sample = replace(sample, factors={name: level_codes_of(sample, name) for name in names})
    # With crossed factors, a level's only row says nothing, and would hide the true sample size.
    fewest = 2 if len(names) > 1 and not arms.any() else 1
    kept = in_whole_levels(
        [*sample.factors.values()], [arms == k for k in range(arms.max() + 1)], fewest
    )
    if kept.sum() < FEWEST_ROWS:
        raise whole_levels_refusal(names)
    whole, sample = sample, sample if kept.all() else sample.at(kept)
    controls, arms = replace(controls, rows=controls.rows[kept]), arms[kept]
    counts = {name: int(codes.max()) + 1 for name, codes in sample.factors.items()}
    notes, warnings = [absorbed_note(name, count) for name, count in counts.items()], []
    if n_lost := int((~kept).sum()):
        gone = sum(int(whole.factors[name].max()) + 1 - counts[name] for name in names)
        text = lost_levels(either := " or ".join(map(str, names)), gone, n_lost)
        if fewest > 1:
            notes.append(f"Left out {counted(n_lost, 'row')} that no other shares a level with.")
        elif 1 - kept.mean() < _notable_loss(len(kept)):
            notes.append(text)
        else:
            warnings.append(OverlapWarning(text))
        sample = sample if fewest > 1 else replace(sample, population=with_both_arms(either))
    largest = max(names, key=counts.__getitem__)
    if _needs_clustering(sample, largest):
        sample, k = _clustered_on(sample, largest), names.index(largest)
        notes[k] = f"{notes[k][:-1]}, and standard errors are clustered on it."
    sample = replace(
        sample,
        sampling=replace(sample.sampling, inflation=_inflation(sample)),
        variables=tuple(dict.fromkeys([*sample.variables, *names])),
        warnings=(*sample.warnings, *warnings),
        notes=(*sample.notes, *notes),
    )
    large = [name for name in names if counts[name] >= MANY_LEVELS]
    nested = [name for name in names if is_nested(sample.factors[name], sample.units)]
    controls = controls.without_columns(large + nested)
    for name, means in _level_means(sample, controls, arms, large).items():
        controls = controls.with_level_terms(name, sample.column(name), sample.factors[name], means)
    return sample, controls


def _notable_loss(rows: int) -> float:
    """The share that would move the estimate by a standard error, were its effect an sd apart."""
    return float(np.clip(2 / rows**0.5, *_NOTABLE_LOSS))


def _needs_clustering(sample: Sample, name: Hashable) -> bool:
    """Levels become the clusters where they can hold any that the user named."""
    codes, sampling = sample.factors[name], sample.sampling
    sizes, is_by = np.bincount(codes), any(axis.name == name for axis in sample.axes)
    if not _are_small(codes):
        is_even = bool(len(codes) ** 2 / (sizes @ sizes) >= _FEWEST_CLUSTERS)
        return sampling.is_simple and not is_by and is_even and len(sizes) >= MANY_LEVELS
    if is_by:
        raise InputError(
            f"The levels of {name!r} are small, so their rows depend on each other once it is "
            "absorbed. It cannot then be a by column. Use a coarser one."
        )
    in_strata = sampling.strata is None or is_nested(codes, sampling.strata)
    holds_clusters = sample.units is None or is_nested(sample.units, codes)
    return in_strata and holds_clusters and not any(is_nested(codes, way) for way in sampling.ways)


def _inflation(sample: Sample) -> float:
    """Each level takes a degree of freedom, unless it lies in a cluster or holds other levels."""
    spent, counted_once = 0, list[Ints]()
    for codes in sorted(sample.factors.values(), key=lambda codes: -codes.max()):
        is_redundant = any(is_nested(finer, codes) for finer in counted_once)
        if not is_redundant and not any(is_nested(codes, way) for way in sample.sampling.ways):
            spent += int(codes.max())
        counted_once.append(codes)
    return len(sample) / max(len(sample) - spent, 1)


def _clustered_on(sample: Sample, name: Hashable) -> Sample:
    codes, strata = sample.factors[name], sample.sampling.strata
    first = np.unique(codes, return_index=True)[1]
    sizes = None if strata is None else np.bincount(strata[first]).clip(1)
    sampling = replace(sample.sampling, clusters=codes, stratum_sizes=sizes)
    labels = pd.Index(sample.column(name).iloc[first])
    return replace(sample, sampling=sampling, cluster_labels=labels)


def whole_levels_refusal(names: Sequence[Hashable], role: str = "treatment") -> InputError:
    return InputError(
        f"The {role} is given to whole levels of {' or '.join(map(repr, names))}, so their effects "
        f"cannot be separated from it. Leave that column out, and name it in {option('cluster')}."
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
    column = in_one_spelling(sample.column(name))
    return pd.factorize(column, sort=True, use_na_sentinel=False)[0]


def factors_among(sample: Sample, controls: Controls, fewest: int = 0) -> dict[Hashable, Ints]:
    """The columns that enter as many indicators, or with clusters as two. By columns aside."""
    fewest = fewest or (MANY_LEVELS if sample.units is None else 2)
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


def _add_level_sums(totals: list[Floats], block: Block) -> None:
    for total, values in zip(totals[0], block.z, strict=True):
        np.add.at(total, block.labels.cell, values)
    totals[1] += np.square(block.z).sum(axis=1)


def _level_means(
    sample: Sample, controls: Controls, arms: Ints, names: list[Hashable]
) -> dict[Hashable, dict[str, Floats]]:
    """For these factors: each arm's share, and the effects on the terms that go most with those
    shares and with the outcome. Each factor's effects are net of the others'."""
    terms = controls.design.terms
    plain = np.flatnonzero([len(term.factors) == 1 for term in terms])
    sums: dict[Hashable, Floats] = {}
    for name, codes in sample.factors.items() if names and len(plain) else ():
        tally = Sums([(len(plain), codes.max() + 1), len(plain)], _add_level_sums)
        labels = replace(Labels.bare(controls.rows), cell=codes)
        sums[name], squares = controls.blocks(labels).total(tally, plain)
    joint = FixedEffects(list(sample.factors.values()))

    @cache
    def effects_on(j: int) -> dict[Hashable, Floats]:
        effects = joint.effects(np.concatenate([by_level[j] for by_level in sums.values()]))
        return dict(zip(sums, joint.by_factor(effects), strict=True))

    means: dict[Hashable, dict[str, Floats]] = {name: {} for name in names}
    for name in names:
        sizes = np.bincount(codes := sample.factors[name])
        shares = [np.bincount(codes, arms == arm) / sizes for arm in range(1, arms.max() + 1)]
        for k, share in enumerate(shares, start=1):
            label = f"share of arm {k} in {name}" if len(shares) > 1 else f"share treated in {name}"
            means[name] |= {label: share, f"logit of the {label}": logit(share)}
        leads = np.array([*shares, np.bincount(codes, sample.y) / sizes])
        leads -= leads.mean(axis=1, keepdims=True)
        leads /= np.maximum(np.linalg.norm(leads, axis=1, keepdims=True), 1e-300)
        ranked = []
        for j, mean in enumerate(sums[name] / sizes if sums else ()):
            if mean.std() > 1e-9 and squares[j] - sizes @ mean**2 > 1e-9 * squares[j]:
                ranked.append((-np.abs(leads @ mean).sum() / mean.std(), terms[plain[j]].name, j))
        for _, term, j in sorted(ranked)[: min(_MOST_MEANS, len(sizes) // _LEVELS_PER_MEAN)]:
            if effects_on(j)[name].std() > 1e-7:
                means[name][f"mean {term} in {name}"] = effects_on(j)[name]
    return means
