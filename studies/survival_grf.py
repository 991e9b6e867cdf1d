"""Error and processor time beside grf's causal survival forest, each on one thread.

Run it as `python -m studies.survival_grf RSCRIPT FOLDER [REPLICATIONS]`, with an R that has grf.
The folder keeps the forest's results, each of which takes 40 seconds.
"""

import json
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


def compared(rscript: str, folder: Path, hazards: str, measure: str, k: int) -> pd.DataFrame:
    """Each method's squared errors and seconds, on one sample."""
    data, kept = (
        draw(stream(hazards, 0, k), 3000, hazards),
        folder / f"{hazards}-{measure}-{k}.json",
    )
    if not kept.exists():
        kept.write_text(json.dumps(forest(rscript, data, measure)))
    start = time.process_time()
    fit = fit_of(data, measure, grid=GRID)
    results = {"default": [time.process_time() - start, fit.overall.estimate, *fit.estimate]}
    # The default is narrow so that its band covers. The forest has no uniform band to protect.
    wide = fit.resmooth(bandwidth=2 * fit.bandwidth[0], degree=2)
    results["twice the bandwidth"] = [
        time.process_time() - start,
        wide.overall.estimate,
        *wide.estimate,
    ]
    results["grf"] = json.loads(kept.read_text())
    truth, average = true_effect(hazards, measure, GRID), true_effect(hazards, measure)
    rows = {
        name: [np.mean((curve - truth) ** 2), (overall - average) ** 2, seconds]
        for name, (seconds, overall, *curve) in results.items()
    }
    return pd.DataFrame(rows, ["curve", "overall", "seconds"]).T


def main(rscript: str, folder: str, replications: str = "8") -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    table = {}
    for hazards, measure in (("proportional", "risk"), ("crossing", "restricted-mean")):
        samples = pd.concat(
            compared(rscript, Path(folder), hazards, measure, k) for k in range(int(replications))
        )
        for name, rows in samples.groupby(level=0, sort=False):
            gaps = rows["curve"].to_numpy() ** 0.5 - samples["curve"][["grf"]].to_numpy() ** 0.5
            table[f"{hazards.capitalize()}, {measure}: {name}"] = {
                "curve RMSE": rows["curve"].mean() ** 0.5,
                "less grf's, in pairs": gaps.mean(),
                "its se": gaps.std(ddof=1) / len(gaps) ** 0.5,
                "overall RMSE": rows["overall"].mean() ** 0.5,
                "seconds": rows["seconds"].median(),
            }
    print(markdown(pd.DataFrame(table).T))


if __name__ == "__main__":
    main(*sys.argv[1:])
