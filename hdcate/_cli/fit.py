"""`hdcate fit`: from a data file to a summary, a band or a report."""

import re
import sys
import warnings
from dataclasses import replace
from pathlib import Path

from hdcate._api.estimate import estimate
from hdcate._api.fit import result_of
from hdcate._cli import terminal
from hdcate._cli.data import Data, load
from hdcate._cli.flags import Given
from hdcate._cli.further import check_further, further_result, part_of
from hdcate._cli.output import read_output
from hdcate._cli.values import plain_options, read_grid, read_values
from hdcate._cli.wording import Wording
from hdcate._errors import unwarned
from hdcate._results.record import Record


def run(given: Given) -> None:
    output = read_output(given)
    check_further(given)
    data = load(given)
    if "at" in given:
        at = read_values("--at", given["at"], data.choice.options["by"], data.column)
        output = replace(output, band=output.band | {"at": at})
    record = _fitted(data, given)
    # The summary ends with the warnings, and one screen need not show them twice.
    if output.format != "summary" or not all(map(terminal.is_terminal, (sys.stdout, sys.stderr))):
        for warning in record.curve.warnings:
            terminal.tell(f"Warning: {warning}")
    with warnings.catch_warnings():
        for text in record.curve.warnings:
            warnings.filterwarnings("ignore", re.escape(text[:40]))
        further = further_result(result_of(record), given, output.band, output.labels)
    output.deliver(result_of(record), further)


def _fitted(data: Data, given: Given) -> Record:
    options = plain_options(given) | data.choice.options
    if "grid" in given:
        options["grid"] = read_grid(given["grid"], options["by"], data.column)
    options["by"] = options["by"] or None
    with unwarned():  # the result keeps them
        record = part_of(estimate(data.table, **options), given)._record
    table = data.table
    wording = Wording(offset=1) if isinstance(table, Path) else Wording(str(table.index.name))
    worded = tuple(map(wording.fixed, record.curve.warnings))
    return replace(record, curve=replace(record.curve, warnings=worded))
