"""Feed damaged input to the parsers. Only an InputError may come out, within the caps.

    python -m tests.fuzz [--seconds 60] [--seed 0] [--only text|numbers|dates|saved] [--case N]

Each case follows from the seed and its number, which a failure prints. The caps need POSIX.
"""

import argparse
import base64
import copy
import hashlib
import itertools
import json
import random
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zlib
from collections import Counter
from functools import cache
from pathlib import Path

import hdcate
from tests.file_forms import FORMATS, MESSY_FORMS, clean_frame

CASE_SECONDS, MOST_BYTES = 5, 3 * 2**30
SAVED = sorted(Path(__file__).with_name("saved").rglob("*.json"))
WITH_ROWS = Path(__file__).with_name("saved") / "format_1_rows.json"
PIECES = [
    *"\",;\t| \n\r\0.-+()%$€e:/TZ0123456789'\u00a0\ufeff\x1a\x0c\x85\u2028²٣",
    *(
        '""',
        "NA",
        "inf",
        "1e999",
        "sep=;\n",
        "Total",
        "TRUE",
        "9" * 25,
        "9" * 5000,
        "\ufdd0x\ufdd1",
    ),
]
NUMBERS = [
    "1",
    "-2.5",
    "1,234.50",
    "1.234,5",
    "1 234",
    "(3)",
    "12%",
    "CHF 5.-",
    "5 kr",
    "1e-3",
    "NA",
]
DATES = [
    *("2024-02-01", "13/02/2024", "2/13/24 2:30 PM", "Jun-2021", "06/2021", "01feb2024"),
    *("Saturday, June 05, 2021", "2024-02-01T01:00:00.5+01:00", "9999-12-31 23:59Z", "0001-01-01"),
]
OPTIONS = [
    *[{}] * 6,
    *({"decimal": ","}, {"header": 2}, {"delimiter": "space"}, {"encoding": "utf-16"}),
    *({"date_order": "mdy"}, {"na_values": [1, "2024-02-01", "1e40"]}, {"first_year": 1900}),
]
ODD_VALUES = [
    None,
    True,
    -1,
    0,
    1,
    2**63,
    10**400,
    1e308,
    0.5,
    "",
    "x",
    [],
    {},
    [[]],
    [None],
    [0] * 9,
]


def mutated(draw, data):
    data = bytearray(data)
    for _ in range(draw.choice([1, 1, 2, 6])):
        start = draw.randint(0, len(data))
        stop = start + draw.choice([0, 0, 1, 1, 4, 60, 10**6])
        piece = draw.choice(PIECES).encode()
        repeated = bytes(data[start:stop][:200]) * draw.choice([2, 300])
        data[start:stop] = draw.choice([piece, piece, piece, b"", draw.randbytes(1), repeated])
    return bytes(data)


@cache
def sound_texts():
    forms = [FORMATS[name] for name in ("csv", "tsv", "spaces")]
    forms += [form for name, form in MESSY_FORMS.items() if "excel" not in name]
    with tempfile.TemporaryDirectory() as folder:
        return [form(clean_frame(20), Path(folder)).read_bytes() for form in forms]


def text(draw, path):
    sound = draw.choice(sound_texts())
    noise = "".join(draw.choices(PIECES[:-2], k=draw.randint(1, 30))).encode()
    path.write_bytes(draw.choice([mutated(draw, sound)] * 3 + [noise, b"a,b\n" + noise]))
    hdcate.read(path, **draw.choice(OPTIONS))


def cells_like(examples):
    def read_cells(draw, path):
        kinds = draw.sample(examples, draw.randint(1, 2))
        cells = [draw.choice(kinds).encode() for _ in range(draw.randint(1, 3))]
        cells[0] = mutated(draw, cells[0]).decode(errors="ignore").replace('"', '""').encode()
        path.write_bytes(b"id;x\n" + b"".join(b'r;"%s"\n' % cell for cell in cells))
        hdcate.read(path, **draw.choice([*OPTIONS, {"as_numbers": "x"}]))

    return read_cells


@cache
def sound_documents():
    with tempfile.TemporaryDirectory() as folder:
        hdcate.load(WITH_ROWS).save(today := Path(folder, "today.json"), rows=True)
        return [json.loads(path.read_bytes()) for path in (*SAVED, today)]


def saved(draw, path):
    """Mostly with the checksum made to fit, which would otherwise stop every case."""
    document = copy.deepcopy(draw.choice(sound_documents()))
    holder, key = document, "result"
    while isinstance(inner := holder[key], dict | list) and inner and draw.random() < 0.9:
        holder, key = (
            inner,
            draw.choice(list(inner if isinstance(inner, dict) else range(len(inner)))),
        )
    if key == "data" and isinstance(holder[key], str):
        values = bytearray(zlib.decompress(base64.b64decode(holder[key])))
        for _ in range(8 * bool(values)):
            values[draw.randrange(len(values))] = draw.choice([0, 127, 255])
        holder[key] = base64.b64encode(zlib.compress(values)).decode()
    elif draw.random() < 0.15:
        del holder[key]
    else:
        holder[key] = draw.choice(ODD_VALUES)
    sealed = json.dumps(document.get("result"), sort_keys=True, separators=(",", ":")).encode()
    data = json.dumps(document | {"sha256": hashlib.sha256(sealed).hexdigest()}).encode()
    path.write_bytes(mutated(draw, data) if draw.random() < 0.1 else data)
    fit = hdcate.load(path)
    fit.summary()
    fit.band()


TARGETS = {"text": text, "numbers": cells_like(NUMBERS), "dates": cells_like(DATES), "saved": saved}


def run_case(target, seed, number, folder):
    """Returns "read" or "refused". Any other error, or a warning not of ours, is raised."""
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", hdcate.HdcateWarning)
        try:
            TARGETS[target](random.Random(f"{seed} {number}"), Path(folder, "case.txt"))
        except hdcate.InputError:
            return "refused"
    return "read"


class TooSlow(BaseException):
    """Not an Exception, which a reader would take for damage."""


def _too_slow(*_):
    raise TooSlow(f"over {CASE_SECONDS} seconds of processor time")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=TARGETS)
    parser.add_argument("--case", type=int)
    given = parser.parse_args()
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, resource.getrlimit(resource.RLIMIT_AS)[1]))
    signal.signal(signal.SIGPROF, _too_slow)
    targets, faults = [given.only] if given.only else list(TARGETS), set()
    for target in targets:
        tally, end = Counter(), time.process_time() + given.seconds / len(targets)
        with tempfile.TemporaryDirectory() as folder:
            for number in itertools.count() if given.case is None else [given.case]:
                signal.setitimer(signal.ITIMER_PROF, CASE_SECONDS)
                try:
                    tally[run_case(target, given.seed, number, folder)] += 1
                except (Exception, TooSlow) as error:
                    tally["FAILED"] += 1
                    ours = [
                        f
                        for f in traceback.extract_tb(error.__traceback__)
                        if "hdcate" in f.filename
                    ]
                    fault = (type(error).__name__, *[f"{f.filename}:{f.lineno}" for f in ours[-1:]])
                    if fault not in faults:
                        print(f"--only {target} --case {number}:", *fault, str(error)[:200])
                    faults.add(fault)
                signal.setitimer(signal.ITIMER_PROF, 0)
                if time.process_time() > end:
                    break
        print(f"{target}:", ", ".join(f"{count:,} {verdict}" for verdict, count in tally.items()))
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
