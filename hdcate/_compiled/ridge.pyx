# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""A ridge's path of penalties, and its cross-validation. Neither needs the interpreter."""

import numpy as np

from cpython.ref cimport PyObject
from cpython.sequence cimport PySequence_Fast_ITEMS
from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove
from scipy.linalg.cython_blas cimport dgemm

from hdcate._compiled.algebra cimport add_product, allocated, array_of, copy_from, solve_in_place
from hdcate._compiled.moments cimport Covariances
from hdcate._compiled.shifted cimport solve_shifted

cdef extern from "_vector.h" nogil:
    void add_multiple(double *out, double factor, const double *x, int n)
    double dot(const double *a, const double *b, int n)
    void fill(double *out, double value, int n)


cdef struct Penalties:
    const double *values
    int count
    double tolerance  # of `shifted_solves`


cdef class OnTerms:
    """It solves a system with one equation for each term.

    A path's first fit has only the unpenalised terms, and `solver` takes their system if it is
    collinear. Any other term is penalised as if it were multiplied by its factor.
    """

    cdef const uint8_t[::1] is_held
    cdef const double[::1] factor
    cdef object solver
    cdef list diagonals

    def __init__(self, unpenalised, factor, solver):
        is_held = np.zeros(len(factor), dtype=bool)
        is_held[unpenalised] = True
        self.is_held, self.factor, self.solver = is_held, factor, solver
        self.diagonals = [np.zeros(0)] * 2

    def path(self, Covariances moments, const double[::1] penalties, double tolerance):
        """The coefficients (terms × fits) and intercepts, and the diagonals of `shifted_solves`."""
        cdef int p = moments.n_terms
        cdef Penalties given = Penalties(&penalties[0], penalties.shape[0], tolerance)
        result = np.empty((p + 1, 1 + given.count))
        cdef double[:, ::1] coefs = result
        with nogil:
            self.fill_path(&coefs[0, 0], moments, given)
        return result[:p], result[p], *self.diagonals

    cdef int add_errors(self, double *errors, Covariances fit, Covariances check,
                        Penalties given) except -1 nogil:
        cdef Py_ssize_t p = fit.n_terms, fits = 1 + given.count
        cdef double *coefs = allocated((p + 1) * fits)
        try:
            self.fill_path(coefs, fit, given)
            check.add_squared_errors(errors, coefs, coefs + p * fits, fits)
        finally:
            free(coefs)
        return 0

    cdef int fill_path(self, double *coefs, Covariances moments, Penalties given) except -1 nogil:
        cdef Py_ssize_t p = moments.n_terms, fits = 1 + given.count, a
        fill(coefs, 0, p * fits)
        self.fill_slopes(coefs, moments, given)
        fill(coefs + p * fits, moments.target_mean, fits)
        for a in range(p):
            add_multiple(coefs + p * fits, -moments.centre[a], coefs + a * fits, fits)
        return 0

    cdef int fill_slopes(self, double *coefs, Covariances moments, Penalties given) except -1 nogil:
        cdef Py_ssize_t p = moments.n_terms, fits = 1 + given.count, a, b
        cdef int count = given.count, size = self.held_terms(NULL, moments), rest = 0, side
        # The shrunk terms come first, each times its factor, and then the held ones.
        cdef double *factor = allocated((p + size + count + 5) * (p + 1))
        cdef int64_t *terms = <int64_t *> (factor + p)
        cdef double *target = factor + 2 * p
        cdef double *shifts = target + p
        cdef double *standard = shifts + count  # shrunk terms × shifts
        cdef double *slopes = standard + p * count  # on the held: the target's, then each term's
        cdef double *matrix = slopes + size * (p + 1)
        cdef double plus = 1, minus = -1
        try:
            for a in range(p):
                if moments.spread[a] and not self.is_held[a]:
                    terms[rest], factor[rest] = a, self.factor[a]
                    rest += 1
            side = rest + self.held_terms(terms + rest, moments)
            fill(factor + rest, 1, size)
            moments.fill_among(matrix, terms, side, factor)
            for b in range(size):
                slopes[b] = moments.cross[terms[rest + b]]
                for a in range(rest):
                    slopes[(1 + a) * size + b] = matrix[a * side + rest + b]
            for b in range(size):  # their own rows are not read again
                memmove(matrix + rest * <Py_ssize_t> side + b * size,
                        matrix + (rest + b) * side + rest, size * sizeof(double))
            self.regress(slopes, 1 + rest, matrix + rest * <Py_ssize_t> side, target, moments,
                         terms + rest, size)
            for a in range(rest):
                target[a] = (moments.cross[terms[a]] * factor[a]
                             - dot(matrix + a * side + rest, slopes, size))
            if size and rest:
                dgemm("T", "N", &rest, &rest, &size, &minus, slopes + size, &size, matrix + rest,
                      &side, &plus, matrix, &side)
            for a in range(count):
                shifts[a] = given.values[a] / moments.n
            solve_shifted(standard, matrix, side, target, rest, shifts, count, given.tolerance, NULL,
                          NULL, 0, self.diagonals)
            for b in range(size):
                fill(coefs + terms[rest + b] * fits, slopes[b], fits)
            for a in range(rest):
                add_multiple(coefs + terms[a] * fits + 1, factor[a], standard + a * count, count)
                for b in range(size):
                    add_multiple(coefs + terms[rest + b] * fits + 1, -slopes[(1 + a) * size + b],
                                 standard + a * count, count)
        finally:
            free(factor)
        return 0

    cdef int held_terms(self, int64_t *terms, Covariances moments) noexcept nogil:
        # Lists the unpenalised terms that vary, if there is a place for them, and counts them.
        cdef int size = 0, a
        for a in range(moments.n_terms):
            if self.is_held[a] and moments.spread[a]:
                if terms != NULL:
                    terms[size] = a
                size += 1
        return size

    cdef int regress(self, double *right, int count, double *covariance, double *work,
                     Covariances moments, const int64_t *terms, int size) except -1 nogil:
        # Turns `count` vectors of covariances with these terms into slopes on them.
        if solve_in_place(covariance, right, work, size, count):
            return 0
        with gil:
            held = np.array([terms[b] for b in range(size)], dtype=np.int64)
            vectors = array_of(right, size * count).reshape(count, size)
            return copy_from(right, self.solver(moments.among(held), vectors.T).T)


