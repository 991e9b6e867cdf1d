"""`hdcate fit`: from a data file to a summary, a band or a report."""

import sys
import warnings
from dataclasses import replace

import pandas as pd

from hdcate._cli import terminal
from hdcate._cli.data import Data, load
from hdcate._cli.flags import Given
from hdcate._cli.output import read_output
from hdcate._cli.values import plain_options, read_grid
from hdcate._cli.wording import Wording
from hdcate._errors import HdcateWarning, InputError
from hdcate._estimate import estimate
from hdcate._input.axes import MOST_GROUPS
from hdcate._input.values import is_categorical
from hdcate._results.fit import Fit


def run(given: Given) -> None:
    wording = Wording()
    wording.protect([given["file"], given.get("out")])
    try:
        output = read_output(given)
        fit = _fitted(load(given), given, wording)
        # The summary ends with the warnings, and one screen need not show them twice.
        if output.format != "summary" or not all(
            map(terminal.is_terminal, (sys.stdout, sys.stderr))
        ):
            for warning in fit.warnings:
                terminal.tell(f"Warning: {warning}")
        output.deliver(fit)
    except InputError as error:
        raise InputError(wording(str(error))) from error


def _fitted(data: Data, given: Given, wording: Wording) -> Fit:
    options = data.choice.options | plain_options(given)
    _introduce(data, wording)
    if "grid" in given:
        options["grid"] = read_grid(given["grid"], options["by"], data.column)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HdcateWarning)  # the result keeps them
        fit = estimate(data.table, **options)
    state = replace(fit._state, warnings=tuple(map(wording, fit.warnings)))
    return Fit(state, fit._facts, fit._analysis)


def _introduce(data: Data, wording: Wording) -> None:
    wording.protect(data.choice.needed)
    for column in map(data.column, data.choice.options["by"]):
        if is_categorical(column):
            wording.protect(column.unique()[:MOST_GROUPS])
    if isinstance(data.table, pd.DataFrame):
        wording.count_rows(str(data.table.index.name), offset=0)
    else:
        wording.count_rows("row", offset=1)
