"""`python -m tests.released.freeze` records what is not yet frozen, and replaces nothing."""

import json
import tempfile
import warnings
from pathlib import Path

import numpy as np

import hdcate
from tests.r_support import ROOT, r_command, run_r
from tests.released import calls

FROZEN = calls.HERE / "frozen.npz"
RDS = calls.SAVED / "curves.rds"
FRESH = "curves <- fits_of(read.csv(given[2]))"
STORED = "curves <- readRDS(given[3])"
EVERYTHING = "c(presented(curves), computed(curves))"


def in_r(start, numbers, folder, env, then=""):
    code = f"""given <- commandArgs(TRUE); source(given[1]); {start}
    write_numbers({numbers}, "numbers.json"); {then}"""
    run_r(code, calls.HERE / "calls.R", calls.HERE / "table.csv", RDS, cwd=folder, env=env)
    texts = json.loads((folder / "numbers.json").read_text())
    return {name: np.array(values, dtype=float) for name, values in texts.items()}


def record(folder):
    found = {f"python: {name}": calls.answers(fit(folder)) for name, fit in calls.FITS.items()}
    for with_rows, names in calls.FILES.items():
        for name in names:
            if not (path := calls.file_of(name, with_rows)).exists():
                calls.FITS[name](folder).save(path, rows=with_rows)
            found[f"file: {path.name}"] = calls.answers(hdcate.load(path))
    found["shell"] = {flags: calls.shell_band(flags) for flags in calls.FLAGS}
    r_command("INSTALL", f"--library={folder}", ROOT / "r_bridge")
    save = "" if RDS.exists() else "saveRDS(curves, given[3], compress = 'xz')"
    found["R"] = in_r(FRESH, EVERYTHING, folder, {"R_LIBS": str(folder)}, save)
    return {f"{case}|{name}": values for case in found for name, values in found[case].items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", hdcate.HdcateWarning)
    with tempfile.TemporaryDirectory() as scratch:
        numbers = record(Path(scratch))
    np.savez_compressed(FROZEN, **numbers | (dict(np.load(FROZEN)) if FROZEN.exists() else {}))
