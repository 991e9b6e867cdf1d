"""Run the benchmarks, each in a process of its own, and print their table in Markdown."""

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from benchmarks import second_stage, whole
from benchmarks.measure import Line

BENCHMARKS: dict[str, Callable[[], list[Line]]] = {
    "small": partial(whole.against_doubleml, 1000, 100),
    "wide": partial(whole.against_doubleml, 1000, 500),
    "medium": partial(whole.against_doubleml, 20_000, 200),
    "table": whole.papers_size,
    "dictionary": whole.papers_dictionary,
    "paper": whole.papers_second_stage,
    "p-over-n": whole.more_controls_than_rows,
    "scaling": whole.ten_times_the_rows,
    "import": whole.imports,
    "million": second_stage.a_million_rows,
    "surface": second_stage.a_surface,
    "kernels": second_stage.kernels,
}


def ratio_text(ratio: float) -> str:
    return f"{ratio:.2f}" if ratio > 0.3 else f"1/{1 / ratio:.1f}".removesuffix(".0")


def row(line: Line) -> str:
    target = "" if line.most is None else ratio_text(line.most).removesuffix(".00")
    cells = [
        line.work,
        f"{line.seconds:.3g}",
        line.yardstick,
        f"{line.yardstick_seconds:.3g}",
        ratio_text(line.ratio),
        target + ("" if line.holds else " (missed)"),
        line.memory,
    ]
    return f"| {' | '.join(cells)} |"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; all by default")
    names = parser.parse_args().names or list(BENCHMARKS)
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
