"""Whose effect is estimated: one file for each, with its models, its scores and its words."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from hdcate._errors import InputError, suggestion
from hdcate._estimands.arms import Arms
from hdcate._estimands.base import Estimand
from hdcate._estimands.compliers import Compliers
from hdcate._estimands.did import DiD
from hdcate._estimands.dose import Dose
from hdcate._estimands.everyone import Everyone
from hdcate._estimands.instrumented import Instrumented
from hdcate._estimands.overlap import Overlap
from hdcate._estimands.treated import Treated
from hdcate._estimands.trimmed import Trimmed
from hdcate._estimands.untreated import Untreated
from hdcate._messages import phrase
from hdcate._options import choice
from hdcate._settings import Scoring

ESTIMANDS: dict[str, type[Estimand]] = {
    kind.name: kind
    for kind in (
        Everyone,
        Treated,
        Untreated,
        Overlap,
        Trimmed,
        Compliers,
        Instrumented,
        DiD,
        Arms,
        Dose,
    )
}


def read_estimand(chosen: Any, options: Mapping[str, Any] | None = None) -> Estimand:
    """An instance, or a name with its options."""
    if isinstance(chosen, Estimand):
        return chosen
    if isinstance(chosen, type) and issubclass(chosen, Estimand):
        chosen = chosen.name
    kind, options = ESTIMANDS[choice("estimand", chosen, ESTIMANDS)], options or {}
    known = {field.name: field.default for field in fields(kind)}
    for name in options.keys() - known.keys():
        raise InputError(
            f"The estimand {chosen!r} has no option {name!r}. {suggestion(name, known)}"
        )
    if needed := [f"{k}=..." for k in known if known[k] is MISSING and k not in options]:
        example = phrase(
            f"estimand=hdcate.{kind.__name__}({', '.join(needed)})",
            shell=f"--estimand {chosen} {' '.join(needed)}",
            r=f"estimand = {chosen}({', '.join(needed)})",
        )
        raise InputError(f"The estimand {chosen!r} needs more to be said. Write {example}.")
    return kind(**options)


def estimand_of(scoring: Scoring | None) -> Estimand:
    return read_estimand(scoring.estimand, scoring.estimand_options) if scoring else Everyone()
