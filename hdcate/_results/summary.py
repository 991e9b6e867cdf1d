"""A result in plain words."""

import re
import textwrap

import numpy as np
import pandas as pd

from hdcate._errors import counted, listing
from hdcate._results.bands import band, critical_value
from hdcate._results.hypotheses import p_in_words, run_test
from hdcate._results.intervals import rounded
from hdcate._results.state import CurveState, Facts
from hdcate._second_stage.support import describe_points

_WIDTH = 88
_ROWS_SHOWN, _ROWS_WHOLE = 7, 12
_DEGREES = ("constant", "linear", "quadratic")


def fit_summary(state: CurveState, facts: Facts) -> str:
    cautions = [f"- {text}" for text in state.warnings]
    sections = [
        _wrapped([title(state), sample_line(facts)]),
        _wrapped([f"{facts.ate}.", *findings(state)]),
        _table(state),
        _wrapped(method_lines(state, facts)),
        _wrapped(["What to distrust:", *cautions] if cautions else ["No warnings."]),
    ]
    return "\n\n".join(sections)


def curve_summary(state: CurveState) -> str:
    cautions = [f"- {text}" for text in state.warnings]
    return "\n\n".join([_wrapped([title(state), *findings(state), *cautions]), _table(state)])


def title(state: CurveState) -> str:
    return f"{state.quantity.label}, by {' and '.join(str(axis.name) for axis in state.axes)}"


def sample_line(facts: Facts) -> str:
    parts = [counted(facts.n_rows, "row")]
    if facts.n_clusters is not None:
        parts[0] += f" in {counted(facts.n_clusters, 'cluster')}"
    if facts.n_treated is not None:
        value = facts.settings["treated"]
        parts.append(f"{facts.n_treated:,} treated ({facts.settings['treatment']} = {value})")
    if facts.n_terms is not None:
        parts.append(counted(facts.n_terms, "control term"))
    if facts.settings.get("weights") is not None:
        parts.append("with sampling weights")
    return ", ".join(parts)


def findings(state: CurveState) -> list[str]:
    """Where the band excludes no effect, and whether the curve varies."""
    table, points = band(state, 0.95, "two-sided", "uniform"), state.estimates.points
    nothing, name = (1, "1") if state.quantity.is_ratio else (0, "zero")
    lines = []
    for side, beyond in (("below", table["upper"] < nothing), ("above", table["lower"] > nothing)):
        chosen = beyond.to_numpy()
        if chosen.all():
            lines.append(f"The 95% uniform band lies {side} {name} at every grid point.")
        elif chosen.any():
            lines.append(f"The 95% uniform band lies {side} {name} at {_region(state, chosen)}.")
    if not lines:
        lines.append(f"The 95% uniform band includes {name} at every grid point.")
    if len(np.unique(points, axis=0)) > 1:
        p_value = run_test(state, "constant", None, None).p_value
        by = " and ".join(str(axis.name) for axis in state.axes)
        verdict = (
            "The {} varies with {}"
            if p_value < 0.05
            else "There is no clear evidence that the {} varies with {}"
        )
        check = "No constant fits inside the band."
        if table["lower"].max() <= table["upper"].min():
            check = "A constant fits inside the band"
            check += ", but that check has less power." if p_value < 0.05 else "."
        lines.append(
            f"{verdict.format(state.quantity.noun, by)} (test of a constant: "
            f"{p_in_words(p_value)}). {check}"
        )
    return lines


def method_lines(state: CurveState, facts: Facts) -> list[str]:
    settings, lines = facts.settings, []
    if "first_stage" in settings:
        lines.append(f"First stage: {_first_stage(facts)}.")
    if facts.split_spread is not None:
        lines.append(
            f"Splits: the curves of single splits differ by a standard deviation of up to "
            f"{facts.split_spread:.2f} standard errors."
        )
    source = "analytic" if state.analytic else f"{state.n_boot:,} draws, seed {state.seed}"
    critical = critical_value(state, 0.95, "two-sided", "uniform")
    lines.append(
        f"Second stage: {_second_stage(state, facts)}. Critical value {critical:.2f} ({source})."
    )
    return lines


