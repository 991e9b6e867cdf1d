"""The engine's messages in R's terms."""

from hdcate._messages import Part


def in_r(part: Part) -> str:
    if part.kind == "phrase":
        return part.value.get("r", part.python)
    return f"{part.name}=TRUE" if part.value is True else part.python
