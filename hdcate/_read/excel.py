"""Excel and OpenDocument workbooks."""

import re
import zipfile
from datetime import time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import pandas as pd

from hdcate._errors import InputError, own_filters
from hdcate._read.header import SAMPLE_ROWS, find_header, name_columns
from hdcate._read.numbers import marks_shown
from hdcate._read.options import Options
from hdcate._read.table import Column, FileTable, Origin, choose_table, damage_refused, library
from hdcate._read.text import cell_text
from hdcate._read.totals import refuse_titled_row

# The non-empty rows of a sheet, by the numbers in its margin.
SheetRows = dict[int, list[Any]]
_BOOK_PARTS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
_FORMULA = re.compile(r'<c r="([A-Z]+)(\d+)"([^>]*)><f[^>]*>(?:[^<]*</f>)?(?:<v>([^<]*))?')


def open_table(stream: BinaryIO, path: Path, options: Options) -> FileTable:
    sheet, rows = _chosen_sheet(stream, options.table)
    below = (item for item in rows.items() if item[0] >= (options.header or 1))
    sample = {number: list(map(cell_text, row)) for number, row in islice(below, SAMPLE_ROWS)}
    header = find_header(sample, "row", options.header)
    numbers = [number for number in rows if number > header]
    body = [rows[number] for number in numbers]
    cells = sample[header]
    in_use = {i for i, name in enumerate(cells) if not name and any(_filled(r[i]) for r in body)}
    names = name_columns(cells, in_use)

    def load(positions: list[int]) -> list[Column]:
        with damage_refused("Excel"):
            uncomputed = _uncomputed_cells(stream, sheet)
        for cell, position, number in uncomputed:
            if position in positions and number > header:
                raise InputError(
                    f"Column {names[position]!r} holds a formula in cell {cell}, whose value was "
                    "never computed. Open the workbook in a spreadsheet, and save it again."
                )
        shown = marks_shown(c for row in body[:SAMPLE_ROWS] for c in row if isinstance(c, str))
        origin = Origin("row", numbers, shown.pop() if len(shown) == 1 else None)
        last_row = list(map(cell_text, body[-1])) if body else []
        refuse_titled_row(
            last_row, names, origin, options, lambda cell: max(1, sum(cell in r for r in body))
        )
        return [Column(names[i], _values([row[i] for row in body]), origin) for i in positions]

    return FileTable(names, load, in_use)


def _chosen_sheet(stream: BinaryIO, asked: str | None) -> tuple[str, SheetRows]:
    calamine = library("python_calamine", "python-calamine", "Excel")
    # The library cannot tell an encrypted workbook from a damaged one.
    with (
        damage_refused("password-free Excel"),
        calamine.CalamineWorkbook.from_filelike(stream) as book,
    ):
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets]
        if asked is not None:
            return asked, _rows(book, choose_table("sheet", names, [], asked))
        visible = {
            sheet.name: _rows(book, sheet.name)
            for sheet in sheets
            if sheet.visible == calamine.SheetVisibleEnum.Visible
        }
        used = [name for name, rows in visible.items() if rows]
        # A sheet of notes has fewer than two rows of several cells, and no column of numbers.
        likely = [name for name in used if _holds_table(visible[name])]
        name = choose_table("sheet", names, likely or used or names[:1], None)
        return name, visible.get(name) or _rows(book, name)


def _uncomputed_cells(stream: BinaryIO, sheet: str) -> list[tuple[str, int, int]]:
    """The name, column and row of each formula that a program wrote. calamine hides them."""
    if not zipfile.is_zipfile(stream):
        return []
    with zipfile.ZipFile(stream) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return []
        book, links = (ElementTree.fromstring(archive.read(part)) for part in _BOOK_PARTS)
        (entry,) = (node for node in book.iterfind(".//{*}sheet") if node.get("name") == sheet)
        key = next(value for name, value in entry.items() if name.endswith("}id"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}").decode()
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet to compute them on opening.
    is_pending = book.find("{*}calcPr[@fullCalcOnLoad='1']") is not None
    formulas = _FORMULA.findall(xml) if "<f" in xml else []
    blank = ("", "0") if is_pending and {value for *_, value in formulas} == {"0"} else ("",)
    cells = []
    for letters, row, attributes, value in formulas:
        if value in blank and 't="str"' not in attributes:
            column = sum((ord(c) - 64) * 26**k for k, c in enumerate(letters[::-1])) - 1
            cells.append((letters + row, column, int(row)))
    return cells


def _rows(book: Any, sheet: str) -> SheetRows:
    # calamine 0.12 asks whether to load merged ranges. Neither answer matters here.
    with own_filters(action="ignore", category=DeprecationWarning):
        grid = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    return {number: row for number, row in enumerate(grid, 1) if any(map(_filled, row))}


def _holds_table(rows: SheetRows) -> bool:
    sample = list(islice(rows.values(), SAMPLE_ROWS))
    return sum(sum(map(_filled, row)) > 1 or float in map(type, row) for row in sample) > 1


def _filled(cell: object) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _values(cells: list[Any]) -> pd.Series:
    present = [None if cell == "" else cell for cell in cells]
    kinds = set(map(type, present)) - {type(None)}
    if kinds and kinds <= {time, timedelta}:
        # Under a day, a duration comes as a time of day.
        spans = [str(cell) if isinstance(cell, time) else cell for cell in present]
        return pd.Series(pd.to_timedelta(spans))
    return pd.Series(present, dtype=float if kinds <= {float, int} else object)
