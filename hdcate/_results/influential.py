"""The rows or clusters that carry the most of the average effect's variance."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from hdcate._arrays import Bools, Floats, Ints
from hdcate._errors import InfluenceWarning, counted, listing
from hdcate._messages import Part, private
from hdcate._results.intervals import Estimate

_ONE_UNIT_SHARE = 0.25
_FEW_UNITS, _NEARLY_ALL = 5, 0.9
# A skewed outcome's largest values follow each other closely, and the band allows for them.
# A slip of the keyboard stands this far from the next.
_GAP = 4
# With fewer units, large shares arise by chance.
_ONE_AMONG, _FEW_AMONG = 20, 90


def most_influential(influence: Floats, count: int) -> tuple[Ints, Floats]:
    """Their positions, and their shares of the variance, largest first."""
    squares = np.square(influence)
    count = min(count, len(squares))
    top = np.flatnonzero(squares >= np.partition(squares, -count)[-count])
    top = top[np.argsort(-squares[top], kind="stable")[:count]]
    return top, squares[top] / max(squares.sum(), 1e-300)


def _beyond_chance(n_units: int) -> float:
    """The share that the largest of some equal normal variances passes once in 10,000 times."""
    return float(betaincinv(0.5, (n_units - 1) / 2, 1 - 1e-4 / n_units))


def influence_warnings(
    influence: Floats, unit: str, labels: pd.Index, effect: Estimate, unlikely: Bools | None = None
) -> Iterator[InfluenceWarning]:
    """`unlikely` marks the rows whose arm the propensity all but rules out."""
    n_units = len(influence)
    if float(influence @ influence) < effect.se**2 / 4:
        return  # the scores are constant up to rounding, or their clusters count for far more
    top, shares = most_influential(influence, _FEW_UNITS + 1)
    notable = max(_ONE_UNIT_SHARE, min(_ONE_AMONG / n_units, _beyond_chance(n_units)))
    apart = (shares[:-1] > _GAP**2 * shares[1:]) & (shares[:-1].cumsum() > notable)
    if apart.any() and apart.argmax() < n_units / 4:
        named = np.arange(len(top)) <= apart.argmax()
    elif shares[:-1].sum() > max(_NEARLY_ALL, _FEW_AMONG / n_units) or (
        unlikely is not None and unlikely[top[0]] and shares[0] > notable
    ):
        named = shares >= shares[0] / 10
    else:
        return
    many, chosen = bool(named.sum() > 1), labels[top[named]].tolist()
    who = f"The {unit}{'s' * many} labelled {listing(map(repr, chosen))}"
    if unit == "row":
        who = Part("rows", who, chosen, public=counted(len(chosen), unit)).encoded()
    else:
        who = private(who, counted(len(chosen), unit))
    part = effect.part and f" ({effect.part})"
    yield InfluenceWarning(
        f"{who} {'carry' if many else 'carries'} {shares[named].sum():.0%} of the average "
        f"effect's variance{part}, and {'move' if many else 'moves'} it by "
        f"{influence[top[named]].sum():+.3g}. "
        "Look for an extreme outcome, weight or propensity there."
    )


def pool_warnings(influence: Floats) -> Iterator[InfluenceWarning]:
    """Where the rows were not kept, and so cannot be named."""
    _, (share,) = most_influential(influence, 1)
    if share > max(_ONE_UNIT_SHARE, _beyond_chance(len(influence))):
        yield InfluenceWarning(
            f"A few rows or clusters carry {share:.0%} of the average effect's variance. Look for "
            "an extreme outcome, weight or propensity."
        )
