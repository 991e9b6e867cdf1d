"""R and Python give the same results from the same table and seed, across R sessions too."""

import inspect
import itertools

import numpy as np
import pytest

import hdcate
from tests.designs import confounded
from tests.r_support import run_rscript

pytestmark = pytest.mark.r

ROLES = {"outcome": "y", "treatment": "d", "by": "x1", "controls": ["x2", "x3", "g"], "seed": 1}
# Each case as R writes it, and as Python does.
OPTIONS = {
    "default": ("", {}),
    "formula": ("controls = ~ x2 + x3 + g", {}),
    "dictionary": (
        "controls = dictionary(~ x1 + x2, 3), first_stage = 'post-lasso', repeats = 2",
        {"controls": hdcate.Dictionary(["x1", "x2"], 3), "first_stage": "post-lasso", "repeats": 2},
    ),
    "survey": (
        "cluster = 'school', weights = table$w, controls = c('x2', 'gaps'), missing = 'indicator'",
        {"cluster": "school", "weights": "w", "controls": ["x2", "gaps"], "missing": "indicator"},
    ),
    "paper": (
        "method = 'paper', folds = 2, clip = 0, multiplier = 'wild', jitter = 0.1, n_boot = 300",
        {"method": "paper", "folds": 2, "clip": 0, "multiplier": "wild", "jitter": 0.1}
        | {"n_boot": 300},
    ),
    "groups": (
        "by = ~ x1 + g, per_group = TRUE, grid = list(x1 = c(-1, 0, 1)), controls = 'x2'",
        {"by": ["x1", "g"], "per_group": True, "grid": {"x1": [-1, 0, 1]}, "controls": ["x2"]},
    ),
    "surface": (
        "by = c('x1', 'x2'), grid = 4, bandwidth = c(1, 2), kernel = 'epanechnikov', degree = 2",
        {"by": ["x1", "x2"], "grid": 4, "bandwidth": [1, 2], "kernel": "epanechnikov", "degree": 2},
    ),
    "treated_only": ("estimand = 'treated', clip = 0.05", {"estimand": "treated", "clip": 0.05}),
    "overall": (
        "by = NULL, estimand = trimmed(0.2)",
        {"by": None, "estimand": hdcate.Trimmed(0.2)},
    ),
    "flexible": ("outcome = 'bent', treatment = 'far'", {"outcome": "bent", "treatment": "far"}),
    "strata": ("strata = ~ g", {"strata": "g"}),
    "absorbed": ("absorb = ~ school", {"absorb": "school"}),
    "given": (
        "propensity = 0.5, predictions = c(untreated = 'x2', treated = 'x3'), progress = FALSE, "
        "keep_rows = TRUE, "
        "treated = 0, bias_correction = TRUE",
        {"propensity": 0.5, "predictions": {"untreated": "x2", "treated": "x3"}, "progress": False}
        | {"keep_rows": True, "treated": 0, "bias_correction": True},
    ),
}
CURVES = {
    "slope": ("derivative(fit)", lambda fit, _: fit.derivative()),
    "treated": ("potential_outcome(fit, 'treated')", lambda f, _: f.potential_outcome("treated")),
    "ratio": ("ratio(fit)", lambda fit, _: fit.ratio()),
    "by x2": ("resmooth(fit, 'x2', degree = 0)", lambda fit, _: fit.resmooth("x2", degree=0)),
    "difference": (
        "difference(derivative(resmooth(fit, c('x1', 'g'), grid = 5)), 'a', 'b')",
        lambda fit, _: fit.resmooth(["x1", "g"], grid=5).derivative().difference("a", "b"),
    ),
    "smooth": (
        "smooth_scores(fit$scores, table$x3, seed = 2)",
        lambda fit, table: hdcate.smooth(fit.scores, table["x3"].to_numpy(), seed=2),
    ),
    "LOW": (
        "lee_okui_whang(table, 'y', 'd', 'x1', 'x2', link = 'probit', bandwidth = 0.2)",
        lambda _, t: hdcate.lee_okui_whang(t, "y", "d", "x1", "x2", link="probit", bandwidth=0.2),
    ),
    "AHL": (
        "abrevaya_hsu_lieli(table, 'y', 'd', 'x1', 'x2', seed = 0)",
        lambda _, table: hdcate.abrevaya_hsu_lieli(table, "y", "d", "x1", "x2"),
    ),
}
BANDS = list(
    itertools.product([0.6, 0.99], ["two-sided", "lower", "upper"], ["uniform", "pointwise"])
)

