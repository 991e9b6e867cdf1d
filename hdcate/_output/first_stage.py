"""What the screen for nonlinearity found, and what was fitted in answer, in words."""

import math

import pandas as pd
from scipy.special import ndtri

from hdcate._errors import listing
from hdcate._first_stage.learners.auto import Auto
from hdcate._first_stage.nonlinear.candidates import BALANCING, HINGES, PROCESS, SPLINES
from hdcate._first_stage.nonlinear.screen import nonlinearity_in_words
from hdcate._results.record import Record

# A candidate with less weight than this is not worth naming.
_NOTABLE = 0.005
BALANCED = 0.1  # standard deviations: a common rule of thumb for a difference in means
_MOST_TERMS = 12  # in a picture of the balance
# Those named by a string here occur only in older saved files.
_CANDIDATES = {
    "ridge": "a ridge logit",
    HINGES: "hinges",
    PROCESS: "a Gaussian process",
    SPLINES: "adaptive splines",
    "trees": "boosted trees",
}
_CORRECTIONS = {
    BALANCING: "an undersmoothed Gaussian process on its residuals",
    "neighbours": "the mean residual of the row's nearest neighbours",
}


def choice_in_words(record: Record) -> str:
    """A sentence for the summary. Only "auto" makes a choice."""
    if record.scoring.first_stage != Auto.name or not record.n_terms:
        return ""
    if not {"bends", "candidates"} & set(record.tables):
        return "No nonlinearity showed, so the models are those of lasso-ridge."
    shown = "The linear models were in doubt"
    if "bends" in record.tables:
        shown = f"The data show {_finding(record)}"
    if "candidates" not in record.tables:
        return f"{shown}, but the models are those of lasso-ridge."
    if not (added := added_candidates(record)):
        return f"{shown}, but no flexible model predicted better than lasso-ridge."
    return f"{shown}, so lasso-ridge was stacked with {_joined(added)}."


def imbalance_in_words(record: Record) -> str:
    """A sentence, if weighting leaves the arms further apart than chance would."""
    table = record.tables["balance"]
    if table.empty or not record.n_treated or record.n_treated == record.n_rows:
        return ""
    sizes = table["after"].abs()
    probability = math.sqrt(1 / record.n_treated + 1 / (record.n_rows - record.n_treated))
    if sizes.max() < max(BALANCED, -ndtri(0.025 / len(table)) * probability):
        return ""
    return (
        f"Weighting leaves the arms {sizes.max():.2f} sd apart in "
        f"{table['term'].iloc[sizes.argmax()]}, which the outcome models must allow for."
    )


def least_balanced(table: pd.DataFrame) -> pd.DataFrame:
    """Terms in turn from the worst before and the worst after, so that neither hides."""
    sizes = table[["before", "after"]].abs()
    turn = sizes.rank(ascending=False).min(axis=1)
    waits = (sizes.max(axis=1) <= BALANCED) & (turn > 1)  # for all those beyond the line
    worst = (turn + len(table) * waits).nsmallest(_MOST_TERMS).index
    return table.loc[sizes.loc[worst].sort_values("before", ascending=False).index]


def balance_title(table: pd.DataFrame) -> str:
    some = f": the worst {_MOST_TERMS} of {len(table):,} terms"
    return "Balance" + some * (len(table) > _MOST_TERMS)


def choice_for_methods(record: Record) -> list[str]:
    if record.scoring.first_stage != Auto.name or not record.n_terms:
        return []
    test = "Score tests of their residuals against hinges and products of the controls found"
    finding = f"{test} {_finding(record)}"
    if "bends" not in record.tables:
        if "candidates" not in record.tables:
            return [f"{finding}."]
        finding += (
            ", though milder tests, of nonlinearity, dense confounding and the propensity's "
            "stability, left the linear models in doubt"
        )
    if not (added := added_candidates(record)):
        corrections = _corrections_in_words(record.tables.get("candidates"))
        return [f"{finding}, but the linear models were kept.", *corrections]
    return [
        f"{finding}. We therefore also fitted {_joined(added)}, and combined the models by convex "
        "weights on their out-of-fold predictions.",
        *(
            f"To steady the weights, the {text}, as far as a test of its likelihood allowed."
            for text in caps_in_words(record)
        ),
        *_corrections_in_words(record.tables["candidates"]),
    ]


def caps_in_words(record: Record) -> list[str]:
    """Only older saved files have any. With several splits or groups, the narrowest range."""
    if (table := record.tables.get("caps")) is None:
        return []
    texts = []
    for model, caps in table.groupby("model", sort=False):
        low, high = caps["low"].max(), caps["high"].min()
        ends = [f"raised to {low:.2g}"] * bool(low > 0) + [f"capped at {high:.3g}"] * bool(high < 1)
        texts.append(f"{model} was {' or '.join(ends)} in {caps['share'].mean():.1%} of rows")
    return texts


def _finding(record: Record) -> str:
    table = record.tables.get("bends")
    return (
        "no nonlinearity at the 1% level" if table is None else nonlinearity_in_words(table["term"])
    )


def _corrections_in_words(table: pd.DataFrame | None) -> list[str]:
    used = set() if table is None else set(table["candidate"])
    words = [words for name, words in _CORRECTIONS.items() if name in used]
    return [f"Each combined mean was corrected by {correction}." for correction in words]


def added_candidates(record: Record) -> list[str]:
    if (table := record.tables.get("candidates")) is None:
        return []
    used = set(table["candidate"][table["weight"] >= _NOTABLE])
    return [words for name, words in _CANDIDATES.items() if name in used]


def nonlinearity_finding(table: pd.DataFrame, *_: object) -> str:
    worst = table.loc[table["statistic"].idxmax()]
    return (
        f"The linear models miss {nonlinearity_in_words(table['term'])}. The clearest is "
        f"{worst['term']} in the {worst['model']} model, at {worst['statistic']:.1f} standard "
        "errors."
    )


def candidates_finding(table: pd.DataFrame, *_: object) -> str:
    convex = table[~table["candidate"].isin(_CORRECTIONS)]
    weights = convex.pivot_table("weight", "model", "candidate", "sum", 0, sort=False)
    weights = weights.div(weights.sum(axis=1), axis=0)
    stacks = (
        f"{model}: {listing(f'{name} {w:.2f}' for name, w in of_model.items() if w >= _NOTABLE)}"
        for model, of_model in weights.iterrows()
    )
    sentence = f"The stack's weights are, for {'; for '.join(stacks)}."
    return " ".join([sentence, *_corrections_in_words(table)])


def _joined(texts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))
