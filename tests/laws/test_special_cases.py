"""Designs that must agree where one is a case of another."""

import pandas as pd
import pytest

import hdcate
from tests.laws.support import answers, answers_of, assert_same, case, fit_of, times


@pytest.mark.parametrize("reference", [0, 1])
def test_two_arms_are_everyones_effect(reference):
    fit = fit_of("everyone", estimand=hdcate.Arms(reference))
    assert_same(answers(fit), times(answers_of("everyone"), 1 - 2 * reference))


def test_an_instrument_that_equals_the_treatment_gives_everyones_effect():
    table = case("everyone").table
    fit = fit_of("everyone", table.assign(z=table["d"]), estimand=hdcate.Compliers("z"))
    assert_same(answers(fit), answers_of("everyone"))


def test_two_periods_give_the_effect_on_the_treated_of_the_change():
    table = case("treated").table
    before = table.assign(t=0, d=0, y=5 * table["x3"])
    long = pd.concat([before, table.assign(t=1, y=before["y"] + table["y"])], ignore_index=True)
    fit = fit_of("treated", long, estimand=hdcate.DiD("unit", "t"))
    assert_same(answers(fit), answers_of("treated"))


@pytest.mark.parametrize("skewed", [False, True])
def test_an_arm_of_a_joint_fit_is_that_arm_alone(skewed):
    table = case("arms").table
    joint = fit_of("arms", table.assign(y=1.8 ** table["y"]) if skewed else table)
    for arm, rows in joint.band(kind="pointwise").groupby("arm", observed=True):
        alone = joint.arm(arm).band(kind="pointwise")
        pd.testing.assert_frame_equal(rows.drop(columns="arm").reset_index(drop=True), alone)


def test_a_placebo_of_the_joint_curve_is_that_period_alone():
    """At one bandwidth, since a period alone may choose its own."""
    fit = fit_of("did", bandwidth=0.4)
    for since, rows in fit.placebo().band(kind="pointwise").groupby("since", observed=True):
        alone = fit.since(since).band(kind="pointwise")
        pd.testing.assert_frame_equal(rows.drop(columns="since").reset_index(drop=True), alone)
