# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""A symmetric system, solved at many shifts of its diagonal from one factorisation."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsymv
from scipy.linalg.cython_lapack cimport dlarfg

from hdcate._compiled.algebra cimport allocated, array_of, copy_from

cdef extern from "_vector.h" nogil:
    void add_multiple(double *out, double factor, const double *x, int n)
    double dot(const double *a, const double *b, int n)
    void fill(double *out, double value, int n)
    void update_and_multiply(double *matrix, const double *u, const double *t, const double *v,
                             double *w, int top, int side)


cdef enum:
    MOST_QUICK_STEPS = 96


cdef int solve_shifted(double *out, const double *matrix, int stride, const double *target,
                       int size, const double *shifts, int count, double tolerance,
                       const double *span, const double *onto, int n_lines,
                       list diagonals) except -1 nogil:
    # As `shifted_solves`, which at tolerance 0 leaves its `diagonals`. With a projection
    # P = span′ onto, whose part of the target is zero, the matrix is (1 − P)M(1 − P).
    if not size or lanczos(out, matrix, stride, target, size, shifts, count, tolerance, span, onto,
                           n_lines):
        return 0
    with gil:
        system = np.asarray(<double[:size, :stride]> <double *> matrix)[:, :size]
        if n_lines:
            lines = array_of(span, n_lines * size).reshape(n_lines, size)
            duals = array_of(onto, n_lines * size).reshape(n_lines, size)
            half = duals @ system
            half -= half @ duals.T @ lines / 2
            system = system - np.vstack([lines, half]).T @ np.vstack([half, lines])
        solved = shifted_solves(system, array_of(target, size), array_of(shifts, count), tolerance)
        diagonals[:] = solved[1:]
        return copy_from(out, solved[0])


cdef bint lanczos(double *out, const double *matrix, int stride, const double *target, int size,
                  const double *shifts, int count, double tolerance, const double *span,
                  const double *onto, int n_lines) except -1 nogil:
    # False if a few steps are not enough. They only read the matrix, so a few are far cheaper than
    # Householder's, and many far dearer.
    if not tolerance or not size:
        return False
    cdef int most = min(size, MOST_QUICK_STEPS), steps = 0, one = 1, s
    cdef double *fresh = allocated((most + 1) * <Py_ssize_t> (size + 3 + count) + n_lines)
    cdef double *basis = fresh + size
    cdef double *diagonal = basis + most * size
    cdef double *beside = diagonal + most + 1
    cdef double *work = beside + most + 1
    cdef double *weights = work + most + 1
    cdef double *along = weights + (most + 1) * count
    cdef double *latest
    cdef double plus = 1, minus = -1, zero = 0, pivot = 1, residual = 1, least = INFINITY
    for s in range(count):
        least = min(least, shifts[s])
    memcpy(fresh, target, size * sizeof(double))
    beside[0] = sqrt(dot(fresh, fresh, size))
    while steps < most and beside[steps] > 0 and residual >= tolerance:
        latest = basis + steps * size
        fill(latest, 0, size)
        add_multiple(latest, 1 / beside[steps], fresh, size)
        dsymv("L", &size, &plus, <double *> matrix, &stride, latest, &one, &zero, fresh, &one)
        diagonal[steps] = dot(fresh, latest, size)
        add_multiple(fresh, -diagonal[steps], latest, size)
        if steps:
            add_multiple(fresh, -beside[steps], latest - size, size)
        pivot = diagonal[steps] + least - (beside[steps] * beside[steps] / pivot if steps else 0)
        steps += 1
        # Rounding would otherwise bring back the earlier directions.
        dgemv("T", &size, &steps, &plus, basis, &size, fresh, &one, &zero, work, &one)
        dgemv("N", &size, &steps, &minus, basis, &size, work, &one, &plus, fresh, &one)
        if n_lines:
            dgemv("T", &size, &n_lines, &plus, <double *> onto, &size, fresh, &one, &zero, along, &one)
            dgemv("N", &size, &n_lines, &minus, <double *> span, &size, along, &one, &plus, fresh, &one)
        beside[steps] = sqrt(dot(fresh, fresh, size))
        residual *= fabs(beside[steps] / pivot)
    for s in range(count):
        if not solve_tridiagonal(diagonal, beside, shifts[s], steps, weights + s * most, work):
            residual = INFINITY
    if residual < tolerance:
        dgemm("T", "T", &count, &size, &steps, &plus, weights, &most, basis, &size, &zero, out, &count)
    free(fresh)
    return residual < tolerance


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
