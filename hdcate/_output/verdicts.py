"""What a curve shows, as a person would put it: whether it varies, and where its sign is sure."""

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats, true_runs
from hdcate._errors import in_words
from hdcate._input.axes import SINCE, Axis
from hdcate._results.bands import band
from hdcate._results.hypotheses import Tester, p_in_words
from hdcate._results.intervals import percent, rounded, with_interval
from hdcate._results.record import Record
from hdcate._results.state import CurveState, outcomes_apart
from hdcate._second_stage.blocks import BlockMeans

LEVEL = 0.05
# A shorter stretch of the grid comes and goes with the noise, and is not worth naming.
_NOTABLE_SHARE = 0.1
_MOST_RANGES, _MOST_GROUPS = 3, 4
_MOST_CONTRASTS = 3


def findings(tester: Tester, level: float = 0.95, record: Record | None = None) -> list[str]:
    if not (state := tester.state).axes:
        return []
    if state.random is not None:
        return [_best_share(state, level), _signs(tester, level)]
    contrasts = None if record is None else record.tables.get("contrasts")
    between = [] if contrasts is None else _between_arms(contrasts)
    if state.counts:
        return [_signs(tester, level)]
    is_several = state.axes[0].is_label and state.axes[0].name != SINCE
    variation = _within_curves(tester) if is_several else _variation(tester)
    return [*between, *variation, _signs(tester, level)]


def _best_share(state: CurveState, level: float) -> str:
    table = band(state, level).set_axis(state.estimates.points[:, 0])
    share = table["estimate"].idxmax()
    gain, lower, upper, random = (
        rounded(table.at[share, name], table.at[share, "se"])
        for name in ("estimate", "lower", "upper", "random")
    )
    return (
        f"The estimated gain is largest from treating the top {share:.0%}: {gain} (band {lower} to "
        f"{upper}). Treating as many at random gains {random}."
    )


def _between_arms(contrasts: pd.DataFrame) -> list[str]:
    if contrasts.empty:
        return []
    p_value = contrasts["p_value"].min()
    claim = f"arms differ in their average effects ({p_in_words(p_value)})."
    shown = contrasts.drop(columns="p_value").head(_MOST_CONTRASTS).itertuples(index=False)
    return [_verdict(claim, p_value), *(f"{with_interval(*row)}." for row in shown)]


def _within_curves(tester: Tester) -> list[str]:
    """Bonferroni's correction shares the error rate between the arms, or the outcomes."""
    state, (arms, *axes) = tester.state, tester.state.axes
    codes = state.estimates.points[:, 0]
    p_values = {
        level: tester.test("constant", {arms.name: [level]}).p_value
        for code, level in enumerate(arms.levels)
        if len(np.unique(state.estimates.points[codes == code], axis=0)) > 1
    }
    if not p_values:
        return []
    least = min(len(p_values) * min(p_values.values()), 1)
    varying = [level for level, p_value in p_values.items() if p_value * len(p_values) < LEVEL]
    whose = in_words(varying, most=2 * _MOST_GROUPS) if varying else f"any {arms.name}"
    by = " or ".join(str(axis.name) for axis in axes)
    subject = f"{state.quantity.noun} {'on' if arms.is_outcome else 'of'} {whose}"
    return [_verdict(f"{subject} varies with {by} ({p_in_words(least)}).", least)]


def _verdict(claim: str, p_value: float) -> str:
    return f"The {claim}" if p_value < LEVEL else f"There is no clear evidence that the {claim}"


def p_of_constant(tester: Tester) -> float | None:
    points = tester.state.estimates.points
    is_single = len(np.unique(points, axis=0)) == len(outcomes_apart(tester.state.axes, points))
    return None if is_single else tester.test("constant").p_value


def _variation(tester: Tester) -> list[str]:
    state, p_value = tester.state, p_of_constant(tester)
    if p_value is None:
        return []
    by = " or ".join(str(axis.name) for axis in state.axes)
    claim = f"{state.quantity.noun} varies with {by} ({p_in_words(p_value)})."
    if p_value >= LEVEL or len(state.axes) > 1 or state.axes[0].is_group:
        return [_verdict(claim, p_value)]
    rises, falls = (tester.test(null).p_value < LEVEL / 2 for null in ("decreasing", "increasing"))
    return [f"The {claim}{_course(state, rises, falls)}"]


def _course(state: CurveState, rises: bool, falls: bool) -> str:
    """A negative effect that falls is a growing one, which "it falls" alone would hide."""
    if rises == falls:
        return " It both rises and falls." * rises
    in_order = state.estimates.estimate[np.argsort(state.estimates.points[:, 0])]
    thirds = np.array_split(in_order, min(len(in_order), 3))
    first, last = thirds[0].mean(), thirds[-1].mean()
    null, along = "1" if state.quantity.is_ratio else "zero", state.axes[0].name
    size = ""
    if falls and last < min(-3 * first, 0):
        size = f", to lie further below {null}"
    elif rises and first < min(-3 * last, 0):
        size = f", to lie nearer to {null}"
    way, other = ("rises", "falls") if rises else ("falls", "rises")
    return f" It {way} with {along}{size}, and nowhere clearly {other}."


