"""A result in plain words."""

import math
import re
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints, evenly_spaced
from hdcate._errors import counted, listing
from hdcate._input.axes import SINCE, Axis
from hdcate._messages import Message, Part, reworded
from hdcate._output import screen
from hdcate._output.advice import advice
from hdcate._output.first_stage import caps_in_words, choice_in_words, imbalance_in_words
from hdcate._output.verdicts import findings
from hdcate._results.bands import band, critical_value
from hdcate._results.hypotheses import Tester, p_in_words
from hdcate._results.intervals import percent, rounded, three_digits, with_interval
from hdcate._results.record import Record
from hdcate._results.state import EACH_OUTCOME, CurveState, outcomes_apart
from hdcate._settings import ADAPTIVE

_WIDTH = 88
_ROWS_SHOWN, _ROWS_WHOLE, _ROWS_OF_AN_OUTCOME = 7, 12, 3
DEGREES = ("constant", "linear", "quadratic")


def fit_summary(
    record: Record, whole: str = "band()", word: Callable[[Part], str] = lambda part: part.python
) -> str:
    """`whole` is how to get the whole band, and `word` how to name an option."""
    state = record.curve
    cautions = [f"- {reworded(text, word)}" for text in state.warnings]
    tester = Tester(state)
    sections = [
        wrapped_lines([title(state), sample_line(record), *record.notes]),
        wrapped_lines([*overall_lines(record), *findings(tester, record=record)]),
        _table(state, whole) if state.axes else "",
        wrapped_lines(method_lines(record)),
        wrapped_lines(["What to distrust:", *cautions] if cautions else ["No warnings."]),
        wrapped_lines([f"Tip: {Message(text).worded(word)}" for text in advice(record, tester)]),
    ]
    return "\n\n".join(filter(None, sections))


def curve_summary(state: CurveState, whole: str = "band()") -> str:
    cautions = [f"- {text}" for text in state.warnings]
    return "\n\n".join(
        [
            wrapped_lines(
                [title(state), *curve_overall_lines(state), *findings(Tester(state)), *cautions]
            ),
            _table(state, whole),
        ]
    )


def screen_summary(table: pd.DataFrame) -> str:
    shown = screen.shown_rows(table)
    note = f"\n(the strongest {len(shown)} of {len(table):,})" * (len(shown) < len(table))
    rows = shown.to_string(index=False, col_space=9) + note
    return "\n\n".join(
        [wrapped_lines([screen.verdict(table)]), rows, wrapped_lines([screen.CAUTION])]
    )


def title(state: CurveState, label: str | None = None) -> str:
    label = label or state.quantity.label
    says_outcomes = EACH_OUTCOME[0] in label
    by = [
        "time since adoption" if axis.is_label and axis.name == SINCE else str(axis.name)
        for axis in state.axes
        if not (axis.is_outcome and says_outcomes)
    ]
    return label + f", by {' and '.join(by)}" * bool(by)


def overall_lines(record: Record, level: float = 0.95) -> list[str]:
    lines = [
        with_interval(effect.what, effect.estimate, effect.se, *effect.interval(level), level)
        + (f", adjusted {p_in_words(p)}." if (p := effect.adjusted_p_value) else ".")
        for effect in record.effects
    ]
    averages = record.tables.get("averages", pd.DataFrame())
    lines += [f"{with_interval(*row)}." for row in averages.itertuples(index=False)]
    lines += [
        _risks_line(record, row, level)
        for row in record.tables.get("risks", pd.DataFrame()).itertuples()
    ]
    if (p_value := record.placebo_p_value) is not None:
        differ = "differ, which casts doubt on the result"
        verdict = differ if p_value < 0.05 else "are not seen to differ"
        lines.append(
            f"Overall trends before treatment {verdict} (placebo test: {p_in_words(p_value)})."
        )
    return lines


def _risks_line(record: Record, row: Any, level: float) -> str:
    effect = record.effects[row.curve]
    decimals = min(max(1, math.ceil(math.log10(0.03 / effect.se))), 6)
    risks = np.clip([row.treated_risk, row.untreated_risk], 0, 1)
    treated, untreated, gap, lower, upper = (
        f"{100 * value:z.{decimals}f}"
        for value in (*risks, effect.estimate, *effect.interval(level))
    )
    return (
        f"Events{f', {effect.part}' * bool(effect.part)}: {row.treated_events:,} of "
        f"{row.treated_rows:,} treated, and {row.untreated_events:,} of {row.untreated_rows:,} "
        "untreated. The estimated risks "
        f"are {treated}% and {untreated}%, a difference of {gap} percentage points "
        f"({percent(level)} interval {lower} to {upper})."
    )


def curve_overall_lines(state: CurveState, level: float = 0.95) -> list[str]:
    if (whole := state.overall) is None:
        return []
    ends = whole.interval(level)
    lines = [with_interval("Overall", whole.estimate, whole.se, *ends, level) + "."]
    if whole.is_ratio:
        lift, lower, upper = (f"{value - 1:+z.1%}" for value in (whole.estimate, *ends))
        lines.append(f"That is a lift of {lift} ({lower} to {upper}).")
    return lines


def sample_line(record: Record) -> str:
    parts = [counted(record.n_rows, record.estimand.row_noun)]
    if sampled := clusters_and_strata(record):
        parts[0] += f" in {sampled}"
    if record.n_treated is not None:
        scoring = record.scoring
        value = f" ({scoring.treatment} = {scoring.treated})" * bool(scoring.treated)
        parts.append(f"{record.n_treated:,} treated{value}")
    if record.n_terms is not None:
        parts.append(counted(record.n_terms, "control term"))
    if record.settings.weights is not None:
        parts.append("with sampling weights")
    return ", ".join(parts)


