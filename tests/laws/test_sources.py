"""A table gives one result wherever it is kept."""

import dask.dataframe as dd
import pytest

import hdcate
from tests.laws.support import NAMES, answers, answers_of, assert_same, case, fit_of

TWO_ARMS = ("everyone", "treated", "untreated", "overlap", "trimmed")


@pytest.fixture(params=["parquet", "dask"])
def streamed(request, tmp_path):
    def of(table):
        if request.param == "dask":
            request.getfixturevalue("client")
            return dd.from_pandas(table, npartitions=3)
        table.to_parquet(tmp_path / "table.parquet", row_group_size=250)
        return tmp_path / "table.parquet"

    return of


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in TWO_ARMS[1:])) for name in NAMES],
)
def test_memory_parquet_and_dask_agree(name, streamed):
    assert_same(answers(fit_of(name, streamed(case(name).table))), answers_of(name))


@pytest.mark.parametrize("name", NAMES)
def test_without_rows_they_agree_within_half_a_standard_error(name, streamed):
    """The folds differ, so the sample is large enough for a split to matter little."""
    own = case(name, n=6000)
    options = {"folds": 4, "weights": "w"}
    if name not in TWO_ARMS:
        with pytest.raises(hdcate.InputError, match="needs the rows"):
            own.fit(data=streamed(own.table), keep_rows=False, **options)
        return
    pooled, whole = (
        own.fit(data=streamed(own.table), keep_rows=False, **options),
        own.fit(**options),
    )
    assert abs(pooled.overall.estimate - whole.overall.estimate) < whole.overall.se / 2
    assert (abs(pooled.estimate - whole.estimate) < whole.se / 2).all()
    assert pooled.se == pytest.approx(whole.se, rel=0.2)
