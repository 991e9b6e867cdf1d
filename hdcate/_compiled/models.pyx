# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""One linear model on one block of rows: its residuals, and its likelihood for Newton's method."""

import numpy as np

from libc.math cimport M_PI, exp, sqrt
from libc.stdlib cimport free
from scipy.linalg.cython_blas cimport dsyrk
from scipy.special.cython_special cimport log_ndtr

from hdcate._compiled.algebra cimport allocated, floats, floats_in
from hdcate._compiled.moments cimport Rows

cdef extern from "_vector.h" nogil:
    enum: CHUNK
    ctypedef double Line[CHUNK]
    void fill(double *out, double value, int n)
    void times(double *out, const double *a, const double *b, int n)
    double multiply(double *out, const double *a, const double *b, int n)
    double dot(const double *a, const double *b, int n)
    void add_centred_dots(double *out, const double *a, const double *x, ptrdiff_t line,
                          const double *centre, int count, bint squared, int n)
    void add_multiple(double *out, double factor, const double *x, int n)
    double logit_parts(double *slope, double *curvature, const double *index, const double *sign,
                       const double *weight, double least, int n)

cdef enum:
    FEW_TERMS = 12  # for so few, plain products beat BLAS

# Keeps a Hessian positive where the fitted probabilities reach 0 or 1.
cdef double LEAST_CURVATURE = 1e-12


cdef struct Chunk:
    Line index, sign, weight, slope, curvature


cdef class Predictor:
    """`coef` · the lines `pick` of a block, plus an intercept.

    `signs` has an entry for each cell: 0 outside the model's rows, and otherwise −1 for a
    probability's cells without the event, or 1.
    """

    cdef const int64_t[::1] pick
    cdef const double[::1] coef, signs
    cdef double intercept

    def __init__(self, pick, coef, intercept, signs):
        self.pick, self.coef, self.intercept, self.signs = pick, coef, intercept, signs

    def __reduce__(self):
        return Predictor, (np.array(self.pick), np.array(self.coef), self.intercept,
                           np.array(self.signs))

    cdef Model on(self, const double[:, ::1] z, const int64_t[::1] cell, const double[::1] weight):
        cdef const double *weights = NULL
        if weight is not None:
            weights = &weight[0]
        return Model(&self.pick[0], &self.coef[0], self.pick.shape[0], self.intercept,
                     &self.signs[0], &z[0, 0], z.shape[1], &cell[0], weights)

    def residuals(self, double[::1] out, z, const int64_t[::1] cell, weight, const double[::1] y):
        """Write each row's weight times its residual: from `y`, or without it a logit's."""
        cdef Model model = self.on(z, cell, weight)
        cdef const double *target = NULL
        if y is not None:
            target = &y[0]
        with nogil:
            fill_residuals(&out[0], &model, target, 0, cell.shape[0])

    def add_likelihood(self, double[::1] total, z, const int64_t[::1] cell, weight,
                       bint with_hessian, bint probit):
        """Add the loss, minus its gradient, and the Hessian's lower triangle, in that order.

        The intercept comes last. Without the Hessian, only the intercept's entry is added.
        """
        cdef Model model = self.on(z, cell, weight)
        with nogil:
            add_likelihood(&total[0], &model, 0, cell.shape[0], with_hessian, probit)


def likelihood(Covariances moments, Linear linear, bint with_hessian, bint probit):
    """The means over held rows of what `Predictor.add_likelihood` adds."""
    cdef Model model = in_memory(moments, linear)
    result = floats(likelihood_length(linear.size, with_hessian))
    cdef double *out = floats_in(result)
    with nogil:
        fill_likelihood(out, moments, &model, with_hessian, probit)
    return result


cdef Py_ssize_t likelihood_length(Py_ssize_t size, bint with_hessian) noexcept nogil:
    return 2 + size + ((size + 1) * (size + 1) if with_hessian else 1)


cdef int fill_likelihood(double *out, Covariances moments, const Model *model, bint with_hessian,
                         bint probit) except -1 nogil:
    cdef Py_ssize_t length = likelihood_length(model.size, with_hessian), run, a
    fill(out, 0, length)
    for run in range(moments.n_runs):
        add_likelihood(out, model, moments.runs[2 * run], moments.runs[2 * run + 1], with_hessian,
                       probit)
    for a in range(length):
        out[a] /= moments.mass
    return 0


def sweep(Covariances moments, Linear linear, bint loadings):
    """For each term, Σ residual·(z − mean) over held rows, or else the sum of its squares.

    Clusters are summed before they are squared.
    """
    cdef Rows rows = moments.totals.rows
    cdef Model model = in_memory(moments, linear)
    cdef const double *y = NULL
    if moments.slot >= 0:
        y = &rows.y[moments.slot, 0]
    result = floats(moments.n_terms)
    cdef double *out = floats_in(result)
    cdef double *residual = allocated(rows.cell.shape[0] + rows.n_units)
    cdef double *by_unit = residual + rows.cell.shape[0]
    cdef const int64_t *runs = moments.runs
    cdef Py_ssize_t run, j, i, first
    cdef bint clustered = loadings and rows.n_units
    with nogil:
        for run in range(moments.n_runs):
            fill_residuals(residual, &model, y, runs[2 * run], runs[2 * run + 1])
            first = runs[2 * run]
            if not clustered:
                add_centred_dots(out, residual + first, &rows.z[0, first], model.stride,
                                 moments.centre, moments.n_terms, loadings, runs[2 * run + 1] - first)
        for j in range(moments.n_terms if clustered else 0):
            fill(by_unit, 0, rows.n_units)
            for run in range(moments.n_runs):
                for i in range(runs[2 * run], runs[2 * run + 1]):
                    by_unit[rows.unit[i]] += residual[i] * (rows.z[j, i] - moments.centre[j])
            out[j] = dot(by_unit, by_unit, rows.n_units)
    free(residual)
    return result


