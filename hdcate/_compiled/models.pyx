# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""One linear model on one block of rows: its residuals, and its likelihood for Newton's method."""

import numpy as np

from libc.math cimport M_PI, exp, sqrt
from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport dsyrk
from scipy.special.cython_special cimport log_ndtr

cdef extern from "_vector.h" nogil:
    void fill(double *out, double value, int n)
    double multiply(double *out, const double *a, const double *b, int n)
    double dot(const double *a, const double *b, int n)
    void add_multiple(double *out, double factor, const double *x, int n)
    double logit_parts(double *slope, double *curvature, const double *index, const double *sign,
                       const double *weight, double least, int n)

cdef enum:
    CHUNK = 256
    FEW_TERMS = 12  # for so few, plain products beat BLAS

# Keeps a Hessian positive where the fitted probabilities reach 0 or 1.
cdef double LEAST_CURVATURE = 1e-12


cdef struct Chunk:
    double index[CHUNK]
    double sign[CHUNK]
    double weight[CHUNK]
    double slope[CHUNK]
    double curvature[CHUNK]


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

    cdef int load(self, Chunk *chunk, const double[:, ::1] z, const int64_t[::1] cell,
                  const double[::1] weight, Py_ssize_t first) noexcept nogil:
        cdef int n = min(CHUNK, cell.shape[0] - first), i, a
        fill(chunk.index, self.intercept, n)
        for a in range(self.pick.shape[0]):
            if self.coef[a] != 0:
                add_multiple(chunk.index, self.coef[a], &z[self.pick[a], first], n)
        for i in range(n):
            chunk.sign[i] = self.signs[cell[first + i]]
        multiply(chunk.weight, chunk.sign, chunk.sign, n)
        if weight is not None:
            multiply(chunk.weight, chunk.weight, &weight[first], n)
        return n

    def residuals(self, double[::1] out, const double[:, ::1] z, const int64_t[::1] cell,
                  const double[::1] weight, const double[::1] y):
        """Write each row's weight times its residual: from `y`, or without it a logit's."""
        cdef Chunk chunk
        cdef Py_ssize_t first = 0
        cdef int n, i
        with nogil:
            while first < cell.shape[0]:
                n = self.load(&chunk, z, cell, weight, first)
                if y is None:
                    logit_parts(&out[first], chunk.curvature, chunk.index, chunk.sign,
                                chunk.weight, 0, n)
                else:
                    for i in range(n):
                        out[first + i] = (y[first + i] - chunk.index[i]) * chunk.weight[i]
                first += n

    def add_likelihood(self, double[::1] total, const double[:, ::1] z, const int64_t[::1] cell,
                       const double[::1] weight, bint with_hessian, bint probit):
        """Add the loss, minus its gradient, and the Hessian's lower triangle, in that order.

        The intercept comes last. Without the Hessian, only the intercept's entry is added.
        """
        cdef Chunk chunk
        cdef int size = self.pick.shape[0], n, a, i
        cdef double[:, ::1] scaled = np.empty((size + 1 if with_hessian else 1, CHUNK))
        cdef double *descent = &total[1]
        cdef Py_ssize_t first = 0
        with nogil:
            while first < cell.shape[0]:
                n = self.load(&chunk, z, cell, weight, first)
                if probit:
                    total[0] += probit_parts(&chunk, n)
                else:
                    total[0] += logit_parts(chunk.slope, chunk.curvature, chunk.index, chunk.sign,
                                            chunk.weight, LEAST_CURVATURE, n)
                for a in range(size):
                    descent[a] += dot(chunk.slope, &z[self.pick[a], first], n)
                fill(chunk.index, 1, n)
                descent[size] += dot(chunk.slope, chunk.index, n)
                if with_hessian:
                    self.add_hessian(descent + size + 1, &chunk, z, first, n, &scaled[0, 0])
                else:
                    descent[size + 1] += dot(chunk.curvature, chunk.index, n)
                first += n

    cdef void add_hessian(self, double *hessian, Chunk *chunk, const double[:, ::1] z,
                          Py_ssize_t first, int n, double *scaled) noexcept nogil:
        cdef int size = self.pick.shape[0], side = size + 1, stride = CHUNK, a, b, i
        cdef double one = 1
        if size <= FEW_TERMS:
            for a in range(size):
                hessian[size * side + a] += multiply(scaled, chunk.curvature,
                                                     &z[self.pick[a], first], n)
                for b in range(a + 1):
                    hessian[a * side + b] += dot(scaled, &z[self.pick[b], first], n)
            hessian[size * side + size] += dot(chunk.curvature, chunk.index, n)
            return
        for i in range(n):
            scaled[size * CHUNK + i] = sqrt(chunk.curvature[i])
        for a in range(size):
            multiply(scaled + a * CHUNK, scaled + size * CHUNK, &z[self.pick[a], first], n)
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


def without_intercept(const double[:, ::1] hessian, const double[::1] descent):
    """Newton's system for the slopes alone, and the terms' means under the curvature.

    Only the Hessian's lower triangle is read.
    """
    cdef Py_ssize_t a, b, size = descent.shape[0] - 1
    result = np.empty((size + 2, size))
    cdef double[:, ::1] out = result
    for a in range(size):
        out[size + 1, a] = hessian[size, a] / hessian[size, size]
        out[size, a] = descent[a] - out[size + 1, a] * descent[size]
        for b in range(a + 1):
            out[a, b] = out[b, a] = hessian[a, b] - out[size + 1, a] * hessian[size, b]
    return result[:size], result[size], result[size + 1]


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
