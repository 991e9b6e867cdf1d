"""NumPy twins of the kernels and of the second stage, written to read like the formulas."""

import itertools

import numpy as np

REACH = 6.0


def kernel_weights(u, epanechnikov, reach=REACH):
    """`u` is axes × rows, in bandwidths."""
    if epanechnikov:
        return np.maximum(1 - u**2 / 5, 0).prod(axis=0)
    distance = (u**2).sum(axis=0)
    return np.exp(-distance / 2) * (distance < reach**2)


def monomials(u, degree):
    return np.array(
        [
            u[list(factors)].prod(axis=0)
            for total in range(degree + 1)
            for factors in itertools.combinations_with_replacement(range(len(u)), total)
        ]
    )


def cluster_centres(u, k, cluster):
    mass = np.bincount(cluster, k)
    return mass, np.array([np.bincount(cluster, k * axis) for axis in u]) / np.maximum(mass, 1e-300)


def moments(x, weight, points, responses, marks, degree, epanechnikov):
    design, cross, tallies = [], [], []
    for point in points:
        u = x - point[:, None]
        k = kernel_weights(u, epanechnikov)
        design.append(monomials(u, 2 * degree) @ (k * weight))
        cross.append((responses * k * weight) @ monomials(u, degree).T)
        tallies.append(marks @ np.array([k >= np.exp(-2), k * weight, (k * weight) ** 2]).T)
    return np.array(design), np.array(cross), np.array(tallies)


def influence(x, weight, points, polynomials, mix, responses, unit, degree, epanechnikov):
    values, sums = [], []
    for point, (to_weight, to_fitted, to_leverage), own in zip(
        points, polynomials, mix, strict=True
    ):
        u = x - point[:, None]
        k, terms = kernel_weights(u, epanechnikov) * weight, monomials(u, 2 * degree)
        ell, hat = k * (to_weight @ terms), k * (to_leverage @ terms)
        score = ell * (own @ responses - to_fitted @ terms)
        if unit is not None:
            score, ell = np.bincount(unit, score), np.sqrt(np.bincount(unit, ell**2))
            mass, centres = cluster_centres(u, k, unit)
            hat = mass * (to_leverage @ monomials(centres, 2 * degree))
        values.append(score / np.maximum(1 - hat, 0.01))
        sums.append([(ell**2).sum(), (ell**4).sum(), ell**2 @ hat])
    return np.array(values), np.array(sums)


def summands(x, weight, points, response, degree, epanechnikov):
    terms = []
    for point in points:
        u = x - point[:, None]
        rows = np.vstack([monomials(u, 2 * degree), monomials(u, degree) * response])
        terms.append(rows * kernel_weights(u, epanechnikov) * weight)
    return np.array(terms)


def refit(sums, product, target):
    by_draw = sums.transpose(0, 2, 1)
    return np.linalg.solve(by_draw[..., product], by_draw[..., -len(product) :, None])[
        ..., target, 0
    ]


def suprema(draws, se):
    return np.array([(draws / se).max(axis=1), np.abs(draws / se).max(axis=1)])


def pooled_fit(x, scores, points, h, degree=1, coefficient=0, weights=1, cluster=None, **kernel):
    """The default second stage from its definition: estimates, influence (points × units), ν."""
    estimates, influences, dof = [], [], []
    for point in points:
        u = (x - point[:, None]) / np.asarray(h)[:, None]
        k = kernel_weights(u, kernel.get("epanechnikov", False)) * weights
        design = monomials(u, degree).T
        smoother = np.linalg.solve(design.T * k @ design, design.T * k)
        ell, hat = smoother[coefficient], (design * smoother.T).sum(axis=1)
        estimates.append(ell @ scores)
        score = ell * (scores - design @ (smoother @ scores))
        if cluster is not None:
            score, ell = np.bincount(cluster, score), np.sqrt(np.bincount(cluster, ell**2))
            mass, centres = cluster_centres(u, k, cluster)
            merged = monomials(centres, degree)
            hat = mass * (merged * np.linalg.solve(design.T * k @ design, merged)).sum(axis=0)
        influences.append(score / (1 - hat))
        dof.append((ell**2).sum() ** 2 / (ell**4).sum())
    return np.array(estimates), np.array(influences), np.array(dof)
