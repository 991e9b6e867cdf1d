"""Bring text of any encoding and line end to UTF-8 with line feeds."""

from hdcate._errors import HdcateWarning, InputError, listing, warn
from hdcate._messages import option

_NO_LETTERS = bytes.maketrans(bytes(range(64)), b" " * 64)


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    """Recode a file. Without `encoding`, chardet names it."""
    encoding, is_guess = encoding or _likeliest_encoding(data), encoding is None
    try:
        text = data.decode(encoding).removeprefix("\ufeff")
    except UnicodeError as error:
        line = len((data[: getattr(error, "start", 0)] + b".").splitlines())
        raise InputError(
            f"It does not read as {encoding} text: see line {line}. Name its encoding, as in "
            f"{option('encoding', 'cp1251')}."
        ) from None
    recoded = text.encode()
    if b"\r" in recoded:
        recoded = recoded.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (null := recoded.find(b"\0")) >= 0:
        raise InputError(
            f"Line {len(recoded[: null + 1].splitlines())} holds a zero byte, so the file is "
            "damaged or is not text. If it is text, name its encoding, as in "
            f"{option('encoding', 'utf-16-le')}."
        )
    if is_guess and not encoding.lower().startswith("utf"):
        words = listing((repr(word.decode()) for word in _words_beyond_ascii(recoded)), 3)
        warn(
            HdcateWarning(
                f"The file is not in UTF-8, and was read as {encoding}: {words}. Confirm that "
                f"with {option('encoding', encoding)}, or name the right encoding."
            )
        )
    # Old DOS programs end a file with Ctrl-Z.
    return recoded.removesuffix(b"\x1a")


def _likeliest_encoding(data: bytes) -> str:
    if data.isascii() and b"\0" not in data:
        return "utf-8"
    import chardet

    # chardet knows prose, and columns of digits lead it astray. UTF-16 shows in its zero bytes.
    words = data if b"\0" in data else b" ".join(_words_beyond_ascii(data))
    detected = chardet.detect(
        words, encoding_era=chardet.EncodingEra.MODERN_WEB, max_bytes=len(words) + 1
    )
    return detected["encoding"] or "utf-8"


def _words_beyond_ascii(data: bytes) -> list[bytes]:
    words = () if data.isascii() else dict.fromkeys(data.translate(_NO_LETTERS).split())
    return [word for word in words if not word.isascii()]