def _signs(tester: Tester, level: float) -> str:
    state, table, noun = tester.state, band(tester.state, level), tester.state.quantity.noun
    nothing, name = (1, "1") if state.quantity.is_ratio else (0, "zero")
    sides = {"below": table["upper"] < nothing, "above": table["lower"] > nothing}
    parts = [
        f"{side} {name} {_region(state, sure.to_numpy())}"
        for side, sure in sides.items()
        if sure.any()
    ]
    uniform = f"{percent(level)} uniform band"
    shown = f"By the {uniform}, the {noun} is {', and '.join(parts)}."
    sure = (sides["below"] | sides["above"]).to_numpy()
    if sure.all():
        return shown
    if not parts:
        shown = f"The {uniform} includes {name} at each single point."
    if averages := _sure_averages(tester, level, sure, name):
        return (
            f"{shown} Averages are surer: with {percent(level)} confidence for all ranges at once, "
            f"the average {noun} is {', and '.join(averages)}."
        )
    return shown + f" Elsewhere it may be {name}." * bool(parts)


def _sure_averages(tester: Tester, level: float, known: Bools, null: str) -> list[str]:
    """A few ranges that do not overlap, as narrow as can be, where the band has no sure sign."""
    if (sure := tester.sure_blocks(level)) is None:
        return []
    (blocks, signs), points, texts = sure, tester.state.estimates.points[known], []
    holds = (blocks.low[:, None] <= points) & (points <= blocks.high[:, None])
    is_news = ~np.any(np.all(holds, axis=2), axis=1)
    for sign, side in ((-1, "below"), (1, "above")):
        signed = blocks.at(is_news & (signs == sign))
        chosen: list[int] = []
        for finest in np.unique(signed.scale)[::-1]:
            if len(chosen := _disjoint(signed, finest)) <= _MOST_RANGES:
                break
        ranges = sorted(chosen[:_MOST_RANGES], key=lambda k: signed.low[k].tolist())
        if words := [_extent(tester.state, signed.low[k], signed.high[k]) for k in ranges]:
            texts.append(f"{side} {null} {in_words(words)}")
    return texts


def _disjoint(blocks: BlockMeans, finest: int) -> list[int]:
    """The narrowest first, and of those the clearest."""
    estimates = blocks.estimates
    chosen: list[int] = []
    for k in np.lexsort((-np.abs(estimates.estimate) / estimates.se, -blocks.scale)).tolist():
        apart = (blocks.low[chosen] > blocks.high[k]) | (blocks.high[chosen] < blocks.low[k])
        if blocks.scale[k] <= finest and apart.any(axis=1).all():
            chosen.append(k)
    return chosen


def _extent(state: CurveState, low: Floats, high: Floats) -> str:
    spans = np.ptp(state.estimates.points, axis=0)
    return "for " + " with ".join(
        f"{axis.name} = {axis.about(a, span) if axis.kind == 'number' else axis.show(a)}"
        if a == b
        else f"{axis.name} from {axis.about(a, span)} to {axis.about(b, span)}"
        for axis, a, b, span in zip(state.axes, low, high, spans, strict=True)
    )


def _region(state: CurveState, sure: Bools) -> str:
    axes, points = state.axes, state.estimates.points
    groups = [j for j, axis in enumerate(axes) if axis.is_group]
    if sure.all() and (groups or len(axes) > 1):
        return "in every group" if len(groups) == len(axes) else "over the whole grid"
    if len(axes) == 1 and groups:
        shown = map(axes[0].show, points[sure, 0])
        return f"where {axes[0].name} is {in_words(shown, 'or', 2 * _MOST_GROUPS)}"
    if len(axes) == 1:
        return _ranges(axes[0], points[:, 0], sure)
    if len(axes) > 2 or len(groups) != 1:
        return f"at {sure.sum():,} of {len(sure):,} grid points"
    g, along, regions = groups[0], 1 - groups[0], []
    for code in np.unique(points[sure, g]):
        in_group = points[:, g] == code
        ranges = _ranges(axes[along], points[in_group, along], sure[in_group])
        regions.append(f"{ranges} where {axes[g].name} is {axes[g].show(code)}")
    more = ["and in other groups"] * (len(regions) > _MOST_GROUPS)
    return "; ".join(regions[:_MOST_GROUPS] + more)


def _ranges(axis: Axis, x: Floats, sure: Bools) -> str:
    x, (starts, stops) = np.sort(x), true_runs(sure[np.argsort(x)])
    lengths = stops - starts
    longest = np.argsort(-lengths, kind="stable")[:_MOST_RANGES]
    named = np.sort(longest[lengths[longest] >= min(_NOTABLE_SHARE * len(x), lengths.max())])

    def show(position: int) -> str:
        return axis.about(x[position], np.ptp(x))

    others = lengths.sum() - lengths[named].sum()
    if others >= lengths[named].sum():
        return f"for {axis.name} in patches between {show(starts[0])} and {show(stops[-1] - 1)}"
    ends = [(show(starts[k]), show(stops[k] - 1)) for k in named]
    texts = [f"at {first}" if first == last else f"from {first} to {last}" for first, last in ends]
    if others:
        texts.append("at one other point" if others == 1 else "at some other points")
    return f"for {axis.name} {in_words(texts)}"
