"""R's values, as r_bridge/R/to_engine.R writes them, in Python's types."""

from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._errors import InputError, import_native, suggestion
from hdcate._estimands import read_estimand
from hdcate._estimands.base import Estimand
from hdcate._first_stage.user_learners import Learners
from hdcate._input.dictionary import Dictionary
from hdcate._input.sample import FEWEST_ROWS
from hdcate._input.survival import Survival
from hdcate._read.labels import keep_codes, keep_variable_labels

_EXACT_WHOLE = 2**53


class Decoder:
    def __init__(self, buffers: list[Any]) -> None:
        self._buffers = buffers

    def decode(self, node: Any) -> Any:
        return None if node is None else getattr(self, f"_{node['type']}")(node)

    def _list(self, node: dict[str, Any]) -> list[Any]:
        return [self.decode(item) for item in node["items"]]

    def _mapping(self, node: dict[str, Any]) -> dict[str, Any]:
        return dict(zip(node["names"], self._list(node), strict=True))

    def _bytes(self, node: dict[str, Any]) -> bytes:
        return bytes(self._buffers[node["buffer"]])

    def _vector(self, node: dict[str, Any]) -> Any:
        """An array if it could hold one value per row, and otherwise plain values."""
        column = self._column(node)
        if len(column) >= FEWEST_ROWS:
            return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
        values = [_plain(value) for value in column.tolist()]
        if any(isinstance(value, float) for value in values):
            # In c(0.5, 1), the 1 is a share too.
            values = [float(value) if isinstance(value, int) else value for value in values]
        if not node["scalar"]:
            return values
        # None would stand for the option's default, and an NA is more likely a mistake.
        return np.nan if values[0] is None else values[0]

    def _table(self, node: dict[str, Any]) -> pd.DataFrame:
        # A column that the call never names is not sent. Its name still serves for suggestions.
        unsent = pd.Series(np.broadcast_to(np.nan, node["rows"]), copy=False)
        columns = [unsent if item is None else self._column(item) for item in node["columns"]]
        table = pd.DataFrame(dict(enumerate(columns)), copy=False)
        table.columns = pd.Index(node["names"])
        meanings = {
            name: dict(zip(item["codes"], item["levels"], strict=True))
            for name, item in zip(node["names"], node["columns"], strict=True)
            if item and item.get("codes")
        }
        keep_codes(table, meanings)
        texts = node.get("variable_labels", ())
        keep_variable_labels(table, dict(zip(node["names"], texts, strict=False)))
        if columns:
            labels = node["labels"]
            table.index = pd.Index(self._column(labels)) if labels else table.index + 1
        return table

    def _dictionary(self, node: dict[str, Any]) -> Dictionary:
        return Dictionary(**self.decode(node["fields"]))

    def _estimand(self, node: dict[str, Any]) -> Estimand:
        options = self.decode(node["fields"])
        return read_estimand(options.pop("name"), options)

    def _survival(self, node: dict[str, Any]) -> Survival:
        return Survival(**self.decode(node["fields"]))

    def _learners(self, node: dict[str, Any]) -> Learners:
        return Learners(**self.decode(node["fields"]))

    def _learner(self, node: dict[str, Any]) -> Any:
        fields = self.decode(node["fields"])
        module, _, name = fields["name"].rpartition(".")
        try:
            home = import_native(module)
        except InputError:
            raise
        except (ImportError, ValueError) as error:
            raise InputError(
                f"learner({fields['name']!r}) cannot be imported ({error}). Give the full name, "
                "such as 'sklearn.ensemble.RandomForestRegressor'."
            ) from error
        if not hasattr(home, name):
            raise InputError(f"{module} has no {name!r}. {suggestion(name, dir(home))}")
        try:
            made = getattr(home, name)(*fields["positional"], **(fields["named"] or {}))
        except TypeError as error:
            raise InputError(f"learner({fields['name']!r}): {error}. Check its options.") from error
        given = dict(zip(node["fields"]["names"], node["fields"]["items"], strict=True))["named"]
        for key, item in zip(given.get("names", ()), given["items"], strict=True):
            is_double = item and item.get("kind") == "double" and item["scalar"]
            if is_double and fields["named"][key] == 1:
                _as_share(made, key)
        return made

    def _column(self, node: dict[str, Any]) -> pd.Series:
        kind, buffer = node["kind"], self._buffers[node["buffer"]]
        if kind == "integer64":
            whole = np.frombuffer(buffer, "<i8")
            return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        if kind in ("double", "seconds"):
            numbers = np.frombuffer(buffer, "<f8")
            absent = np.isnan(numbers)
            # R's NA is a signalling NaN, on which NumPy's arithmetic would warn.
            numbers = np.where(absent, np.nan, numbers) if absent.any() else numbers
            if kind == "seconds":
                return _times(numbers, node["zone"])
            return pd.Series(numbers, copy=False)
        codes = np.frombuffer(buffer, "<i4").astype(np.int64)
        absent = codes == np.iinfo(np.int32).min
        if kind in ("factor", "text"):
            labels = pd.Categorical.from_codes(np.where(absent, -1, codes - 1), node["levels"])
            return pd.Series(labels if kind == "factor" else labels.astype(object))
        if kind == "logical":
            flags = codes != 0
            return pd.Series(pd.arrays.BooleanArray(flags, absent) if absent.any() else flags)
        return pd.Series(pd.arrays.IntegerArray(codes, absent) if absent.any() else codes)


def _as_share(learner: Any, key: str) -> None:
    """Set a parameter that R gave as 1 to the share 1.0 if valid, and else to the count 1."""
    if hasattr(learner, "_parameter_constraints") and hasattr(learner, key):
        setattr(learner, key, 1.0)
        try:
            learner._validate_params()
        except ValueError:
            setattr(learner, key, 1)


def _times(seconds: Floats, zone: str | None) -> pd.Series:
    if np.isinf(seconds).any():
        raise InputError("A date is infinite, as the minimum of no dates is in R. Set it to NA.")
    absent = np.isnan(seconds)
    times = np.round(np.where(absent, 0, seconds) * 1e6).astype(np.int64).view("datetime64[us]")
    times[absent] = np.datetime64("NaT")
    if zone is None:
        return pd.Series(times)
    try:
        return pd.Series(times).dt.tz_localize("UTC").dt.tz_convert(zone)
    except (KeyError, ValueError):
        raise InputError(f"The time zone {zone!r} is not known. Use one of OlsonNames().") from None


def _plain(value: Any) -> Any:
    """An R scalar in Python. A whole double is an integer, as scikit-learn wants of a count."""
    if pd.isna(value):
        return None
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_WHOLE
    return int(value) if is_whole else value
