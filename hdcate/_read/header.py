"""Find the row of column names among the titles and notes above a table."""

from collections import Counter

from hdcate._errors import InputError
from hdcate._messages import option
from hdcate._read.numbers import is_number
from hdcate._read.options import tidy
from hdcate._read.text import is_missing_word

# How many rows, from the top, show a file's layout.
SAMPLE_ROWS = 200


def find_header(rows: dict[int, list[str]], unit: str, given: int | None) -> int:
    """The number of the header, given the first non-empty rows by their numbers."""
    if given is not None:
        if given not in rows:
            raise InputError(f"{option('header', given)} points to no {unit} that holds names.")
        return given
    if not rows:
        raise InputError("It is empty.")
    filled = {number: {i for i, cell in enumerate(row) if cell} for number, row in rows.items()}
    lower = list(filled.values())[len(filled) // 2 :]
    counts = Counter(position for row in lower for position in row)
    usual = {position for position, count in counts.items() if count > len(lower) / 2}
    # R and pandas leave their first column, of row names, without a name.
    needed = usual - {min(counts)}
    widest = max(map(len, filled.values()))
    wide = [number for number, row in filled.items() if len(row) > widest / 2]
    first = wide[0]
    complete = next((number for number in wide if needed <= filled[number]), first)

    # Remarks beside the table can make a row of data the first wide one.
    for number in rows:
        if number < first and len(usual) > 1 and usual <= filled[number]:
            raise _two_headers(number, first, unit)
    if complete != first and _value_in(rows[complete]) is None:
        # Either a second row of names or a first row of words. Numbers below it tell which.
        below = [row for number, row in rows.items() if number > complete]
        if any(_only_numbers(below, position) for position in filled[complete]):
            return complete
        raise _two_headers(first, complete, unit)
    if (value := _value_in(rows[first])) is not None:
        raise InputError(
            f"The column names seem to be absent: {unit} {first} holds {value!r}, which looks "
            f"like data. Add a {unit} of names, or say where they are, as in "
            f"{option('header', first)}."
        )
    return first


def name_columns(cells: list[str], unnamed_in_use: set[int]) -> dict[int, str]:
    """Names by position. A column that has neither a name nor a value is left out."""
    names = dict(enumerate(map(tidy, cells)))
    return {
        position: name or f"column_{position + 1}"
        for position, name in names.items()
        if name or position in unnamed_in_use
    }


def _two_headers(upper: int, lower: int, unit: str) -> InputError:
    return InputError(
        f"Both {unit} {upper} and {unit} {lower} could hold the column names. Pass "
        f"{option('header', upper)} or {option('header', lower)}."
    )


def _only_numbers(rows: list[list[str]], position: int) -> bool:
    cells = [row[position] for row in rows if position < len(row)]
    present = [cell for cell in cells if not is_missing_word(cell)]
    return bool(present) and all(map(is_number, present))


def _value_in(row: list[str]) -> str | None:
    """The first cell that is no plausible name. Sodium is 'Na', and 'USD2020' a name."""
    numbers = {cell for cell in row if is_number(cell) and not cell[0].isalpha()}
    values = (cell for cell in row if cell in numbers or (is_missing_word(cell) and cell != "Na"))
    return next(filter(None, values), None)
