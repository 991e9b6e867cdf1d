"""The rows that the analysis uses, checked and encoded."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats, Ints, is_two_valued
from hdcate._errors import HdcateWarning, InputError, MissingDataWarning, counted, listing
from hdcate._input.axes import Axis, by_names, read_axes
from hdcate._input.controls import ControlRequest, Controls
from hdcate._input.dictionary import Dictionary
from hdcate._input.factors import FixedEffects
from hdcate._input.missing_codes import Extremes
from hdcate._input.panel import Panel
from hdcate._input.profile import Categories, Profile
from hdcate._input.sampling import SamplingDesign, renumbered
from hdcate._input.spelling import in_one_spelling, refuse_merged_labels
from hdcate._input.store import Store
from hdcate._input.survey import SurveyColumns, cluster_ways
from hdcate._input.survival import FollowUp, Survival, outcome_columns, read_follow_up
from hdcate._input.table import is_name, require_columns
from hdcate._input.treatment import Treatment, read_treatment
from hdcate._input.values import at_rows, finite_numbers, text_warning
from hdcate._locks import cached_property
from hdcate._messages import named, option
from hdcate._options import as_list, is_number
from hdcate._settings import checked

FEWEST_ROWS = 10
MOST_OUTCOMES = 100
SEVERAL_OUTCOMES = "More than one outcome"


@dataclass(frozen=True)
class Roles:
    """The arguments that say what each column is."""

    outcome: Any
    treatment: Any
    by: Any
    controls: Any
    treated: Any = None
    missing: Any = "refuse"
    cluster: Any = None
    weights: Any = None
    strata: Any = None
    further: tuple[tuple[str, Any], ...] = ()  # other roles, each with its column
    binary: bool = True  # whether the treatment has two values

    @property
    def absorbed(self) -> list[Hashable]:
        """The factors that the user named."""
        return [name for role, name in self.further if role == "absorb"]

    @property
    def missing_rules(self) -> list[str]:
        return as_list(checked("missing", self.missing))

    @property
    def survival(self) -> list[Survival]:
        """Those of the outcomes that are censored times."""
        outcomes = self.outcome if isinstance(self.outcome, list | tuple) else [self.outcome]
        return [outcome for outcome in outcomes if isinstance(outcome, Survival)]


@dataclass(frozen=True)
class Outcome:
    name: Hashable
    y: Floats  # a usual value holds the place of a missing one, which no model then reads
    observed: Bools | None = None  # None where every value is
    follow_up: FollowUp | None = None  # of a censored time, whose y becomes a pseudo-outcome
    notes: tuple[str, ...] = ()
    warnings: tuple[HdcateWarning, ...] = ()

    def at(self, kept: Bools | Ints) -> "Outcome":
        observed = None if self.observed is None else self.observed[kept]
        return replace(
            self,
            y=self.y[kept],
            observed=None if np.all(observed) else observed,
            follow_up=self.follow_up and self.follow_up.at(kept),
        )

    @property
    def as_recorded(self) -> "Outcome":
        """With the events that were seen, in place of a pseudo-outcome."""
        return self if self.follow_up is None else replace(self, y=self.follow_up.recorded)

    @property
    def first_column(self) -> "Outcome":
        """As `outcome_at` reads it."""
        if self.follow_up is None:
            return self
        return Outcome(self.follow_up.question.time, self.follow_up.time, self.observed)


@dataclass(frozen=True)
class Sample:
    store: Store
    rows: Ints  # positions in the table
    roles: Roles
    outcomes: tuple[Outcome, ...]
    treatment: Treatment | None  # if it is binary
    axes: tuple[Axis, ...]
    x: Floats
    sampling: SamplingDesign
    cluster_labels: pd.Index | None
    variables: tuple[Hashable, ...]  # the raw controls
    dictionaries: tuple[Dictionary, ...]
    warnings: tuple[HdcateWarning, ...]
    encoded: dict[str, Floats] = field(default_factory=dict)  # the estimand's columns, by role
    label_axes: tuple[Axis, ...] = ()  # that tell the estimand's curves apart
    factors: dict[Hashable, Ints] = field(default_factory=dict)  # each row's level, if absorbed
    panel: Panel | None = None  # where each row stands for a unit
    notes: tuple[str, ...] = ()  # for the summary and the report
    population: str = ""  # ends the effect's name, where rows had to be left out

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def y(self) -> Floats:
        """An estimand sees one outcome at a time."""
        return self.outcomes[0].y

    @property
    def observed(self) -> Bools | None:
        return self.outcomes[0].observed

    @property
    def treated(self) -> Bools:
        assert self.treatment is not None
        return self.treatment.treated

    @property
    def weights(self) -> Floats | None:
        return self.sampling.weights

    @property
    def units(self) -> Ints | None:
        return self.sampling.clusters

    @property
    def as_recorded(self) -> "Sample":
        return replace(self, outcomes=tuple(outcome.as_recorded for outcome in self.outcomes))

    @cached_property
    def fixed_effects(self) -> FixedEffects:
        return FixedEffects(list(self.factors.values()), self.weights)

    def by_outcome(self) -> list["Sample"]:
        return [replace(self, outcomes=(outcome,)) for outcome in self.outcomes]

    def at(self, kept: Bools | Ints) -> "Sample":
        labels, treatment, panel = self.cluster_labels, self.treatment, self.panel
        if labels is not None and self.units is not None:
            labels = labels[np.unique(self.units[kept])]
        return replace(
            self,
            rows=self.rows[kept],
            outcomes=tuple(outcome.at(kept) for outcome in self.outcomes),
            treatment=treatment and replace(treatment, treated=treatment.treated[kept]),
            x=self.x[:, kept],
            sampling=self.sampling.at(kept),
            cluster_labels=labels,
            encoded={role: values[kept] for role, values in self.encoded.items()},
            factors={name: renumbered(codes[kept]) for name, codes in self.factors.items()},
            panel=panel and panel.at(kept),
        )

    def column(self, name: Hashable) -> pd.Series:
        return at_rows(self.store.column(name), self.rows)

    def values_of(self, value: Any, role: str) -> pd.Series:
        column = values_at(self.store, self.rows, value, role)
        return in_one_spelling(column) if role == "unit" else column


def values_at(store: Store, rows: Ints, value: Any, role: str) -> pd.Series:
    """A further column, or one value per row of the table, at the rows used."""
    column = at_rows(store.named_or_given(value, role), rows)
    if missing := int(column.isna().sum()):
        what = f"{role} column {value!r}" if isinstance(value, str) else role
        raise InputError(
            f"The {what} is missing in {counted(missing, 'row')} of the sample. Fill it in, "
            "or fit again without those rows."
        )
    return column


def outcome_names(outcome: Any, present: Sequence[Hashable]) -> list[Any]:
    is_list = isinstance(outcome, list | tuple | pd.Index) and not is_name(outcome, present)
    if not is_list or (len(outcome) >= FEWEST_ROWS and all(map(is_number, outcome))):
        return [outcome]  # values in place of a name are refused with the other roles
    if not 1 <= len(outcome) <= MOST_OUTCOMES:
        raise InputError(
            f"{named('outcome')} has {len(outcome):,} entries. Name 1 to {MOST_OUTCOMES} columns."
        )
    require_columns(
        present, [name for item in outcome for name in outcome_columns(item)], "outcome"
    )
    for name in pd.Series(list(outcome), dtype=object)[lambda names: names.duplicated()]:
        raise InputError(f"{named('outcome')} names {name!r} twice. Name each column once.")
    return list(outcome)


def read_sample(
    store: Store, roles: Roles, recoded: pd.Series | None = None
) -> tuple[Sample, Controls]:
    """`recoded` stands in for the treatment's column."""
    rules = roles.missing_rules
    by, outcomes = by_names(roles.by, store.names), outcome_names(roles.outcome, store.names)
    named_roles = [("outcome", name) for outcome in outcomes for name in outcome_columns(outcome)]
    named_roles += [("treatment", roles.treatment)]
    named_roles += [*(("by", name) for name in by), *roles.further]
    for role, name in named_roles:
        require_columns(store.names, [name], role)
    essential = {name: store.column(name) for _, name in named_roles}
    essential |= {} if recoded is None else {roles.treatment: recoded}
    taken = _roles_by_name(named_roles, roles, store.names)
    labels = [name for role, name in roles.further if role in ("absorb", "unit")]
    labels += [name for name, role in taken.items() if role in ("cluster", "strata")]
    request = ControlRequest(roles.controls, store, by, taken, labels)
    survey = SurveyColumns(store, roles.cluster, roles.weights, roles.strata)
    rows, profile, warnings = _complete_rows(
        survey.usable_rows(), essential | survey.by_name, outcomes, request, rules
    )
    factors = {name: held for name, held in profile.columns.items() if isinstance(held, Categories)}
    for name, held in factors.items():
        if not held.declared and (name in by or name not in labels):
            warnings += filter(None, [text_warning(name, held.counts, name in by)])
    for name in (*labels, *factors):
        refuse_merged_labels(store, name)

    exposure = at_rows(essential[roles.treatment], rows)
    treatment = read_treatment(exposure, roles.treatment, roles.treated) if roles.binary else None
    columns = {name: at_rows(essential[name], rows) for name in by}
    axes, x = read_axes(columns) if by else ((), np.zeros((0, len(rows))))
    unit = next((essential[name] for role, name in roles.further if role == "unit"), None)
    sampling, cluster_labels, lone = survey.design(rows, exposure, unit)
    sample = Sample(
        store=store,
        rows=rows,
        roles=roles,
        outcomes=tuple(_checked_outcome(store, essential, rows, name) for name in outcomes),
        treatment=treatment,
        axes=axes,
        x=x,
        sampling=sampling,
        cluster_labels=cluster_labels,
        variables=tuple(request.names),
        dictionaries=tuple(request.dictionaries),
        warnings=(*warnings, *lone),
    )
    return sample, request.build(profile, rows)


