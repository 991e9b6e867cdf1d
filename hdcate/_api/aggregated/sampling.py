"""The first pass: counts, sums for each absorbed level, and a sample for the first stage."""

from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from hdcate._api.aggregated.rows import RowReader
from hdcate._arrays import Floats
from hdcate._input.streaming.frames import Frames
from hdcate._input.streaming.joining import joined_column
from hdcate._input.streaming.partitions import Columns
from hdcate._input.treatment import read_treatment
from hdcate._input.values import as_numbers, is_categorical

_SAMPLE_VALUES, _FEWEST, _MOST = 8_000_000, 20_000, 400_000
_MOST_TREATMENTS, _MOST_MEANS = 20, 50


@dataclass(frozen=True)
class FirstPass:
    sample: pd.DataFrame  # of each treatment, the rows with the smallest keys
    sizes: pd.Series  # the rows of each treatment
    gaps: pd.Series  # by column
    level_sizes: pd.Series | None  # by level and treatment
    level_sums: pd.DataFrame | None  # of the numeric controls

    @property
    def inflation(self) -> Floats:
        """How many rows each sampled one stands for."""
        arm = self.sample.iloc[:, 1].astype(object)
        return (arm.map(self.sizes) / arm.map(arm.value_counts())).to_numpy(dtype=float)


def draw(frames: Frames, reading: RowReader) -> FirstPass:
    return frames.total(partial(_of_run, reading), partial(_merged, reading))


def _of_run(reading: RowReader, columns: Columns, start: int) -> FirstPass:
    frame, gaps = reading.usable(columns, start)
    frame, treatment = frame[reading.names], reading.roles.treatment
    sizes, sums = None, None
    if reading.absorb is not None:
        level, arm = (frame[name].astype(object) for name in (reading.absorb, treatment))
        sizes = frame.groupby([level, arm]).size()
        numeric = [name for name in reading.roles.controls if not is_categorical(frame[name])]
        values = {name: as_numbers(frame[name]) for name in numeric[:_MOST_MEANS]}
        sums = pd.DataFrame(values, frame.index).groupby(level).sum()
    counts = frame[treatment].value_counts()
    counts = counts[counts > 0].set_axis(counts.index[counts > 0].astype(object))
    return FirstPass(_smallest(reading, frame), counts, gaps, sizes, sums)


def _merged(reading: RowReader, parts: list[FirstPass]) -> FirstPass:
    def added(name: str) -> Any:
        tables = [getattr(part, name) for part in parts]
        if tables[0] is None:
            return None
        return reduce(lambda a, b: a.add(b, fill_value=0), tables).fillna(0)

    filled = [part.sample for part in parts if len(part.sample)] or [parts[0].sample]
    joined = pd.concat(filled)
    # pandas would turn categoricals with different categories into plain numbers.
    for name in filled[0].select_dtypes("category"):
        joined[name] = joined_column(name, [part[name] for part in filled]).array
    sample = _smallest(reading, joined)
    return FirstPass(sample, *map(added, ("sizes", "gaps", "level_sizes", "level_sums")))


def _smallest(reading: RowReader, frame: pd.DataFrame) -> pd.DataFrame:
    codes, values = pd.factorize(frame[reading.roles.treatment])
    if len(values) > _MOST_TREATMENTS:
        read_treatment(frame[reading.roles.treatment], reading.roles.treatment, None)  # it refuses
    most = min(max(_SAMPLE_VALUES // frame.shape[1], _FEWEST), _MOST) // 2
    keys, kept = frame.index.to_numpy(), np.ones(len(frame), dtype=bool)
    for inside in (codes == code for code in range(len(values))):
        if inside.sum() > most:
            kept[inside] = keys[inside] < np.partition(keys[inside], most)[most]
    return frame[kept]
