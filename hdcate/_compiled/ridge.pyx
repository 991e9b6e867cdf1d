# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""A ridge's whole path of penalties, from one factorisation."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsymv
from scipy.linalg.cython_lapack cimport dlarfg

from hdcate._compiled.algebra cimport allocated, solve_in_place
from hdcate._compiled.moments cimport Covariances

cdef extern from "_vector.h" nogil:
    void add_multiple(double *out, double factor, const double *x, int n)
    double dot(const double *a, const double *b, int n)
    void fill(double *out, double value, int n)
    void update_and_multiply(double *matrix, const double *u, const double *t, const double *v,
                             double *w, int top, int side)


def partialled(Covariances moments, const int64_t[::1] held, const int64_t[::1] shrunk,
               const double[::1] inverse_scale, solver):
    """The system of the scaled shrunk terms, net of the held ones.

    Also the regressions on the held terms of the target and of each shrunk term. `solver` finds
    them where the held terms are collinear.
    """
    cdef int size = held.shape[0], rest = shrunk.shape[0], side = size + rest, count = rest + 1
    cdef Py_ssize_t a, b
    whole, target, slopes = np.empty((side, side)), np.empty(rest), np.empty((count, size))
    cdef double[:, ::1] covariance = whole, on_held = slopes
    cdef double[::1] right = target
    cdef double *scale = allocated(2 * side + size * <Py_ssize_t> (size + 1))
    cdef int64_t *terms = <int64_t *> (scale + side)
    cdef double *work = scale + 2 * side
    cdef double *out = &covariance[0, 0]
    cdef double plus = 1, minus = -1
    try:
        with nogil:
            for a in range(side):
                terms[a] = shrunk[a] if a < rest else held[a - rest]
                scale[a] = inverse_scale[a] if a < rest else 1
            moments.fill_among(out, terms, side, scale)
            for b in range(size):
                on_held[0, b] = moments.cross[held[b]]
                for a in range(rest):
                    on_held[1 + a, b] = covariance[a, rest + b]
                for a in range(size):
                    work[(1 + b) * size + a] = covariance[rest + b, rest + a]
            if not solve_in_place(work + size, &on_held[0, 0], work, size, count):
                with gil:
                    slopes[:] = solver(whole[rest:, rest:], slopes.T).T
            for a in range(rest):
                right[a] = (moments.cross[shrunk[a]] * scale[a]
                            - dot(&covariance[a, rest], &on_held[0, 0], size))
            if size and rest:
                dgemm("T", "N", &rest, &rest, &size, &minus, &on_held[1, 0], &size,
                      &covariance[0, rest], &side, &plus, out, &side)
            for a in range(rest):
                memmove(out + a * rest, out + a * side, rest * sizeof(double))
    finally:
        free(scale)
    return whole.ravel()[: rest * <Py_ssize_t> rest].reshape(rest, rest), target, slopes.T


def path_coefs(const double[:, :] standard, const double[::1] inverse_scale,
               const int64_t[::1] shrunk, const double[:] plain, const double[:, :] moved,
               const int64_t[::1] free, int n_terms):
    """Terms × fits. The first fit has only the free terms, whose coefficients are `plain`.

    In each further fit they give way by `moved`, and the shrunk terms have `standard`.
    """
    cdef Py_ssize_t a, fit, count = standard.shape[1]
    result = np.zeros((n_terms, 1 + count))
    cdef double[:, ::1] out = result
    for a in range(shrunk.shape[0]):
        for fit in range(count):
            out[shrunk[a], 1 + fit] = standard[a, fit] * inverse_scale[a]
    for a in range(free.shape[0]):
        out[free[a], 0] = plain[a]
        for fit in range(count):
            out[free[a], 1 + fit] = plain[a] - moved[a, fit]
    return result


def quick_shifted_solves(const double[:, ::1] matrix, const double[::1] target,
                         const double[::1] shifts, double tolerance, int most):
    """As `shifted_solves`, by Lanczos's steps. None if `most` of them are not enough.

    They only read the matrix, so a few are far cheaper than Householder's, and many far dearer.
    """
    cdef int size = target.shape[0], count = shifts.shape[0], steps = 0, one = 1, s
    vectors, weights = np.zeros((most + 2, size)), np.zeros((count, most))
    cdef double[:, ::1] basis = vectors, out = weights, band = np.zeros((3, most + 1))
    cdef double *diagonal = &band[0, 0]
    cdef double *beside = &band[1, 0]
    cdef double *work = &band[2, 0]
    cdef double *fresh = &basis[most + 1, 0]
    cdef double plus = 1, minus = -1, zero = 0, pivot = 1, residual = 1, least = INFINITY
    with nogil:
        for s in range(count):
            least = min(least, shifts[s])
        add_multiple(fresh, 1, &target[0], size)
        beside[0] = sqrt(dot(fresh, fresh, size))
        while steps < most and beside[steps] > 0 and residual >= tolerance:
            add_multiple(&basis[steps, 0], 1 / beside[steps], fresh, size)
            dsymv("L", &size, &plus, <double *> &matrix[0, 0], &size, &basis[steps, 0], &one, &zero,
                  fresh, &one)
            diagonal[steps] = dot(fresh, &basis[steps, 0], size)
            add_multiple(fresh, -diagonal[steps], &basis[steps, 0], size)
            if steps:
                add_multiple(fresh, -beside[steps], &basis[steps - 1, 0], size)
            pivot = diagonal[steps] + least - (beside[steps] * beside[steps] / pivot if steps else 0)
            steps += 1
            # Rounding would otherwise bring back the earlier directions.
            dgemv("T", &size, &steps, &plus, &basis[0, 0], &size, fresh, &one, &zero, work, &one)
            dgemv("N", &size, &steps, &minus, &basis[0, 0], &size, work, &one, &plus, fresh, &one)
            beside[steps] = sqrt(dot(fresh, fresh, size))
            residual *= fabs(beside[steps] / pivot)
        for s in range(count):
            if not solve_tridiagonal(diagonal, beside, shifts[s], steps, &out[s, 0], work):
                residual = INFINITY
    return (weights[:, :steps] @ vectors[:steps]).T if residual < tolerance else None