def _complete_rows(
    rows: Ints,
    essential: Mapping[Hashable, pd.Series],
    outcomes: list[Hashable],
    request: ControlRequest,
    rules: list[str],
) -> tuple[Ints, Profile, list[HdcateWarning]]:
    """The rows that `missing=` keeps, and the controls' profile there."""
    profile = request.profile(rows)
    gaps = {name: pd.isna(at_rows(column, rows).array) for name, column in essential.items()}
    # A row is of use while it has any outcome. The others then do without it.
    columns, policy = list(map(outcome_columns, outcomes)), rules[-1]
    lacks = [np.any([gaps[name] for name in names], axis=0) for names in columns]
    lacks_all = np.all(lacks, axis=0) & (policy == "drop")
    if {"drop", "weight"} & set(rules):
        gaps |= {name: gaps[name] & lacks_all for names in columns for name in names}
    counts = {name: int(gap.sum()) for name, gap in gaps.items() if gap.any()}
    in_controls = {
        name: column.missing
        for name, column in profile.columns.items()
        if column.missing and name not in counts
    }
    warnings: list[HdcateWarning] = []
    if counts or in_controls:
        complete = ~np.logical_or.reduce([profile.incomplete, *gaps.values()])
        warnings.append(_missing_report(policy, counts, in_controls, complete))
        if policy == "drop":
            rows = rows[complete]
            require_rows(len(rows), f"{warnings[0]} ")
            profile = request.profile(rows)
    require_rows(len(rows))
    return rows, profile, warnings


