"""What the screen for nonlinearity found, and what was fitted in answer, in words."""

import math

import pandas as pd
from scipy.special import ndtri

from hdcate._errors import listing
from hdcate._first_stage.learners.auto import Auto
from hdcate._first_stage.nonlinear.candidates import IN_WORDS, LINEAR, NEIGHBOURS
from hdcate._first_stage.nonlinear.screen import nonlinearity_in_words
from hdcate._results.state import Facts

# A candidate with less weight than this is not worth naming.
_NOTABLE = 0.005
_BALANCED = 0.1  # standard deviations


def choice_in_words(facts: Facts) -> str:
    """A sentence for the summary. Only "auto" makes a choice."""
    if facts.scoring.first_stage != Auto.name or not facts.n_terms:
        return ""
    if "bends" not in facts.tables:
        return "No bend showed, so the models are those of lasso-ridge."
    shown = f"The data show {nonlinearity_in_words(facts.tables['bends']['term'])}"
    if "candidates" not in facts.tables:
        return f"{shown}, but the models are those of lasso-ridge."
    if not (added := added_candidates(facts)):
        return f"{shown}, but no flexible model predicted clearly better than lasso-ridge."
    return f"{shown}, so lasso-ridge was stacked with {_joined(added)}."


def imbalance_in_words(facts: Facts) -> str:
    """A sentence, if weighting leaves the arms further apart than chance would."""
    table = facts.tables["balance"]
    if table.empty or not facts.n_treated or facts.n_treated == facts.n_rows:
        return ""
    sizes = table["after"].abs()
    probability = math.sqrt(1 / facts.n_treated + 1 / (facts.n_rows - facts.n_treated))
    if sizes.max() < max(_BALANCED, -ndtri(0.025 / len(table)) * probability):
        return ""
    return (
        f"Weighting leaves the arms {sizes.max():.2f} sd apart in "
        f"{table['term'].iloc[sizes.argmax()]}, which the outcome models must allow for."
    )


def choice_for_methods(facts: Facts) -> list[str]:
    if facts.scoring.first_stage != Auto.name or not facts.n_terms:
        return []
    test = "Score tests of their residuals against hinges and products of the controls found"
    if "bends" not in facts.tables:
        return [f"{test} no nonlinearity at the 1% level."]
    finding = f"{test} {nonlinearity_in_words(facts.tables['bends']['term'])}"
    if not (added := added_candidates(facts)):
        return [f"{finding}, but the linear models were kept."]
    return [
        f"{finding}. We therefore also fitted {_joined(added)}, and combined the models by convex "
        "weights on their out-of-fold predictions.",
        *(
            f"To steady the weights, the {text}, as far as a test of its likelihood allowed."
            for text in caps_in_words(facts)
        ),
        *_neighbours_in_words(facts.tables["candidates"]),
    ]


def caps_in_words(facts: Facts) -> list[str]:
    """With several splits or groups, the narrowest range and the mean share."""
    if (table := facts.tables.get("caps")) is None:
        return []
    texts = []
    for model, caps in table.groupby("model", sort=False):
        low, high = caps["low"].max(), caps["high"].min()
        ends = [f"raised to {low:.2g}"] * bool(low > 0) + [f"capped at {high:.3g}"] * bool(high < 1)
        texts.append(f"{model} was {' or '.join(ends)} in {caps['share'].mean():.1%} of rows")
    return texts


def _neighbours_in_words(table: pd.DataFrame) -> list[str]:
    text = "Each combined mean was corrected by the mean residual of the row's nearest neighbours."
    return [text] * (NEIGHBOURS in set(table["candidate"]))


def added_candidates(facts: Facts) -> list[str]:
    if (table := facts.tables.get("candidates")) is None:
        return []
    used = set(table["candidate"][table["weight"] >= _NOTABLE]) - {LINEAR}
    return [words for name, words in IN_WORDS.items() if name in used]


def nonlinearity_finding(table: pd.DataFrame, *_: object) -> str:
    worst = table.loc[table["statistic"].idxmax()]
    return (
        f"The linear models miss {nonlinearity_in_words(table['term'])}. The clearest is "
        f"{worst['term']} in the {worst['model']} model, at {worst['statistic']:.1f} standard "
        "errors."
    )


def candidates_finding(table: pd.DataFrame, *_: object) -> str:
    convex = table[table["candidate"] != NEIGHBOURS]
    weights = convex.pivot_table("weight", "model", "candidate", "sum", 0, sort=False)
    weights = weights.div(weights.sum(axis=1), axis=0)
    stacks = (
        f"{model}: {listing(f'{name} {w:.2f}' for name, w in of_model.items() if w >= _NOTABLE)}"
        for model, of_model in weights.iterrows()
    )
    sentence = f"The stack's weights are, for {'; for '.join(stacks)}."
    return " ".join([sentence, *_neighbours_in_words(table)])


def _joined(texts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))
