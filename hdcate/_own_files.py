"""Replace only what hdcate wrote.

A text ends in a comment with its own checksum, and with those of the files written beside it.
That text is their index. A file that has been edited since is the user's.
"""

import hashlib
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from hdcate._errors import InputError, in_words
from hdcate._files import contents, write_together
from hdcate._messages import option

_SIGNATURE = re.compile(rb"(?m)^\S+ Checksums of what hdcate wrote: ([0-9a-f ]+).*\s*\Z")


def signed(text: bytes, comment: str, beside: Iterable[bytes] = ()) -> bytes:
    """The text with a closing comment of checksums. `comment` is its form, such as "% {}"."""
    checksums = " ".join(map(_checksum, [text, *beside]))
    return text + (comment.format(f"Checksums of what hdcate wrote: {checksums}") + "\n").encode()


def require_ours(index: Path, beside: Iterable[Path] = ()) -> None:
    refuse_foreign([path for path in (index, *beside) if not _is_ours(path, index)])


def refuse_foreign(paths: Collection[Path]) -> None:
    if paths:
        they = "it, or it has" if len(paths) == 1 else "them, or they have"
        raise InputError(
            f"{in_words(repr(str(path)) for path in paths)} would be replaced, and hdcate did not "
            f"write {they} been changed since. Write elsewhere, or pass "
            f"{option('overwrite', True)}."
        )


def write_over(index: Path, files: Mapping[Path, bytes], possible: Iterable[Path]) -> None:
    """Write the files, and delete the other `possible` ones that an earlier run wrote."""
    stale = [p for p in possible if p not in files and contents(p) and _is_ours(p, index)]
    write_together(files)
    for path in stale:
        path.unlink()


def _is_ours(path: Path, index: Path) -> bool:
    data, listed = contents(path), contents(index)
    if not data:
        return True
    if (signature := _SIGNATURE.search(listed, listed.rstrip().rfind(b"\n") + 1)) is None:
        return False
    content = data[: signature.start()] if path == index else data
    return _checksum(content).encode() in signature[1].split()


def _checksum(data: bytes) -> str:
    """A short hash that ignores the kind of line end, which Git may change."""
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()[:16]
