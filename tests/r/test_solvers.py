"""Our lassos against glmnet, and our local fits against weighted `lm`."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hdcate
from hdcate._compiled.lasso import Penalty
from hdcate._first_stage import passes
from hdcate._first_stage.linear import NO_TERMS, least_squares
from hdcate._first_stage.solvers.lasso import lasso
from hdcate._first_stage.solvers.logit import intercept_only, logistic_lasso
from hdcate._first_stage.sums import CellSums, Moments
from hdcate._input.blocks import Labels
from hdcate._input.sample import Roles, read_sample
from hdcate._input.sources import open_store
from tests.designs import names, table
from tests.r_support import run_r

pytestmark = pytest.mark.r

SIZES = [0.1, 0.02]
# glmnet rescales its penalty factors to have mean 1, and ours have that mean already.
GLMNET = """
data <- as.matrix(read.csv("data.csv")); factors <- scan("factors", quiet = TRUE)
fits <- Map(function(target, family) {
  fit <- glmnet::glmnet(data[, -(1:3)], data[, target], family, weights = data[, "w"],
    lambda = as.double(commandArgs(TRUE)), penalty.factor = factors, standardize = FALSE,
    thresh = 1e-22, maxit = 1e7)
  as.matrix(coef(fit))
}, c("y", "d"), c("gaussian", "binomial"))
writeBin(unlist(fits), "coefficients")
"""
LOCAL_LM = """
data <- read.csv("data.csv"); points <- read.csv("points.csv")
kernels <- list(
  # The engine ends the Gaussian kernel at six bandwidths, where it is 1.5e-8 of its peak.
  function(u, v) dnorm(u) * dnorm(v) * (u^2 + v^2 < 36),
  function(u, v) pmax(1 - u^2 / 5, 0) * pmax(1 - v^2 / 5, 0)
)
found <- c()
for (kernel in kernels) for (degree in 0:2) for (i in seq_len(nrow(points))) {
  a <- data$a - points$a[i]; b <- data$b - points$b[i]
  terms <- list(score ~ 1, score ~ a + b, score ~ a + b + I(a^2) + I(a * b) + I(b^2))[[degree + 1]]
  weights <- data$w * kernel(a / 0.5, b / 0.8)
  fit <- lm(terms, data.frame(score = data$score, a, b, weights)[weights > 0, ], weights = weights)
  design <- model.matrix(fit) * sqrt(weights(fit))
  shares <- solve(crossprod(design), t(design))[1, ] * sqrt(weights(fit))
  found <- c(found, coef(fit)[[1]], sqrt(sum((shares * resid(fit) / (1 - hatvalues(fit)))^2)))
}
writeBin(found, "fits")
"""


@pytest.mark.parametrize(("n", "p", "products"), [(400, 30, "gram"), (120, 200, "rows")])
def test_the_lasso_and_the_logistic_lasso_match_glmnet(n, p, products, tmp_path):
    random = np.random.default_rng(p)
    x = random.standard_normal((n, p)) + 0.7 * random.standard_normal((n, 1))
    d = random.random(n) < expit(1.5 * x[:, 0] - x[:, 1] + x[:, 2] - 0.5)
    y = 3 + x[:, :6] @ [1, -1, 0.5, -0.5, 0.2, 0.1] + random.standard_normal(n)
    weights, factors = (w / w.mean() for w in (random.uniform(0.5, 2, size) for size in (n, p)))
    _, controls = read_sample(open_store(table(x, d, y)), Roles("y", "d", "x1", names(p)))
    labels = Labels(np.arange(n), y[None], d.astype(np.int32), weights)
    blocks = controls.blocks(labels)
    terms = pd.DataFrame(blocks.per_row(lambda block: block.z).T)
    data = pd.concat([pd.DataFrame({"y": y, "d": d * 1, "w": weights}), terms], axis=1)
    data.to_csv(tmp_path / "data.csv", index=False)
    np.savetxt(tmp_path / "factors", factors)
    run_r(GLMNET, *SIZES, cwd=tmp_path)
    linear, logistic = np.fromfile(tmp_path / "coefficients").reshape(2, len(SIZES), p + 1)

    sums, cells = CellSums(blocks, labels, p, 2, products), np.ones(2, dtype=bool)
    outcome, treatment = Moments(sums, cells, 0), Moments(sums, cells, np.arange(2) % 2 == 1)
    for size, for_y, for_d in zip(SIZES, linear, logistic, strict=True):
        assert all(0 < np.count_nonzero(expected[1:]) < p for expected in (for_y, for_d))
        penalty = Penalty(size * factors)
        model = lasso(outcome, penalty, least_squares(outcome, NO_TERMS))
        assert np.bincount(model.terms, model.coef, p) == pytest.approx(for_y[1:], abs=1e-7)
        steps = logistic_lasso(treatment, penalty, intercept_only(treatment))
        model = passes.run(steps, blocks).model
        found = [model.intercept, *np.bincount(model.terms, model.coef, p)]
        assert found == pytest.approx(for_d, abs=1e-7)


def test_local_fits_and_their_standard_errors_match_weighted_lm(tmp_path):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.standard_normal((800, 2)), columns=["a", "b"])
    data["score"] = np.sin(2 * data["a"]) * data["b"] + random.standard_normal(800)
    data["w"] = random.uniform(0.5, 2, 800)
    points = pd.DataFrame({"a": [-1, 0, 0.7], "b": [0.5, 0, -1]})
    data.to_csv(tmp_path / "data.csv", index=False)
    points.to_csv(tmp_path / "points.csv", index=False)
    run_r(LOCAL_LM, cwd=tmp_path)
    by_kernel = np.fromfile(tmp_path / "fits").reshape(2, 3, len(points), 2)
    shared = {"weights": data["w"], "grid": points, "bandwidth": [0.5, 0.8]}
    for kernel, by_degree in zip(("gaussian", "epanechnikov"), by_kernel, strict=True):
        for degree, expected in enumerate(by_degree):
            fit = hdcate.smooth(
                data["score"], data[["a", "b"]], kernel=kernel, degree=degree, **shared
            )
            assert np.column_stack([fit.estimate, fit.se]) == pytest.approx(expected, abs=1e-8)
