"""Each penalised fit meets its optimality conditions, checked on the rows themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from hdcate._compiled.lasso import Penalty, on_working_set
from hdcate._compiled.linear import Linear
from hdcate._compiled.ridge import OnRows, validate
from hdcate._first_stage.cold_starts import ColdStart, answer_cold_starts
from hdcate._first_stage.linear import NO_TERMS
from hdcate._first_stage.passes import ask, run
from hdcate._first_stage.queries import Sweep
from hdcate._first_stage.solvers.lasso import lasso, small_lasso
from hdcate._first_stage.solvers.logit import intercept_only, logistic_lasso, maximum_likelihood
from hdcate._first_stage.solvers.ridge import Path, ridge_problem
from hdcate._first_stage.sums import CellSums, Moments
from hdcate._input.blocks import Labels
from hdcate._input.design import Base, Design, Term
from hdcate._input.store import MemoryStore
from hdcate._input.table import as_table
from tests.compiled import twins


class Problem:
    """Correlated columns with a duplicate, a constant and a full set of indicators.

    One of the three parts is held out.
    """

    def __init__(self, n, p, products, weighted, clustered=False, unit=1):
        self.random = random = np.random.default_rng([n, p])
        x = random.standard_normal((n, p)) + random.standard_normal((n, 1))
        x[:, 5], x[:, 6] = x[:, 0], 0
        x[:, 7:10] = np.eye(3)[random.integers(3, size=n)]
        signal = x[:, 0] - x[:, 1] + 0.5 * x[:, 2] + 2 * x[:, 7] - x[:, 8]
        d = random.random(n) < expit(signal - 0.5)
        y = unit * (signal + random.standard_normal(n))
        weight = random.uniform(0.2, 3, n) if weighted else None
        part = np.arange(n) % 3
        cluster = np.arange(n) % 60 if clustered else None
        labels = Labels(np.arange(n), y[None], 2 * part + d, weight, cluster)
        design = Design(
            tuple(Base(j, str(j)) for j in range(p)),
            tuple(Term(str(j), (j,), (j,), j) for j in range(p)),
        )
        self.blocks = MemoryStore(as_table(dict(enumerate(x.T)))).blocks(design, labels)
        self.sums, self.cells = CellSums(self.blocks, labels, p, 6, products), np.arange(6) < 4
        used = part < 2
        self.x, self.y, self.d = x[used], y[used], d[used]
        self.cluster = None if cluster is None else cluster[used]
        self.share = (
            weight[used] / weight[used].sum() if weighted else np.full(used.sum(), 1 / used.sum())
        )

    def penalty(self, moments, level, grouped):
        weights = level * moments.sd * self.random.uniform(0.7, 1.3, len(moments.sd))
        weights[5] = weights[0]
        families = np.arange(len(weights))
        families[7:10] = 7
        return Penalty(np.where(moments.varies, weights, np.inf), families if grouped else None)

    def assert_optimal(self, terms, coef, residuals, penalty):
        full = np.zeros(self.x.shape[1])
        full[terms] = coef
        assert full[6] == 0
        assert 3 <= np.count_nonzero(full) < len(full) - 2
        assert abs(self.share @ residuals) < 1e-8
        pull = (self.share * residuals) @ self.x / penalty.weights
        families = np.arange(len(full)) if penalty.families is None else penalty.families
        for family in np.unique(families):
            own = families == family
            if full[own].any():
                direction = penalty.weights[own] * full[own]
                assert_allclose(pull[own], direction / np.linalg.norm(direction), atol=1e-5)
            else:
                assert np.linalg.norm(pull[own]) <= 1 + 1e-5


SHAPES = pytest.mark.parametrize(
    ("n", "p", "products"), [(600, 30, "gram"), (600, 30, "rows"), (150, 400, "rows")]
)
IN_PASSES_OR_HELD = pytest.mark.parametrize("products", ["gram", "rows"])
WEIGHTED = pytest.mark.parametrize("weighted", [False, True])
GROUPED = pytest.mark.parametrize("grouped", [False, True])


@SHAPES
@WEIGHTED
@GROUPED
@pytest.mark.parametrize("level", [0.2, 0.03])
def test_the_lasso_is_optimal(n, p, products, weighted, grouped, level):
    problem = Problem(n, p, products, weighted)
    moments = Moments(problem.sums, problem.cells, 0)
    penalty = problem.penalty(moments, level, grouped)
    model = lasso(moments, penalty, Linear(NO_TERMS, np.zeros(0), 0))
    residuals = problem.y - model.intercept - problem.x[:, model.terms] @ model.coef
    problem.assert_optimal(model.terms, model.coef, residuals, penalty)


@SHAPES
@WEIGHTED
@GROUPED
@pytest.mark.parametrize("level", [0.05, 0.015])
def test_the_logistic_lasso_is_optimal(n, p, products, weighted, grouped, level):
    problem = Problem(n, p, products, weighted)
    moments = Moments(problem.sums, problem.cells, np.arange(6) % 2 == 1)
    penalty = problem.penalty(moments, level, grouped)
    steps = logistic_lasso(moments, penalty, intercept_only(moments))
    model = run(steps, problem.blocks).model
    residuals = problem.d - expit(model.intercept + problem.x[:, model.terms] @ model.coef)
    problem.assert_optimal(model.terms, model.coef, residuals, penalty)


@SHAPES
@WEIGHTED
def test_moments_are_those_of_the_rows(n, p, products, weighted):
    problem = Problem(n, p, products, weighted)
    moments, terms = Moments(problem.sums, problem.cells, 0), np.array([0, 4, 7])
    whole = np.cov(problem.x.T, problem.y, aweights=problem.share, ddof=0)
    assert_allclose(moments.sd**2, whole.diagonal()[:-1], atol=1e-12)
    assert_allclose(moments.with_target, whole[-1, :-1], atol=1e-12)
    assert_allclose(moments.among(terms), whole[np.ix_(terms, terms)])
    coef = np.linalg.solve(whole[np.ix_(terms, terms)], whole[-1, terms])
    assert_allclose(moments.regression(terms).coef, coef)
    start, penalty = Linear(terms, coef, 0), problem.penalty(moments, 0.1, grouped=False)
    slopes, pull = on_working_set(small_lasso, moments, moments.with_target, penalty, start)
    gradient = whole[-1, :-1] - slopes.coef @ whole[slopes.terms, :-1]
    assert_allclose(pull * np.nan_to_num(penalty.weights), abs(gradient), atol=1e-12)
    assert moments.regression(np.array([0, 5])) is None


def test_cold_starts_solved_together_are_each_their_own_optimum():
    queries = []
    for k, level in enumerate([*np.geomspace(0.02, 0.5, 10), 50]):
        problem = Problem(600, 30, "gram", weighted=False, unit=(unit := 1e3 ** (k % 3 - 1)))
        moments = Moments(problem.sums, problem.cells, 0)
        penalty = problem.penalty(moments, level * unit, grouped=False)
        queries.append(ColdStart(moments, moments.with_target, penalty))
    *starts, nothing = answer_cold_starts(None, queries)
    assert not len(nothing.terms)
    assert not len(answer_cold_starts(None, queries[-1:])[0].terms)
    for query, start in zip(queries, starts, strict=False):
        terms, unit = start.terms[start.terms != 5], query.moments.target_variance**0.5
        assert len(start.terms) == min(10, (abs(query.linear) > query.penalty.weights).sum()) > 0
        assert 5 not in start.support  # it repeats the first
        given = query.linear[terms] / unit, query.penalty.weights[terms] / unit
        expected = twins.lasso(query.moments.among(terms), *given)
        assert_allclose(start.on(terms).coef / unit, expected, atol=1e-4)


def test_a_warm_start_returns_to_zero():
    covariance, linear = np.array([[1, 0.3], [0.3, 1]]), np.array([0.5, 0.4])
    assert not small_lasso(covariance, linear, Penalty(np.ones(2)), np.array([0.1, 0.3])).any()


@pytest.mark.parametrize("probit", [False, True])
def test_maximum_likelihood_matches_statsmodels_despite_collinear_columns(probit):
    import statsmodels.api as sm

    problem = Problem(900, 12, "gram", weighted=False)
    moments = Moments(problem.sums, problem.cells, np.arange(6) % 2 == 1)
    steps = maximum_likelihood(moments, np.arange(12), probit=probit)
    model = run(steps, problem.blocks)
    design = np.delete(problem.x, [5, 6], axis=1)
    theirs = (sm.Probit if probit else sm.Logit)(problem.d, design).fit(disp=False, tol=1e-12)
    ours = model.intercept + problem.x[:, model.terms] @ model.coef
    assert_allclose(ours, design @ theirs.params, atol=1e-7)


@IN_PASSES_OR_HELD
@WEIGHTED
@pytest.mark.parametrize("clustered", [False, True])
def test_loadings_sum_within_clusters_before_squaring(products, weighted, clustered):
    problem = Problem(600, 12, products, weighted, clustered)
    model = Linear(np.array([0, 1]), np.array([1.0, -1.0]), 0.3)
    sweep = Sweep(Moments(problem.sums, problem.cells, 0), model, True)
    ours = run(ask(sweep), problem.blocks)
    x, n = problem.x, len(problem.y)
    scores = (n * problem.share * (problem.y - 0.3 - x[:, 0] + x[:, 1])) * (x - problem.share @ x).T
    if clustered:
        scores = np.array([np.bincount(problem.cluster, row) for row in scores])
    assert_allclose(ours, np.sqrt((scores**2).sum(axis=1) / n), atol=1e-12)


# Lanczos's steps solve the first three, and give up on the nearly square ones.
@pytest.mark.parametrize(
    ("n", "p", "products"),
    [
        (600, 30, "gram"),
        (600, 30, "rows"),
        (150, 400, "rows"),
        (300, 200, "gram"),
        (300, 210, "rows"),
    ],
)
@WEIGHTED
@pytest.mark.parametrize("tolerance", [0, 1e-12])
def test_the_ridge_path_solves_the_normal_equations(n, p, products, weighted, tolerance):
    problem = Problem(n, p, products, weighted)
    every, moments = (Moments(problem.sums, c, 0) for c in (np.ones(6, dtype=bool), problem.cells))
    free, scale = np.array([0, 1, 5]), problem.random.uniform(0.5, 2, p)
    penalties = np.array([1000.0, 30, 1])
    path = Path(*ridge_problem(every, free, scale).path(moments, penalties, tolerance))
    design = np.column_stack([problem.x, np.ones(moments.n)])
    weighted_design = design.T * problem.share * moments.n
    shrunk = np.append(scale**2, 0)
    shrunk[free] = 0
    freedom = path.degrees_of_freedom(penalties / moments.n)
    for column, penalty in enumerate(penalties, start=1):
        inverse = np.linalg.pinv(weighted_design @ design + np.diag(penalty * shrunk), 1e-12)
        hat = design @ inverse @ weighted_design
        fitted = problem.x @ path.coefs[:, column] + path.intercepts[column]
        assert_allclose(fitted, hat @ problem.y, atol=1e-7)
        # The intercept and the two distinct free terms take one degree each.
        assert tolerance or freedom[column] + 3 == pytest.approx(np.trace(hat))
        error = moments.squared_error(path.coefs, path.intercepts)[column] / moments.mass
        assert error == pytest.approx(problem.share @ (problem.y - fitted) ** 2)


@IN_PASSES_OR_HELD
@WEIGHTED
def test_the_approximate_hessian_of_large_problems_reaches_the_same_fits(
    products, weighted, monkeypatch
):
    problem = Problem(3000, 30, products, weighted)
    moments = Moments(problem.sums, problem.cells, np.arange(6) % 2 == 1)
    penalty = problem.penalty(moments, 0.015, grouped=False)

    def indexes():
        solution = run(logistic_lasso(moments, penalty, intercept_only(moments)), problem.blocks)
        refit = run(maximum_likelihood(moments, np.arange(30)), problem.blocks)
        return [m.intercept + problem.x[:, m.terms] @ m.coef for m in (solution.model, refit)]

    exact = indexes()
    monkeypatch.setattr("hdcate._first_stage.solvers.curvature.is_costly", lambda *_: True)
    # The standard error of these indexes is about 0.3.
    assert_allclose(indexes(), exact, atol=3e-4)


@pytest.mark.parametrize("families", [None, np.array([0, 1, 2, 2])])
def test_the_first_of_two_equal_columns_takes_their_coefficient(families):
    x = np.random.default_rng(0).standard_normal((4, 50))
    x[1] = x[0]
    penalty, start = Penalty(np.full(4, 5.0), families), np.array([0, 0.5, 0, 0])
    coef = small_lasso(x @ x.T, x @ (x[0] + x[2]), penalty, start * (families is not None))
    assert coef[0] > 0.5
    assert coef[1] == 0


@WEIGHTED
@pytest.mark.parametrize("free", [NO_TERMS, np.array([0, 1, 6]), np.array([0, 1, 5, 7, 8, 9])])
def test_validation_on_a_shared_kernel_matches_that_on_the_terms(weighted, free):
    errors, cell = [], np.arange(6)
    for products in ("gram", "rows"):
        problem = Problem(150, 120, products, weighted)
        sets = cell != 3, np.isin(cell, [0, 1, 4]), np.isin(cell, [2, 5]), cell > 3, cell == 0
        every, *parts = (Moments(problem.sums, cells, 0) for cells in sets)
        ridge = ridge_problem(every, free, problem.random.uniform(0.5, 2, 120))
        trials = [(ridge, np.array([1000.0, 30, 1]), *parts[k : k + 2]) for k in (0, 2)]
        errors.append(validate(trials, 1e-12, 2))
    assert isinstance(ridge, OnRows)
    assert_allclose(*errors, rtol=1e-7)
