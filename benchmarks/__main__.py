"""Run the benchmarks, each in a process of its own, and print their table in Markdown."""

import argparse
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from benchmarks import curves, outputs, panels, processes, second_stage, streaming, survival, whole
from benchmarks.measure import BUSY, Line

Benchmarks = dict[str, Callable[[], list[Line]]]

# The table in docs/benchmarks.md.
PAGE: Benchmarks = {
    "small": partial(whole.against_doubleml, 1000, 100, {"auto": 30, "lasso-ridge": 50}),
    "wide": partial(whole.against_doubleml, 1000, 500, {"auto": 100}),
    "medium": partial(whole.against_doubleml, 20_000, 200, {"lasso-ridge": 120}),
    "acic": whole.acic,
    "p-over-n": whole.more_controls_than_rows,
    "table": whole.papers_size,
    "curved": whole.curved_effect,
    "dictionary": whole.papers_dictionary,
    "scaling": whole.ten_times_the_rows,
    "arms": curves.twenty_arms,
    "outcomes": partial(curves.ten_outcomes, 20_000, 200),
    "survival": partial(survival.against_plain, 3000),
    "did": panels.beside_did,
    "million": second_stage.a_million_rows,
    "surface": second_stage.a_surface,
    "report": outputs.report,
    "command": processes.command,
    "parquet": streaming.bytes_read,
}
BENCHMARKS: Benchmarks = PAGE | {
    "bends": whole.screen_for_bends,
    "absorb": whole.fixed_effects,
    "two-factors": whole.two_factors,
    "outcomes-large": partial(curves.ten_outcomes, 200_000, 400),
    "survival-large": partial(survival.against_plain, 100_000),
    "periods": panels.many_periods,
    "summary": outputs.summary,
    "ranking": outputs.ranking,
    "screen": second_stage.screening,
    "paper": whole.papers_second_stage,
    "adaptive": second_stage.adaptive_on_a_million_rows,
    "import": processes.imports,
    "kernels": second_stage.kernels,
}


def ratio_text(ratio: float) -> str:
    return f"{ratio:.3g}" if ratio > 0.2 else f"1/{1 / ratio:.3g}"


def row(line: Line) -> str:
    cost = ", ".join(filter(None, [f"{line.seconds:.3g} {line.unit}", line.memory]))
    target = "" if line.most is None else ratio_text(line.most)
    return f"| {' | '.join([line.work, cost, line.yardstick, ratio_text(line.ratio), target])} |"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"all, or any of {', '.join(BENCHMARKS)}")
    parser.add_argument(
        "--busy", action="store_true", help="for a shared machine: processor time, on one thread"
    )
    options = parser.parse_args()
    if options.busy:
        os.environ.update({BUSY: "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    names = list(BENCHMARKS) if options.names == ["all"] else options.names or list(PAGE)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    print("| Work | Cost | Yardstick | Ratio | Target |")
    print("|---" * 5 + "|", flush=True)
    missed = []
    for name in names:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            for line in process.submit(BENCHMARKS[name]).result():
                print(row(line), flush=True)
                missed += [] if line.holds else [line.work]
    for work in missed:
        print(f"Over its target of time or memory: {work}", file=sys.stderr)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
