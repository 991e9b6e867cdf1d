"""The options, as they were used. Their checks, flags and saved fields follow from this."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Final, Literal, get_args, get_origin

from hdcate._errors import InputError
from hdcate._messages import given
from hdcate._options import choice, flag, whole_number

RULE: Final = "rule-of-thumb"
ADAPTIVE: Final = "adaptive"
LEE_OKUI_WHANG: Final = "Lee–Okui–Whang"
WEIGHTING = "inverse-probability weighting"
Method = Literal["pooled", "paper"]
MissingRule = Literal["refuse", "drop", "indicator", "weight"]


def _option(default: Any, value: str | None, text: str, *bounds: int) -> Any:
    """`value` stands for the flag's value, and ends in dots if it takes several words."""
    return field(default=default, metadata={"value": value, "help": text, "bounds": bounds})


@dataclass(frozen=True)
class Scoring:
    """Where the user gave one value for each row, a setting is the word "(given)"."""

    outcomes: tuple[Hashable, ...]
    treatment: Hashable
    treated: str
    controls: str | list[Hashable]
    dictionaries: list[dict[str, Any]]
    missing: MissingRule | list[MissingRule] = _option(
        "refuse",
        "RULE...",
        "refuse (default), drop, indicator (for controls), weight (for outcomes), or the last two",
    )
    first_stage: str = _option(
        "auto",
        "MODEL",
        "auto (default), lasso-ridge, post-lasso, hdm, cv-lasso, group-lasso or parametric",
    )
    folds: int = _option(
        4, "N|NAME", "4 (default), 1 for the full sample, or a column of fold labels", 1, 100
    )
    repeats: int = _option(1, "N", "how many random splits to average over: 1 (default)", 1, 100)
    per_group: bool = _option(
        False, None, "fit it separately in each group of the categorical by columns"
    )
    clip: float = _option(
        0.01, "P", "keep fitted propensities this far from 0 and 1: 0.01 by default"
    )
    propensity: float | str | dict[str, float | str] | None = _option(
        None,
        "P|NAME...",
        "a known probability of treatment, or a column of them; for several arms, ARM=P of each",
    )
    predictions: str | None = _option(
        None, "UNTREATED TREATED", "two columns of out-of-fold outcomes from elsewhere"
    )
    absorb: Any = _option(None, "NAME...", "factors whose fixed effects are absorbed")
    keep_rows: bool = True
    link: str | None = None  # of a comparator's propensity
    estimand: str = _option(
        "everyone",
        "NAME...",
        "everyone (default), treated, untreated, overlap, trimmed [threshold=P], dose, "
        "arms [reference=VALUE], compliers instrument=NAME, or "
        "did [unit=NAME] time=NAME [comparison=not-yet] [adoption=true] [anticipation=N] "
        "[changes=NAME ...]",
    )
    estimand_options: dict[str, Any] | None = None
    first_stage_seed: int | None = None  # where `resmooth` has drawn with another
    learners: dict[str, str] = field(default_factory=dict)  # the user's own, by their role
    # The fields of each outcome that is a `Survival`, by its name.
    survival: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def outcome_columns(self) -> list[Hashable]:
        """The table's columns behind the outcomes."""
        columns: list[Hashable] = []
        for name in self.outcomes:
            censored = self.survival.get(str(name))
            columns += [censored["time"], censored["event"]] if censored else [name]
        return columns


