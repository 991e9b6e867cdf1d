"""What a first stage hands on, whichever learner made it."""

from dataclasses import dataclass, field

from hdcate._arrays import Floats, Ints

MODELS = ("untreated", "treated", "propensity")


@dataclass(frozen=True)
class Selection:
    model: str
    fold: int
    terms: Ints


@dataclass(frozen=True)
class Predictions:
    """Each row's values come from the models of its own fold."""

    values: dict[str, Floats]  # by model
    selections: list[Selection] = field(default_factory=list)
    # The largest ratio of an outcome model's degrees of freedom to its rows.
    saturation: float = 0.0
    warnings: tuple[Warning, ...] = ()  # from the user's learners; not yet raised
