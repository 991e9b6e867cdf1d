"""What every estimand declares."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from hdcate._arrays import Bools, Floats, Ints
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Predicted, Problem
from hdcate._input.axes import Axis
from hdcate._input.controls import Controls
from hdcate._input.folds import Split
from hdcate._input.sample import SEVERAL_OUTCOMES, Roles, Sample, read_sample
from hdcate._input.store import Store
from hdcate._input.survey import TWO_WAY
from hdcate._input.survival import SURVIVAL
from hdcate._limits import Limits
from hdcate._messages import given, option
from hdcate._second_stage.scores import CurveScores

MISSING_OUTCOMES = option("missing", "weight")
AGGREGATED = given("keep_rows", False)
# Options, and methods of the fit, that an estimand must declare, or else refuses.
SAMPLING = ("absorb", "strata", TWO_WAY, SEVERAL_OUTCOMES)
SUPPLIED = ("propensity", "predictions")
ARM_MEANS = ("potential_outcome()", "ratio()")
TRIALS = (SURVIVAL, "subgroups()", "baseline()")
FEATURES = (
    *SAMPLING,
    *SUPPLIED,
    *ARM_MEANS,
    *TRIALS,
    "treated",
    MISSING_OUTCOMES,
    AGGREGATED,
    "sensitivity()",
    "best_linear()",
    "compliers()",
    "ate",
)

ScoresByMoment = dict[str, Floats]  # one curve's scores, by name


@dataclass(frozen=True)
class ComparedRows:
    """An estimand's curves for one outcome, each with the rows that it compares."""

    curves: Sequence[CurveScores]
    weights: Floats | None = None  # of each row's residual, which should balance the arms
    labels: tuple[Axis, ...] = ()  # of curves beyond those of the band
    unit: float = 1.0  # of the effect, in those of the outcome


@dataclass(frozen=True)
class Estimand(ABC):
    """Its fields are the user's options. They are saved, so they must be plain values."""

    name: ClassVar[str]
    overall_name: ClassVar[str]
    among: ClassVar[str]  # ends a label, as in "Effect of d on y among the treated"
    # Ends "The estimate is causal if ...", with {} for the number of control terms.
    assumption: ClassVar[str]
    source: ClassVar[str]  # of its scores, as the report cites it
    score_in_words: ClassVar[str] = "doubly robust score"
    means_in_words: ClassVar[str] = "the mean outcome in each arm"  # the means that it models
    weakness: ClassVar[str] = "few rows are of this population"  # why a band is unbounded
    divides_by: ClassVar[tuple[bool, bool]] = (False, False)  # the propensity e, and 1 − e
    probabilities_in_words: ClassVar[str] = "the propensity score"  # those that it models
    allows_for_skew: ClassVar[bool] = True  # a slope's weights do not
    binary: ClassVar[bool] = True  # whether the treatment has two values
    column_options: ClassVar[tuple[str, ...]] = ()  # those of its fields that name columns
    supports: ClassVar[tuple[str, ...]]  # of the `FEATURES`

    @property
    def limits(self) -> Limits:
        lacking = [feature for feature in FEATURES if feature not in self.supports]
        remedy = "The manual's page on this design says what it offers."
        return Limits(
            f"{option('estimand', self.name)} has no {{}}.", dict.fromkeys(lacking, remedy)
        )

    @property
    def columns(self) -> list[tuple[str, Hashable]]:
        """Those that its options name, each with its role."""
        return [(role, getattr(self, role)) for role in self.column_options]

    @property
    def row_noun(self) -> str:
        """What has a score."""
        return "row"

    def read(self, store: Store, roles: Roles) -> tuple["Estimand", Sample, Controls]:
        """Also the estimand that these data call for."""
        return self.prepared(*read_sample(store, roles))

    def prepared(self, sample: Sample, controls: Controls) -> tuple[Self, Sample, Controls]:
        """With its columns encoded, and any option that the data decide."""
        return self, sample, controls

    @abstractmethod
    def problem(self, sample: Sample) -> Problem:
        """The arms and the models."""

    def arms(self, sample: Sample) -> Ints:
        """Each row's. A level of a factor can be absorbed only if it has them all."""
        return self.problem(sample).arms

    def predicted(
        self, problems: Sequence[Problem], first: FirstStage, split: Split
    ) -> Sequence[Predicted]:
        """For each of the outcomes of `first.sample`."""
        return first.predict(problems, split)

    def with_threshold_fixed(self, sample: Sample, predicted: Predicted) -> Self:
        """With any option that the first split's predictions decide."""
        return self

    @abstractmethod
    def scores(self, sample: Sample, predicted: Predicted) -> list[ScoresByMoment]:
        """Of each curve, from one split's predictions."""

    def riesz_score(self, treated: Bools, propensity: Floats) -> tuple[Floats, Floats] | None:
        """For the sensitivity analysis: a score for the mean squared weight, and that square."""
        return None

    @abstractmethod
    def compared_rows(
        self, sample: Sample, predicted: Predicted, scores: list[ScoresByMoment], first: FirstStage
    ) -> ComparedRows:
        """From the means over the splits."""
