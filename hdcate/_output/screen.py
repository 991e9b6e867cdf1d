"""The screen in plain words."""

import pandas as pd

from hdcate._errors import counted, in_words
from hdcate._results.hypotheses import short_p
from hdcate._results.screen import LEVEL

SHOWN = 15
CAUTION = (
    "Each column is tested alone, so one that only goes with a true modifier is found too. A "
    "large p-value does not show that a column is irrelevant."
)


def named(table: pd.DataFrame) -> list[str]:
    """Each column, with the level or the arm in which its finding shows."""
    pairs = zip(table["column"], table["where"], strict=True)
    return [f"{column} ({where})" if where else str(column) for column, where in pairs]


def verdict(table: pd.DataFrame) -> str:
    significant, tested = named(table[table["p_value"] <= LEVEL]), counted(len(table), "column")
    if not significant:
        return f"Of {tested} screened, none clearly changes the effect."
    return f"Of {tested} screened, the effect varies with {in_words(significant, most=8)}."


def shown_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The strongest columns and every finding, as text."""
    top = table.head(max(SHOWN, int((table["p_value"] <= LEVEL).sum())))
    names, statistics = top["column"].map(str), top["statistic"].map("{:.2f}".format)
    return pd.concat([names, statistics, top["p_value"].map(short_p).rename("adjusted p")], axis=1)
