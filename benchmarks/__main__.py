"""Run the benchmarks, each in a process of its own, and print their table in Markdown."""

import argparse
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from benchmarks import curves, outputs, panels, second_stage, streaming, survival, whole
from benchmarks.measure import BUSY, Line

BENCHMARKS: dict[str, Callable[[], list[Line]]] = {
    "small": partial(whole.against_doubleml, 1000, 100, 30),
    "wide": partial(whole.against_doubleml, 1000, 500, 60),
    "medium": partial(whole.against_doubleml, 20_000, 200, 120),
    "table": whole.papers_size,
    "bends": whole.screen_for_bends,
    "curved": whole.curved_effect,
    "acic": whole.acic,
    "absorb": whole.fixed_effects,
    "two-factors": whole.two_factors,
    "arms": curves.twenty_arms,
    "outcomes": partial(curves.ten_outcomes, 20_000, 200),
    "outcomes-large": partial(curves.ten_outcomes, 200_000, 400),
    "survival": partial(survival.against_plain, 3000),
    "survival-large": partial(survival.against_plain, 100_000),
    "did": panels.beside_did,
    "periods": panels.many_periods,
    "summary": outputs.summary,
    "report": outputs.report,
    "ranking": outputs.ranking,
    "dictionary": whole.papers_dictionary,
    "paper": whole.papers_second_stage,
    "p-over-n": whole.more_controls_than_rows,
    "scaling": whole.ten_times_the_rows,
    "import": whole.imports,
    "million": second_stage.a_million_rows,
    "adaptive": second_stage.adaptive_on_a_million_rows,
    "screen": second_stage.screening,
    "surface": second_stage.a_surface,
    "parquet": streaming.bytes_read,
    "kernels": second_stage.kernels,
}


def ratio_text(ratio: float) -> str:
    return f"{ratio:.2f}" if ratio > 0.2 else f"1/{1 / ratio:.1f}".removesuffix(".0")


def row(line: Line) -> str:
    target = "" if line.most is None else ratio_text(line.most).removesuffix(".00")
    cells = [
        line.work,
        f"{line.seconds:.3g}{line.unit}",
        line.yardstick,
        f"{line.yardstick_seconds:.3g}{line.unit}",
        ratio_text(line.ratio),
        target + ("" if line.holds else " (missed)"),
        line.memory,
    ]
    return f"| {' | '.join(cells)} |"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; all by default")
    parser.add_argument(
        "--busy", action="store_true", help="for a shared machine: processor time, on one thread"
    )
    options = parser.parse_args()
    if options.busy:
        os.environ.update({BUSY: "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    names = options.names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    print("| Work | Seconds | Yardstick | Seconds | Ratio | At most | Peak memory |")
    print("|---" * 7 + "|", flush=True)
    missed = False
    for name in names:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            for line in process.submit(BENCHMARKS[name]).result():
                print(row(line), flush=True)
                missed |= not line.holds
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
