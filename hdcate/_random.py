"""Independent random streams from one seed. The global random state is never touched."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """What the numbers are for. The values are fixed, since saved results rely on them."""

    FOLDS = 0
    LEARNERS = 1
    JITTER = 2
    BOOTSTRAP = 3
    SCREEN = 4
    RANKING = 7


def generator(seed: int, stream: Stream, *position: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *position)))
