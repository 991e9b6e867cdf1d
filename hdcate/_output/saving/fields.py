"""Checked access to a saved file's JSON, and the arrays in it."""

import base64
import math
import zlib
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hdcate._arrays import Floats, Ints, read_only

Json = dict[str, Any]
Read = TypeVar("Read")

ARRAY_TYPES = (
    "bool",
    *(f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)),
    *(f"float{bits}" for bits in (16, 32, 64)),
)
# The largest covariance takes 100 MB, and can be nearly all zeros. Little else compresses well.
_FREE_BYTES, _MOST_EXPANSION = 256_000_000, 100
_LARGEST = 1e151


class DamageError(Exception):
    """What is wrong with a file, as a clause."""


class NewerError(Exception):
    """What a sound file uses that this release lacks, as a noun."""


class Allowance:
    """How many more bytes a file's arrays may unpack to."""

    def __init__(self, file_size: int) -> None:
        self.left = _FREE_BYTES + _MOST_EXPANSION * file_size


def write_array(values: NDArray[Any] | None) -> Json | None:
    if values is None:
        return None
    raw = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    # Computed floats seldom repeat, and looking for repeats takes most of the time.
    is_computed = values.ndim > 1 and values.dtype.kind == "f" and values.all()
    packer = zlib.compressobj(
        1, strategy=zlib.Z_HUFFMAN_ONLY if is_computed else zlib.Z_DEFAULT_STRATEGY
    )
    return {
        "type": values.dtype.name,
        "shape": list(values.shape),
        "data": base64.b64encode(packer.compress(raw) + packer.flush()).decode("ascii"),
    }


class Field:
    """A JSON value that knows its place in the file, so that a refusal can name it."""

    def __init__(self, value: Any, place: str, allowance: Allowance) -> None:
        self.value, self._place, self._allowance = value, place, allowance

    def require(self, holds: Any, fault: str) -> None:
        if not holds:
            raise DamageError(f"{self._place} {fault}")

    def __getitem__(self, name: str) -> "Field":
        self.require(name in self._as(dict, "an object"), f"lacks {name!r}")
        return Field(self.value[name], f"{self._place}.{name}", self._allowance)

    def later(self, name: str) -> "Field":
        """A field that earlier releases did not write. Where it is absent, it is null."""
        return self[name] if name in self else Field(None, self._place, self._allowance)

    def __contains__(self, name: str) -> bool:
        return name in self._as(dict, "an object")

    def members(self) -> dict[str, "Field"]:
        return {name: self[name] for name in self._as(dict, "an object")}

    def items(self, count: int | None = None) -> list["Field"]:
        values = self._as(list, "a list")
        self.require(count in (None, len(values)), f"has {len(values):,} entries, not {count}")
        return [Field(v, f"{self._place}[{i}]", self._allowance) for i, v in enumerate(values)]

    def optional(self, read: Callable[..., Read], *arguments: Any) -> Read | None:
        return None if self.value is None else read(self, *arguments)

    def text(self) -> str:
        return self._as(str, "text")

    def choice(self, choices: Collection[str]) -> str:
        self.require(self.text() in choices, f"is the unknown {self.value[:40]!r}")
        return self.value

    def flag(self) -> bool:
        return self._as(bool, "true or false")

    def whole(self, least: float = 0, most: float = math.inf) -> int:
        self.require(least <= self._as(int, "a whole number") <= most, "is out of range")
        return self.value

    def number(self, least: float = -math.inf) -> float:
        self.require(type(self.value) in (int, float), "is not a number")
        self.require(math.isfinite(self.value) and self.value >= least, "is out of range")
        return float(self.value)

    def array(self, *shape: int | None) -> NDArray[Any]:
        """Read-only. None in `shape` allows any length."""
        dtype = np.dtype(self["type"].choice(ARRAY_TYPES))
        found = [length.whole() for length in self["shape"].items(len(shape))]
        fits = all(wanted in (None, n) for wanted, n in zip(shape, found, strict=True))
        self.require(fits, f"has the shape {found}, which does not fit the rest")
        raw = self._unpacked(math.prod(found) * dtype.itemsize)
        values = np.frombuffer(raw, dtype.newbyteorder("<")).astype(dtype)
        return read_only(values).reshape(found)

    def floats(self, *shape: int | None, most: float = _LARGEST) -> Floats:
        self["type"].choice(["float64"])
        values = self.array(*shape)
        self.require(np.isfinite(values).all(), "holds a value that is not finite")
        self.require(np.abs(values).max(initial=0) <= most, "holds a value too large to square")
        return values

    def flags(self, length: int) -> NDArray[Any]:
        self["type"].choice(["bool"])
        return read_only(self.array(length).view(np.uint8) != 0)

    def codes(self, length: int, count: int) -> Ints:
        values = self.array(length)
        in_range = values.dtype.kind == "i" and ((values >= 0) & (values < count)).all()
        self.require(in_range, "holds a code that is out of range")
        return values

    def _unpacked(self, size: int) -> bytes:
        self._allowance.left -= size
        self.require(self._allowance.left >= 0, "would unpack to far more than such a file holds")
        stream = zlib.decompressobj()
        try:
            raw = stream.decompress(base64.b64decode(self["data"].text(), validate=True), size + 1)
        except (ValueError, zlib.error):
            raise DamageError(f"{self._place} cannot be unpacked") from None
        self.require(len(raw) == size and stream.eof, "does not unpack to the size that it states")
        return raw

    def _as(self, kind: type, what: str) -> Any:
        self.require(type(self.value) is kind, f"is not {what}")
        return self.value