def clusters_and_strata(record: Record) -> str:
    counts = " × ".join(f"{count:,}" for count in record.n_clusters)
    parts = [f"{counts} {'crossed ' * (len(record.n_clusters) > 1)}clusters"] * bool(counts)
    return " within ".join(parts + [f"{record.n_strata or 0:,} strata"] * bool(record.n_strata))


def method_lines(record: Record) -> list[str]:
    state, lines = record.curve, []
    if record.settings.scoring is not None:
        caps = (f"The {text}." for text in caps_in_words(record))
        sentences = filter(None, [choice_in_words(record), *caps, imbalance_in_words(record)])
        lines.append(" ".join([f"First stage: {_first_stage(record)}.", *sentences]))
    if record.split_spread is not None:
        lines.append(
            f"Splits: the curves of single splits differ by a standard deviation of up to "
            f"{record.split_spread:.2f} standard errors."
        )
    if not state.axes:
        return lines
    source = "analytic" if state.analytic else f"{state.n_boot:,} draws, seed {state.seed}"
    critical = f"Critical value {critical_value(state):.2f} ({source})."
    return [*lines, f"Second stage: {_second_stage(record)}. {critical}"]


def _first_stage(record: Record) -> str:
    settings = record.scoring
    if not record.n_terms and settings.first_stage != "given":
        return "no controls, so each model is a mean"
    folds = "full sample" if settings.folds == 1 else f"{settings.folds} folds"
    parts = [settings.first_stage, folds]
    if settings.repeats > 1:
        parts.append(f"{settings.repeats} splits")
    if settings.first_stage_seed is not None:
        parts.append(f"seed {settings.first_stage_seed}")
    if settings.per_group:
        parts.append("fitted in each group")
    supplied = {"propensity": settings.propensity, "predictions": settings.predictions}
    parts += [f"{name} given" for name, value in supplied.items() if value is not None]
    selected = record.tables["selected"]["term"]
    if len(selected) and settings.first_stage != "parametric" and settings.link is None:
        parts.append(f"{counted(selected.nunique(), 'term')} selected")
    if record.clipped_share:
        parts.append(f"{record.clipped_share:.1%} of propensities clipped")
    return ", ".join(parts)


def _second_stage(record: Record) -> str:
    settings = record.settings.smoothing
    widths, parts, adaptive = [], [], settings.bandwidth == ADAPTIVE
    for axis, h, by_means in record.bandwidths:
        width = in_units(axis, h)
        if by_means:
            parts.append(
                f"the mean at each value of {axis.name}"
                + f", since the bandwidth ({width}) is under half their spacing" * (not adaptive)
            )
        else:
            widths.append(width)
    if widths:
        fit = f"local {DEGREES[settings.degree]} (degree {settings.degree})"
        fit = "bias-corrected local linear" if settings.bias_correction else fit
        rule = f" ({settings.bandwidth})" if isinstance(settings.bandwidth, str) else ""
        kernel = f"{settings.kernel.capitalize()} kernel"
        parts[:0] = [fit, kernel, f"bandwidth {listing(widths)}{rule}"]
    if settings.jitter:
        parts.append(f"jitter ±{listing(f'{width:g}' for width in settings.jitter)}")
    return ", ".join([settings.method, *(parts or ["the mean in each group"])])


def in_units(axis: Axis, bandwidth: float) -> str:
    return three_digits(bandwidth) + " days" * (axis.kind == "date")


def _table(state: CurveState, whole: str) -> str:
    """A few rows of the 95% band, as text."""
    table, points = band(state), state.estimates.points
    rows, apart = np.arange(len(table)), outcomes_apart(state.axes, points)
    if len(table) > _ROWS_WHOLE * (3 if state.counts else 1):
        count = _ROWS_SHOWN if len(apart) == 1 else _ROWS_OF_AN_OUTCOME
        rows = np.unique(np.concatenate([evenly_spaced(rows[at], count) for at in apart]))
    se = usual_se(state, table["se"].to_numpy(), rows)
    shown = {
        axis.name: [axis.show(value, np.ptp(points[:, j]) / 100) for value in points[rows, j]]
        for j, axis in enumerate(state.axes)
    }
    for name in ("estimate", "se", "lower", "upper"):
        shown[name] = list(map(rounded, table[name].iloc[rows], se))
    shown |= {what: table[what].to_numpy()[rows] for what in state.counts}
    note = f"\n({len(rows)} of {len(table):,} grid points; {whole} has all)"
    return pd.DataFrame(shown).to_string(index=False, col_space=9) + note * (len(rows) < len(table))


def usual_se(state: CurveState, se: Floats, rows: Ints) -> Floats:
    """It sets the decimals of these rows of a table, which each outcome's rows share."""
    usual = se[rows]
    for at in outcomes_apart(state.axes, state.estimates.points[rows]):
        usual[at] = np.median(usual[at])
    return usual


def wrapped_lines(lines: list[str]) -> str:
    # No line breaks inside "p = 0.03".
    wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    filled = (wrapper.fill(re.sub(r" ([=<]) ", "\0\\1\0", line)) for line in lines)
    return "\n".join(filled).replace("\0", " ")
