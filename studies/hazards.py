"""The default call of every design under every hazard. Exit status 1 marks a surprise."""

import argparse
import math
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import hdcate
from studies.running import stream
from studies.trials import covers
from studies.worlds import DESIGNS, HAZARDS

# Here the data may not answer, so a warning or a refusal that names the cause passes too.
CAUSES = {
    **{("weak overlap", design): ("Overlap is", "determine", "unbounded") for design in DESIGNS},
    ("150 rows", "compliers"): ("the instrument is weak",),
    ("150 rows", "instrumented"): ("the instrument is weak",),
    ("a rare arm", "compliers"): ("the instrument is weak",),
}
MOST_WARNED = 0.1
MEASURES = ["covered", "warned", "refused", "missed in silence"]


def replicate(hazard: str, design: str, seed: int, number: int) -> tuple[list[bool], list[str]]:
    """The measures, and what the user was told."""
    random = stream(f"{hazard}, {design}", seed, number)
    case = DESIGNS[design](HAZARDS[hazard](random), random)
    covered, refused = False, False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hdcate.HdcateWarning)
            fit = case.fit(seed=int(random.integers(2**31)), n_boot=500)
        covered, said = covers(fit, case.truth(fit.grid)), list(fit.warnings)
    except hdcate.InputError as error:
        refused, said = True, [str(error)]
    is_told = any(cause in text for text in said for cause in CAUSES.get((hazard, design), [""]))
    return [covered, bool(said) and not refused, refused, not covered and not is_told], said


def passes(cell: tuple[str, str], shares: pd.Series, replications: int) -> bool:
    """Within three Monte Carlo errors of 95% coverage, and of one warning in ten fits."""

    def limit(rate: float) -> float:
        return rate + 3 * math.sqrt(rate * (1 - rate) / replications)

    if cell in CAUSES:
        return shares["missed in silence"] <= limit(0.05)
    return 1 - shares["covered"] <= limit(0.05) and shares["warned"] <= limit(MOST_WARNED)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.hazards", description=__doc__)
    parser.add_argument("--hazards", nargs="+", default=list(HAZARDS), choices=HAZARDS)
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS), choices=DESIGNS)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; all cores by default")
    parser.add_argument("--messages", action="store_true", help="count them, by their first words")
    options = parser.parse_args()
    print("| hazard | design |", " | ".join(MEASURES), "| |\n" + "|---" * 7 + "|")
    failures = 0
    for hazard in options.hazards:
        for design in options.designs:
            measures, said = zip(
                *Parallel(options.jobs)(
                    delayed(replicate)(hazard, design, options.seed, number)
                    for number in range(options.replications)
                ),
                strict=True,
            )
            shares = pd.Series(np.mean(measures, axis=0), MEASURES)
            passed = bool(passes((hazard, design), shares, options.replications))
            failures += not passed
            cells = [hazard, design, *shares.map("{:.2f}".format), "FAILS" * (not passed)]
            print(f"| {' | '.join(cells)} |", flush=True)
            if options.messages:
                kinds = Counter(_kind(text) for texts in said for text in texts)
                print(*(f"    {n} × {kind}\n" for kind, n in kinds.most_common(4)), sep="", end="")
    sys.exit(bool(failures))


def _kind(text: str) -> str:
    return " ".join([word for word in text.split() if word.isalpha()][:9])


if __name__ == "__main__":
    main()
