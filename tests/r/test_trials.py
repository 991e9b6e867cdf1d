"""Censored times and a trial's tables give in R what they give in Python."""

import numpy as np
import pytest

import hdcate
from tests.api.test_survival import sample
from tests.r_support import run_rscript

pytestmark = pytest.mark.r

SESSION = """
library(catebands)
pdf(NULL)
data <- read.csv("data.csv")
data$arm <- c("a", "b", "c")[data$fold + 1]
data$ended <- survival::Surv(data$time, factor(data$status, 0:2, c("alive", "ill", "dead")))
fitted <- function(outcome, ...) cate(data, outcome, "d", NULL, ~ x1 + x2, ..., seed = 0)
plain <- fitted(survival("time", "status", 5, cause = 1), missing = c("weight", "indicator"))
packed <- fitted(survival("ended", horizon = 5, cause = "ill"))
coded <- fitted(survival(survival::Surv(data$time, 1 + (data$status > 0)), horizon = 5))
three <- cate(
  data, "x5", "arm", estimand = arms(), propensity = c(c = 0.34, a = 0.33, b = 0.33), seed = 0
)
groups <- subgroups(packed, ~ x1 + x2, ratio = TRUE, labels = c(x1 = "First"))
plot(groups)
print(groups)
writeLines(c(to_latex(groups), to_latex(baseline(packed))))
cat(tryCatch(fitted("ended"), error = conditionMessage))
numbers <- c(
  plain$estimate, packed$estimate, coded$estimate, three$estimate, as.data.frame(groups)$upper,
  as.data.frame(baseline(packed))$after, confint(ratio(packed)$overall, level = 0.8)
)
writeBin(unname(numbers), "numbers")
"""


def test_r_gives_what_python_gives(catebands, tmp_path):
    data = sample().assign(arm=np.array([*"abc"])[sample()["fold"]], any=sample()["status"] > 0)
    data.to_csv(tmp_path / "data.csv", index=False, float_format="%.17g")
    (tmp_path / "session.R").write_text(SESSION)
    printed = run_rscript("session.R", cwd=tmp_path, env=catebands["env"])
    outcomes = hdcate.Survival("time", "status", 5, cause=1), hdcate.Survival("time", "any", 5)
    ill, coded = (hdcate.estimate(data, outcome, "d", None, ["x1", "x2"]) for outcome in outcomes)
    shares = {"a": 0.33, "b": 0.33, "c": 0.34}
    three = hdcate.estimate(data, "x5", "arm", estimand="arms", propensity=shares)
    expected = [ill.estimate, ill.estimate, coded.estimate, three.estimate]
    expected += [ill.subgroups(["x1", "x2"], ratio=True).table()["upper"]]
    expected += [ill.diagnostics().baseline()["after"], ill.ratio().overall.interval(0.8)]
    np.testing.assert_allclose(np.fromfile(tmp_path / "numbers"), np.hstack(expected), atol=1e-8)
    assert "First &" in printed
    assert ill.diagnostics().baseline().to_latex() in printed
    assert 'survival("ended", horizon = ...)' in printed
