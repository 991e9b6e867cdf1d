"""A saved file as a whole: its version, its checksum and its parts."""

import codecs
import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hdcate._errors import FirstStageWarning, InputError
from hdcate._estimands import estimand_of
from hdcate._estimands.everyone import Everyone
from hdcate._files import contents
from hdcate._messages import option
from hdcate._output.saving import curves
from hdcate._output.saving.derived import read_derived, write_derived
from hdcate._output.saving.facts import read_facts, write_facts
from hdcate._output.saving.fields import Allowance, DamageError, Field, Json, NewerError
from hdcate._output.saving.labels import write_label
from hdcate._output.saving.rows import read_rows, write_rows
from hdcate._own_files import refuse_foreign
from hdcate._results.result import Result

FORMAT = 2
_RULES_OF_FORMAT_1 = ("rule-of-thumb", "plug-in", "cv")
_KIND = "hdcate result"
_HEAD = 4096


def as_bytes(saved: Result) -> bytes:
    """Of a result from `as_saved`."""
    result = {
        "computed_by": saved.version,
        "by": curves.write_axes(saved.state.axes),
        "settings": {name: write_label(value) for name, value in saved.settings.items()},
        **write_facts(saved.facts),
        "curve": curves.write_curve(saved.state),
        "derived": write_derived(saved),
        "rows": None if saved.analysis is None else write_rows(saved.analysis),
    }
    if labels := [[name, text] for name, text in saved.state.labels.items() if name != text]:
        result["labels"] = labels
    document = {
        "kind": _KIND,
        "format": _format_of(saved),
        "sha256": _checksum(result),
        "result": result,
    }
    return (json.dumps(document, indent=1, allow_nan=False) + "\n").encode("ascii")


def _format_of(result: Result) -> int:
    """The oldest whose readers would not misread it."""
    settings, rule = result.facts.settings, result.facts.settings.smoothing.bandwidth
    is_old_rule = not isinstance(rule, str) or rule in _RULES_OF_FORMAT_1
    is_everyone = isinstance(estimand_of(settings.scoring), Everyone)
    is_everyone &= settings.scoring is None or settings.scoring.missing != "weight"
    is_everyone &= settings.scoring is None or settings.scoring.keep_rows
    kept = () if result.analysis is None else result.analysis.scored.warnings
    if any(isinstance(warning, FirstStageWarning) for warning in kept):
        return FORMAT
    return 1 if result.state.axes and is_everyone and is_old_rule else FORMAT


def require_replaceable(path: Path, with_rows: bool) -> None:
    """Only a saved result may be replaced, and one with rows only by another with rows."""
    head = contents(path)[:_HEAD]
    if head and f'"{_KIND}"'.encode() not in head:
        refuse_foreign([path])
    if not with_rows and _has_rows(path):
        raise InputError(
            f"{str(path)!r} holds a result with its rows, and would be replaced by one without. "
            f"Write elsewhere, or pass {option('overwrite', True)}."
        )


def holds_with_rows(path: Path, result: Result) -> bool:
    with suppress(InputError):
        if _has_rows(path) and (other := from_file(path)).settings == result.settings:
            return np.array_equal(other.state.estimates.estimate, result.state.estimates.estimate)
    return False


def _has_rows(path: Path) -> bool:
    with suppress(DamageError, InputError, LookupError, TypeError):
        return bool(_parsed(_contents(path))["result"]["rows"])
    return False


def from_file(path: Path) -> Result:
    return from_bytes(_contents(path), repr(str(path)))


def from_bytes(data: bytes, name: str) -> Result:
    """`name` stands for the file in a refusal."""
    try:
        document = _parsed(data)
        _require_known_format(document, name)
        if document.get("sha256") != _checksum(document.get("result")):
            raise DamageError("it has changed since it was saved")
        return _read_result(Field(document["result"], "result", Allowance(len(data))))
    except _ForeignError as error:
        raise InputError(str(error)) from None
    except NewerError as error:
        raise InputError(
            f"{name} uses {error}, which this release lacks. Upgrade hdcate."
        ) from None
    except DamageError as error:
        raise _damaged(name, str(error)) from None
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
        # pandas and the standard library check dates, zones and categories as they build them.
        raise _damaged(name, f"it holds a value that cannot be used ({error})") from error


class _ForeignError(Exception):
    """The file may be sound, but this release cannot read it."""


def _damaged(name: str, fault: str) -> InputError:
    return InputError(f"{name} is damaged: {fault}. Use another copy, or fit and save again.")


def _not_ours(name: str) -> str:
    return (
        f"{name} is not a result that hdcate saved. Pass the JSON file from save() or report(). "
        "For a data file, use hdcate.read."
    )


def _contents(path: Path) -> bytes:
    name = repr(str(path))
    try:
        if not path.is_file():
            found = "is a folder" if path.is_dir() else "is not there, or is no ordinary file"
            raise InputError(f"{name} {found}. Name the saved file, such as a report's fit.json.")
        with path.open("rb") as file:
            head = file.read(_HEAD).removeprefix(codecs.BOM_UTF8)
            if not head:
                raise _damaged(name, "it is empty")
            # A large data file is refused without reading it.
            if not head.lstrip().startswith(b"{"):
                raise InputError(_not_ours(name))
            return head + file.read()
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check its path.") from error


def _parsed(data: bytes) -> Json:
    def refuse(token: str) -> None:
        raise ValueError(token)

    try:
        return json.loads(data.decode("utf-8"), parse_constant=refuse)
    except (RecursionError, ValueError):
        if _KIND.encode() not in data[:_HEAD]:
            return {}
        raise DamageError("it is cut short, or is no longer valid JSON") from None


def _require_known_format(document: Json, name: str) -> None:
    if document.get("kind") != _KIND:
        raise _ForeignError(_not_ours(name))
    version = document.get("format")
    if type(version) is not int or version < 1:
        raise DamageError("it does not state its format")
    if version > FORMAT:
        raise _ForeignError(
            f"{name} has format {version}, from a newer release of hdcate. This one reads up to "
            f"format {FORMAT}. Upgrade hdcate to load it."
        )


def _checksum(result: Any) -> str:
    """Of the content, so that other line ends or indentation do no harm."""
    text = json.dumps(result, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode("ascii")).hexdigest()


def _read_result(field: Field) -> Result:
    axes = curves.read_axes(field["by"])
    state, facts = curves.read_curve(field["curve"], axes), read_facts(field, axes)
    analysis = field["rows"].optional(read_rows, state, facts)
    kept, version = read_derived(field["derived"], axes), field["computed_by"].text()
    pairs = (pair.items(2) for pair in field.later("labels").optional(Field.items) or ())
    state = replace(state, labels={name.text(): text.text() for name, text in pairs})
    return Result(curves.with_draws_checked(state), facts, analysis, kept, version)
