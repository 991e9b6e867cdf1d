"""What every estimand declares."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from hdcate._arrays import Bools, Floats, Ints
from hdcate._errors import HdcateWarning
from hdcate._first_stage.cross_fit import CrossFit
from hdcate._first_stage.models import Predicted, Problem
from hdcate._input.axes import Axis
from hdcate._input.controls import Controls
from hdcate._input.folds import Split
from hdcate._input.sample import Sample
from hdcate._limits import Limits
from hdcate._messages import option
from hdcate._second_stage.observations import ComparedArms, RareEvents

MISSING_OUTCOMES = option("missing", "weight")
OF_TWO_ARMS = ("potential_outcome()", "ratio()", "sensitivity()")


@dataclass(frozen=True)
class ArmPair:
    """One of several comparisons, as a binary treatment's would be."""

    scores: Mapping[str, str]  # the estimand's names for them, by their usual names
    members: Bools  # 2 × rows
    exposed: Bools
    propensity: Floats
    events: RareEvents | None


@dataclass(frozen=True)
class ComparedRows:
    """Which rows the scores compare, and how."""

    arms: ComparedArms | None
    weights: Floats | None  # of each row's residual in the scores
    population: Floats | None = None  # each row's weight among those whose effect it is
    events: RareEvents | None = None
    warnings: tuple[HdcateWarning, ...] = ()
    notes: tuple[str, ...] = ()  # for the summary and the report
    unit: float = 1.0  # of the effect, in those of the outcome
    # Where it has several curves under one band: their by column, and the rows of each.
    curves: tuple[Axis, Sequence[ArmPair]] | None = None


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
    probabilities_in_words: ClassVar[str] = (
        "the propensity score"  # the probabilities that it models
    )
    binary: ClassVar[bool] = True  # whether the treatment has two values
    column_options: ClassVar[tuple[str, ...]] = ()  # those of its fields that name columns
    lacks: ClassVar[tuple[str, ...]] = ()  # options, and methods of the fit, that it cannot honour

    @property
    def limits(self) -> Limits:
        remedy = "The manual's page on this design says what it offers."
        return Limits(
            f"{option('estimand', self.name)} has no {{}}.", dict.fromkeys(self.lacks, remedy)
        )

    def prepared(self, sample: Sample, controls: Controls) -> tuple[Self, Sample, Controls]:
        """With one row for each unit, and any option that the sample decides."""
        return self, sample, controls

    def n_curves(self, sample: Sample) -> int:
        """Under one band."""
        return 1

    @abstractmethod
    def problem(self, sample: Sample) -> Problem:
        """The arms and the models."""

    def arms(self, sample: Sample) -> Ints:
        """Each row's. A level of a factor can be absorbed only if it has them all."""
        return self.problem(sample).arms

    def predicted(self, sample: Sample, first: CrossFit, split: Split, repeat: int) -> Predicted:
        return first.predict(split, repeat)

    def with_threshold_fixed(self, sample: Sample, predicted: Predicted) -> Self:
        """With any option that the first split's predictions decide."""
        return self

    @abstractmethod
    def scores(self, sample: Sample, predicted: Predicted) -> dict[str, Floats]:
        """From one split's predictions, by name. The effect is E[EFFECT] / E[DENOMINATOR]."""

    def riesz_score(self, treated: Bools, propensity: Floats) -> tuple[Floats, Floats] | None:
        """For the sensitivity analysis: a score for the mean squared weight, and that square."""
        return None

    @abstractmethod
    def compared_rows(self, sample: Sample, predicted: Predicted, first: CrossFit) -> ComparedRows:
        """From the mean of the splits' predictions."""
