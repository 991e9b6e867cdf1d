"""Replace only what hdcate wrote.

A text ends in a comment with its own checksum, and with those of the files written beside it.
That text is their index. A file that has been edited since is the user's.
"""

import base64
import hashlib
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from hdcate._errors import InputError, in_words
from hdcate._files import contents, write_together
from hdcate._messages import option

_SIGNATURE = re.compile(rb"(?m)^\S+ Checksums of what hdcate wrote: ([0-9a-f ]+).*\s*\Z")
# Release 0.2 signed nothing. Its files are known by their form.
_UNSIGNED_INDEX = re.compile(
    rb"(?s)<!DOCTYPE html>.{,300}img-src data:; style-src.*hdcate.*</html>\s*"
    rb"|% Needs \\usepackage\{booktabs\}\. Names outside.*\\end\{table\}\s*"
    rb"|[\d,]+ replications, with seed \d+\. Each figure has.*\|\s*"
)
_UNSIGNED_BESIDE = re.compile(
    rb"(.*,)?estimate,se,lower,upper\r?\n|table,.*,value,error,paper\r?\n"
    rb"|% Needs \\usepackage\{booktabs\}\. Names|(?s:%PDF(?!.*/CreationDate).*Matplotlib)"
)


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
    if signature := _SIGNATURE.search(listed):
        content = data[: signature.start()] if path == index else data
        return _checksum(content).encode() in signature[1].split()
    if b"Checksums of what" in listed or not _UNSIGNED_INDEX.fullmatch(listed):
        return False
    if path.suffix == ".png":
        is_further = path.stem.endswith(("ratio-figure", "coverage")) and b"Matplotlib" in data
        return is_further or base64.b64encode(data) in listed
    return path == index or _UNSIGNED_BESIDE.match(data) is not None


def _checksum(data: bytes) -> str:
    """A short hash that ignores the kind of line end, which Git may change."""
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()[:16]