cdef class OnRows(OnTerms):
    """One equation for each row. Every part of `every` row shares their kernel.

    That is the product of their `centred_rows`. It may hold the unpenalised terms, and be centred
    anywhere, since each fit projects out those terms and a constant.
    """

    cdef Covariances every
    cdef const double[:, ::1] kernel

    def __init__(self, unpenalised, factor, solver, every, kernel):
        super().__init__(unpenalised, factor, solver)
        self.every, self.kernel = every, kernel

    cdef int add_errors(self, double *errors, Covariances fit, Covariances check,
                        Penalties given) except -1 nogil:
        cdef Py_ssize_t n = fit.n, m = check.n, fits = 1 + given.count, i, b
        cdef int size = self.held_terms(NULL, fit)
        cdef double *dual = allocated((n + m + size + 1) * fits + m * (n + size + 2) + size)
        cdef double *slopes = dual + n * fits
        cdef double *misses = slopes + (size + 1) * fits
        cdef double *across = misses + m * fits
        cdef double *lines = across + m * n  # as `fill_lines` gives them, but about the fit's means
        cdef double *root = lines + size * m
        cdef int64_t *terms = <int64_t *> (root + 2 * m)
        try:
            self.held_terms(terms, fit)
            self.fill_dual(dual, slopes, fit, terms, size, given)
            fill_lines(lines, check, terms, size)
            for b in range(size):
                add_multiple(lines + b * m, check.centre[terms[b]] - fit.centre[terms[b]], root, m)
            add_multiple(root + m, check.target_mean - fit.target_mean, root, m)
            for i in range(m):
                fill(misses + i * fits, root[m + i], fits)
            self.fill_kernel(across, check, fit)
            add_product(misses, -1, across, False, dual, m, n, fits)
            add_product(misses, -1, lines, True, slopes, m, size + 1, fits)
            for i in range(m):
                for b in range(fits):
                    errors[b] += check.mass * misses[i * fits + b] * misses[i * fits + b]
        finally:
            free(dual)
        return 0

    cdef int fill_slopes(self, double *coefs, Covariances moments, Penalties given) except -1 nogil:
        cdef Py_ssize_t n = moments.n, p = moments.n_terms, fits = 1 + given.count, i, a, k
        cdef int size = self.held_terms(NULL, moments)
        cdef double *dual = allocated((n + size + 1) * fits + 2 * n + p + size)
        cdef double *slopes = dual + n * fits
        cdef double *root = slopes + (size + 1) * fits
        cdef double *by_row = root + n
        cdef double *by_term = by_row + n
        cdef int64_t *terms = <int64_t *> (by_term + p)
        try:
            self.held_terms(terms, moments)
            self.fill_dual(dual, slopes, moments, terms, size, given)
            moments.fill_roots(root)
            for k in range(1, fits):
                for i in range(n):
                    by_row[i] = dual[i * fits + k] * root[i]
                moments.fill_with_rows(by_term, by_row)
                for a in range(p):
                    coefs[a * fits + k] = by_term[a] * self.factor[a] * self.factor[a]
            for a in range(size):
                memcpy(coefs + terms[a] * fits, slopes + a * fits, fits * sizeof(double))
        finally:
            free(dual)
        return 0

    cdef int fill_dual(self, double *dual, double *slopes, Covariances moments,
                       const int64_t *terms, int size, Penalties given) except -1 nogil:
        # For each fit: every row's weight, and the slopes on the held terms and a constant.
        cdef Py_ssize_t n = moments.n, count = given.count, fits = 1 + count, side = size + 1, i, b
        cdef double *span = allocated(n * (n + 3 * side + fits) + side * (side + 1 + fits) + count)
        cdef double *target = span + side * n
        cdef double *onto = target + n  # P = span′ onto projects on the held terms and a constant
        cdef double *spare = onto + side * n
        cdef double *solved = spare + side * n
        cdef double *kernel = solved + n * count
        cdef double *covariance = kernel + n * n
        cdef double *plain = covariance + side * side
        cdef double *along = plain + side
        cdef double *shifts = along + side * fits
        try:
            fill_lines(span, moments, terms, size)
            moments.fill_among(covariance, terms, size, NULL)
            for b in range(size):
                for i in range(n):
                    spare[i * size + b] = span[b * n + i]
            self.regress(spare, n, covariance, plain, moments, terms, size)
            for b in range(side):
                for i in range(n):
                    onto[b * n + i] = spare[i * size + b] if b < size else span[b * n + i]
                plain[b] = dot(onto + b * n, target, n)
                fill(slopes + b * fits, plain[b], fits)
            add_product(target, -1, plain, False, span, 1, side, n)
            for b in range(count):
                shifts[b] = given.values[b] / n
            self.fill_kernel(kernel, moments, moments)
            solve_shifted(solved, kernel, n, target, n, shifts, count, given.tolerance, span, onto,
                          side, self.diagonals)
            for i in range(n):
                dual[i * fits] = 0
                memcpy(dual + i * fits + 1, solved + i * count, count * sizeof(double))
            # The kernel would magnify any rounding error that lies along the held terms.
            fill(along, 0, side * fits)
            add_product(along, 1, onto, False, dual, side, n, fits)
            add_product(dual, -1, span, True, along, n, side, fits)
            fill(spare, 0, side * n)
            add_product(spare, 1, onto, False, kernel, side, n, n)
            add_product(slopes, -1, spare, False, dual, side, n, fits)
        finally:
            free(span)
        return 0

    cdef void fill_kernel(self, double *out, Covariances down, Covariances across) noexcept nogil:
        # Between two parts, in each of which the rows' shares add up to 1.
        cdef double growth = self.every.mass / sqrt(down.mass * across.mass)
        cdef Py_ssize_t run, other, top, left, width, i, j
        cdef double *line
        for run in range(down.n_runs):
            top, line = self.every.place_of(down.runs[2 * run]), out
            for other in range(across.n_runs):
                left = self.every.place_of(across.runs[2 * other])
                width = across.runs[2 * other + 1] - across.runs[2 * other]
                for i in range(down.runs[2 * run + 1] - down.runs[2 * run]):
                    for j in range(width):
                        line[i * across.n + j] = growth * self.kernel[top + i, left + j]
                line += width
            out += across.n * (down.runs[2 * run + 1] - down.runs[2 * run])


