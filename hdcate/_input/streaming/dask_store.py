"""A Dask DataFrame, whose partitions stay on the workers of the current client.

Nothing is scattered: every result is a task's, so Dask can compute it again if a worker dies.
"""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import dask
import pandas as pd

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError
from hdcate._input.blocks import Answer, Blocks, Labels, Shard, Tally, summed_anew
from hdcate._input.design import Design
from hdcate._input.profile import Profile
from hdcate._input.store import Store
from hdcate._input.streaming import dask_tasks as tasks
from hdcate._input.streaming.joining import joined_column, joined_profile
from hdcate._input.streaming.partitions import within

# Up to this size in all, fetching every partition's sums is quicker than another round of tasks.
MOST_FETCHED_BYTES = 2**20
_SUMS_PER_TASK = 4


class DaskStore(Store):
    streamed = True

    def __init__(self, frame: Any) -> None:
        self.names = list(frame.columns)
        # One graph serves every pass. Selecting columns anew could cut or order the rows anew.
        self._graphs = frame.to_delayed()
        self._held: list[Any] | None = current_client().compute(self._graphs)
        indexes, self._seals = zip(*_gathered(_map(tasks.describe, self._held)), strict=True)
        filled = [index for index in indexes if len(index)] or indexes[:1]
        self.index = filled[0].append(list(filled[1:]))
        self._edges = list(accumulate(map(len, indexes), initial=0))

    def column(self, name: Hashable) -> pd.Series:
        numbers = [number for number, seal in enumerate(self._seals) if seal.n_rows]
        pieces = _gathered(_map(tasks.read_column, *self._sealed(numbers, [name])))
        return joined_column(name, pieces)

    def profile(self, names: Sequence[Hashable], rows: Ints, powered: Collection[Any]) -> Profile:
        runs = self._runs(rows)
        positions = [tasks.Positions.of(rows[run] - self._edges[n]) for n, run in runs.items()]
        parts = _map(tasks.profile_rows, *self._sealed(runs, names), positions, powered=powered)
        return joined_profile(_gathered(parts), names)

    def blocks(self, design: Design, labels: Labels) -> Blocks:
        runs = self._runs(labels.position)
        parts, seals = self._sealed(runs, design.columns_behind())
        starts = [self._edges[number] for number in runs]
        packed = [tasks.PackedLabels.of(labels[run]) for run in runs.values()]
        return _DaskBlocks(_map(tasks.hold_shard, parts, seals, starts, packed, design=design))

    def release(self) -> None:
        self._held = None

    def named_or_given(self, value: Any, role: str) -> pd.Series:
        if dask.is_dask_collection(value):
            raise InputError(
                f"{role} is a Dask {type(value).__name__}, whose rows may not line up with the "
                "table's. Assign it to a column of data, and pass that column's name."
            )
        return super().named_or_given(value, role)

    def _runs(self, positions: Ints) -> dict[int, slice]:
        """For each partition that holds any of these positions, their run."""
        runs = [within(positions, start, stop) for start, stop in pairwise(self._edges)]
        return {number: run for number, run in enumerate(runs) if run.stop > run.start}

    def _sealed(
        self, numbers: Collection[int], names: Sequence[Hashable]
    ) -> tuple[list[Any], list[tasks.Seal]]:
        parts = self._held or current_client().compute(self._graphs)
        return [parts[n] for n in numbers], [self._seals[n].of(names) for n in numbers]


class _DaskBlocks(Blocks):
    def __init__(self, shards: list[Any]) -> None:
        self._shards = shards

    def over_shards(self, task: Callable[[Shard], Answer], terms: Ints | None) -> Iterator[Answer]:
        return iter(_gathered(_map(tasks.run_pass, self._shards, task=task)))

    def total(self, tally: Tally, terms: Ints | None = None) -> list[Floats]:
        task = partial(Shard.total, tally=tally, terms=terms)
        sums = _map(tasks.run_pass, self._shards, task=task)
        size = sum(total.nbytes for total in tally.empty())
        # The tree is fixed, so the order of the sums does not depend on which task ends first.
        while len(sums) > 1 and len(sums) * size > MOST_FETCHED_BYTES:
            starts = range(0, len(sums), _SUMS_PER_TASK)
            groups = [sums[start : start + _SUMS_PER_TASK] for start in starts]
            sums = current_client().map(summed_anew, groups, pure=False, priority=1)
        return summed_anew(_gathered(sums))


def current_client() -> Any:
    try:
        from distributed import get_client

        return get_client()
    except (ImportError, ValueError) as error:
        raise InputError(
            "data is a Dask DataFrame, but there is no dask.distributed client to run on. Start "
            "one with dask.distributed.Client() and keep it open, or pass the path of a Parquet "
            "folder, or data.compute()."
        ) from error


def _map(function: Callable[..., Any], *arguments: Sequence[Any], **shared: Any) -> list[Any]:
    if not arguments[0]:
        return []
    # Dask's advice for a large graph is to scatter, and scattered labels die with their worker.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
        key = f"hdcate_{function.__name__}"
        return current_client().map(partial(function, **shared), *arguments, key=key, pure=False)


def _gathered(futures: list[Any]) -> list[Any]:
    return current_client().gather(futures)
