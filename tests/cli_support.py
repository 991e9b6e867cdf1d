"""Two ways to run the command, and a table to run it on."""

import contextlib
import io
import shlex
import subprocess
import sysconfig
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import hdcate
from hdcate._cli import main

COMMAND = str(Path(sysconfig.get_path("scripts"), "hdcate"))
ROLES = "--outcome y --treatment d --by age"


class Run(NamedTuple):
    status: int
    out: str
    err: str

    def band(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out))

    def refusal(self):
        assert (self.status, self.out) == (2, ""), self.err
        assert self.err.startswith("Error: ")
        assert self.err.count("\n") == 1
        return self.err


def words_of(*parts):
    """Text is split as a shell would split it. A path or a list is taken as it is."""
    lists = (shlex.split(p) if isinstance(p, str) else np.atleast_1d(p) for p in parts)
    return [str(word) for words in lists for word in words]


def installed(*parts, **settings):
    done = subprocess.run([COMMAND, *words_of(*parts)], capture_output=True, **settings)
    return Run(done.returncode, done.stdout.decode(), done.stderr.decode())


def in_process(*parts):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(words_of(*parts))
    return Run(status, out.getvalue(), err.getvalue())


def study(rows=240):
    random = np.random.default_rng(0)
    age, x1, x2, x3, noise = random.normal(size=(5, rows))
    d = (random.random(rows) < 1 / (1 + np.exp(-0.5 * x1))).astype(int)
    return pd.DataFrame(
        {
            "y": 2 * x1 + x2 + x1 * x2 + d * (1 + age) + noise,
            "d": d,
            "x1": x1,
            "x2": x2,
            "x3": x3,
            "age": 40 + 5 * age,
            "region": random.choice([1, 2, 10], rows),
            "school": np.arange(rows) // 4,
            "part": np.arange(rows) % 3,
            "w": random.uniform(0.5, 2, rows),
            "p": 1 / (1 + np.exp(-0.5 * x1)),
            "m0": 2 * x1,
            "m1": 2 * x1 + 1,
        }
    )


def saved(frame, folder):
    frame.to_csv(folder / "study.csv", index=False)
    return folder / "study.csv"


def python_fit(frame, **options):
    return hdcate.estimate(frame, **{"outcome": "y", "treatment": "d", "by": "age"} | options)


def assert_same_band(found, expected):
    expected = expected.astype(dict.fromkeys(expected.select_dtypes("category"), object))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-8)
