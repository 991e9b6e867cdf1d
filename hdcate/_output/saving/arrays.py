"""Arrays in a saved file, and what can be wrong with one."""

import base64
import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdcate._arrays import read_only

Json = dict[str, Any]

ARRAY_TYPES = (
    "bool",
    *(f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)),
    *(f"float{bits}" for bits in (16, 32, 64)),
)
# The largest covariance takes 100 MB, and can be nearly all zeros. Little else compresses well.
_FREE_BYTES, _MOST_EXPANSION = 256_000_000, 100
_SAMPLES, _SAMPLE_BYTES = 32, 4096


class DamageError(Exception):
    """What is wrong with a file, as a clause."""


@dataclass(frozen=True)
class Packed:
    """An array's values, which a file holds as a string."""

    base64: bytes


def require(holds: Any, place: str, fault: str) -> None:
    if not holds:
        raise DamageError(f"{place} {fault}")


def write_array(values: NDArray[Any]) -> Json:
    raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).ravel().view(np.uint8).data
    # Computed floats seldom repeat. Unless a sample shrinks, the search is not worth its time.
    starts = range(0, len(raw), max(len(raw) // _SAMPLES, _SAMPLE_BYTES))
    sample = b"".join(raw[start : start + _SAMPLE_BYTES] for start in starts)
    level = int(len(zlib.compress(sample, 1)) < 0.9 * len(sample))
    return {
        "type": values.dtype.name,
        "shape": list(values.shape),
        "data": Packed(base64.b64encode(zlib.compress(raw, level))),
    }


class ArrayReader:
    """It counts how many more bytes a file's arrays may unpack to."""

    def __init__(self, file_size: int) -> None:
        self._left = _FREE_BYTES + _MOST_EXPANSION * file_size

    def __call__(self, array: Json, place: str) -> NDArray[Any]:
        dtype, shape = np.dtype(array["type"]), array["shape"]
        require(all(type(length) is int and length >= 0 for length in shape), place, "has no shape")
        self._left -= (size := math.prod(shape) * dtype.itemsize)
        require(self._left >= 0, place, "would unpack to far more than such a file holds")
        stream = zlib.decompressobj()
        try:
            raw = stream.decompress(base64.b64decode(array["data"], validate=True), size + 1)
        except (ValueError, zlib.error):
            raise DamageError(f"{place} cannot be unpacked") from None
        require(
            len(raw) == size and stream.eof, place, "does not unpack to the size that it states"
        )
        stored = np.uint8 if dtype.kind == "b" else dtype.newbyteorder("<")
        return read_only(np.frombuffer(raw, stored).astype(dtype).reshape(shape))
