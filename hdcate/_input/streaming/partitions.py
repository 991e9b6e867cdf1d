"""Work on one run of consecutive rows, wherever it is kept."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from hdcate._arrays import Ints
from hdcate._input.blocks import Labels, Shard
from hdcate._input.design import Design, TermReader
from hdcate._input.values import declared_levels, plain

Columns = Mapping[Hashable, pd.Series]
Chunk = tuple[int, int, Columns]  # the first row, the row past the last, and their values


def plain_piece(piece: pd.Series, name: Hashable) -> pd.Series:
    """A partition's column in a plain type. An empty one is NaN, since its type is a guess."""
    piece = plain(piece, name)
    is_blank = piece.dtype.kind != "f" and not declared_levels(piece) and piece.isna().all()
    return pd.Series(np.full(len(piece), np.nan)) if is_blank else piece


def within(positions: Ints, start: int, stop: int) -> slice:
    """The run of ascending positions that lie in a partition."""
    return slice(*np.searchsorted(positions, [start, stop]).tolist())


def shard_of(design: Design, columns: Columns, start: int, labels: Labels) -> Shard:
    """The shard of a partition's labelled rows. Its first row is at `start` in the table."""
    return Shard(design, TermReader(design, columns, start), labels, keep=False)
