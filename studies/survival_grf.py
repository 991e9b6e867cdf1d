"""Error and processor time beside grf's causal survival forest, each on one thread.

Run it as `python -m studies.survival_grf RSCRIPT [REPLICATIONS]`, with an R that has grf.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from studies.running import markdown, stream
from studies.survival import HORIZON, draw, fit_of, true_effect

GRID = np.linspace(-1.6, 1.6, 17)
# grf's curve is its mean prediction at each x1, over 200 rows' other columns, which are independent
# of x1. Only the forest's own fit is timed. It estimates survival, which is 1 less the risk.
_FOREST = """
given <- commandArgs(TRUE)
data <- read.csv(given[1])
x <- as.matrix(data[1:10])
is_risk <- given[2] == "risk"
seconds <- system.time(forest <- grf::causal_survival_forest(
  x, data$time, data$d, data$status, target = if (is_risk) "survival.probability" else "RMST",
  horizon = as.numeric(given[3]), num.threads = 1, seed = 1
))
curve <- sapply(as.numeric(given[-(1:3)]), function(x1) {
  mean(predict(forest, cbind(x1, x[1:200, -1]), num.threads = 1)$predictions)
})
effects <- c(grf::average_treatment_effect(forest)[[1]], curve) * if (is_risk) -1 else 1
writeLines(c("", paste(c(seconds[[1]] + seconds[[2]], effects), collapse = " ")))
"""


def forest(rscript: str, data: pd.DataFrame, measure: str) -> list[float]:
    """Its seconds, its overall effect and its curve."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(table := Path(folder, "data.csv"), index=False)
        (script := Path(folder, "forest.R")).write_text(_FOREST)
        command = [rscript, script, table, measure, *map(str, [HORIZON, *GRID])]
        return [*map(float, subprocess.check_output(command).splitlines()[-1].split())]


def compared(rscript: str, data: pd.DataFrame, hazards: str, measure: str) -> dict[str, float]:
    start = time.process_time()
    fit = fit_of(data, measure, grid=GRID)
    results = {"ours": [time.process_time() - start, fit.overall.estimate, *fit.estimate]}
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(table := Path(folder, "data.csv"), index=False)
        (script := Path(folder, "forest.R")).write_text(_FOREST)
        command = [rscript, script, table, measure, *map(str, [HORIZON, *GRID])]
        results["grf"] = [*map(float, subprocess.check_output(command).splitlines()[-1].split())]
    measures = {}
    for name, (seconds, overall, *curve) in results.items():
        measures[f"curve, {name}"] = np.mean((curve - true_effect(hazards, measure, GRID)) ** 2)
        measures[f"overall, {name}"] = (overall - true_effect(hazards, measure)) ** 2
        measures[f"seconds, {name}"] = seconds
    print(hazards, measures, file=sys.stderr, flush=True)
    return measures


def main(rscript: str, replications: str = "10") -> None:
    table = {}
    for hazards, measure in (("proportional", "risk"), ("crossing", "restricted-mean")):
        samples = (draw(stream(hazards, 0, k), 3000, hazards) for k in range(int(replications)))
        means = pd.DataFrame(compared(rscript, data, hazards, measure) for data in samples).mean()
        means[~means.index.str.startswith("seconds")] **= 0.5
        table[f"{hazards.capitalize()}, {measure}"] = means.sort_index()
    print(markdown(pd.DataFrame(table).T))


if __name__ == "__main__":
    main(*sys.argv[1:])
