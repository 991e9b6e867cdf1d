"""What must not change a result, for every registered estimand."""

import numpy as np
import pytest

from tests.laws.support import NAMES, answers, answers_of, assert_same, case, fit_of, times

every_estimand = pytest.mark.parametrize("name", NAMES)
both_first_stages = pytest.mark.parametrize("nonlinear", [False, True], ids=["linear", "nonlinear"])
MIRRORED = {"treated": "untreated", "untreated": "treated"}


@every_estimand
def test_the_nonlinear_sample_gets_flexible_models(name):
    """Otherwise the laws below would leave half of the first stage untried."""
    assert "candidates" in fit_of(name, nonlinear=True).diagnostics().tables


@every_estimand
@pytest.mark.parametrize(("unit", "shift", "nonlinear"), [(1e-9, 0, False), (1e10, 3e12, True)])
def test_the_outcome_in_another_unit(name, unit, shift, nonlinear):
    table = case(name, nonlinear).table
    fit = fit_of(name, table.assign(y=unit * table["y"] + shift), nonlinear)
    assert_same(answers(fit), times(answers_of(name, nonlinear), unit))


@both_first_stages
@pytest.mark.parametrize("unit", [1e-7, -1e8])
def test_a_dose_in_another_unit(unit, nonlinear):
    table = case("dose", nonlinear).table
    fit = fit_of("dose", table.assign(d=unit * (table["d"] + 40)), nonlinear)
    assert_same(answers(fit), times(answers_of("dose", nonlinear), 1 / unit))


@every_estimand
@both_first_stages
def test_recoded_controls_and_shuffled_rows(name, nonlinear):
    table = case(name, nonlinear).table
    recoded = table.assign(
        z1=-table["x1"],
        a2=1e6 * table["x2"] + 5e7,
        x3=3 - 1e-5 * table["x3"],
        income=-table["income"],
        region=table["region"].map({"a": "west", "b": "east", "c": "north"}),
    ).sample(frac=1, random_state=0)
    fit = fit_of(name, recoded, nonlinear, controls=["region", "x3", "income", "a2", "z1"])
    assert_same(answers(fit), answers_of(name, nonlinear))


@both_first_stages
@pytest.mark.parametrize("name", [name for name in NAMES if name not in ("did", "arms")])
def test_swapping_the_arms_changes_the_sign(name, nonlinear):
    """A panel's treatment has a direction, and several arms have their own law."""
    own = case(name, nonlinear)
    estimand = MIRRORED.get(name, own.options["estimand"])
    fit = own.fit(data=own.table.assign(d=1 - own.table["d"]), estimand=estimand)
    assert_same(answers(fit), times(answers_of(name, nonlinear), -1), limits=False)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "everyone")) for name in NAMES]
)
def test_a_control_of_two_values_in_any_spelling(name):
    table = case(name, True).table
    flag, controls = table["region"] == "a", ["x1", "x2", "x3", "income", "flag"]
    first, *others = (
        answers(fit_of(name, table.assign(flag=spelt), True, controls=controls))
        for spelt in (flag, flag.map({True: "no", False: "yes"}), 2 - flag)
    )
    for other in others:
        assert_same(other, first)


@both_first_stages
def test_swapping_the_instrument_changes_nothing(nonlinear):
    table = case("compliers", nonlinear).table
    fit = fit_of("compliers", table.assign(z=1 - table["z"]), nonlinear)
    assert_same(answers(fit), answers_of("compliers", nonlinear))


@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
@every_estimand
def test_rows_of_weight_zero_are_dropped_and_a_common_factor_is_nothing(name):
    table = case(name).table
    is_kept = table["unit"] % 5 > 0
    spoiled = table.assign(w=1e7 * table["w"] * is_kept, y=np.where(is_kept, table["y"], 1e6))
    dropped, weighted = (fit_of(name, one, weights="w") for one in (table[is_kept], spoiled))
    assert_same(answers(weighted), answers(dropped))
