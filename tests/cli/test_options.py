"""Every flag gives what its option gives in Python."""

import inspect
import json
import re

import numpy as np
import pandas as pd
import pytest

import hdcate
from hdcate._cli import fit as fit_command
from hdcate._cli import main
from hdcate._cli.flags import build_parser, flag_of
from tests.cli_support import ROLES, assert_same_band, in_process, python_fit, saved, study

GROUPS = {"by": ["age", "region"], "categorical": True}
CASES = {
    "": {},
    "--controls x1 --controls x2": {"controls": ["x1", "x2"]},
    "--controls 'x*' --exclude x1": {"controls": ["x2", "x3"]},
    "--formula '~ x1*x2'": {"controls": "~ x1*x2"},
    "--formula 'x1 + I(x2**2)'": {"controls": "x1 + I(x2**2)"},
    "--controls '~ x1*x2'": {"controls": "~ x1*x2"},
    "--formula '~ . - m0 - m1 - p'": {"controls": "~ . - m0 - m1 - p"},
    "--controls x1 x2 --dictionary-degree 2": {"controls": hdcate.Dictionary(["x1", "x2", "age"])},
    "--controls x1 x2 --dictionary-degree 3 --dictionary-interactions 1": {
        "controls": hdcate.Dictionary(["x1", "x2", "age"], 3, 1)
    },
    "--treated 0": {"treated": 0},
    "--cluster school --weights w": {"cluster": "school", "weights": "w"},
    "--controls x1 x3 --first-stage parametric --clip 0.3": {
        "controls": ["x1", "x3"],
        "first_stage": "parametric",
        "clip": 0.3,
    },
    "--folds 2 --repeats 2 --seed 7": {"folds": 2, "repeats": 2, "seed": 7},
    "--folds part --propensity 0.5": {"folds": "part", "propensity": 0.5},
    "--propensity p --predictions m0 m1": {
        "propensity": "p",
        "predictions": {"untreated": "m0", "treated": "m1"},
    },
    "--method paper --multiplier wild --n-boot 200": {
        "method": "paper",
        "multiplier": "wild",
        "n_boot": 200,
    },
    "--grid 7 --bandwidth 3 --kernel epanechnikov --degree 2 --jitter 0.5": {
        "grid": 7,
        "bandwidth": 3,
        "kernel": "epanechnikov",
        "degree": 2,
        "jitter": 0.5,
    },
    "--grid 38 40.5 --bandwidth cv": {"grid": [38, 40.5], "bandwidth": "cv"},
    "--grid age=40 --bias-correction": {"grid": [40], "bias_correction": True},
    "--by x1 --grid x1=-1e-1 -2e-1 age=39 41 --bandwidth 3 0.6": {
        "by": ["age", "x1"],
        "grid": {"age": [39, 41], "x1": [-0.1, -0.2]},
        "bandwidth": [3, 0.6],
    },
    "--by region --categorical region --per-group": GROUPS | {"per_group": True},
    "--by region --categorical region --grid region=10 2": GROUPS | {"grid": {"region": [10, 2]}},
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return saved(study(), tmp_path_factory.mktemp("study"))


@pytest.fixture
def controls_of(monkeypatch):
    """Run the command, and return the controls that its result records."""
    fits = []

    def recording(*args, **options):
        fits.append(hdcate.estimate(*args, **options))
        return fits[-1]

    def run(*parts):
        done = in_process("fit", *parts)
        assert done.status == 0, done.err
        return fits[-1].settings["controls"]

    monkeypatch.setattr(fit_command, "estimate", recording)
    return run


def test_every_option_has_a_flag():
    wanted = {
        *inspect.signature(hdcate.estimate).parameters,
        *inspect.signature(hdcate.Curve.band).parameters,
        *inspect.signature(hdcate.read).parameters,
    }
    command = build_parser()._subparsers._group_actions[0].choices["fit"]
    assert wanted - {action.dest for action in command._actions} == {
        "data",
        "self",
        "path",
        "columns",
    }


def test_help_states_the_engines_defaults(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    shown = capsys.readouterr().out
    stated = dict(re.findall(r"^  (--\S+) .*?\s+?(\S+) \(default\)", shown, re.MULTILINE))
    defaults = {
        flag_of(name): str(parameter.default)
        for function in (hdcate.estimate, hdcate.Curve.band)
        for name, parameter in inspect.signature(function).parameters.items()
        if type(parameter.default) in (str, int, float)
    }
    chosen = {"--bandwidth": hdcate.smooth(np.arange(90) % 2, np.arange(90)).settings["bandwidth"]}
    chosen["--better"] = inspect.signature(hdcate.Fit.ranked).parameters["better"].default
    chosen["--cost"] = f"{inspect.signature(hdcate.Ranked.gain).parameters['cost'].default:g}"
    assert stated == defaults | chosen | {"--format": "summary", "--out-level": defaults["--level"]}


@pytest.mark.filterwarnings("ignore::hdcate.BlurWarning")
@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
@pytest.mark.parametrize("flags", CASES)
def test_flags_give_the_band_of_their_options(flags, file):
    frame, options = study(), dict(CASES[flags])
    if options.pop("categorical", False):
        frame["region"] = frame["region"].astype("category")
    found = in_process("fit", file, ROLES, flags, "--format csv").band()
    assert_same_band(found, python_fit(frame, **options).band())


@pytest.mark.parametrize("band", [{"level": 0.9, "side": "upper"}, {"kind": "pointwise"}])
def test_the_band_asked_for_is_printed_in_every_format(band, file):
    flags = " ".join(f"--{name} {value}" for name, value in band.items()) + " --grid 4"
    expected = python_fit(study(), grid=4).band(**band)
    assert_same_band(in_process("fit", file, ROLES, flags, "--format csv").band(), expected)

    text = in_process("fit", file, ROLES, flags, "--format json").out
    rows = json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
    assert_same_band(pd.DataFrame(rows).astype(float), expected.replace(-np.inf, np.nan))

    last_lines = in_process("fit", file, ROLES, flags).out.splitlines()[-4:]
    upper = [float(line.split()[-1]) for line in last_lines]
    assert upper == pytest.approx(expected["upper"].tolist(), abs=0.005)


def test_a_random_seed_is_printed_and_gives_the_result_again(file):
    first, second = (in_process("fit", file, ROLES, "--seed random").out for _ in range(2))
    assert first != second
    seed = re.search(r"seed\s+(\d+)", first)[1]
    assert in_process("fit", file, ROLES, f"--seed {seed}").out == first


def test_progress_goes_to_standard_error(file):
    loud, quiet = (in_process("fit", file, ROLES, flag) for flag in ("--progress", "--no-progress"))
    assert loud.out == quiet.out
    assert "\r" in loud.err
    assert "\r" not in quiet.err


def test_dates_are_typed_and_printed_in_iso_form(tmp_path):
    frame = study()
    frame["age"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(len(frame)), "D")
    days = ["2024-03-01", "2024-05-02"]
    done = in_process("fit", saved(frame, tmp_path), ROLES, "--format json --grid", days)
    rows = pd.DataFrame(json.loads(done.out))
    assert rows["age"].tolist() == [f"{day}T00:00:00" for day in days]
    assert rows["estimate"].tolist() == pytest.approx(python_fit(frame, grid=days).estimate)


def test_whole_number_groups_keep_their_names_beside_a_gap(tmp_path):
    frame = study().astype({"region": float})
    frame.loc[0, "region"] = np.nan
    flags = "--outcome y --treatment d --by region --categorical region --missing drop --format csv"
    lines = in_process("fit", saved(frame, tmp_path), flags).out.splitlines()
    assert [line.partition(",")[0] for line in lines] == ["region", "1", "2", "10"]


def test_patterns_skip_columns_with_another_role_or_no_name(tmp_path, controls_of):
    study().to_csv(tmp_path / "numbered.csv")
    roles = "--cluster school --weights w --propensity p --predictions m0 m1"
    found = controls_of(tmp_path / "numbered.csv", ROLES, roles, "--controls '*'")
    assert found == ["x1", "x2", "x3", "region", "part", "age"]


def test_an_exact_name_wins_over_a_pattern_and_a_formula(tmp_path, controls_of, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "~ I(open('ran', 'w'))"
    file = saved(study().rename(columns={"x2": "x*", "x3": code, "w": "x[1]"}), tmp_path)
    for name in ("x*", code, "x[1]"):
        assert controls_of(file, ROLES, "--controls", [name]) == [name, "age"]
    assert code in controls_of(file, ROLES, "--controls '*'")
    assert "no column" in in_process("fit", file, ROLES, "--controls", [code[2:]]).refusal()
    assert not (tmp_path / "ran").exists()


def test_missing_codes_for_all_columns_and_for_one_combine(tmp_path):
    frame = study()
    coded = frame.copy()
    coded.loc[0, "x1"], coded.loc[1, "age"] = -9, 10
    flags = "--controls x1 region --na-values -9 age=10 --missing drop --format csv"
    done = in_process("fit", saved(coded, tmp_path), ROLES, flags)
    assert_same_band(done.band(), python_fit(frame[2:], controls=["x1", "region"]).band())
    assert "Warning: Dropped 2 of 240 rows" in done.err


@pytest.mark.parametrize("split", [False, True])
def test_streamed_parquet_gives_the_band_of_the_table(split, tmp_path):
    frame = study()
    if split:
        frame[:100].to_parquet(tmp_path / "a.parquet", index=False)
        frame[100:].to_parquet(tmp_path / "b.parquet", index=False)
    else:
        frame.to_parquet(tmp_path / "a.parquet")
    source = [tmp_path] if split else [tmp_path / "a.parquet", "--stream"]
    found = in_process("fit", *source, ROLES, "--controls 'x?' --grid 38 42 --format csv").band()
    assert_same_band(found, python_fit(frame, controls=["x1", "x2", "x3"], grid=[38, 42]).band())
    assert "--decimal does not" in in_process("fit", *source, ROLES, "--decimal ,").refusal()
