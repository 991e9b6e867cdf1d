"""A learned ranking: each fold's model, and how it places a row. It holds no row itself."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, spans
from hdcate._first_stage.portable import PortableModel
from hdcate._input.design import Base, Design, Term, TermReader

PERCENTILE = "percentile"
Target = Literal["effect", "risk"]
Better = Literal["higher", "lower"]
SIGNS = {"higher": 1, "lower": -1}  # of a benefit
_BENEFITS = {"higher": "predicted effect", "lower": "predicted fall in the outcome"}
GROUPS = 5  # in a report, and in a saved file
KNOTS = np.arange(100) + 0.5  # the percentiles at which each model's value is kept
FEWEST_IN_TERM = 10  # a term that sets fewer rows apart would describe them
_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Ranking:
    target: Target
    better: Better  # which outcomes
    bases: tuple[Base, ...]
    rankers: tuple[PortableModel, ...]  # one for each fold
    cutoffs: Floats  # rankers × knots

    @property
    def in_words(self) -> str:
        return (
            "predicted outcome without treatment"
            if self.target == "risk"
            else _BENEFITS[self.better]
        )

    @property
    def columns(self) -> list[Hashable]:
        return list(dict.fromkeys(base.column for base in self.bases))

    def terms_of(self, columns: Mapping[Hashable, pd.Series], n_rows: int) -> Floats:
        return TermReader(design_of(self.bases), columns).read(None, np.arange(n_rows))

    def percentiles(self, columns: Mapping[Hashable, pd.Series], n_rows: int) -> Floats:
        """The mean over the folds' models. Rows that tie get the middle of their range."""
        reader, total = TermReader(design_of(self.bases), columns), np.zeros(n_rows)
        for span in spans(n_rows, 1 + _VALUES_AT_ONCE // len(self.bases)):
            z = reader.read(None, np.arange(span.start, span.stop))
            for ranker, cutoffs in zip(self.rankers, self.cutoffs, strict=True):
                values = ranker(z)
                total[span] += np.interp(values, cutoffs, KNOTS)
                total[span] += np.interp(-values, -cutoffs[::-1], KNOTS[::-1])
        return total / (2 * len(self.rankers))


def design_of(bases: tuple[Base, ...]) -> Design:
    terms = (
        Term(base.name, (b,), (base.column,), (base.column, base.level is None), base.rows)
        for b, base in enumerate(bases)
        if base.rows >= FEWEST_IN_TERM
    )
    return Design(bases, tuple(terms))