def _first_stage(facts: Facts) -> str:
    settings = facts.settings
    folds = "full sample" if settings["folds"] == 1 else f"{settings['folds']} folds"
    parts = [settings["first_stage"], folds]
    if settings["repeats"] > 1:
        parts.append(f"{settings['repeats']} splits")
    if settings["per_group"]:
        parts.append("fitted in each group")
    parts += [
        f"{name} given" for name in ("propensity", "predictions") if settings[name] is not None
    ]
    selected = facts.tables["selected"]["term"]
    if len(selected) and settings["first_stage"] != "parametric" and "link" not in settings:
        parts.append(f"{counted(selected.nunique(), 'term')} selected")
    if facts.clipped_share:
        parts.append(f"{facts.clipped_share:.1%} of propensities clipped")
    return ", ".join(parts)


def _second_stage(state: CurveState, facts: Facts) -> str:
    settings = facts.settings
    continuous = [axis for axis in state.axes if not axis.is_group]
    widths, parts = [], []
    for axis, h, by_means in zip(continuous, facts.bandwidth, facts.by_means, strict=True):
        width = f"{h:.3g}" + " days" * (axis.kind == "date")
        if by_means:
            parts.append(
                f"the mean at each value of {axis.name}, since the bandwidth ({width}) is under "
                "half their spacing"
            )
        else:
            widths.append(width)
    if widths:
        fit = (
            "bias-corrected local linear"
            if settings["bias_correction"]
            else f"local {_DEGREES[settings['degree']]}"
        )
        rule = f" ({settings['bandwidth']})" if isinstance(settings["bandwidth"], str) else ""
        parts[:0] = [
            fit,
            f"{settings['kernel'].capitalize()} kernel",
            f"bandwidth {listing(widths)}{rule}",
        ]
    if settings["jitter"]:
        parts.append(f"jitter ±{listing(f'{width:g}' for width in settings['jitter'])}")
    return ", ".join([settings["method"], *(parts or ["the mean in each group"])])


def _region(state: CurveState, chosen: np.ndarray) -> str:
    axes, points = state.axes, state.estimates.points
    groups = [j for j, axis in enumerate(axes) if axis.is_group]
    if len(axes) == 1:
        return describe_points(axes, points, chosen)
    if len(axes) == 2 and len(groups) == 1:
        g, c = groups[0], 1 - groups[0]
        regions = []
        for code in np.unique(points[chosen, g]):
            own = points[:, g] == code
            values = describe_points([axes[c]], points[own][:, [c]], chosen[own])
            regions.append(f"{values} where {axes[g].name} = {axes[g].show(code)}")
        return "; ".join(regions[:4]) + (" and in other groups" if len(regions) > 4 else "")
    return f"{chosen.sum():,} of {len(chosen):,} grid points"


def shown_rows(state: CurveState) -> pd.DataFrame:
    """A few rows of the 95% band, as text."""
    table, points = band(state, 0.95, "two-sided", "uniform"), state.estimates.points
    count = len(table) if len(table) <= _ROWS_WHOLE else _ROWS_SHOWN
    rows = np.linspace(0, len(table) - 1, count).round().astype(int)
    se = float(table["se"].iloc[rows].median())
    shown = {
        axis.name: [axis.show(value, np.ptp(points[:, j]) / 100) for value in points[rows, j]]
        for j, axis in enumerate(state.axes)
    }
    for name in ("estimate", "se", "lower", "upper"):
        shown[name] = [rounded(value, se) for value in table[name].iloc[rows]]
    return pd.DataFrame(shown)


def _table(state: CurveState) -> str:
    shown, n_points = shown_rows(state), len(state.estimates)
    note = (
        f"\n({len(shown)} of {n_points:,} grid points; band() has all)"
        if len(shown) < n_points
        else ""
    )
    return shown.to_string(index=False, col_space=9) + note


def _wrapped(lines: list[str]) -> str:
    # No line breaks inside "p = 0.03".
    wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    filled = (wrapper.fill(re.sub(r" ([=<]) ", "\0\\1\0", line)) for line in lines)
    return "\n".join(filled).replace("\0", " ")
