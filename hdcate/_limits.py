"""What a learner, smoother, estimand or store cannot do, and the one refusal of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from hdcate._errors import InputError, listing
from hdcate._messages import option


@dataclass(frozen=True)
class Limits:
    """A feature is an option's name, such as "cluster", or else words, such as "ratio()"."""

    finding: str  # with {} for the features
    remedies: Mapping[str, str]  # by feature that is lacking


def refuse_unsupported(limits: Iterable[Limits | None], used: Mapping[str, bool]) -> None:
    for limit in filter(None, limits):
        if lacking := [feature for feature in limit.remedies if used.get(feature)]:
            names = listing(option(name) if name.isidentifier() else name for name in lacking)
            raise InputError(f"{limit.finding.replace('{}', names)} {limit.remedies[lacking[0]]}")
