# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The compiled loops of the second stage. Python checks the shapes and draws the random numbers.

One thread owns each output value, so no result depends on the number of threads.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport NAN, exp, fabs, sqrt
from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport dsyrk, dtrmm
from scipy.linalg.cython_lapack cimport dpotrf

cdef extern from "_vector.h" nogil:
    enum: CHUNK, MOST_POWERS
    ctypedef double Line[CHUNK]
    void times(double *out, const double *a, const double *b, int n)
    void add_distance(double *u, double *distance, const double *x, double point, bint starts, int n)
    void gaussian(double *k, const double *distance, double reach, int n)
    void times_epanechnikov(double *k, const double *u, int n)
    void fill(double *out, double value, int n)
    double multiply(double *out, const double *a, const double *b, int n)
    double dot(const double *a, const double *b, int n)
    void add_multiple(double *out, double factor, const double *x, int n)
    void add_power_sums(double *out, int count, const double *a, const double *b, const double *u,
                        int n)
    void horner(double *out, const double *coef, int count, const double *u, int n)
    void largest_products(double *highest, double *largest, const double *a, const double *b, int n)
    void tally(double *out, const double *k, const double *weighted, const double *mark,
               double near, int n)
    void correct(double *out, double *sums, const double *score, const double *weight,
                 const double *leverage, int n)

cdef enum:
    MOST_AXES = 4
    MOST_MONOMIALS = 35  # to degree four in three variables
    MOST_BASIS = 10      # to degree two in three variables

CHUNK_ROWS = CHUNK
# Beyond six bandwidths the Gaussian kernel is below 2e-8 of its peak.
GAUSSIAN_REACH = 6.0


cdef struct Window:
    # One chunk of rows, as seen from one grid point.
    Line u[MOST_AXES]
    Line k, weighted
    Line monomial[MOST_MONOMIALS]