def validate(trials, double tolerance, int threads):
    """The squared errors of each fit of each trial.

    A trial is a ridge, its penalties, the rows to fit on and the rows to check on.
    """
    cdef Py_ssize_t count = len(trials), k
    ridges, penalties, fitted, checked = map(list, zip(*trials))
    cdef PyObject **ridge = PySequence_Fast_ITEMS(ridges)
    cdef PyObject **fit = PySequence_Fast_ITEMS(fitted)
    cdef PyObject **check = PySequence_Fast_ITEMS(checked)
    cdef const int64_t[::1] edge = np.cumsum([0, *map(len, penalties)], dtype=np.int64)
    cdef const double[::1] values = np.concatenate(penalties)
    result = np.zeros(edge[count] + count)
    cdef double[::1] errors = result
    for k in prange(count, nogil=True, num_threads=threads, schedule="dynamic"):
        (<OnTerms> ridge[k]).add_errors(
            &errors[edge[k] + k], <Covariances> fit[k], <Covariances> check[k],
            Penalties(&values[edge[k]], edge[k + 1] - edge[k], tolerance))
    return [result[edge[k] + k : edge[k + 1] + k + 1] for k in range(count)]


cdef void fill_lines(double *out, Covariances moments, const int64_t *terms,
                     int size) noexcept nogil:
    # The terms, a constant and the target, as `centred_rows` gives terms.
    cdef double *root = out + size * moments.n
    cdef Py_ssize_t run, i, own = 0
    moments.fill_roots(root)
    moments.fill_centred(out, terms, size, NULL, root)
    for run in range(moments.n_runs):
        for i in range(moments.runs[2 * run], moments.runs[2 * run + 1]):
            root[moments.n + own] = root[own] * (moments.totals.rows.y[moments.slot, i]
                                                 - moments.target_mean)
            own += 1
