"""Share the replications out, and keep each finished batch so that a run can resume."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from hdcate._errors import InputError
from hdcate._files import write_atomically
from hdcate._progress import progress_bar
from hdcate._simulation.replications import Batch, measure
from hdcate._simulation.tables import PAPERS_ESTIMATORS, Cell
from hdcate._version import __version__

_BATCH = 25
_CONNECT_SECONDS = 10

Results = dict[tuple[Cell, str], pd.DataFrame]


@dataclass(frozen=True)
class Study:
    replications: int
    seed: int
    n_boot: int
    folder: Path
    jobs: int = -1
    scheduler: str | None = None


def run_study(study: Study, wanted: Iterable[tuple[Cell, str]]) -> Results:
    """Each replication's measures, for each cell and estimator."""
    numbers = range(study.replications)
    batches = [
        Batch(cell, estimator, numbers[start : start + _BATCH], study.seed, study.n_boot)
        for cell, estimator in dict.fromkeys(wanted)
        for start in numbers[::_BATCH]
    ]
    waiting = [batch for batch in batches if not _path(study, batch).exists()]
    with progress_bar("Simulating", len(waiting), "batches") as advance:
        for batch, measures in _compute(study, waiting):
            _path(study, batch).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(_path(study, batch), measures.to_csv(index=False).encode())
            advance()
    pieces: dict[tuple[Cell, str], list[pd.DataFrame]] = {}
    for batch in batches:
        pieces.setdefault((batch.cell, batch.estimator), []).append(_read(study, batch))
    return {key: pd.concat(parts, ignore_index=True) for key, parts in pieces.items()}


def _path(study: Study, batch: Batch) -> Path:
    """The file of a batch's figures, whose name holds all that decides them."""
    draws = f"-{batch.n_boot}-draws" if batch.estimator in PAPERS_ESTIMATORS else ""
    run = study.folder / f"hdcate-{__version__}-seed-{batch.seed}" / f"{batch.estimator}{draws}"
    return run / f"{batch.cell}-{batch.numbers.start}-{batch.numbers.stop}.csv"


def _read(study: Study, batch: Batch) -> pd.DataFrame:
    path = _path(study, batch)
    try:
        measures = pd.read_csv(path, dtype=float)
        if measures["refused"].count() == len(batch.numbers):
            return measures
    except (ValueError, KeyError):
        pass
    raise InputError(f"{str(path)!r} is damaged. Delete it, and run the command again.")


def _measured(batch: Batch) -> tuple[Batch, pd.DataFrame]:
    return batch, measure(batch)


def _compute(study: Study, batches: list[Batch]) -> Iterator[tuple[Batch, pd.DataFrame]]:
    if not batches:
        return
    if study.scheduler is None:
        yield from Parallel(study.jobs, return_as="generator_unordered", batch_size=1)(
            map(delayed(_measured), batches)
        )
        return
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise InputError("A Dask cluster needs: pip install 'dask[distributed]'") from error
    try:
        client = Client(study.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {study.scheduler!r}: {error}. Check the address."
        ) from error
    with client:
        futures = client.map(_measured, batches, pure=False)
        for _, result in as_completed(futures, loop=client.loop, with_results=True):
            yield result