def shifted_solves(matrix, target, const double[::1] shifts, double tolerance):
    """(matrix + shift · I)⁻¹ target for each shift, from one reduction to tridiagonal form.

    The reduction starts from the target, and stops once each residual is under this share of it.
    At 0 it runs to the end, and the two diagonals that it also returns have the matrix's spectrum.
    """
    cdef int size = len(target), count = shifts.shape[0], steps, s, j
    cdef int side = size // 4 * 4 + 4
    # Lines that start on a multiple of 32 bytes are swept half as fast again.
    room = np.zeros((side + count + 7) * <Py_ssize_t> side + 3)
    skip = -room.ctypes.data // 8 % 4
    lines = room[skip : len(room) - 3 + skip].reshape(-1, side)
    bordered, result, bands = lines[:side], lines[side : side + count], lines[side + count :]
    bordered[0, 1 : size + 1], bordered[1 : size + 1, 1 : size + 1] = target, matrix
    cdef double[:, ::1] system = bordered, out = result, band = bands
    cdef double least = INFINITY, along
    cdef bint definite = True
    with nogil:
        for s in range(count):
            least = min(least, shifts[s])
        steps = reduce(system, size, &band[0, 0], &band[1, 0], &band[2, 0], &band[3, 0], least,
                       tolerance)
        for s in range(count):
            definite &= solve_tridiagonal(&band[0, 1], &band[1, 0], shifts[s], steps, &out[s, 1],
                                          &band[3, 0])
        for j in range(steps - 1, -1, -1):
            for s in range(count):
                along = band[2, j] * dot(&system[j, 0], &out[s, 0], side)
                add_multiple(&out[s, 0], -along, &system[j, 0], side)
    if not definite:
        raise ArithmeticError("the ridge system lost its positive definiteness")
    return result[:, 1 : size + 1].T, bands[0, 1 : steps + 1], bands[1, 1:steps]


cdef int reduce(double[:, ::1] system, int size, double *diagonal, double *beside, double *factors,
                double *zeros, double shift, double tolerance) noexcept nogil:
    # Householder's reduction, where each row becomes its reflector. LAPACK's cannot stop early.
    # Returns how many rows past the border are reduced.
    cdef int side = system.shape[0], j, left, one = 1
    cdef double pivot = 1, residual = 1
    cdef double *u = zeros  # u t′ + t u′ is the last step's update, which is still to be made
    cdef double *t = zeros + side
    cdef double *w = zeros + 2 * side
    cdef double *v
    for j in range(size + 1):
        v, left = &system[j, 0], size - j
        add_multiple(v, -u[j], t, side)
        add_multiple(v, -t[j], u, side)
        diagonal[j] = v[j]
        if left == 0:
            break
        fill(v, 0, j + 1)
        dlarfg(&left, v + j + 1, v + j + 2, &one, factors + j)
        beside[j], v[j + 1] = v[j + 1], 1
        if j:
            pivot = diagonal[j] + shift - (beside[j - 1] * beside[j - 1] / pivot if j > 1 else 0)
            residual *= fabs(beside[j] / pivot)
            if residual < tolerance:
                return j
        fill(w, 0, 2 * side)
        update_and_multiply(&system[0, 0], u, t, v, w, j + 1, side)
        fill(t, 0, side)
        add_multiple(t, factors[j], w, side)
        add_multiple(t, -factors[j] * dot(t, v, side) / 2, v, side)
        u = v
    return size


cdef bint solve_tridiagonal(const double *diagonal, const double *beside, double shift, int size,
                            double *out, double *ratio) noexcept nogil:
    # The right side is beside[0] in the first row, and beside[j] joins rows j − 1 and j.
    cdef int j
    cdef double pivot
    for j in range(size):
        pivot = diagonal[j] + shift - (beside[j] * ratio[j - 1] if j else 0)
        if not pivot > 0:
            return False
        out[j] = (-beside[j] * out[j - 1] if j else beside[0]) / pivot
        ratio[j] = beside[j + 1] / pivot
    for j in range(size - 2, -1, -1):
        out[j] -= ratio[j] * out[j + 1]
    return True
