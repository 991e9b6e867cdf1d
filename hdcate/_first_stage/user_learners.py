"""The user's choice of scikit-learn models for the first stage."""

from dataclasses import dataclass
from typing import Any

from hdcate._errors import InputError
from hdcate._options import checks_option_names, flag


@dataclass(frozen=True, init=False)
class Learners:
    """A first stage of scikit-learn estimators or pipelines. They are cloned, never changed.

    Args:
        outcome: A regressor, fitted in each arm. For a 0/1 outcome, it may be a classifier.
        propensity: A classifier with `predict_proba`.
        raw: Pass the controls as they are, with text as pandas categoricals. Under
            `missing="indicator"`, missing values then stay NaN.

    Leave one out only when `predictions=` or `propensity=` supplies its values. Each gets the
    terms as a DataFrame. A `random_state` left at None is set from the fit's seed. With `cluster=`,
    a learner that splits by groups gets the clusters. Sampling weights, scaled to mean 1, go to the
    last step's `sample_weight`, or where scikit-learn's metadata routing sends them. A learner
    that takes none is refused.

    Terms are in the columns' own units, with an indicator for each level, but a `Dictionary`'s
    products are standardised. Names that a learner rejects are respelled with underscores. The
    folds run in your process, unless `joblib.parallel_config` asks for workers, in which
    `sklearn.set_config` applies too.

    Examples:
        >>> import hdcate
        >>> from sklearn.linear_model import LinearRegression, LogisticRegression
        >>> data = hdcate.generate("dgp1", n=500, p=4).data
        >>> learners = hdcate.Learners(LinearRegression(), LogisticRegression())
        >>> fit = hdcate.estimate(data, "y", "d", "x1", ["x2", "x3", "x4"], first_stage=learners)
        >>> round(fit.ate.estimate)
        10
    """

    outcome: Any
    propensity: Any
    raw: bool = False

    @checks_option_names
    def __init__(self, outcome: Any = None, propensity: Any = None, *, raw: bool = False) -> None:
        object.__setattr__(self, "raw", flag("raw", raw))
        for role, learner, methods in (
            ("outcome", outcome, ("predict",)),
            ("propensity", propensity, ("predict_proba",)),
        ):
            if isinstance(learner, type):
                raise InputError(
                    f"Learners({role}=...) got the class {learner.__name__}. Pass an instance: "
                    f"{learner.__name__}()."
                )
            lacking = [name for name in ("fit", *methods) if not _will_have(learner, name)]
            if learner is not None and lacking:
                kind = "regressor" if role == "outcome" else "classifier that gives probabilities"
                raise InputError(
                    f"Learners({role}=...) got a {type(learner).__name__}, which has no "
                    f"{lacking[0]}(). Pass a scikit-learn {kind}."
                )
            object.__setattr__(self, role, learner)


def _will_have(learner: Any, method: str) -> bool:
    """Whether the fitted learner has a method, which a default stack hides until it is fitted."""
    if hasattr(learner, method) or not hasattr(type(learner), method):
        return hasattr(learner, method)
    settings: dict[str, Any] = getattr(learner, "get_params", dict)()
    return any(key.endswith("final_estimator") and settings[key] is None for key in settings)
