"""The engine's messages in R's terms."""

import json
from typing import Any

from hdcate._messages import Part


def in_r(part: Part) -> str:
    if part.kind == "phrase":
        return part.value.get("r", part.python)
    if part.kind == "option" and (part.value is True or isinstance(part.value, dict | list)):
        return f"{part.name}={_as_code(part.value)}"
    return part.python


def _as_code(value: Any) -> str:
    if isinstance(value, dict):
        return f"list({', '.join(f'{_as_code(k)}={_as_code(v)}' for k, v in value.items())})"
    if isinstance(value, list):
        return f"c({', '.join(map(_as_code, value))})"
    return "TRUE" if value is True else json.dumps(value, ensure_ascii=False)
