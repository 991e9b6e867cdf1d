"""What `hdcate fit` prints and writes. Its flags are checked before the work starts."""

import json
import math
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hdcate._cli import terminal
from hdcate._cli.flags import Given
from hdcate._errors import InputError
from hdcate._files import as_path, csv_text
from hdcate._options import choice, confidence_level
from hdcate._results.bands import KINDS, SIDES
from hdcate._results.fit import Fit
from hdcate._results.intervals import rounded

_USUAL_BAND = {"level": 0.95, "side": "two-sided", "kind": "uniform"}
_SIDE_NAMES = {"two-sided": "band", "lower": "lower bound", "upper": "upper bound"}


@dataclass(frozen=True)
class Output:
    format: str
    band: dict[str, Any]
    out: Path | None

    def deliver(self, fit: Fit) -> None:
        table = fit.band(**self.band)
        # The files come first, so that a closed pipe cannot cost them.
        if self.out is not None:
            terminal.tell(f"Wrote {fit.report(self.out)} and the files beside it.")
            if self.band != _USUAL_BAND:
                terminal.tell(
                    "Warning: Those files show the 95% two-sided uniform band. --level, --side "
                    "and --kind change only the band that is printed."
                )
        if self.format == "csv":
            terminal.export(csv_text(table))
        elif self.format == "json":
            terminal.export(_json_text(table))
        elif self.band == _USUAL_BAND:
            terminal.show(summary(fit))
        else:
            terminal.show(f"{summary(fit)}\n\n{self._asked_band(table)}")

    def _asked_band(self, table: pd.DataFrame) -> str:
        se = float(table["se"].median())
        numbers = table[["estimate", "se", "lower", "upper"]]
        shown = table.assign(
            **numbers.map(lambda v: rounded(v, se) if math.isfinite(v) else f"{v}")
        )
        level, side, kind = self.band["level"], _SIDE_NAMES[self.band["side"]], self.band["kind"]
        title = f"The {100 * level:.10g}% {kind.replace('gumbel', 'Gumbel')} {side}:"
        return f"{title}\n{shown.to_string(index=False, col_space=9)}"


def read_output(given: Given) -> Output:
    band = {name: given.get(name, usual) for name, usual in _USUAL_BAND.items()}
    confidence_level(band["level"])
    choice("side", band["side"], SIDES)
    choice("kind", band["kind"], KINDS)
    form = choice("format", given.get("format", "summary"), ("summary", "csv", "json"))
    return Output(form, band, _out(given["out"], given["file"]) if "out" in given else None)


def _out(typed: str, file: str) -> Path:
    from hdcate._results.report.files import _place  # with matplotlib, which is slow to import

    if not typed:
        raise InputError("--out is empty. Name a folder, or . for the current one.")
    page, prefix = _place(as_path(typed))
    writable_folder(page.parent, "Give --out another folder.")
    if os.path.realpath(page.with_name(f"{prefix}band.csv")) == os.path.realpath(file):
        raise InputError(f"The band would replace the data in {file!r}. Give --out another folder.")
    return as_path(typed)


def writable_folder(folder: Path, remedy: str) -> Path:
    """Try the folder, or the one it will be made in. Nothing is left if the fit is refused."""
    try:
        nearest = next(p for p in (folder, *folder.parents) if p.exists() or p.is_symlink())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"Cannot write into {str(folder)!r}: {error.strerror}. {remedy}") from None
    return folder


def summary(fit: Fit) -> str:
    return fit.summary().replace(
        "grid points; band() has all)", "grid points; --format csv has all)"
    )


def _json_text(table: pd.DataFrame) -> str:
    """One object for each grid point."""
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