def outcome_at(column: pd.Series, rows: Ints, name: Hashable) -> Outcome:
    column = at_rows(column, rows)
    known = ~pd.isna(column.array)
    if not known.any():
        raise InputError(f"Every value is missing in {name!r}. Use another column.")
    values = finite_numbers(column if known.all() else column[known], f"The outcome {name!r}")
    if known.all():
        return Outcome(name, values)
    y = np.full(len(column), values.min() if is_two_valued(values) else values.mean())
    y[known] = values
    return Outcome(name, y, known)


def require_rows(n_rows: int, cause: str = "") -> None:
    if n_rows < FEWEST_ROWS:
        raise InputError(
            f"{cause}The sample has {counted(n_rows, 'usable row')}, and a curve needs at least "
            f"{FEWEST_ROWS}. Check any filter, the weights and the missing values."
        )


def _roles_by_name(
    named_roles: list[tuple[str, Any]], roles: Roles, present: Sequence[Hashable]
) -> dict[Hashable, str]:
    taken: dict[Hashable, str] = {}
    for role, name in named_roles:
        if role != "absorb" and taken.setdefault(name, role) != role:
            raise InputError(
                f"Column {name!r} is given as both {taken[name]} and {role}. Use a different "
                "column for each."
            )
    survey = [("cluster", way) for way in cluster_ways(roles.cluster, present)]
    for role, name in (*survey, ("weights", roles.weights), ("strata", roles.strata)):
        if isinstance(name, str):
            taken.setdefault(name, role)
    return {name: role for name, role in taken.items() if role != "by"}


