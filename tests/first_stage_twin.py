"""The default first stage on the rows themselves, with scikit-learn's solvers."""

import numpy as np
from scipy.special import expit
from scipy.stats import norm
from sklearn.linear_model import Lasso


def with_ones(x):
    return np.column_stack([np.ones(len(x)), x])


def residuals(x, y):
    return y - with_ones(x) @ np.linalg.lstsq(with_ones(x), y, rcond=None)[0]


def post_lasso_selection(x, y):
    n, p = x.shape
    x, y = x - x.mean(axis=0), y - y.mean()
    level = 2 * 1.1 * np.sqrt(n) * norm.isf(0.1 / np.log(n) / (2 * p))
    selected = np.sort(np.argsort(-np.abs(y @ x / x.std(axis=0)))[:5])
    for step in range(15):
        loadings = np.sqrt(residuals(x[:, selected], y) ** 2 @ x**2 / n)
        alpha = level / (2 * n) / (2 if step == 0 else 1)
        before, selected = (
            selected,
            np.flatnonzero(Lasso(alpha, tol=1e-12).fit(x / loadings, y).coef_),
        )
        if not len(selected) or (step and np.array_equal(before, selected)):
            break
    return selected


def logistic_lasso_selection(z, d, penalties):
    """Proximal gradient descent on the summed loss."""
    design = with_ones(z)
    coef, step = np.zeros(design.shape[1]), 4 / np.linalg.norm(design, 2) ** 2
    for _ in range(1500):
        coef += step * (d - expit(design @ coef)) @ design
        coef[1:] = np.sign(coef[1:]) * np.maximum(np.abs(coef[1:]) - step * penalties, 0)
    return np.flatnonzero(coef[1:])


def logit(x, d):
    design, coef = with_ones(x), np.zeros(1 + x.shape[1])
    for _ in range(25):
        p = expit(design @ coef)
        coef += np.linalg.solve(design.T * (p * (1 - p)) @ design, (d - p) @ design)
    return coef


def treatment_selections(x, d):
    """Under the paper's rule and under hdm's."""
    n, p = x.shape
    z, gamma = (x - x.mean(axis=0)) / x.std(axis=0), 0.1 / np.log(n)
    by_hdm = logistic_lasso_selection(z, d, 1.1 / 4 * np.sqrt(n) * norm.isf(gamma / (2 * p)))
    loadings, selected = 0.5, None
    for _ in range(15):
        penalties = 1.1 * np.sqrt(n) * norm.isf(gamma / (4 * p)) * loadings
        before, selected = selected, logistic_lasso_selection(z, d, penalties)
        if np.array_equal(before, selected):
            break
        fitted = expit(with_ones(z[:, selected]) @ logit(z[:, selected], d))
        loadings = np.sqrt((d - fitted) ** 2 @ z**2 / n)
    return selected, by_hdm


def ridge(x, y, free, scale, penalty):
    if penalty == np.inf:
        coef = np.zeros(1 + x.shape[1])
        coef[[0, *(free + 1)]] = np.linalg.lstsq(with_ones(x[:, free]), y, rcond=None)[0]
        return coef
    shrunk = penalty * scale**2
    shrunk[free] = 0
    return np.linalg.solve(with_ones(x).T @ with_ones(x) + np.diag([0, *shrunk]), y @ with_ones(x))


def lasso_ridge_scores(x, y, d, folds):
    """With the first column as by, and no clipping."""
    scores = np.empty(len(y))
    for fold in np.unique(folds):
        train, own = folds != fold, folds == fold
        arms = [train & (d == arm) for arm in (0, 1)]
        for_propensity, by_hdm = treatment_selections(x[train], d[train])
        free = np.unique([0, *by_hdm, *(j for a in arms for j in post_lasso_selection(x[a], y[a]))])
        scale, means = x.std(axis=0), []
        for arm in arms:
            decades = np.log10(100 * arm.sum())
            penalties = [np.inf, *np.logspace(decades, 0, 1 + round(4 * decades))]
            errors = np.zeros(len(penalties))
            for inner in np.unique(folds[train]):
                fit, check = arm & (folds != inner), arm & (folds == inner)
                coefs = np.array([ridge(x[fit], y[fit], free, scale, level) for level in penalties])
                errors += ((y[check] - coefs @ with_ones(x[check]).T) ** 2).sum(axis=1)
            coef = ridge(x[arm], y[arm], free, scale, penalties[errors.argmin()] / 10)
            means.append((with_ones(x[own]) @ coef).clip(y[train].min(), y[train].max()))
        p = expit(
            with_ones(x[own][:, for_propensity]) @ logit(x[train][:, for_propensity], d[train])
        )
        weight = np.where(d[own], 1 / p, -1 / (1 - p))
        scores[own] = means[1] - means[0] + weight * (y[own] - np.where(d[own], *means[::-1]))
    return scores
