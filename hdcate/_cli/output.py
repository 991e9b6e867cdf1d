"""What `hdcate fit` prints and writes. Its flags are checked before the work starts."""

import json
import math
import os
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from hdcate._api.fit import Fit
from hdcate._api.ranked import Ranked, read_cost
from hdcate._api.trials import report_labels
from hdcate._cli import terminal
from hdcate._cli.flags import Given, flag_of
from hdcate._cli.further import Further
from hdcate._cli.wording import Wording
from hdcate._errors import InputError
from hdcate._files import as_path, csv_text
from hdcate._input.axes import BAND_COLUMNS, OUTCOME
from hdcate._input.streaming.parquet_paths import refuse_inside
from hdcate._options import choice, confidence_level
from hdcate._output.summary import fit_summary
from hdcate._read.options import tidy
from hdcate._results.bands import KINDS, SIDES
from hdcate._results.intervals import rounded

_USUAL_BAND = {"level": 0.95, "side": "two-sided", "kind": "uniform", "at": None}
_OF_OUT = {"overwrite": "replaces", "out_level": "is the level of", "labels": "names columns in"}
_SIDE_NAMES = {"two-sided": "band", "lower": "lower bound", "upper": "upper bound"}


@dataclass(frozen=True)
class Output:
    format: str
    band: dict[str, Any]
    out: Path | None
    report: dict[str, Any]  # its options
    labels: dict[str, str]

    def deliver(self, fit: Fit | Ranked, further: Further | None = None) -> None:
        table = fit.band(**self.band) if further is None else further.table
        # The files come first, so that a closed pipe cannot cost them.
        if self.out is not None:
            page = self._write(self.out, fit, further)
            terminal.tell(f"Wrote {page} and the files beside it.")
            if self.band not in (_USUAL_BAND, _USUAL_BAND | {"level": self.report["level"]}):
                terminal.tell(
                    f"Warning: Those files show the {100 * self.report['level']:.10g}% two-sided "
                    "uniform band. --level, --side, --kind and --at change only the band that is "
                    "printed. --out-level sets the files' level."
                )
        if self.format != "summary":
            export(table, self.format)
        else:
            parts = [summary(fit)] + ([] if further is None else [further.text])
            if self.band != _USUAL_BAND and "least" in table:
                parts.append(table.to_string(index=False))
            elif self.band != _USUAL_BAND and "treated_rows" not in table:
                parts.append(self._asked_band(table if "se" in table else fit.band(**self.band)))
            terminal.show("\n\n".join(parts))

    def _write(self, out: Path, fit: Fit | Ranked, further: Further | None) -> Path:
        from hdcate._output.report.files import write_report

        asked, tables = (None, {}) if further is None else (further.subject, further.files())
        record = replace(fit._record, curve=fit._state)
        # A table has checked the labels, and may show columns that the report does not.
        labels = self.labels if tables else report_labels(record, self.labels)
        return write_report(record, out, asked=asked, tables=tables, labels=labels, **self.report)

    def _asked_band(self, table: pd.DataFrame) -> str:
        outcomes = table.get(OUTCOME, 0 * table["se"])
        se = table["se"].groupby(outcomes, observed=True).transform("median")
        shown = table.assign(**{name: list(map(rounded, table[name], se)) for name in BAND_COLUMNS})
        level, side, kind = self.band["level"], _SIDE_NAMES[self.band["side"]], self.band["kind"]
        title = f"The {100 * level:.10g}% {kind.replace('gumbel', 'Gumbel')} {side}:"
        return f"{title}\n{shown.to_string(index=False, col_space=9)}"


def read_output(given: Given) -> Output:
    band = {name: given.get(name, usual) for name, usual in _USUAL_BAND.items()}
    confidence_level(band["level"])
    choice("side", band["side"], SIDES)
    choice("kind", band["kind"], KINDS)
    form = choice("format", given.get("format", "summary"), ("summary", "csv", "json"))
    if "screen" in given and form != "summary" and band != _USUAL_BAND:
        raise InputError(
            f"With --screen, --format {form} prints the screen and no band, so --level, --side, "
            "--kind and --at have no meaning. Leave them out."
        )
    for name, purpose in _OF_OUT.items():
        if name in given and "out" not in given:
            raise InputError(f"{flag_of(name)} {purpose} the files of --out. Give --out too.")
    out = _out(given) if "out" in given else None
    report = {"with_ratio": "ratio" in given, "overwrite": "overwrite" in given}
    numbers = {"level": _out_level(given), "cost": read_cost(given.get("cost", 0.0))}
    return Output(form, band, out, report | numbers, _labels(given))


def _out_level(given: Given) -> float:
    level = given.get("out_level", 0.95)
    if not 0 < level < 1:
        raise InputError(f"--out-level {level} must lie between 0 and 1. Write 0.95 for 95%.")
    return float(level)


def _labels(given: Given) -> dict[str, str]:
    words = given.get("labels", [])
    if strays := [word for word in words if "=" not in word]:
        raise InputError(f"--labels takes NAME=TEXT, as in 'age=Age in years', not {strays[0]!r}.")
    return {tidy(name): text for name, text in (word.split("=", 1) for word in words)}


def _out(given: Given) -> Path:
    from hdcate._output.report.files import TABLE_FILES, check_place, companions_of  # slow

    if not given["out"]:
        raise InputError("--out is empty. Name a folder, or . for the current one.")
    out, data = as_path(given["out"]), os.path.expanduser(given["file"])
    tables = [name for name in TABLE_FILES if name.partition(".")[0] in given]
    files = companions_of(out, "ratio" in given, tables)
    writable_folder(files[0].parent, "Give --out another folder.")
    if os.path.realpath(data) in map(os.path.realpath, files):
        raise InputError(f"The band would replace the data in {data!r}. Give --out another folder.")
    if data:
        refuse_inside(Path(data), out)
    if "overwrite" not in given:
        check_place(out, "ratio" in given, tables=tables)
    return out


def writable_folder(folder: Path, remedy: str) -> Path:
    """Try the folder, or the one it will be made in. Nothing is left if the fit is refused."""
    try:
        nearest = next(p for p in (folder, *folder.parents) if p.exists() or p.is_symlink())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"Cannot write into {str(folder)!r}: {error.strerror}. {remedy}") from None
    return folder


def summary(fit: Fit | Ranked) -> str:
    return fit_summary(fit._record, "--format csv", Wording())


def export(table: pd.DataFrame, form: str) -> None:
    terminal.export(csv_text(table) if form == "csv" else _json_text(table))


def _json_text(table: pd.DataFrame) -> str:
    """One object for each row."""
    lines = [
        json.dumps({name: _json_value(value) for name, value in row.items()}, allow_nan=False)
        for row in table.to_dict("records")
    ]
    return "[\n" + ",\n".join(f"  {line}" for line in lines) + "\n]\n"


def _json_value(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None  # JSON has no infinity
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    return value if isinstance(value, str | int | float) else str(value)