cdef class Neighbourhoods:
    """Kernel-weighted sums over rows, around grid points.

    `x` (axes × rows) is in bandwidths. Rows that are close should be adjacent, since a chunk is
    skipped when its bounding box is out of reach. Monomial 0 is the constant, and monomial m is
    monomial `parent[m]` times the offset along `axis[m]`. The first `n_basis` are the regressors.
    """

    cdef const double[:, ::1] x, lowest, highest
    cdef const double[::1] weight
    cdef const int64_t[::1] parent, axis
    cdef int n_axes, n_basis, n_monomials
    cdef bint epanechnikov
    cdef bint in_powers  # the monomials are a few powers of the first offset, and are not stored
    cdef double reach

    def __init__(self, x, weight, parent, axis, int n_basis, bint epanechnikov):
        if len(x) > MOST_AXES or len(parent) > MOST_MONOMIALS or n_basis > MOST_BASIS:
            raise ValueError("too many axes or monomials for the kernels' buffers")
        starts = np.arange(0, x.shape[1], CHUNK)
        self.lowest = np.ascontiguousarray(np.minimum.reduceat(x, starts, axis=1).T)
        self.highest = np.ascontiguousarray(np.maximum.reduceat(x, starts, axis=1).T)
        self.x, self.weight, self.parent, self.axis = x, weight, parent, axis
        self.n_axes, self.n_basis, self.n_monomials = len(x), n_basis, len(parent)
        self.epanechnikov, self.in_powers = epanechnikov, len(parent) <= MOST_POWERS and not any(axis)
        self.reach = sqrt(5.0) if epanechnikov else GAUSSIAN_REACH

    cdef inline bint reaches(self, const double *point, Py_ssize_t chunk) noexcept nogil:
        cdef double gap, distance = 0
        cdef int j
        for j in range(self.n_axes):
            gap = max(self.lowest[chunk, j] - point[j], point[j] - self.highest[chunk, j], 0.0)
            distance = max(distance, gap * gap) if self.epanechnikov else distance + gap * gap
        return distance < self.reach * self.reach

    cdef void weigh(self, Window *window, const double *point, Py_ssize_t first, int n) noexcept nogil:
        """Fill in the offsets and the kernel's weights."""
        cdef int j
        cdef double *distance = &window.weighted[0]
        for j in range(self.n_axes):
            add_distance(window.u[j], distance, &self.x[j, first], point[j], j == 0, n)
        if self.epanechnikov:
            fill(window.k, 1, n)
            for j in range(self.n_axes):
                times_epanechnikov(window.k, window.u[j], n)
        else:
            gaussian(window.k, distance, self.reach, n)
        times(window.weighted, window.k, &self.weight[first], n)

    def within_reach(self, const double[:, ::1] points, Py_ssize_t start, Py_ssize_t stop):
        """The positions of the points that rows start:stop can touch."""
        found = np.zeros(points.shape[0], dtype=np.uint8)
        cdef unsigned char[::1] touched = found
        cdef Py_ssize_t g, chunk
        with nogil:
            for g in range(points.shape[0]):
                for chunk in range(start // CHUNK, (stop - 1) // CHUNK + 1):
                    if self.reaches(&points[g, 0], chunk):
                        touched[g] = 1
                        break
        return np.flatnonzero(found)

    def moments(self, const double[:, ::1] points, const double[:, ::1] responses,
                const double[:, ::1] marks, int threads):
        """The sums that define each local fit, with K the kernel times the row's weight.

        Returns ΣK·monomial (points × monomials), ΣK·regressor·response (points × responses ×
        basis), and over each set of marked rows (points × marks × 3): the number within about two
        bandwidths, ΣK and ΣK².
        """
        cdef Py_ssize_t g, n_points = points.shape[0]
        sums = (np.zeros((n_points, self.n_monomials)),
                np.zeros((n_points, responses.shape[0], self.n_basis)),
                np.zeros((n_points, marks.shape[0], 3)))
        cdef double[:, ::1] design = sums[0]
        cdef double[:, :, ::1] cross = sums[1], tallies = sums[2]
        for g in prange(n_points, nogil=True, num_threads=threads, schedule="dynamic"):
            self.moments_at(&points[g, 0], responses, marks, &design[g, 0], &cross[g, 0, 0],
                            &tallies[g, 0, 0])
        return sums

    cdef void moments_at(self, const double *point, const double[:, ::1] responses,
                         const double[:, ::1] marks, double *design, double *cross,
                         double *tallies) noexcept nogil:
        cdef Window window
        cdef Py_ssize_t chunk, first
        cdef int n, r, m
        cdef double near = exp(-2.0) * (1 - 1e-9)
        for chunk in range(self.lowest.shape[0]):
            if not self.reaches(point, chunk):
                continue
            first = chunk * CHUNK
            n = min(CHUNK, self.x.shape[1] - first)
            self.weigh(&window, point, first, n)
            if self.in_powers:
                add_power_sums(design, self.n_monomials, window.k, &self.weight[first], window.u[0], n)
                for r in range(responses.shape[0]):
                    add_power_sums(cross + r * self.n_basis, self.n_basis, window.weighted,
                                   &responses[r, first], window.u[0], n)
            else:
                design[0] += multiply(window.monomial[0], window.k, &self.weight[first], n)
                for m in range(1, self.n_monomials):
                    design[m] += multiply(window.monomial[m], window.monomial[self.parent[m]],
                                          window.u[self.axis[m]], n)
                for r in range(responses.shape[0]):
                    for m in range(self.n_basis):
                        cross[r * self.n_basis + m] += dot(window.monomial[m], &responses[r, first], n)
            for r in range(marks.shape[0]):
                tally(tallies + 3 * r, window.k, window.weighted, &marks[r, first], near, n)

    def influence(self, const double[:, ::1] points, const double[:, :, ::1] polynomials,
                  const double[:, ::1] mix, const double[:, ::1] responses,
                  Py_ssize_t start, Py_ssize_t stop, const int64_t[::1] unit, int threads):
        """Each unit's influence ℓe/(1 − H) on each point, from rows start:stop.

        A point's three polynomials in the offsets give ℓ/K, the fitted value and H/K. The residual
        e is `mix` times the responses, less the fitted value. `unit` numbers these rows' clusters
        from 0 in ascending order, or is None when each row is a unit. A cluster's ℓe and ℓ² are
        the sums of its rows', and its H is that of one row with its total K at its mean offset.
        Returns the influence (points × units) and, over units, Σℓ², Σℓ⁴ and Σℓ²H (points × 3).
        """
        cdef bint clustered = unit is not None
        cdef Py_ssize_t g, n_units = unit[stop - start - 1] + 1 if clustered else stop - start
        results = np.zeros((points.shape[0], n_units)), np.zeros((points.shape[0], 3))
        cdef double[:, ::1] out = results[0], sums = results[1]
        cdef double[:, ::1] scratch = np.empty(
            (threads, (3 + self.n_axes) * n_units if clustered else 1))
        cdef const int64_t *units = NULL
        if clustered:
            units = &unit[0]
        for g in prange(points.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
            self.influence_at(&points[g, 0], &polynomials[g, 0, 0], &mix[g, 0], responses, start,
                              stop, units, n_units, &scratch[threadid(), 0], &out[g, 0],
                              &sums[g, 0])
        return results

    cdef void influence_at(self, const double *point, const double *polynomials,
                           const double *mix, const double[:, ::1] responses, Py_ssize_t start,
                           Py_ssize_t stop, const int64_t *unit, int n_units, double *by_unit,
                           double *out, double *sums) noexcept nogil:
        cdef Window window
        cdef Line weight, score, leverage
        cdef double unfitted[MOST_BASIS]
        cdef const double *hat = polynomials + 2 * self.n_monomials
        cdef Py_ssize_t chunk, first, c
        cdef int n, m, i
        for m in range(self.n_basis):
            unfitted[m] = -polynomials[self.n_monomials + m]
        fill(window.monomial[0], 1, CHUNK)
        if unit != NULL:
            fill(by_unit, 0, (3 + self.n_axes) * n_units)
        for chunk in range(start // CHUNK, (stop - 1) // CHUNK + 1):
            if not self.reaches(point, chunk):
                continue
            first = max(chunk * CHUNK, start)
            n = min((chunk + 1) * CHUNK, stop) - first
            self.weigh(&window, point, first, n)
            for m in range(1, 1 if self.in_powers else self.n_monomials):
                times(window.monomial[m], window.monomial[self.parent[m]], window.u[self.axis[m]], n)
            self.evaluate(weight, polynomials, self.n_basis, &window, n)
            self.evaluate(score, unfitted, self.n_basis, &window, n)
            self.evaluate(leverage, hat, self.n_monomials, &window, n)
            for m in range(responses.shape[0]):
                if mix[m] != 0:  # most are another curve's
                    add_multiple(score, mix[m], &responses[m, first], n)
            times(weight, weight, window.weighted, n)
            times(leverage, leverage, window.weighted, n)
            times(score, score, weight, n)
            if unit == NULL:
                correct(out + first - start, sums, score, weight, leverage, n)
                continue
            for i in range(n):
                c = unit[first - start + i]
                by_unit[c] += score[i]
                by_unit[n_units + c] += weight[i] * weight[i]
                by_unit[2 * n_units + c] += window.weighted[i]
                for m in range(self.n_axes):
                    by_unit[(3 + m) * n_units + c] += window.weighted[i] * window.u[m][i]
        if unit != NULL:
            for c in range(n_units):
                by_unit[n_units + c] = sqrt(by_unit[n_units + c])
                by_unit[2 * n_units + c] = self.leverage_of(by_unit + 2 * n_units + c, n_units, hat)
            correct(out, sums, by_unit, by_unit + n_units, by_unit + 2 * n_units, n_units)

    cdef void evaluate(self, double *out, const double *coef, int count, Window *window,
                       int n) noexcept nogil:
        """A polynomial in the first `count` monomials, at each row of the window."""
        cdef int m
        if self.in_powers:
            horner(out, coef, count, window.u[0], n)
            return
        fill(out, coef[0], n)
        for m in range(1, count):
            add_multiple(out, coef[m], window.monomial[m], n)

    cdef double leverage_of(self, const double *totals, Py_ssize_t stride,
                            const double *hat) noexcept nogil:
        """`totals` holds a cluster's ΣK, then its ΣK·offset along each axis."""
        cdef double monomial[MOST_MONOMIALS]
        cdef double value = hat[0]
        cdef int m
        if totals[0] == 0:
            return 0
        monomial[0] = 1
        for m in range(1, self.n_monomials):
            monomial[m] = monomial[self.parent[m]] * totals[(1 + self.axis[m]) * stride] / totals[0]
            value += hat[m] * monomial[m]
        return totals[0] * value

    def summands(self, const double[:, ::1] points, const double[::1] response,
                 Py_ssize_t start, Py_ssize_t stop, int threads):
        """Row by row, the terms of the first two sums of `moments` (points × terms × rows)."""
        result = np.zeros((points.shape[0], self.n_monomials + self.n_basis, stop - start))
        cdef double[:, :, ::1] out = result
        cdef Py_ssize_t g
        for g in prange(points.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
            self.summands_at(&points[g, 0], &response[0], start, stop, &out[g, 0, 0])
        return result

    cdef void summands_at(self, const double *point, const double *response, Py_ssize_t start,
                          Py_ssize_t stop, double *out) noexcept nogil:
        cdef Window window
        cdef Py_ssize_t chunk, first, width = stop - start
        cdef double *row
        cdef int n, m
        for chunk in range(start // CHUNK, (stop - 1) // CHUNK + 1):
            if not self.reaches(point, chunk):
                continue
            first = max(chunk * CHUNK, start)
            n = min((chunk + 1) * CHUNK, stop) - first
            row = out + first - start
            self.weigh(&window, point, first, n)
            times(row, window.k, &self.weight[first], n)
            for m in range(1, self.n_monomials):
                times(row + m * width, row + self.parent[m] * width, window.u[self.axis[m]], n)
            for m in range(self.n_basis):
                times(row + (self.n_monomials + m) * width, row + m * width, response + first, n)


def add_gram(double[:, ::1] total, const double[:, :] z, int start, int stop):
    """Add z[:, start:stop] times its transpose to the lower triangle. z is in C's or Fortran's order."""
    cdef bint by_lines = z.is_c_contig()
    cdef int size = z.shape[0], stride = z.shape[by_lines], n = stop - start
    cdef double one = 1
    if not (by_lines or z.is_f_contig()):
        raise ValueError("z is not contiguous")
    if size and n:
        with nogil:
            dsyrk("U", "T" if by_lines else "N", &size, &n, &one, <double *> &z[0, start], &stride,
                  &one, &total[0, 0], &size)


def correlate(double[:, ::1] normals, const double[:, :] covariance, double nugget, int threads):
    """Give each row of `normals` this covariance, with the nugget added to its correlations' 1s."""
    cdef int size = covariance.shape[0], n_draws = normals.shape[0], batch, count, failed, a, b
    cdef double[:, ::1] lower = np.empty((size, size))
    cdef double[::1] sd = np.sqrt(np.diagonal(covariance))
    cdef double one = 1
    with nogil:
        for a in range(size):
            for b in range(a):
                lower[a, b] = covariance[a, b] / sd[b] / sd[a]
            lower[a, a] = 1 + nugget
        dpotrf("U", &size, &lower[0, 0], &size, &failed)
        for a in range(size):
            for b in range(a + 1):
                lower[a, b] *= sd[a]
        for batch in prange((n_draws + CHUNK - 1) // CHUNK, num_threads=threads):
            count = min(CHUNK, n_draws - batch * CHUNK)
            dtrmm("L", "U", "T", "N", &size, &count, &one, &lower[0, 0], &size,
                  &normals[batch * CHUNK, 0], &size)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")


def suprema(const double[:, ::1] draws, const double[::1] se, int threads):
    """For each row of `draws`, the largest draw/se and the largest |draw|/se (2 × draws)."""
    result = np.empty((2, draws.shape[0]))
    cdef double[:, ::1] out = result
    cdef const double[::1] inverse = np.reciprocal(se)
    cdef Py_ssize_t b
    for b in prange(draws.shape[0], nogil=True, num_threads=threads):
        largest_products(&out[0, b], &out[1, b], &draws[b, 0], &inverse[0], draws.shape[1])
    return result


def refit(const double[:, :, ::1] sums, const int64_t[:, ::1] product, int target, int threads):
    """Coefficient `target` of the local fit at each point and draw (points × draws).

    `sums` (points × terms × draws) holds reweighted totals of `summands`, and `product[a, b]` is
    the monomial of regressors a times b. A singular fit gives NaN.
    """
    result = np.empty((sums.shape[0], sums.shape[2]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t g, draw
    for g in prange(sums.shape[0], nogil=True, num_threads=threads):
        for draw in range(sums.shape[2]):
            if product.shape[0] == 2:
                out[g, draw] = solve_line(&sums[g, 0, draw], sums.shape[2], target)
            else:
                out[g, draw] = solve_local(&sums[g, 0, draw], sums.shape[2], sums.shape[1],
                                           &product[0, 0], product.shape[0], target)
    return result


cdef inline double solve_line(const double *sums, Py_ssize_t stride, int target) noexcept nogil:
    # The usual case, by Cramer's rule.
    cdef double mass = sums[0], first = sums[stride], second = sums[2 * stride]
    cdef double level = sums[3 * stride], tilt = sums[4 * stride]
    cdef double determinant = mass * second - first * first
    if determinant == 0:
        return NAN
    return (mass * tilt - first * level if target else second * level - first * tilt) / determinant


cdef double solve_local(const double *sums, Py_ssize_t stride, int n_terms,
                        const int64_t *product, int size, int target) noexcept nogil:
    # Negative multipliers make the system indefinite, so eliminate with pivoting.
    cdef double system[MOST_BASIS][MOST_BASIS + 1]
    cdef int a, b, column, pivot
    cdef double factor
    for a in range(size):
        for b in range(size):
            system[a][b] = sums[product[a * size + b] * stride]
        system[a][size] = sums[(n_terms - size + a) * stride]
    for column in range(size):
        pivot = column
        for a in range(column + 1, size):
            if fabs(system[a][column]) > fabs(system[pivot][column]):
                pivot = a
        if system[pivot][column] == 0:
            return NAN
        for b in range(column, size + 1):
            system[column][b], system[pivot][b] = system[pivot][b], system[column][b]
        for a in range(size):
            if a != column:
                factor = system[a][column] / system[column][column]
                for b in range(column, size + 1):
                    system[a][b] -= factor * system[column][b]
    return system[target][size] / system[target][target]
