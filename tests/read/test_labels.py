"""From a labelled file to a fit: a code is never taken for a label, nor a label for a code."""

import functools

import numpy as np
import pytest

import hdcate
from tests import inputs
from tests.cli_support import assert_same_band, in_process
from tests.file_forms import FORMATS, write_spss, write_stata
from tests.inputs import DATA, assert_same_curve, refusal

fit = functools.partial(inputs.fit, first_stage="parametric")
FLAGS = "--outcome y --treatment d --by x1 --controls x2 x3 --first-stage parametric --n-boot 100"
SICK = DATA.assign(y=1 * (DATA["y"] > 0))


@pytest.fixture(params=["spss", "stata"])
def labelled(request, tmp_path):
    def write(frame, **labels):
        if request.param == "spss":
            return write_spss(frame, tmp_path, variable_value_labels=labels)
        return write_stata(frame, tmp_path, value_labels=labels)

    return write


def test_an_outcome_with_1_for_yes_and_2_for_no_keeps_its_sign(labelled, tmp_path):
    expected = fit(SICK).band()
    path = labelled(SICK.assign(y=2 - SICK["y"]), y={1: "Yes", 2: "No"})
    text = FORMATS["csv"](SICK.assign(y=np.where(SICK["y"], "Yes", "No")), tmp_path)
    for file, flag in ((path, ""), (path, "--as-numbers y"), (text, "")):
        assert_same_band(in_process("fit", file, FLAGS, flag, "--format csv").band(), expected)


def test_other_labels_of_an_outcome_are_refused_with_the_direction_of_the_codes(labelled):
    path = labelled(SICK.assign(y=2 - SICK["y"]), y={1: "sick", 2: "well"})
    message = in_process("fit", path, FLAGS).refusal()
    assert "'sick' (code 1)" in message
    assert "a positive effect is a move towards 'well'" in message


def test_a_treated_value_that_is_one_arms_code_and_means_the_other_is_refused(labelled):
    path = labelled(DATA.assign(d=DATA["d"] + 1), d={1: "No", 2: "Yes"})
    message = in_process("fit", path, FLAGS, "--treated 1").refusal()
    assert "'No' (code 1) and 'Yes' (code 2)" in message
    assert "--treated No or --treated Yes" in message
    for data in (hdcate.read(path), hdcate.read(path, as_numbers="d")):
        assert "could mean either" in refusal(data[data["x4"] > -9], treated=1)
        for treated in (None, "Yes", 2):
            assert_same_curve(fit(data, treated=treated), fit())


def test_a_code_that_can_mean_only_one_arm_names_it(labelled):
    for codes, labels in [
        (DATA["d"], {0: "No", 1: "Yes"}),
        (2 - DATA["d"], {1: "Yes", 2: "No"}),
        (2 - DATA["d"], {1: "drug", 2: "placebo"}),
    ]:
        data = hdcate.read(labelled(DATA.assign(d=codes), d=labels))
        assert_same_curve(fit(data, treated=1), fit())


def test_codes_do_not_outlive_a_recoding(labelled):
    data = hdcate.read(labelled(DATA.assign(d=DATA["d"] + 1), d={1: "No", 2: "Yes"}))
    data["d"] = 1 * (data["d"] == "Yes")
    assert_same_curve(fit(data, treated=1), fit())
