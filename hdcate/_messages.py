"""Messages that carry their parts, so that each front can word them in its own terms.

The functions here return a part encoded as text, which can stand in any f-string. A `Message`
decodes the parts, and reads as Python's wording.
"""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self

_WIDEST_VALUE = 70
# Unicode reserves these two code points for a program's own use.
_ENCODED = re.compile("\ufdd0([ -~]*)\ufdd1")


@dataclass(frozen=True)
class Part:
    kind: Literal["option", "phrase", "rows"]
    python: str
    value: Any = None  # an option's value, a phrase's other wordings, or the rows' labels
    name: str = ""  # of an option
    public: str = ""  # what a file without rows says instead, if it names people

    def encoded(self) -> str:
        return f"\ufdd0{json.dumps(list(vars(self).values()), default=str)}\ufdd1"


class Message(str):
    parts: list[str | Part]

    def __new__(cls, text: object = "") -> Self:
        pieces = _ENCODED.split(str(text))
        parts = [Part(*json.loads(piece)) if j % 2 else piece for j, piece in enumerate(pieces)]
        python = "".join(part.python if isinstance(part, Part) else part for part in parts)
        message = super().__new__(cls, python)
        message.parts = parts
        return message

    def encoded(self) -> str:
        """To stand in a longer message."""
        return self.worded(Part.encoded)

    def worded(self, word: Callable[[Part], str]) -> str:
        return "".join(word(part) if isinstance(part, Part) else part for part in self.parts)


def reworded(text: str, word: Callable[[Part], str]) -> str:
    """A message in another front's wording. A saved one is plain text, and stays as it is."""
    return text.worded(word) if isinstance(text, Message) else text


def option(name: str, value: Any = None) -> str:
    """An option as a remedy advises it: `clip=`, or `method="pooled"`."""
    text = "" if value is None else json.dumps(value, ensure_ascii=False)
    return Part("option", f"{name}={value if value is True else text}", value, name).encoded()


def given(name: str, value: object) -> str:
    """An option as the user passed it."""
    plain = value if isinstance(value, str) else shown(value)
    return Part("option", f"{name}={shown(value)}", plain, name).encoded()


def named(name: str) -> str:
    """An option's bare name."""
    return Part("option", name, None, name).encoded()


def phrase(python: str, **by_front: str) -> str:
    """Advice that reads otherwise in the `shell` or in `r`."""
    return Part("phrase", python, by_front).encoded()


def private(text: str, public: str) -> str:
    """Words that name people, which a file without rows replaces."""
    return Part("phrase", text, {}, public=public).encoded()


def did_call(unit: object, time: object, adoption: bool = False) -> str:
    """The estimand of a panel, as each front writes it."""
    in_python, in_r = repr(unit), "NULL" if unit is None else repr(unit)
    in_shell = f"unit={unit} " * (unit is not None)
    return phrase(
        f"estimand=hdcate.DiD({in_python}, {time!r}{', adoption=True' * adoption})",
        shell=f"--estimand did {in_shell}time={time}{' adoption=true' * adoption}",
        r=f"estimand = did({in_r}, {time!r}{', adoption = TRUE' * adoption})",
    )


def did_option(name: str, value: Any) -> str:
    values = value if isinstance(value, list) else [value]
    return phrase(
        f"{name}={value!r} in DiD",
        shell=f"{' '.join(f'{name}={one}' for one in values)} after --estimand did",
        r=f"{name} = c({', '.join(map(repr, values))}) in did()",
    )


IN_ESTIMATE = phrase(" in hdcate.estimate", shell="", r=" in cate()")


def shown(value: object) -> str:
    """A value that the user passed, on one short line."""
    if getattr(value, "shape", ()):
        return f"<{type(value).__name__} of shape {value.shape}>"  # type: ignore[attr-defined]
    if type(value).__module__ == "numpy" and hasattr(value, "item"):
        value = value.item()
    text = repr(value) if isinstance(value, str) else " ".join(repr(value).split())
    return text if len(text) <= _WIDEST_VALUE else f"{text[: _WIDEST_VALUE - 3]}..."
