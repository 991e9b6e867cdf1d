"""The other designs give in R what they give in Python."""

import numpy as np
import pytest

from tests.estimands.test_designs import DESIGNS, fit
from tests.r_support import run_rscript

pytestmark = pytest.mark.r

SESSION = """
library(catebands)
pdf(NULL)
fitted <- function(name, ...) {
  cate(read.csv(name), "y", "d", "x1", ~ x1 + x2 + x3 + x4, ..., grid = 5, n_boot = 300, seed = 0)
}
iv <- fitted("compliers", estimand = compliers("z"))
panel <- fitted("did", estimand = did(~unit, "time"))
three <- fitted("arms", estimand = arms(0))
plain <- fitted("compliers")
results <- list(
  iv, compliers(iv), panel, since(panel, 1), placebo(panel), three, arm(three, 2),
  resmooth(three, "x2"), fitted("dose", estimand = "dose"), fitted("missing", missing = "weight"),
  sensitivity(plain, like = "x2")
)
for (result in results) {
  print(result)
  plot(result)
}
print(generics::glance(three))
writeBin(unlist(lapply(results, function(result) confint(result, level = 0.8)$upper)), "upper")
"""


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
def test_r_gives_what_python_gives(catebands, tmp_path):
    for name, (data, *_) in DESIGNS.items():
        data.astype(float).to_csv(tmp_path / name, index=False, float_format="%.17g")
    (tmp_path / "session.R").write_text(SESSION)
    run_rscript("session.R", cwd=tmp_path, env=catebands["env"])
    iv, panel, three, dose, missing = (fit(name, grid=5) for name in DESIGNS)
    bounds = fit("compliers", estimand="everyone", grid=5).sensitivity(like="x2")
    results = [iv, iv.compliers(), panel, panel.since(1), panel.placebo(), three, three.arm(2)]
    results += [three.resmooth("x2"), dose, missing, bounds]
    expected = np.hstack([result.band(0.8)["upper"] for result in results])
    np.testing.assert_allclose(np.fromfile(tmp_path / "upper"), expected, atol=1e-8)
