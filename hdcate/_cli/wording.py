"""The engine's messages in the command line's terms: flags for keywords, lines for row labels."""

import ast
import re
import shlex
from collections.abc import Iterable

from hdcate._cli.flags import fit_options, flag_of

_STRING = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_NUMBER = r"-?(?:inf|nan|\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)"
_OPTIONS = "|".join(fit_options())
_COMPOUND_OPTIONS = "|".join(option for option in fit_options() if "_" in option)

# Advice that has no keyword in it, and still speaks of Python.
PHRASES = {
    "Give the column a categorical type": "Pass the column to --categorical",
    "give it a categorical type": "pass it to --categorical",
    "make the column categorical": "pass the column to --categorical",
    "such as 0 and 1 for a yes-or-no answer.": (
        "or pass it to --as-numbers if it holds yes and no, or numbers with value labels."
    ),
    "set them to NaN and choose": "mark them with --na-values and choose",
    "or a Dictionary, which": "or --dictionary-degree, whose table",
    "Pass a list of names, or a Dictionary.": "Pass a list of names.",
    "Load the columns that you need into a DataFrame.": "Name a single file, without --stream.",
    "is not a column, and fails as a formula": "fails as a formula",
    " in hdcate.estimate": "",
    "data: there is no file": "There is no file",
    "Pass a table, or the path of one": "Give the path of one",
    "For a table in another format, use hdcate.read.": "For another format, name a single file.",
}

_PIECES = re.compile(
    rf"""
    # The reader gives both spellings: decimal="," (--decimal ,)
    (?<![\w-]) (?:{_OPTIONS}) = (?:{_STRING}|[\d\[\]{{}}:, ])+?
        [ ] \( (?P<spelled> -- (?:'[^']*'|"'"|[^')])+ ) \)
    | (?<![\w-]) (?P<option>{_OPTIONS}) = (?P<value>{_STRING}|{_NUMBER}|True|False|None)?
    | (?<![\w-]) (?P<bare> (?:{_COMPOUND_OPTIONS})\b | ^(?:{_OPTIONS})(?=:|[ ](?:must|has|names)) )
    | ^The[ ]rows?[ ]labelled[ ] (?P<rows>\d+(?:,[ ]\d+)*)
    | (?P<phrase>{"|".join(map(re.escape, PHRASES))})
    | (?P<unstreamed> ^data=(?P<path>{_STRING}) [ ]is[ ]not[ ]a[ ]Parquet[ ]file .* )
    # Quoted text is the user's. An apostrophe follows a letter, and opens no quotation.
    | (?<!\w) (?:{_STRING}|`[^`]*`)
    """,
    re.VERBOSE,
)


class Wording:
    """Rewords messages, and leaves the user's own text in them as it is."""

    def __init__(self) -> None:
        self._own: set[str] = set()
        self._unit, self._offset = "row", 0

    def protect(self, texts: Iterable[object]) -> None:
        """Paths, names and labels, which some messages show without quotes."""
        self._own |= {text for text in map(str, texts) if self._reworded(text) != text}

    def count_rows(self, unit: str, offset: int) -> None:
        """A row's label plus `offset` is the number of its `unit` in the file."""
        self._unit, self._offset = unit, offset

    def __call__(self, message: str) -> str:
        own = [
            found.span() for text in self._own for found in re.finditer(re.escape(text), message)
        ]

        def piece(found: re.Match[str]) -> str:
            is_own = any(
                start <= found.start() < end and not found["spelled"] and _within(found, end)
                for start, end in own
            )
            return found[0] if is_own else self._piece(found)

        return _PIECES.sub(piece, message)

    def _reworded(self, text: str) -> str:
        return _PIECES.sub(self._piece, text)

    def _piece(self, found: re.Match[str]) -> str:
        if found["option"]:
            return _typed(found["option"], found["value"])
        if found["bare"]:
            return flag_of(found["bare"])
        if found["rows"]:
            numbers = [str(int(label) + self._offset) for label in found["rows"].split(", ")]
            unit = self._unit.capitalize() + "s" * (len(numbers) > 1)
            return f"{unit} {', '.join(numbers)} of the file"
        if found["unstreamed"]:
            return f"{found['path']} is not a Parquet file. Leave out --stream."
        if found["phrase"]:
            return PHRASES[found["phrase"]]
        return found["spelled"] or found[0]


def _within(found: re.Match[str], end: int) -> bool:
    """A column called n_boot does not make n_boot=20 the user's text."""
    return not found["option"] or found.end("option") < end


def _typed(option: str, value: str | None) -> str:
    """The flag and its value, ready to be pasted into a shell."""
    if value in (None, "True", "False", "None"):
        return flag_of(option)
    if value[0] in "'\"":
        text = ast.literal_eval(value)
        is_formula = option == "controls" and "~" in text
        return f"{'--formula' if is_formula else flag_of(option)} {shlex.quote(text)}"
    return f"{flag_of(option)} {value.replace(',', '')}"
