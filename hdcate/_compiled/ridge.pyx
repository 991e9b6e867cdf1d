# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""A ridge's whole path of penalties, from one factorisation."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsymv
from scipy.linalg.cython_lapack cimport dlarfg

from hdcate._compiled.algebra cimport allocated, array_of, copy_from, solve_in_place
from hdcate._compiled.moments cimport Covariances

cdef extern from "_vector.h" nogil:
    void add_multiple(double *out, double factor, const double *x, int n)
    double dot(const double *a, const double *b, int n)
    void fill(double *out, double value, int n)
    void update_and_multiply(double *matrix, const double *u, const double *t, const double *v,
                             double *w, int top, int side)


cdef enum:
    MOST_QUICK_STEPS = 96


def path_on_terms(Covariances moments, const int64_t[::1] unpenalised, const double[::1] scale,
                  const double[::1] shifts, double tolerance, solver):
    """The coefficients (terms × fits) and intercepts, and the diagonals of `shifted_solves`.

    The first fit has only the unpenalised terms. `solver` takes their system if it is collinear.
    """
    cdef int p = moments.n_terms, count = shifts.shape[0], size = 0, rest = 0, side, n_right
    cdef Py_ssize_t a, b
    result, spectrum = np.zeros((p + 1, 1 + count)), [np.zeros(0)] * 2
    cdef double[:, ::1] coefs = result
    # The shrunk terms come first, each times its factor, and then the held ones.
    cdef double *factor = allocated((p + unpenalised.shape[0] + count + 5) * (p + <Py_ssize_t> 1))
    cdef int64_t *terms = <int64_t *> (factor + p)
    cdef double *target = factor + 2 * p
    cdef double *standard = target + p  # shrunk terms × shifts
    cdef double *slopes = standard + p * count  # on the held terms: the target's, then each term's
    cdef double *matrix = slopes + unpenalised.shape[0] * (p + <Py_ssize_t> 1)
    cdef double plus = 1, minus = -1
    try:
        with nogil:
            fill(target, 0, p)
            for a in range(unpenalised.shape[0]):
                target[unpenalised[a]] = 1
            for a in range(p):
                if moments.spread[a] and not target[a]:
                    terms[rest], factor[rest] = a, 1 / max(scale[a], moments.spread[a] * 1e-6)
                    rest += 1
            for a in range(p):
                if moments.spread[a] and target[a]:
                    terms[rest + size], factor[rest + size] = a, 1
                    size += 1
            side, n_right = rest + size, rest + 1
            moments.fill_among(matrix, terms, side, factor)
            for b in range(size):
                slopes[b] = moments.cross[terms[rest + b]]
                for a in range(rest):
                    slopes[(1 + a) * size + b] = matrix[a * side + rest + b]
            for b in range(size):  # their own rows are not read again
                memmove(matrix + rest * <Py_ssize_t> side + b * size,
                        matrix + (rest + b) * side + rest, size * sizeof(double))
            if not solve_in_place(matrix + rest * <Py_ssize_t> side, slopes, target, size, n_right):
                with gil:
                    held = np.array([terms[rest + b] for b in range(size)], dtype=np.int64)
                    right = array_of(slopes, size * n_right).reshape(n_right, size)
                    copy_from(slopes, solver(moments.among(held), right.T).T)
            for a in range(rest):
                target[a] = (moments.cross[terms[a]] * factor[a]
                             - dot(matrix + a * side + rest, slopes, size))
            if size and rest:
                dgemm("T", "N", &rest, &rest, &size, &minus, slopes + size, &size, matrix + rest,
                      &side, &plus, matrix, &side)
            if rest and not lanczos(standard, matrix, side, target, rest, shifts, tolerance, NULL,
                                    NULL, 0):
                with gil:
                    system = np.asarray(<double[:rest, :side]> matrix)[:, :rest]
                    solved, *spectrum = shifted_solves(system, array_of(target, rest), shifts,
                                                       tolerance)
                    copy_from(standard, solved)
            for b in range(size):
                fill(&coefs[terms[rest + b], 0], slopes[b], 1 + count)
            for a in range(rest):
                add_multiple(&coefs[terms[a], 1], factor[a], standard + a * count, count)
                for b in range(size):
                    add_multiple(&coefs[terms[rest + b], 1], -slopes[(1 + a) * size + b],
                                 standard + a * count, count)
            fill(&coefs[p, 0], moments.target_mean, 1 + count)
            for a in range(p):
                add_multiple(&coefs[p, 0], -moments.centre[a], &coefs[a, 0], 1 + count)
    finally:
        free(factor)
    return result[:p], result[p], *spectrum


def submatrix(const double[:, ::1] matrix, const int64_t[::1] kept):
    """Those rows and columns."""
    result = np.empty((kept.shape[0], kept.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t a, b
    with nogil:
        for a in range(kept.shape[0]):
            for b in range(kept.shape[0]):
                out[a, b] = matrix[kept[a], kept[b]]
    return result


def quick_shifted_solves(const double[:, ::1] matrix, const double[::1] target,
                         const double[::1] shifts, double tolerance, const double[:, ::1] span=None,
                         const double[:, ::1] onto=None):
    """As `shifted_solves`, by Lanczos's steps. None if a few of them are not enough.

    They only read the matrix, so a few are far cheaper than Householder's, and many far dearer.
    With a projection P = span′ onto, whose part of the target is zero, the matrix is (1 − P)M(1 − P).
    """
    cdef int size = target.shape[0]
    result = np.empty((size, shifts.shape[0]))
    cdef double[:, ::1] out = result
    cdef int n_lines = 0 if span is None else span.shape[0]
    cdef const double *lines = &span[0, 0] if n_lines else NULL
    cdef const double *duals = &onto[0, 0] if n_lines else NULL
    cdef bint solved
    with nogil:
        solved = lanczos(&out[0, 0], &matrix[0, 0], size, &target[0], size, shifts, tolerance,
                         lines, duals, n_lines)
    return result if solved else None


cdef bint lanczos(double *out, const double *matrix, int stride, const double *target, int size,
                  const double[::1] shifts, double tolerance, const double *span, const double *onto,
                  int n_lines) except -1 nogil:
    if not tolerance or not size:
        return False
    cdef int most = min(size, MOST_QUICK_STEPS), count = shifts.shape[0], steps = 0, one = 1, s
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
