"""What would make a sound result sharper or steadier."""

from scipy.special import ndtri

from hdcate._messages import option
from hdcate._output.verdicts import LEVEL, p_of_constant
from hdcate._results.hypotheses import Tester
from hdcate._results.record import Record

# In standard errors: how far another random split moves an estimate.
_LEAST_SPLIT_NOISE, _NOTABLE_SPLIT_NOISE = 0.1, 0.25


def advice(record: Record, tester: Tester | None = None) -> list[str]:
    """With the options still encoded, for each front to word."""
    scoring = record.settings.scoring
    if scoring is None or scoring.repeats > 1 or scoring.folds == 1 or not record.n_terms:
        return []
    if scoring.first_stage == "given" or record.settings.smoothing.method != "pooled":
        return []
    treated = record.n_treated or record.n_rows // 2
    rows = max(min(treated, record.n_rows - treated), 1)
    # This is a linear model's, whose coefficients differ from one set of folds to another.
    noise = max((record.n_terms / rows / (scoring.folds - 1)) ** 0.5, _LEAST_SPLIT_NOISE)
    remedy = f"Average over several with {option('repeats', 5)}."
    if noise >= _NOTABLE_SPLIT_NOISE:
        return [
            f"With so few rows for each control, the result depends on the random split. {remedy}"
        ]
    p_values = record.effects[0].p_value, p_of_constant(tester or Tester(record.curve))
    if any(p and abs(ndtri(p / 2) - ndtri(LEVEL / 2)) < 2 * noise for p in p_values):
        return [f"A finding is so near the 5% line that another split could move it over. {remedy}"]
    return []
