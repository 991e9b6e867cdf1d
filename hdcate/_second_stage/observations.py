"""What the second stage knows about each row."""

from dataclasses import dataclass

from hdcate._arrays import Bools, Floats, Ints
from hdcate._input.axes import Axis


@dataclass(frozen=True)
class BinaryOutcome:
    """An outcome with two values, or with one that most rows of each arm have."""

    event: Bools
    # 2 × rows: by the first stage's model, the standard deviation of each arm's score.
    noise: Floats
    two_valued: bool


@dataclass(frozen=True)
class Observations:
    axes: tuple[Axis, ...]
    x: Floats  # axes × rows
    scores: Floats
    weights: Floats | None = None
    clusters: Ints | None = None
    folds: Ints | None = None
    treated: Bools | None = None
    by_arm: Floats | None = None  # 2 × rows: the scores for E[Y(0)] and E[Y(1)]
    binary: BinaryOutcome | None = None
    # The first stage's rounding error. No standard error is smaller.
    resolution: float = 0.0

    def __len__(self) -> int:
        return len(self.scores)
