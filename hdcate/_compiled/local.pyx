# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The small system of a local polynomial, at each of many points."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport uint8_t

from hdcate._compiled.algebra cimport floats, floats_in

cdef extern from "_vector.h" nogil:
    void decay(double *k, const double *distance, double rate, int n)
    void fill(double *out, double value, int n)
    void times(double *out, const double *a, const double *b, int n)
    double multiply(double *out, const double *a, const double *b, int n)
    double dot(const double *a, const double *b, int n)
    void add_multiple(double *out, double factor, const double *x, int n)
    void largest_products(double *highest, double *largest, const double *a, const double *b, int n)

cdef enum:
    MOST_BASIS = 10  # to degree two in three variables


def binned_fits(const double[:, :, ::1] regressors, const double[:, :] target, int n_axes, int size,
                const double[::1] mass, const double[::1] count, double bandwidth, bint epanechnikov):
    """At each point, the weights of the bins' means in `target` · the local coefficients.

    `regressors` is points × monomials × bins, with the offsets after the constant, and the first
    `size` are used. Also whether the target is identified, the effective number of rows, and the
    largest weight.
    """
    cdef int n_points = regressors.shape[0], n = regressors.shape[2], g, a, b, i
    results = (np.zeros((n_points, n)), np.empty(n_points, dtype=bool), floats(n_points),
               floats(n_points))
    cdef double[:, ::1] out = results[0], room = np.empty((3, n))
    cdef uint8_t[::1] identified = results[1]
    cdef double *rows = floats_in(results[2])
    cdef double *heaviest = floats_in(results[3])
    cdef double *k = &room[0, 0]
    cdef double *line = &room[1, 0]
    cdef double *inverse_count = &room[2, 0]
    cdef double gram[MOST_BASIS * MOST_BASIS]
    cdef double unit[MOST_BASIS]
    cdef double ridge[MOST_BASIS]
    cdef double solved[MOST_BASIS]
    cdef double total, missed, largest
    with nogil:
        for i in range(n):
            inverse_count[i] = 1 / count[i]
        for a in range(size):
            unit[a] = 1 if a == 0 else bandwidth if a <= n_axes else bandwidth * bandwidth
        for g in range(n_points):
            fill(k, epanechnikov, n)
            for a in range(1, 1 + n_axes):
                times(line, &regressors[g, a, 0], &regressors[g, a, 0], n)
                if epanechnikov:
                    for i in range(n):
                        k[i] *= max(1 - line[i] / (5 * bandwidth * bandwidth), 0)
                else:
                    add_multiple(k, 1, line, n)
            if not epanechnikov:
                decay(k, k, -0.5 / (bandwidth * bandwidth), n)
            total = multiply(k, k, &mass[0], n)
            times(line, k, inverse_count, n)
            rows[g] = total * total / dot(line, k, n)
            for a in range(size):
                times(line, k, &regressors[g, a, 0], n)
                for b in range(a + 1):
                    gram[a * size + b] = dot(line, &regressors[g, b, 0], n)
                ridge[a] = 1e-11 * max(total * unit[a] * unit[a], gram[a * size + a])
                gram[a * size + a] += ridge[a]
                solved[a] = target[g, a]
            factorise(gram, size)
            substitute(gram, solved, size)
            missed = largest = 0
            for a in range(size):
                missed = max(missed, fabs(solved[a] * ridge[a] / unit[a]))
                largest = max(largest, fabs(target[g, a] / unit[a]))
                add_multiple(&out[g, 0], solved[a], &regressors[g, a, 0], n)
            identified[g] = missed < 1e-6 * largest
            largest_products(&heaviest[g], &largest, &out[g, 0], k, n)
            times(&out[g, 0], &out[g, 0], k, n)
    return results


def inverses(const double[:, :, :] matrices, double least):
    """Of symmetric matrices, and which of them surely have no correlation's eigenvalue so small."""
    cdef int n_points = matrices.shape[0], size = matrices.shape[1], g, a, b
    results = np.zeros((n_points, size, size)), np.empty(n_points, dtype=bool)
    cdef double[:, :, ::1] out = results[0]
    cdef uint8_t[::1] is_regular = results[1]
    cdef double factor[MOST_BASIS * MOST_BASIS]
    cdef double trace
    cdef bint definite
    for g in range(n_points):
        for a in range(size):
            for b in range(a + 1):
                factor[a * size + b] = matrices[g, a, b]
        factorise(factor, size)
        trace, definite = 0, True
        for a in range(size):
            out[g, a, a] = 1
            substitute(factor, &out[g, a, 0], size)
            trace += out[g, a, a] * matrices[g, a, a]
            definite &= factor[a * size + a] > 0 and matrices[g, a, a] > 1e-24 * matrices[g, 0, 0]
        is_regular[g] = definite and trace * least < 1
    return results


cdef void factorise(double *lower, int size) noexcept nogil:
    # Into L D L′, in place.
    cdef int a, b, c
    cdef double ratio
    for c in range(size):
        for a in range(size - 1, c, -1):
            ratio = lower[a * size + c] / lower[c * size + c]
            for b in range(c + 1, a + 1):
                lower[a * size + b] -= ratio * lower[b * size + c]
            lower[a * size + c] = ratio


cdef void substitute(const double *factor, double *x, int size) noexcept nogil:
    cdef int a, b
    for a in range(size):
        for b in range(a):
            x[a] -= factor[a * size + b] * x[b]
    for a in range(size - 1, -1, -1):
        x[a] /= factor[a * size + a]
        for b in range(a + 1, size):
            x[a] -= factor[b * size + a] * x[b]
