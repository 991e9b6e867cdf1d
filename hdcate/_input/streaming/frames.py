"""Passes over a streamed table that bring back one small answer, and nothing for each row."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import pandas as pd

from hdcate._input.streaming.partitions import Columns, plain_piece
from hdcate._threads import one_thread

Answer = TypeVar("Answer")
# From a run of rows and the first one's position, which need only differ from all other rows'.
Task = Callable[[Columns, int], Answer]
_ANSWERS_PER_MERGE = 4


def is_dask_frame(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "dask" and hasattr(data, "select_dtypes")


@dataclass(frozen=True)
class StoreFrames:
    """The frames of a store that gives its rows in chunks."""

    store: Any
    names: Sequence[Hashable]

    def total(self, task: Task[Answer], merge: Callable[[list[Answer]], Answer]) -> Answer:
        chunks = self.store.chunks(self.names, recurring=False)
        answers = (task(columns, start) for start, _, columns in chunks)
        return reduce(lambda a, b: merge([a, b]), answers)


class DaskFrames:
    """The frames of a Dask table, computed anew in each pass, so a lost worker loses nothing."""

    def __init__(self, frame: Any, names: Sequence[Hashable]) -> None:
        self._parts = frame[list(names)].to_delayed()

    def total(self, task: Task[Answer], merge: Callable[[list[Answer]], Answer]) -> Answer:
        import dask

        from hdcate._input.streaming.dask_store import current_client

        client, shared = current_client(), dask.delayed([task], traverse=False)
        answers = [dask.delayed(_run)(shared, part, k) for k, part in enumerate(self._parts)]
        # The tree is fixed, so the order of the sums does not depend on which task ends first.
        while len(answers) > 1:
            starts = range(0, len(answers), _ANSWERS_PER_MERGE)
            answers = [dask.delayed(merge)(answers[at : at + _ANSWERS_PER_MERGE]) for at in starts]
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
            return client.compute(answers[0]).result()


Frames = StoreFrames | DaskFrames


def _run(shared: list[Task[Answer]], part: pd.DataFrame, number: int) -> Answer:
    with one_thread():
        columns = {name: plain_piece(v, name) for name, v in part.reset_index(drop=True).items()}
        return shared[0](columns, number << 40)
