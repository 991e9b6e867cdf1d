# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The steps on either side of celer: the problem that it is given, and the exact optimum."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dpstrf

from hdcate._compiled.algebra cimport solve_in_place

cdef extern from "_vector.h" nogil:
    double dot(const double *a, const double *b, int n)


def optimum_near(const double[:, ::1] covariance, const double[::1] linear,
                 const double[::1] weights, const double[::1] start, int attempts, double slack,
                 double least_pivot):
    """The lasso's optimum, if it has the signs of `start`. None for collinear active terms.

    Each further attempt drops the terms that changed sign, and adds those that pull too hard.
    """
    cdef int size = linear.shape[0], count, a, b
    result = np.zeros(size)
    cdef double[::1] coef = result, room = np.empty(size * (size + <Py_ssize_t> 3) + 1)
    cdef int64_t[::1] active = np.empty(size, dtype=np.int64)
    cdef double *sign = &room[0]
    cdef double *right = sign + size
    cdef double *work = right + size
    cdef double *system = work + size
    cdef double pull
    cdef bint settled
    for a in range(size):
        sign[a] = (start[a] > 0) - (start[a] < 0)
    for _ in range(attempts):
        count = 0
        for a in range(size):
            coef[a] = 0
            if sign[a]:
                active[count], right[count] = a, linear[a] - weights[a] * sign[a]
                count += 1
        for a in range(count):
            for b in range(a, count):
                system[a * <Py_ssize_t> count + b] = covariance[active[a], active[b]]
        if not solve_in_place(system, right, work, count, 1, least_pivot):
            return None
        for a in range(count):
            coef[active[a]] = right[a]
        settled = True
        for a in range(size):
            pull = (linear[a] - dot(&covariance[a, 0], &coef[0], size)) / weights[a]
            if sign[a] == 0:
                if not fabs(pull) <= slack:
                    sign[a], settled = 1 if pull > 0 else -1, False
            elif not coef[a] * sign[a] > 0:
                sign[a], settled = 0, False
            elif not 2 - slack <= fabs(pull) <= slack:
                settled = False
        if settled:
            return result
    return None


def pulling_outside(const double[::1] pull, const int64_t[::1] working, double threshold):
    """The terms outside the ascending working set whose pull exceeds the threshold."""
    result = np.empty(pull.shape[0], dtype=np.int64)
    cdef int64_t[::1] out = result
    cdef Py_ssize_t term, count = 0, passed = 0
    for term in range(pull.shape[0]):
        if passed < working.shape[0] and working[passed] == term:
            passed += 1
        elif pull[term] > threshold:
            out[count] = term
            count += 1
    return result[:count]


def first_of_equals(const double[:, ::1] correlation, double collinear):
    """The terms that repeat no earlier one."""
    result = np.empty(correlation.shape[0], dtype=np.int64)
    cdef int64_t[::1] out = result
    cdef Py_ssize_t a, b, count = 0
    for a in range(correlation.shape[0]):
        for b in range(a):
            if fabs(correlation[a, b]) > 1 - collinear:
                break
        else:
            out[count] = a
            count += 1
    return result[:count]


def square_root(correlation, const double[::1] linear, double tolerance):
    """X, in Fortran's order, and y with X′X = correlation and X′y = linear."""
    cdef int size = linear.shape[0], rank, failed, a, b, one = 1
    cdef double[::1, :] upper = np.array(correlation, order="F")
    cdef double[::1] work = np.empty(2 * size)
    cdef int[::1] pivots = np.empty(size, dtype=np.intc)
    dpstrf("U", &size, &upper[0, 0], &size, &pivots[0], &rank, &tolerance, &work[0], &failed)
    x, y = np.zeros((size, rank)), np.empty(rank)
    cdef double[:, ::1] columns = x
    cdef double[::1] target = y
    for b in range(size):
        for a in range(min(b + 1, rank)):
            columns[pivots[b] - 1, a] = upper[a, b]
    for a in range(rank):
        target[a] = linear[pivots[a] - 1]
    dtrsv("U", "T", "N", &rank, &upper[0, 0], &size, &target[0], &one)
    return x.T, y
