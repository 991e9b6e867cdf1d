"""`hdcate simulate`: the paper's Monte Carlo tables."""

import io
from pathlib import Path

import pandas as pd

from hdcate._cli import terminal
from hdcate._cli.flags import Given
from hdcate._cli.output import writable_folder
from hdcate._errors import InputError
from hdcate._files import as_path, csv_text
from hdcate._options import choice, whole_number
from hdcate._own_files import require_ours, signed, write_over
from hdcate._simulation.display import coverage_against_width, markdown
from hdcate._simulation.runner import Study, run_study
from hdcate._simulation.summary import figures
from hdcate._simulation.tables import ESTIMATORS, PAPERS_ESTIMATORS, TABLES, Cell

_MOST_REPLICATIONS = 100_000
_FILES = ("tables.md", "figures.csv", "coverage.png")


def run(given: Given) -> None:
    form = choice("format", given.get("format", "markdown"), ("markdown", "csv"))
    names = [choice("table", name, [*TABLES, "all"]) for name in given["table"]]
    names = [name for name in TABLES if name in names or "all" in names]
    wanted = _wanted(names, given)
    study = _study(given)
    prefix = "all" if len(names) == len(TABLES) else "-".join(["table", *names])
    index, numbers, plot = (study.folder / f"{prefix}-{name}" for name in _FILES)
    if "overwrite" not in given:
        require_ours(index, [numbers, plot])
    try:
        results = run_study(study, wanted)
    except KeyboardInterrupt:
        terminal.tell("The finished replications are kept. The same command goes on from there.")
        raise
    measured = pd.concat([figures(name, results) for name in names], ignore_index=True)
    page, table = markdown(measured, study.replications, study.seed), csv_text(measured)
    files = {numbers: table.encode()}
    if (measured["measure"] == "half-width").any():
        coverage_against_width(measured).savefig(picture := io.BytesIO(), format="png", dpi=150)
        files[plot] = picture.getvalue()
    files = {index: signed(f"{page}\n\n".encode(), "<!-- {} -->", files.values()), **files}
    write_over(index, files, [plot])
    terminal.tell(f"Wrote {', '.join(map(str, files))}.")
    if form == "csv":
        terminal.export(table)
    else:
        terminal.show(page)


def _wanted(names: list[str], given: Given) -> list[tuple[Cell, str]]:
    offered = [e for e in ESTIMATORS if any(e in TABLES[name].estimators for name in names)]
    chosen = [choice("estimators", name, ESTIMATORS) for name in given.get("estimators", offered)]
    if absent := [name for name in chosen if name not in offered]:
        raise InputError(f"These tables have no {absent[0]}. Choose from {', '.join(offered)}.")
    if "n_boot" in given and not set(chosen) & set(PAPERS_ESTIMATORS):
        raise InputError("--n-boot applies only to cross-fitting and full-sample. Leave it out.")
    return [
        (cell, estimator)
        for name in names
        for cell in TABLES[name].cells
        for estimator in TABLES[name].estimators
        if estimator in chosen
    ]


def _study(given: Given) -> Study:
    if "jobs" in given and "scheduler" in given:
        raise InputError("--jobs counts local processes, and a cluster has its own. Give only one.")
    if given.get("out") == "":
        raise InputError("--out is empty. Name a folder, or . for the current one.")
    folder = as_path(given["out"]) if "out" in given else Path("hdcate-simulation")
    replications = given.get("replications", 1000)
    return Study(
        replications=whole_number("replications", replications, 2, _MOST_REPLICATIONS),
        seed=whole_number("seed", given.get("seed", 0), 0, 2**63),
        n_boot=whole_number("n_boot", given.get("n_boot", 500), 300, 100_000),
        folder=writable_folder(folder, "Give --out another folder."),
        jobs=whole_number("jobs", given["jobs"], 1, 1024) if "jobs" in given else -1,
        scheduler=given.get("scheduler"),
    )