def swept(Covariances moments, totals, bint loadings):
    """The covariances or the loadings, from the sums of a `sweep`."""
    result = floats(moments.n_terms)
    cdef const double *total = floats_in(totals)
    cdef double *out = floats_in(result)
    cdef int j
    for j in range(moments.n_terms):
        if moments.spread[j]:
            out[j] = (sqrt(max(total[j], 0) * moments.n) if loadings else total[j]) / moments.mass
    return result


cdef Model in_memory(Covariances moments, Linear model) except *:
    cdef Rows rows = moments.totals.rows
    if not moments.is_held:
        raise ValueError("these moments were not taken on held rows")
    return Model(model.term, model.slope, model.size, model.intercept, moments.sign, &rows.z[0, 0],
                 rows.cell.shape[0], &rows.cell[0], &rows.weight[0])


cdef int load(Chunk *chunk, const Model *model, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
    cdef int n = min(CHUNK, stop - first), i, a
    fill(chunk.index, model.intercept, n)
    for a in range(model.size):
        if model.coef[a] != 0:
            add_multiple(chunk.index, model.coef[a], line_of(model, a) + first, n)
    for i in range(n):
        chunk.sign[i] = model.signs[model.cell[first + i]]
    times(chunk.weight, chunk.sign, chunk.sign, n)
    if model.weight != NULL:
        times(chunk.weight, chunk.weight, model.weight + first, n)
    return n


cdef inline const double *line_of(const Model *model, int a) noexcept nogil:
    return model.z + model.pick[a] * model.stride


cdef void fill_residuals(double *out, const Model *model, const double *y, Py_ssize_t first,
                         Py_ssize_t stop) noexcept nogil:
    cdef Chunk chunk
    cdef int n, i
    while first < stop:
        n = load(&chunk, model, first, stop)
        if y == NULL:
            logit_parts(out + first, chunk.curvature, chunk.index, chunk.sign, chunk.weight, 0, n)
        else:
            for i in range(n):
                out[first + i] = (y[first + i] - chunk.index[i]) * chunk.weight[i]
        first += n


cdef int add_likelihood(double *total, const Model *model, Py_ssize_t first, Py_ssize_t stop,
                        bint with_hessian, bint probit) except -1 nogil:
    cdef Chunk chunk
    cdef int size = model.size, n, a
    cdef double *scaled = allocated((size + 1) * CHUNK * with_hessian)
    cdef double *descent = total + 1
    while first < stop:
        n = load(&chunk, model, first, stop)
        if probit:
            total[0] += probit_parts(&chunk, n)
        else:
            total[0] += logit_parts(chunk.slope, chunk.curvature, chunk.index, chunk.sign,
                                    chunk.weight, LEAST_CURVATURE, n)
        for a in range(size):
            descent[a] += dot(chunk.slope, line_of(model, a) + first, n)
        fill(chunk.index, 1, n)
        descent[size] += dot(chunk.slope, chunk.index, n)
        if with_hessian:
            add_hessian(descent + size + 1, &chunk, model, first, n, scaled)
        else:
            descent[size + 1] += dot(chunk.curvature, chunk.index, n)
        first += n
    free(scaled)
    return 0


cdef void add_hessian(double *hessian, Chunk *chunk, const Model *model, Py_ssize_t first, int n,
                      double *scaled) noexcept nogil:
    cdef int size = model.size, side = size + 1, stride = CHUNK, a, b, i
    cdef double one = 1
    if size <= FEW_TERMS:
        for a in range(size):
            hessian[size * side + a] += multiply(scaled, chunk.curvature,
                                                 line_of(model, a) + first, n)
            for b in range(a + 1):
                hessian[a * side + b] += dot(scaled, line_of(model, b) + first, n)
        hessian[size * side + size] += dot(chunk.curvature, chunk.index, n)
        return
    for i in range(n):
        scaled[size * CHUNK + i] = sqrt(chunk.curvature[i])
    for a in range(size):
        times(scaled + a * CHUNK, scaled + size * CHUNK, line_of(model, a) + first, n)
    dsyrk("U", "T", &side, &n, &one, scaled, &stride, &one, hessian, &side)


cdef double probit_parts(Chunk *chunk, int n) noexcept nogil:
    cdef double total = 0, margin, loss, mills
    cdef int i
    for i in range(n):
        margin = chunk.index[i] * chunk.sign[i]
        loss = -log_ndtr(margin)
        mills = exp(loss - margin * margin / 2) / sqrt(2 * M_PI)
        total += loss * chunk.weight[i]
        chunk.slope[i] = mills * chunk.sign[i] * chunk.weight[i]
        chunk.curvature[i] = max(mills * (mills + margin), LEAST_CURVATURE) * chunk.weight[i]
    return total


def cluster_squares(const double[:, ::1] z, const double[::1] mean, const double[::1] residual,
                    const int64_t[::1] unit, int n_units):
    """For each row of z, the sum over clusters of (Σ residual·(z − mean))²."""
    result = np.empty(z.shape[0])
    cdef double[::1] out = result, totals = np.empty(n_units)
    cdef Py_ssize_t j, i
    with nogil:
        for j in range(z.shape[0]):
            fill(&totals[0], 0, n_units)
            for i in range(z.shape[1]):
                totals[unit[i]] += residual[i] * (z[j, i] - mean[j])
            out[j] = dot(&totals[0], &totals[0], n_units)
    return result
