"""A ranking gives in R what it gives in Python."""

import numpy as np
import pytest

from tests.r_support import run_rscript
from tests.results.test_ranking import fitted, table

pytestmark = pytest.mark.r

SESSION = """
library(catebands)
pdf(NULL)
data <- read.csv("data.csv")
by_effect <- ranked(cate(data, "y", "d", NULL, ~ a + b + c + town, n_boot = 500, seed = 0))
gains <- gain(by_effect, 0.5)
print(by_effect)
plot(by_effect)
plot(gains)
loaded <- load_cate(save_cate(by_effect, "ranked.json"))
stopifnot(identical(row.names(predict(loaded, data[7:9, ])), c("7", "8", "9")))
stopifnot(file.exists(report(by_effect, "report", cost = 0.5)))
writeBin(c(
  confint(by_effect)$upper, unlist(sorted_groups(loaded)), confint(gains)$random,
  confint(policy_value(by_effect, 0.3, 0.5)), predict(loaded, data)$lower, by_effect$percentiles,
  test_shape(by_effect, "constant")$statistic
), "answers")
"""


def test_r_gives_what_python_gives(catebands, tmp_path):
    data = table(1000)
    data.to_csv(tmp_path / "data.csv", index=False, float_format="%.17g")
    (tmp_path / "session.R").write_text(SESSION)
    run_rscript("session.R", cwd=tmp_path, env=catebands["env"])
    ranked = fitted(data).ranked()
    expected = [
        ranked.band()["upper"],
        ranked.groups().to_numpy().T.ravel(),
        ranked.gain(0.5).band()["random"],
        ranked.value(0.3, 0.5).interval(),
        ranked.predict(data)["lower"],
        ranked.percentiles,
        ranked.test("constant").statistic,
    ]
    np.testing.assert_allclose(np.fromfile(tmp_path / "answers"), np.hstack(expected), atol=1e-8)
