"""Values that are not what they seem: missing codes, and labels with several spellings."""

import string

import numpy as np
import pandas as pd
import pytest

import hdcate
from tests.cli_support import in_process
from tests.inputs import DATA, N, assert_same_curve, fit, refusal

RANDOM = np.random.default_rng(0)
HEAP = np.arange(N) % 25 == 0
AGE, SCALE = RANDOM.integers(18, 91, N), RANDOM.integers(1, 6, N)
INCOME = RANDOM.lognormal(10, 1, N).round()
SITE = np.arange(N) % 30
NAMES = pd.Series([f"firm {k}" for k in SITE])


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (AGE, 999),
        (AGE, -1),
        (SCALE, 9),
        (SCALE, -9),
        (INCOME, -99),
        (INCOME, 9_999_999),
        (RANDOM.integers(500, 5500, N), 9999),
        (RANDOM.normal(25, 4, N).astype(np.float32), 99.9),
    ],
)
def test_a_heap_at_a_code_is_refused_in_every_role(values, code):
    data = DATA.assign(z=pd.Series(values).mask(HEAP, values.dtype.type(code)))
    for roles in (
        {"outcome": "z"},
        {"by": "z"},
        {"controls": ["z"]},
        {"controls": "~ z + x2"},
        {"treatment": "z", "estimand": "dose"},
    ):
        assert f"'z' holds {code} in 12 rows" in refusal(data, **roles)


@pytest.mark.parametrize(
    "values",
    [
        np.minimum(AGE + 20, 99),
        SCALE - 2,
        np.where(HEAP, 99, 0),
        np.where(HEAP, 999, SCALE * 100 - 1),
        np.where(HEAP, 99, 91 + SCALE // 2),
        np.where(HEAP, -1, RANDOM.normal(0, 0.05, N)),
    ],
    ids=["top-coded", "signs", "indicator", "prices", "years", "returns"],
)
def test_real_values_that_look_like_codes_pass(values):
    assert fit(DATA.assign(z=values), controls=["z"]).n_rows == N


def test_a_code_is_a_label_among_labels():
    data = DATA.assign(z=np.where(HEAP, 999, SITE))
    assert fit(data, controls="~ C(z)").n_rows == fit(data, controls="z", cluster="z").n_rows == N


@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
def test_each_remedy_for_a_code_works(tmp_path):
    data = DATA.assign(y=DATA["y"].mask(HEAP, -99))
    data.to_csv(path := tmp_path / "data.csv", index=False)
    assert 'na_values={"y": [-99]}' in refusal(data)
    dropped = fit(hdcate.read(path, na_values={"y": [-99]}), missing="drop")
    assert_same_curve(dropped, fit(DATA[~HEAP]))
    assert "write it as -99.00099 or read the file with as_numbers=['y']" in refusal(data)
    kept = fit(hdcate.read(path, as_numbers=["y"]))
    np.testing.assert_allclose(fit(data.replace(-99, -99.00099)).estimate, kept.estimate, atol=1e-3)

    command = "fit", path, "--outcome y --treatment d"
    for flags in ("--na-values y=-99", "--as-numbers y"):
        assert flags in in_process(*command).refusal()
        assert in_process(*command, flags, "--missing drop").status == 0


def test_a_code_in_one_streamed_file_is_found(tmp_path):
    DATA.assign(z=AGE).to_parquet(tmp_path / "a.parquet")
    DATA[:5].assign(z=999).to_parquet(tmp_path / "b.parquet")
    for keep_rows in (True, False):
        message = refusal(tmp_path, controls=["z"], keep_rows=keep_rows)
        assert "'z' holds 999 in 5 rows" in message
        assert "na_values" not in message  # streamed files take none


@pytest.mark.parametrize("retype", [str.upper, "{} ".format])
@pytest.mark.parametrize("role", ["cluster", "absorb"])
def test_a_retyped_label_is_the_same_label(role, retype, tmp_path):
    retyped = NAMES.mask(DATA.index >= 200, NAMES.map(retype))
    expected = fit(DATA.assign(z=NAMES), **{role: "z"})
    for column in (retyped, retyped.astype("category")):
        assert_same_curve(fit(DATA.assign(z=column), **{role: "z"}), expected)
    DATA.assign(z=retyped).to_parquet(path := tmp_path / "data.parquet")
    assert_same_curve(fit(path, **{role: "z"}), expected)
    message = refusal(path, keep_rows=False, **{role: "z"})
    assert "'firm 0'" in message
    assert repr(retype("firm 0")) in message


def test_a_retyped_unit_is_the_same_unit():
    periods = [DATA.assign(z=[f"{word} {k}" for k in range(N)]) for word in ("firm", "FIRM")]
    long = pd.concat([periods[0].assign(t=0, d=0, y=0), periods[1].assign(t=1)], ignore_index=True)
    assert fit(long, estimand=hdcate.DiD("z", "t")).n_rows == N


@pytest.mark.parametrize("prefix", ["", "x7Kq", "abcdefgh0aB"])
def test_ids_whose_case_has_meaning_stay_apart(prefix):
    labels = [prefix + letter for letter in np.resize(list(string.ascii_letters), N)]
    assert "52 clusters" in fit(DATA.assign(z=labels), cluster="z").summary()


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
def test_labels_that_became_one_number_are_refused(tmp_path):
    labels = [f"{k % 6}.5" + "0" * (k // 6 % 2) for k in range(N)]
    DATA.assign(z=labels).to_csv(path := tmp_path / "data.csv", index=False)
    assert "'0.5' and '0.50'" in refusal(hdcate.read(path), cluster="z")
    assert fit(hdcate.read(path), controls=["z"]).n_rows == N
    assert "12 clusters" in fit(hdcate.read(path, as_text="z"), cluster="z").summary()
    assert "6 clusters" in fit(hdcate.read(path, as_numbers="z"), cluster="z").summary()
