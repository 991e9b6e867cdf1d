"""Tables with bars in their last column. They stay text, and are far quicker than a figure."""

import pandas as pd

from hdcate._output import screen
from hdcate._output.first_stage import BALANCED, least_balanced
from hdcate._output.report.markup import Html, joined, table, tag
from hdcate._results.screen import LEVEL

# The shortest scales, so that noise does not look like a finding.
_LEAST_STATISTIC, _LEAST_GAP = 4, 2 * BALANCED


def screen_bars(tested: pd.DataFrame) -> tuple[Html, str]:
    """The table of the strongest columns, and a note on it."""
    shown = screen.shown_rows(tested)
    top, longest = tested.head(len(shown)), max(tested["statistic"].max(), _LEAST_STATISTIC)
    bars = [
        _bar(statistic / longest, "bar" + " dark" * (p_value <= LEVEL))
        for statistic, p_value in zip(top["statistic"], top["p_value"], strict=True)
    ]
    rows = zip(screen.named(top), *shown.to_numpy().T[1:], bars, strict=True)
    header = ["Column", "Statistic", "Adjusted p", "Evidence"]
    return table(header, rows, [False, True, True, False]), (
        f"The strongest {len(top)} are shown. " * (len(top) < len(tested))
        + f"A dark bar has p ≤ {LEVEL}. The tests look for a trend, curvature or an odd group. "
        + screen.CAUTION
    )


def balance_bars(balance: pd.DataFrame) -> tuple[Html, str]:
    """The table of the least balanced terms, and a note on it."""
    worst, rows = least_balanced(balance), []
    longest = max(worst["before"].abs().max(), worst["after"].abs().max(), _LEAST_GAP)
    for term, before, after in zip(worst["term"], worst["before"], worst["after"], strict=True):
        bars = zip((BALANCED, before, after), ("rule", "bar", "bar dark"), strict=True)
        pair = joined((_bar(abs(gap) / longest, kind) for gap, kind in bars), "")
        rows.append((term, f"{before:z.3f}", f"{after:z.3f}", tag("span", pair, class_="pair")))
    return table(["Term", "Before", "After", "Size"], rows, [False, True, True, False]), (
        "Differences between the arms, in standard deviations. A dark bar is after weighting, and "
        f"the dotted line is at {BALANCED}."
    )


def _bar(share: float, kind: str) -> Html:
    return tag("span", class_=kind, style=f"width: {share:.1%}")