def _censored_outcome(
    store: Store, question: Survival, times: pd.Series, events: pd.Series
) -> Outcome:
    known = times.notna().to_numpy() & events.notna().to_numpy()
    follow_up, warnings = read_follow_up(question, times, events, known)
    store.refuse_missing_codes(question.time, Extremes.of(follow_up.time[known]))
    observed = None if known.all() else known
    return Outcome(str(question), follow_up.recorded, observed, follow_up, warnings=warnings)


def _checked_outcome(
    store: Store, columns: Mapping[Hashable, pd.Series], rows: Ints, name: Hashable
) -> Outcome:
    if isinstance(name, Survival):
        times, events = (at_rows(columns[column], rows) for column in outcome_columns(name))
        outcome = _censored_outcome(store, name, times, events)
    else:
        outcome = outcome_at(columns[name], rows, name)
    name = outcome.name
    y = outcome.y if outcome.observed is None else outcome.y[outcome.observed]
    if y.min() == y.max():
        raise InputError(
            f"The outcome {name!r} is {y[0]:g} in every row, so there is no effect to estimate. "
            "Check the column."
        )
    if not 1e-60 < np.abs(y).max() < 1e60:
        raise InputError(f"The outcome {name!r} is of size {np.abs(y).max():.0e}. Rescale it.")
    if outcome.follow_up is None:
        store.refuse_missing_codes(name, Extremes.of(y))
    return outcome


def _missing_report(
    policy: str, essential: Mapping[Any, int], controls: Mapping[Any, int], complete: Bools
) -> MissingDataWarning:
    """Says what `missing=` does about them, or refuses."""

    def by_column(counts: Mapping[Any, int]) -> str:
        return listing((f"{name!r} ({count:,})" for name, count in counts.items()), most=12)

    both, lost = {**essential, **controls}, f"{int((~complete).sum()):,} of {len(complete):,} rows"
    if policy == "drop":
        return MissingDataWarning(f"Dropped {lost} for missing values in {by_column(both)}.")
    empty = [repr(name) for name, n in both.items() if n == len(complete)]
    if policy == "refuse" and empty:
        raise InputError(f"Every value is missing in {listing(empty)}. Use other columns.")
    if policy == "weight":
        fill = f", or pass {option('missing', ['weight', 'indicator'])}" * (not essential)
        raise InputError(
            f"{option('missing', 'weight')} allows only the outcome to be missing, but values are "
            f"missing in {by_column(both)}. Fill them in or remove those rows{fill}."
        )
    if policy == "refuse":
        fill = f", or {option('missing', 'indicator')} to fill in the controls and mark them"
        raise InputError(
            f"Values are missing in {lost}: {by_column(both)}. Pass "
            f"{option('missing', 'drop')} to leave those rows out{fill * (not essential)}."
        )
    if essential:
        raise InputError(
            f"{option('missing', 'indicator')} fills in only controls, but values are missing in "
            f"{by_column(essential)}. Remove those rows first, or pass {option('missing', 'drop')}."
        )
    return MissingDataWarning(
        f"Filled in missing controls in {lost}, and added indicators: {by_column(controls)}."
    )