FIRST_SESSION = """
roles <- list(outcome = "y", treatment = "d", by = "x1", controls = c("x2", "x3", "g"), seed = 1)
fitted <- function(...) do.call(cate, c(list(table), modifyList(roles, list(...), TRUE)))
saveRDS(list(%s), "fits.rds")
"""
SECOND_SESSION = """
fits <- readRDS("fits.rds")
fit <- fits$default
saveRDS(c(fits, list(%s)), "curves.rds")
for (name in c("treated_only", "overall")) {
  curve <- fits[[name]]
  bands <- list(%s)
  writeBin(unlist(lapply(bands, `[`, c("estimate", "se", "lower", "upper"))), name)
}
writeBin(confint(fits$treated_only$overall, level = 0.8), "interval")
numbers <- c(
  test_shape(fit, "increasing", within = c(-1, NA))$p_value, constant_fits(fit, 0.9),
  confint(contrast(fit, 0.123, -0.5), level = 0.9), best_linear(fit, c("x2", "g"))$se,
  diagnostics(fit)$balance[[2]], confint(fit, level = 0.9999)$upper, fit$scores, fit$propensity
)
writeBin(as.double(numbers), "numbers")
writeLines(tryCatch(resmooth(fit, "x22"), InputError = conditionMessage), "refusal")
writeBin(unlist(compare_with_low(table, "y", "d", "x1", ~ x2 + g, seed = 0)$table[-1]), "compared")
"""
THIRD_SESSION = """
curves <- readRDS("curves.rds")
pdf(NULL)
for (name in names(curves)) {
  curve <- curves[[name]]
  plot(curve)
  if (file.exists(name)) next # its usual bands are stored, and the rest need the engine
  bands <- list(%s)
  writeBin(unlist(lapply(bands, `[`, c("estimate", "se", "lower", "upper"))), name)
}
fit <- curves$default
writeBin(confint(fit, level = 0.9, kind = "gumbel")$upper, "gumbel")
shown <- list(fit, summary(fit), as.data.frame(fit), generics::tidy(fit), generics::glance(fit))
writeLines(capture.output(shown, ggplot2::autoplot(fit)), "printed")
stopifnot(!"reticulate" %%in%% loadedNamespaces())
"""


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(0)
    table = confounded(0, n=900, p=3)
    return table.assign(
        y=table["y"] + 20,
        g=random.choice(["b", "a"], len(table)),
        school=random.integers(60, size=len(table)),
        w=random.uniform(1, 2, len(table)),
        gaps=np.where(random.random(len(table)) < 0.1, np.nan, table["x3"]),
        bent=table["y"] + 20 * (table["x1"] * table["x2"] * table["x3"]).abs() ** 0.5,
        far=(table["x2"].abs() + random.standard_normal(len(table)) > 0.8).astype(int),
    )


@pytest.fixture(scope="module")
def fit(table):
    return hdcate.estimate(table, **ROLES)


def test_the_flexible_case_does_use_flexible_models(table):
    weights = hdcate.estimate(table, **ROLES | OPTIONS["flexible"][1]).diagnostics().candidates
    assert weights.query("candidate == 'Gaussian process'")["weight"].max() > 0.1


@pytest.fixture(scope="module")
def from_r(table, catebands, tmp_path_factory):
    """The folder of R's results. Each session knows the last only through `saveRDS`."""
    folder = tmp_path_factory.mktemp("same")
    table.to_csv(folder / "table.csv", index=False, float_format="%.17g")
    bands = ", ".join("confint(curve, , {}, {!r}, {!r})".format(*b) for b in BANDS)
    sessions = [
        FIRST_SESSION % ", ".join(f"{name} = fitted({r})" for name, (r, _) in OPTIONS.items()),
        SECOND_SESSION % (", ".join(f"`{name}` = {r}" for name, (r, _) in CURVES.items()), bands),
        THIRD_SESSION % bands,
    ]
    for code in sessions:
        start = 'library(catebands)\ntable <- read.csv("table.csv")\n'
        (folder / "session.R").write_text(start + code)
        run_rscript("session.R", cwd=folder, env=catebands["env"])
    return folder


def assert_same(path, expected):
    found = np.fromfile(path)
    np.testing.assert_allclose(found, np.hstack(expected), rtol=0, atol=1e-9, err_msg=path.name)


def assert_same_bands(path, curve):
    bands = [curve.band(*options) for options in BANDS]
    assert_same(path, [band[c] for band in bands for c in ("estimate", "se", "lower", "upper")])


def test_the_cases_use_every_option():
    used = {"data", *ROLES}.union(*(options for _, options in OPTIONS.values()))
    assert used == set(inspect.signature(hdcate.estimate).parameters)


# One test, so that parallel workers do not each run the R sessions.
@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
def test_r_gives_what_python_gives(from_r, table, fit):
    for name, (_, options) in OPTIONS.items():
        assert_same_bands(from_r / name, hdcate.estimate(table, **ROLES | options))
    for name, (_, in_python) in CURVES.items():
        assert_same_bands(from_r / name, in_python(fit, table))
    treated = hdcate.estimate(table, **ROLES | OPTIONS["treated_only"][1])
    assert_same(from_r / "interval", treated.overall.interval(0.8))
    assert_same(from_r / "gumbel", [fit.band(0.9, kind="gumbel")["upper"]])
    assert_same(
        from_r / "numbers",
        [
            fit.test("increasing", within=(-1, None)).p_value,
            fit.constant_fits(0.9),
            fit.contrast(0.123, -0.5).interval(0.9),
            fit.best_linear(["x2", "g"])["se"],
            fit.diagnostics().balance.iloc[:, 1],
            fit.band(0.9999)["upper"],
            fit.scores,
            fit.propensity,
        ],
    )
    with pytest.raises(hdcate.InputError) as refusal:
        fit.resmooth("x22")
    assert (from_r / "refusal").read_text() == f"{refusal.value}\n"
    assert str(fit).replace("band()", "confint()") in (from_r / "printed").read_text()
    compared = hdcate.compare_with_r(table, "y", "d", "x1", ["x2", "g"]).table()
    assert_same(from_r / "compared", [compared[name] for name in compared.columns[1:]])
