"""R's .rds and .RData files. They are parsed as data: R never runs, and nothing is evaluated."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from hdcate._errors import InputError, own_filters
from hdcate._messages import option
from hdcate._read.dates import from_epoch
from hdcate._read.options import Options, tidy
from hdcate._read.table import Column, FileTable, choose_table, damage_refused, library


@dataclass
class _Classed:
    """An R value with its attributes, left as it is until a column is asked for."""

    value: Any
    attributes: dict[str, Any]

    def inherits(self, name: str) -> bool:
        return name in list(self.attributes.get("class", ()))


_CLASSES = (
    "data.frame",
    "factor",
    "Date",
    "POSIXct",
    "POSIXlt",
    "integer64",
    "haven_labelled",
    "labelled",
)


def open_table(stream: BinaryIO, path: Path, options: Options) -> FileTable:
    data = stream.read()
    is_workspace = data.startswith(b"RD")
    if options.table is not None and not is_workspace:
        raise InputError(
            f"{option('table', options.table)} does not apply to an .rds file. Leave it out."
        )
    rdata = library("rdata", "rdata", "R")
    remedy = "If R opens it, save the data frame alone, with saveRDS."
    remedy = "A model or a plot in a workspace can cause this. " * is_workspace + remedy
    with damage_refused("R", remedy), own_filters(action="ignore"):
        parsed = _parsed(rdata, data, is_workspace)
        objects = _entries(parsed.object) if is_workspace else {"": parsed.object}
        # A workspace also holds functions and models, which need not be convertible.
        frames = [name for name, node in objects.items() if _is_data_frame(node)]
    chosen = objects[choose_table("data frame", frames, [], options.table)]
    frame = _converted(rdata, chosen, options.encoding or parsed.extra.encoding)
    stored = list(frame.attributes.get("names", ()))
    names = {i: tidy(str(name)) for i, name in enumerate(stored)}

    def load(positions: list[int]) -> list[Column]:
        with damage_refused("R"):
            columns = [_column(names[i], frame.value[stored[i]]) for i in positions]
        if len({len(column.values) for column in columns}) > 1:
            raise InputError("Its columns differ in length. Save it again.")
        return columns

    return FileTable(names, load)


def _parsed(rdata: ModuleType, data: bytes, is_workspace: bool) -> Any:
    """rdata's parse of a file, mended for the short forms of 6:1 and as.character(x)."""
    usual = rdata.parser.DEFAULT_ALTREP_MAP

    def integers(state: Any) -> tuple[Any, Any]:
        count, start, step = state.value
        return usual[b"compact_intseq"](state)[0], np.int32(start + step * np.arange(count))

    def texts(state: Any) -> tuple[Any, Any]:
        numbers, style = state.value
        absent = np.ma.getmaskarray(numbers.value) | np.isnan(np.ma.getdata(numbers.value))
        # R writes 15 digits, and never gives an integer an exponent.
        rounded = [float(f"{number:.15g}") for number in np.ma.filled(numbers.value, 0).tolist()]
        style = replace(style, value=99) if numbers.value.dtype.kind == "i" else style
        state = replace(state, value=(replace(numbers, value=rounded), style))
        info, cells = usual[b"deferred_string"](state)
        for row in np.flatnonzero(absent):
            cells[row].value = None
        return info, cells

    return rdata.parser.parse_data(
        data,
        altrep_constructor_dict={**usual, b"compact_intseq": integers, b"deferred_string": texts},
        extension=".rda" if is_workspace else ".rds",
    )


def _entries(node: Any) -> dict[str, Any]:
    """The items of a parsed pairlist, which is how R chains objects and attributes."""
    entries = {}
    while node is not None and node.tag is not None:
        symbol = node.tag.referenced_object or node.tag
        entries[symbol.value.value.decode(errors="replace")], node = node.value
    return entries


def _is_data_frame(node: Any) -> bool:
    classes = _entries(node.attributes).get("class")
    return classes is not None and any(name.value == b"data.frame" for name in classes.value)


def _converted(rdata: ModuleType, node: Any, encoding: str | None) -> _Classed:
    with damage_refused("R"), own_filters(record=True) as remarks:
        # The library remarks on every class that it has no constructor for.
        warnings.simplefilter("always")
        content = rdata.conversion.convert(
            node, constructor_dict=dict.fromkeys(_CLASSES, _Classed), default_encoding=encoding
        )
    if any("decod" in str(remark.message) for remark in remarks):
        raise InputError(
            f"Its text is in an unknown encoding. Name it, as in {option('encoding', 'cp1252')}."
        )
    return content


def _column(name: str, stored: Any) -> Column:
    vector = stored if isinstance(stored, _Classed) else _Classed(stored, {})
    if vector.inherits("POSIXlt"):
        part = {key: _plain_values(name, field) for key, field in vector.value.items()}
        months = from_epoch(Column(name, part["year"] * 12 + part["mon"]), "1900", "M")
        seconds = ((part["mday"] * 24 - 24 + part["hour"]) * 60 + part["min"]) * 60 + part["sec"]
        return Column(name, months + pd.to_timedelta(seconds, unit="s").dt.as_unit("us"))
    values = _plain_values(name, vector.value)
    attributes = vector.attributes
    if vector.inherits("factor"):
        levels = dict(enumerate(attributes["levels"].tolist(), 1))
        categories = [level for level in levels.values() if level is not None]
        kind = pd.CategoricalDtype(categories, ordered=vector.inherits("ordered"))
        return Column(name, values.map(levels).astype(kind))
    if vector.inherits("Date") or vector.inherits("POSIXct"):
        unit = "D" if vector.inherits("Date") else "s"
        return Column(name, from_epoch(Column(name, values), "1970", unit))
    if vector.inherits("integer64"):
        return Column(name, _integer64(vector.value))
    # haven keeps the labels and the missing codes of a Stata or SPSS file in attributes.
    if "na_values" in attributes:
        values = values.mask(values.isin(np.asarray(attributes["na_values"])))
    if "na_range" in attributes:
        values = values.mask(values.between(*np.asarray(attributes["na_range"])))
    labelled: Any = attributes.get("labels")
    if not hasattr(labelled, "coords"):
        return Column(name, values)
    texts = labelled.coords[labelled.dims[0]].values.tolist()
    return Column(name, values, labels=dict(zip(labelled.values.tolist(), texts, strict=True)))


def _plain_values(name: str, vector: Any) -> pd.Series:
    shape = getattr(vector, "shape", ())
    # scale() leaves a matrix of one column.
    if not shape or shape[1:] not in ((), (1,)):
        raise InputError(f"Column {name!r} holds a list or a matrix. Read other columns only.")
    array = np.ma.asarray(vector).ravel()
    missing = np.ma.getmaskarray(array)
    if array.dtype.kind in "if":
        # R's NA is a signalling NaN, which makes NumPy warn in arithmetic.
        return pd.Series(np.where(missing | np.isnan(array.data), np.nan, array.data))
    return pd.Series(array.data, dtype=object).mask(missing)


def _integer64(doubles: np.ndarray) -> pd.Series:
    """bit64 stores integers in the bits of doubles, with the smallest one for NA."""
    whole = np.asarray(doubles, dtype=np.float64).view(np.int64).tolist()
    return pd.Series([None if n == -(2**63) else n for n in whole], dtype=object)
