"""Whole processes, beside one that only imports pandas."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import hdcate
from benchmarks.measure import Line, alternating


def _beside_pandas(work: str, arguments: list[str], most: float | None) -> Line:
    """Both read their modules' bytecode, as installed packages do. The first run writes it."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        run = partial(subprocess.run, env=environment, check=True, stdout=subprocess.DEVNULL)
        commands = ([sys.executable, *words] for words in (arguments, ["-c", "import pandas"]))
        ours, pandas = alternating(*(partial(run, command) for command in commands), 6)
    return Line(work, ours, "`import pandas`", pandas, most)


def imports() -> list[Line]:
    limits = {"import hdcate": 1.3, "from hdcate import estimate": None}
    return [_beside_pandas(f"`{code}`", ["-c", code], most) for code, most in limits.items()]


def command() -> list[Line]:
    with tempfile.TemporaryDirectory() as folder:
        hdcate.births().to_csv(file := Path(folder, "births.csv"), index=False)
        flags = "--outcome bweight --treatment mbsmoke --by mage --controls * --exclude lbweight"
        arguments = ["-m", "hdcate", "fit", str(file), *flags.split()]
        return [_beside_pandas("`hdcate fit` on the births", arguments, 3)]