@dataclass(frozen=True)
class Smoothing:
    method: Method | Literal["Lee–Okui–Whang"] = _option(
        "pooled", "METHOD", "pooled (default), or paper to follow the paper to the letter"
    )
    grid: int | Literal["given"] | None = _option(
        None, "VALUE...", "a count (41), values (20 25 30), or age=20 25 30 region=north"
    )
    bandwidth: str | tuple[float, ...] = _option(
        ADAPTIVE,
        "H...",
        "adaptive (default), rule-of-thumb, plug-in, cv, or a number per by column",
    )
    kernel: Literal["gaussian", "epanechnikov"] = _option(
        "gaussian", "KERNEL", "gaussian (default) or epanechnikov"
    )
    degree: int = _option(
        1,
        "N",
        "of the local polynomial: 0, 1 or 2. Left out, it is 2 if adaptive, and otherwise 1",
        0,
        2,
    )
    multiplier: Literal["normal", "exponential", "wild"] = _option(
        "normal", "LAW", "of the bootstrap: normal (default), exponential or wild"
    )
    n_boot: int = _option(2000, "N", "the number of bootstrap draws: 2000 (default)", 20, 1_000_000)
    jitter: tuple[float, ...] | None = _option(
        None, "WIDTH...", "add uniform noise of this half-width to by columns"
    )
    bias_correction: bool = _option(False, None, "give the robust bias-corrected band")
    seed: int = _option(0, "N|random", "fixes the folds and draws: 0 (default), or random", 0)


OPTIONS = {opt.name: opt for opt in (*fields(Scoring), *fields(Smoothing)) if opt.metadata}


@dataclass(frozen=True)
class Settings:
    scoring: Scoring | None  # None where the user gave the scores
    cluster: tuple[Hashable, ...] = ()  # one for each way
    weights: Hashable = None
    strata: Hashable = None
    smoothing: Smoothing = Smoothing()

    def redrawn(self, old_seed: int, seed: int) -> "Settings":
        """For a second stage with a new seed. The folds keep the one that drew them."""
        if self.scoring is None:
            return self
        first = old_seed if self.scoring.first_stage_seed is None else self.scoring.first_stage_seed
        kept = None if first == seed else first
        return replace(self, scoring=replace(self.scoring, first_stage_seed=kept))

    def flat(self, by: list[Hashable]) -> dict[str, Any]:
        """As `Fit.settings` gives them, and as a report lists them."""
        scoring = {}
        if self.scoring is not None:
            scoring = {"outcome": _one_or_list(self.scoring.outcomes), **vars(self.scoring)}
            unset = [
                k for k in ("link", "estimand_options", "absorb", "survival") if not scoring.get(k)
            ]
            unset += ["first_stage_seed"] * (self.scoring.first_stage_seed is None)
            for name in ("outcomes", "learners", *unset):  # `first_stage` words the learners
                scoring.pop(name, None)
        smoothing = {k: list(v) if type(v) is tuple else v for k, v in vars(self.smoothing).items()}
        sampling = {"cluster": _one_or_list(self.cluster), "weights": self.weights}
        sampling |= {} if self.strata is None else {"strata": self.strata}
        return {**scoring, **sampling, "by": by, **smoothing}


def _one_or_list(names: tuple[Hashable, ...]) -> Any:
    return list(names) if len(names) > 1 else next(iter(names), None)


def checked(name: str, value: Any) -> Any:
    """A choice, a flag or a whole number, held to its declaration. Others pass as they are."""
    declared = OPTIONS[name]
    if name == "missing":
        return _missing_rules(value)
    if get_origin(declared.type) is Literal:
        return choice(name, value, get_args(declared.type))
    if declared.type is int:
        return whole_number(name, value, *declared.metadata["bounds"])
    return flag(name, value) if declared.type is bool else value


def _missing_rules(value: Any) -> str | list[str]:
    """One rule, or the one for outcomes and then the one for controls."""
    items = value if isinstance(value, list | tuple) and value else [value]
    rules = sorted({choice("missing", item, get_args(MissingRule)) for item in items}, reverse=True)
    if len(rules) > 1 and rules != ["weight", "indicator"]:
        raise InputError(
            f"{given('missing', value)} has rules that conflict. Only 'weight' and 'indicator' go "
            "together."
        )
    return rules if len(rules) > 1 else rules[0]


def options_for(kind: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a function's arguments that are fields of this dataclass."""
    return {part.name: arguments[part.name] for part in fields(kind) if part.name in arguments}
