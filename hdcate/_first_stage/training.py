"""The rows that one fold's models learn from."""

from dataclasses import dataclass
from functools import cached_property

from hdcate._arrays import Bools
from hdcate._first_stage.sums import CellSums, Moments


@dataclass(frozen=True)
class Training:
    sums: CellSums
    cells: Bools
    inner: list[Bools]  # the parts for cross-validation inside these rows, if there are any

    @cached_property
    def treatment(self) -> Moments:
        return Moments(self.sums, self.cells, of_treatment=True)

    @cached_property
    def arms(self) -> list[Moments]:
        return [Moments(self.sums, self.cells & (self.sums.is_treated == arm)) for arm in (0, 1)]

    def validations(self, whole: Moments) -> list[tuple[Moments, Moments]]:
        """Pairs of rows to fit on and rows to check on. A pair that cannot be fitted is skipped."""
        pairs = []
        for part in self.inner:
            fit, check = whole.cells & ~part, whole.cells & part
            if self.sums.count[fit].sum() >= 2 and self.sums.count[check].any():
                pair = [Moments(self.sums, cells, whole.of_treatment) for cells in (fit, check)]
                if pair[0].target_variance or not whole.of_treatment:
                    pairs.append((pair[0], pair[1]))
        return pairs
