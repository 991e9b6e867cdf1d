# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Covariances from sums, and the linear systems that they define."""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int64_t
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

cdef extern from "_vector.h" nogil:
    void add_multiple(double *out, double factor, const double *x, int n)
    void fill(double *out, double value, int n)


def covariance(const double[:, :, ::1] gram, const double[::1] share, const double[::1] mean,
               const int64_t[::1] terms, const double[::1] scale=None):
    """Of these terms, each times its scale. `share` weights each cell's Gram matrix."""
    cdef Py_ssize_t a, b, cell, size = terms.shape[0]
    result = np.empty((size, size))
    cdef double[:, ::1] out = result
    cdef double[::1] line = np.empty(mean.shape[0])
    cdef const double *source
    cdef double *row
    cdef double factor
    cdef int n_terms = mean.shape[0]
    with nogil:
        for a in range(size):
            row, factor = &out[a, 0], -mean[terms[a]]
            if 2 * size > n_terms:
                # Whole lines add faster than picked entries.
                fill(&line[0], 0, n_terms)
                add_multiple(&line[0], factor, &mean[0], n_terms)
                for cell in range(share.shape[0]):
                    if share[cell] != 0:
                        add_multiple(&line[0], share[cell], &gram[cell, terms[a], 0], n_terms)
                for b in range(size):
                    row[b] = line[terms[b]]
            else:
                for b in range(size):
                    row[b] = factor * mean[terms[b]]
                for cell in range(share.shape[0]):
                    if share[cell] != 0:
                        source, factor = &gram[cell, terms[a], 0], share[cell]
                        for b in range(size):
                            row[b] += factor * source[terms[b]]
            if scale is not None:
                factor = scale[a]
                for b in range(size):
                    row[b] *= factor * scale[b]
    return result


def covariance_times(const double[:, :, ::1] gram, const double[::1] share, const double[::1] mean,
                     const int64_t[::1] terms, const double[::1] coef):
    """The covariance of every term with `coef` · these terms."""
    result = np.zeros(mean.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t a, cell
    cdef double level = 0
    for a in range(terms.shape[0]):
        level += coef[a] * mean[terms[a]]
        for cell in range(share.shape[0]):
            if share[cell] * coef[a] != 0:
                add_multiple(&out[0], share[cell] * coef[a], &gram[cell, terms[a], 0], out.shape[0])
    add_multiple(&out[0], -level, &mean[0], out.shape[0])
    return result


def centred(const double[:, ::1] z, const double[::1] mean, const int64_t[::1] terms,
            const int64_t[::1] rows, const double[::1] root, const double[::1] scale=None):
    """(z − mean) at these terms and rows, times each row's root and each term's scale."""
    result = np.empty((terms.shape[0], rows.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t a, i
    cdef const double *source
    cdef double centre, factor
    with nogil:
        for a in range(terms.shape[0]):
            source, centre = &z[terms[a], 0], mean[terms[a]]
            factor = 1 if scale is None else scale[a]
            for i in range(rows.shape[0]):
                out[a, i] = (source[rows[i]] - centre) * root[i] * factor
    return result


cdef bint solve_in_place(double *matrix, double *right, double *work, int size, int count,
                         double least_pivot) noexcept nogil:
    # By Cholesky, on the correlation scale. False where a pivot shows collinear terms.
    cdef Py_ssize_t a, b
    cdef int failed
    if size == 0:
        return True
    for a in range(size):
        if not matrix[a * size + a] > 0:
            return False
        work[a] = 1 / sqrt(matrix[a * size + a])
    for a in range(size):
        for b in range(a, size):
            matrix[a * size + b] *= work[a] * work[b]
    dpotrf("L", &size, matrix, &size, &failed)
    for a in range(size):
        if failed or not matrix[a * size + a] * matrix[a * size + a] > least_pivot:
            return False
    scale_each(right, work, size, count)
    dpotrs("L", &size, &count, matrix, &size, right, &size, &failed)
    scale_each(right, work, size, count)
    return True


cdef inline void scale_each(double *vectors, const double *by, int size, int count) noexcept nogil:
    cdef Py_ssize_t a, b
    for a in range(count):
        for b in range(size):
            vectors[a * size + b] *= by[b]


def solve_definite(matrix, right, double least_pivot):
    """matrix⁻¹ right, or None if the terms are collinear. Neither may be empty."""
    result = np.array(right, dtype=float, order="F")
    cdef double[::1] out = result.ravel("F"), work = np.empty(len(matrix))
    cdef double[:, ::1] factor = np.array(matrix, dtype=float, order="C")
    cdef int size = work.shape[0]
    cdef bint solved
    with nogil:
        solved = solve_in_place(&factor[0, 0], &out[0], &work[0], size, out.shape[0] // size,
                                least_pivot)
    return result if solved else None
