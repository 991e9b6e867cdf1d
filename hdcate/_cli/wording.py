"""The engine's messages in the command line's terms: flags for keywords, lines for row labels."""

import shlex
from dataclasses import dataclass
from typing import Any

from hdcate._cli.flags import flag_of
from hdcate._messages import Message, Part, private, reworded


@dataclass(frozen=True)
class Wording:
    """A row's label plus `offset` is the number of its `unit` in the file."""

    unit: str = "row"
    offset: int = 0

    def __call__(self, part: Part) -> str:
        if part.kind == "phrase":
            return part.value.get("shell", part.python)
        if part.kind == "rows":
            numbers = [str(label + self.offset) for label in part.value]
            unit = self.unit.capitalize() + "s" * (len(numbers) > 1)
            return f"{unit} {', '.join(numbers)} of the file"
        is_formula = part.name == "controls" and "~" in str(part.value)
        return shlex.join([flag_of("formula" if is_formula else part.name), *_words(part.value)])

    def fixed(self, text: str) -> Message:
        """In these words from now on, with its private parts still marked."""
        return Message(
            reworded(text, lambda p: private(self(p), p.public) if p.public else self(p))
        )


def _words(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [f"{column}={code}" for column, codes in value.items() for code in codes]
    if value is None or value is True:
        return []
    return value if isinstance(value, list) else [str(value)]
