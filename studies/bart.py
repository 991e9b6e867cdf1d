"""BART with the propensity as an input, from R's dbarts under its defaults, on one thread."""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd

_SCRIPT = """
data <- read.csv(commandArgs(TRUE))
x <- as.matrix(data[setdiff(names(data), c("y", "d"))])
set.seed(1)
seconds <- system.time({
  e <- colMeans(pnorm(dbarts::bart(x, data$d, verbose = FALSE)$yhat.train))
  fit <- dbarts::bart(cbind(x, e, d = data$d), data$y, cbind(x, e, d = 1 - data$d), verbose = FALSE)
})
draws <- (fit$yhat.train - fit$yhat.test) %*% (2 * data$d - 1) / nrow(x)
cat(mean(draws), quantile(draws, c(0.025, 0.975)), seconds[[1]] + seconds[[2]])
"""


def average_effect(rscript: str, data: pd.DataFrame) -> list[float]:
    """The posterior mean, the ends of its 95% interval, and the processor time."""
    with tempfile.TemporaryDirectory() as folder:
        pd.get_dummies(data).astype(float).to_csv(table := Path(folder, "data.csv"), index=False)
        (script := Path(folder, "bart.R")).write_text(_SCRIPT)
        return [
            *map(float, subprocess.check_output([rscript, script, table]).splitlines()[-1].split())
        ]
