"""Refusals and warnings name flags and lines, and leave the user's text alone."""

import re

import numpy as np
import pytest

from hdcate._cli import fit as fit_command
from hdcate._cli.wording import Wording
from hdcate._messages import IN_ESTIMATE, Message, given, named, option
from tests.cli_support import ROLES, in_process, saved, study

REFUSALS = {
    "--outcom y": "There is no flag --outcom. Did you mean '--outcome'",
    "--n_boot 50": "Did you mean '--n-boot'",
    "--n-boot many": "--n-boot: invalid int value: 'many'",
    "--n-boot 5": "--n-boot 5 is too small",
    "--controls x11": "--controls: the file has no column 'x11'. Did you mean 'x1'",
    "--controls x1,x2": "with spaces between them",
    "--controls 'x1 + x2'": "pass it as --formula",
    "--controls 'z*'": "the pattern 'z*' matches no column",
    "--controls 'y*'": "matches only columns that it must skip: 'y'",
    "--controls y": "'y' is the outcome",
    "--controls x1 --exclude x2": "--exclude names 'x2'",
    "--controls x1 --formula x2": "either one formula or a list of names",
    "--controls '~' x1 + x2": "in one pair of quotes",
    "--formula 'y ~ x1'": "--formula 'y ~ x1' has a left side",
    "--formula '~ x1 +'": "--formula '~ x1 +' fails as a formula",
    "--formula x1 --dictionary-degree 2": "--dictionary-degree works on a list of names",
    "--dictionary-degree 9": "--dictionary-degree is 9, over the limit",
    "--dictionary-interactions 2": "needs --dictionary-degree",
    "--categorical region": "neither a by column nor a control",
    "--per-group": "--per-group needs a categorical by column",
    "--first-stage lasso": "--first-stage lasso is not known",
    "--method paper --weights w": "the paper has no --weights. Use --method pooled.",
    "--controls gaps": "Pass --missing drop to leave those rows out, or --missing indicator",
    "--treatment arm": "--treated 'new drug'.",
    "--controls stray": "'refused' in line 7",
    "--na-values agee=99": "no column 'agee'",
    "--table first": "--table first does not apply to delimited text",
    "--grid 38,40": "'38,40' is no value of 'age'",
    "--by x1 --grid 1 2": "'1' belongs to no by column",
    "--decimal x": "--decimal x is not known",
    "--outcome arm": "pass it to --as-numbers",
    "--formula ''": "The formula is empty",
    "--seed -1": "--seed -1 is too small",
    "--folds 2.5": "--folds 2.5 must be a whole number",
    "--level 95": "--level 95.0 must lie between 0 and 1",
    "--out-level 0.9": "Give --out too",
    "--side both": "--side both is not known",
    "--format xml": "--format xml is not known",
    "--out band.csv": "Give a folder",
    "--stream": "study.csv' is not a Parquet file. Leave out --stream.",
    "--out ''": "--out is empty",
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    frame = study()
    frame["gaps"] = frame["x1"].mask(frame.index == 3)
    frame["stray"] = frame["x2"].astype(object).mask(frame.index == 5, "refused")
    frame["arm"] = np.where(frame["d"], "new drug", "control")
    return saved(frame, tmp_path_factory.mktemp("study"))


@pytest.mark.parametrize("flags", REFUSALS)
def test_a_refusal_names_the_flag_and_no_keyword(flags, file):
    message = in_process("fit", file, ROLES, flags).refusal()
    assert REFUSALS[flags] in message
    assert re.findall(r"\w+=", message) in ([], ["stray="], ["age="])


def test_troubled_columns_that_are_not_used_cause_no_refusal(file):
    assert len(in_process("fit", file, ROLES, "--format csv --grid 3").band()) == 3


def test_a_file_that_is_absent_or_misplaced_is_refused(file):
    assert "Did you mean 'study.csv'" in in_process("fit", file.with_stem("stdy"), ROLES).refusal()
    assert "before the flags" in in_process("fit", ROLES, file).refusal()


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        (f"Use {option('folds', 4)}.", "Use --folds 4."),
        (f"Lower {named('n_boot')}, or", "Lower --n-boot, or"),
        ("as in " + given("treated", "it's"), """as in --treated 'it'"'"'s'"""),
        ("Cannot read data/seed=1/n_boot.csv at clip=2.", None),
        (f"{given('n_boot', 5)} is small at n_boot = 3", "--n-boot 5 is small at n_boot = 3"),
        (option("na_values", {"weights": ["9", ")"]}), "--na-values weights=9 'weights=)'"),
        (f"Pass {option('per_group', True)}{IN_ESTIMATE}.", "Pass --per-group."),
    ],
)
def test_keywords_become_flags_and_users_text_stays(message, reworded):
    assert Message(message).worded(Wording()) == (reworded or message)


def test_users_labels_stay_in_warnings(tmp_path):
    frame = study()
    frame["arm"] = np.where(frame.index < 6, "seed=1", "rest")
    done = in_process("fit", saved(frame, tmp_path), "--outcome y --treatment d --by arm")
    assert "arm = seed=1" in done.err


def test_an_influential_row_is_named_by_its_place_in_the_file(tmp_path):
    frame = study()
    frame.loc[50, "y"] = 777.0
    names, *rows = frame.to_csv(index=False).splitlines()
    lines = ["A title", "", names, *rows[:9], "", *rows[9:]]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    done = in_process("fit", tmp_path / "a.csv", ROLES)
    assert lines[55 - 1].startswith("777.0,")
    assert "Line 55 of the file carries" in done.err
    assert "Line 55 of the file carries" in done.out

    frame.to_parquet(tmp_path / "a.parquet")
    for flags in ("", "--stream"):
        assert "Row 51 of the file" in in_process("fit", tmp_path / "a.parquet", ROLES, flags).err


def test_an_unwritable_folder_is_refused_before_the_fit(file, monkeypatch):
    monkeypatch.setattr(fit_command, "estimate", lambda *_, **__: pytest.fail("It went on."))
    message = in_process("fit", file, ROLES, "--out", file / "results").refusal()
    assert "Cannot write into" in message
    assert "--out" in message


def test_the_report_never_replaces_the_data(file, tmp_path):
    data = tmp_path / "band.csv"
    data.write_bytes(file.read_bytes())
    assert "would replace the data" in in_process("fit", data, ROLES, "--out", tmp_path).refusal()


def test_a_refused_fit_leaves_no_folder(file, tmp_path):
    in_process("fit", file, ROLES, "--controls gaps --out", tmp_path / "a" / "b").refusal()
    assert list(tmp_path.iterdir()) == []


def test_running_out_of_memory_gives_one_line(file, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(fit_command, "estimate", exhausted)
    done = in_process("fit", file, ROLES)
    assert (done.status, done.err.count("\n")) == (1, 1)
    assert "Out of memory" in done.err
