# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Means and covariances over a set of cells, from each cell's sums."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dsyrk

from hdcate._compiled.algebra cimport (add_product, allocated, array_of, floats, floats_in, integers,
                                       integers_in, solve_in_place)
from hdcate._compiled.linear cimport linear_of

cdef extern from "_vector.h" nogil:
    void add_multiple(double *out, double factor, const double *x, int n)
    void add_centred_dots(double *out, const double *a, const double *x, ptrdiff_t line,
                          const double *centre, int count, bint squared, int n)
    void multiple(double *out, double factor, const double *x, int n)
    void fill(double *out, double value, int n)
    double dot(const double *a, const double *b, int n)
    void times(double *out, const double *a, const double *b, int n)

# A variance below this share of the mean square is rounding error.
cdef double CONSTANT = 1e-11


cdef class Rows:
    """Terms × rows and targets × rows in memory, sorted by cell. `unit` numbers any clusters."""

    def __init__(self, z, y, cell, weight, unit, int n_cells):
        self.z, self.y, self.cell, self.unit = z, y, cell, unit
        self.weight = np.ones(len(cell)) if weight is None else weight
        self.edges = np.searchsorted(cell, np.arange(n_cells + 1)).astype(np.int64)
        self.n_units = 0 if unit is None else unit.max() + 1


cdef class Totals:
    """Each cell's weighted sums. Products of terms come from `gram`, or else from `rows`."""

    def __init__(self, count, mass, z, squares, y, yy, zy, gram, rows):
        self.count, self.mass, self.z, self.squares = count, mass, z, squares
        self.y, self.yy, self.zy, self.gram, self.rows = y, yy, zy, gram, rows


cdef class Covariances:
    """Weighted means and covariances (divisor n) of the terms and a target, over some cells.

    The target is row `slot` of y, or else it is 1 in the cells of `event`. For each cell, `signs`
    is 0 outside these rows, −1 where the event is absent, or 1. A term's `least_loading` lies above
    rounding error, and is infinite for a constant, which keeps that out of a lasso.
    """

    def __init__(self, Totals totals, const uint8_t[::1] cells, int slot, const uint8_t[::1] event):
        cdef int p = totals.z.shape[1], n_cells = cells.shape[0], c, j
        self.totals, self.n_terms, self.n_cells, self.slot = totals, p, n_cells, slot
        self.room, self.varies = floats(5 * p + 4 * n_cells), np.empty(p, dtype=bool)
        cdef double *room = floats_in(self.room)
        cdef uint8_t[::1] varies = self.varies
        cdef double share, square = 0, variance, scale
        self.centre, self.spread, self.cross = &room[0], &room[p], &room[2 * p]
        self.least_loading, self.sign, self.share = &room[4 * p], &room[5 * p], &room[5 * p + n_cells]
        self.runs = <int64_t *> (self.share + n_cells)  # where each run of own rows starts and ends
        for c in range(n_cells):
            self.n += cells[c] * totals.count[c]
            self.mass += cells[c] * totals.mass[c]
        for c in range(n_cells):
            if not cells[c]:
                continue
            share = self.share[c] = 1 / self.mass
            self.sign[c] = 1 if event is None or event[c] else -1
            add_multiple(self.centre, share, &totals.z[c, 0], p)
            add_multiple(self.spread, share, &totals.squares[c, 0], p)
            if event is None:
                self.target_mean += share * totals.y[slot, c]
                square += share * totals.yy[slot, c]
                add_multiple(self.cross, share, &totals.zy[slot, c, 0], p)
            elif event[c]:
                square = self.target_mean = self.target_mean + share * totals.mass[c]
                add_multiple(self.cross, share, &totals.z[c, 0], p)
            if totals.rows is not None:
                if not (c and cells[c - 1]):
                    self.runs[2 * self.n_runs] = totals.rows.edges[c]
                    self.n_runs += 1
                self.runs[2 * self.n_runs - 1] = totals.rows.edges[c + 1]
        for j in range(p):
            variance = self.spread[j] - self.centre[j] * self.centre[j]
            varies[j] = variance > CONSTANT * self.spread[j]
            self.n_varying += varies[j]
            self.spread[j] = sqrt(variance) if varies[j] else 0
            self.cross[j] = (self.cross[j] - self.centre[j] * self.target_mean) * varies[j]
        variance = square - self.target_mean * self.target_mean
        self.target_variance = variance if variance > CONSTANT * square else 0
        for j in range(p):
            scale = self.spread[j] * sqrt(self.target_variance)
            room[3 * p + j] = self.cross[j] / scale if scale > 0 else 0
            self.least_loading[j] = 1e-7 * scale if varies[j] else INFINITY

    @property
    def mean(self):
        return self.room[: self.n_terms]

    @property
    def sd(self):
        return self.room[self.n_terms : 2 * self.n_terms]

    @property
    def with_target(self):
        return self.room[2 * self.n_terms : 3 * self.n_terms]

    @property
    def correlation(self):
        return self.room[3 * self.n_terms : 4 * self.n_terms]

    @property
    def signs(self):
        return self.room[5 * self.n_terms : 5 * self.n_terms + self.n_cells]

    @property
    def is_held(self):
        """Whether its rows are in memory, so that no query needs a pass."""
        return self.totals.rows is not None and self.n_runs > 0

    cpdef varying(self, terms):
        """Those of the terms that vary in these rows."""
        cdef const int64_t *term = integers_in(terms)
        cdef int size = 0, a
        result = integers(len(terms))
        cdef int64_t *kept = integers_in(result)
        for a in range(len(terms)):
            kept[size] = term[a]
            size += self.spread[term[a]] > 0
        return result[:size]

    def among(self, const int64_t[::1] terms):
        """The covariance matrix of some terms."""
        result = np.empty((terms.shape[0], terms.shape[0]))
        cdef double[:, ::1] out = result
        self.fill_among(&out[0, 0], &terms[0], terms.shape[0], NULL)
        return result

    def centred_rows(self, const int64_t[::1] terms, const double[::1] scale):
        """Terms × rows, each times its scale, whose product with itself is their covariance."""
        result = np.empty((terms.shape[0], self.n))
        cdef double[:, ::1] out = result
        cdef double[::1] root = np.empty(self.n)
        with nogil:
            self.fill_roots(&root[0])
            self.fill_centred(&out[0, 0], &terms[0], terms.shape[0], &scale[0], &root[0])
        return result

    def regression(self, terms):
        """The target's least squares on those of the terms that vary. None if they are collinear."""
        varying = self.varying(terms)
        cdef const int64_t *kept = integers_in(varying)
        cdef int size = len(varying), a
        cdef double *coef = allocated(size * (size + <Py_ssize_t> 2))
        cdef double level = 0
        try:
            self.fill_among(coef + 2 * size, kept, size, NULL)
            for a in range(size):
                coef[a] = self.cross[kept[a]]
            if not solve_in_place(coef + 2 * size, coef, coef + size, size, 1):
                return None
            for a in range(size):
                level += coef[a] * self.centre[kept[a]]
            return linear_of(varying, array_of(coef, size), self.target_mean - level)
        finally:
            free(coef)

    def squared_error(self, const double[:, ::1] coefs, const double[::1] intercepts):
        """The weighted sum of squared errors of each outcome model (`coefs` is terms × models)."""
        result = np.zeros(coefs.shape[1])
        cdef double[::1] out = result
        with nogil:
            self.add_squared_errors(&out[0], &coefs[0, 0], &intercepts[0], coefs.shape[1])
        return result

    cdef int add_squared_errors(self, double *out, const double *coefs, const double *intercepts,
                                int count) except -1 nogil:
        cdef Py_ssize_t size = 0, length, a, m
        cdef bint by_rows = self.totals.gram is None
        cdef double *level = allocated(3 * count + self.n_terms)
        cdef double *with_target = level + count
        cdef double *squares = with_target + count
        cdef int64_t *used = <int64_t *> (squares + count)
        cdef double *picked = NULL
        cdef double *fitted
        cdef double *matrix
        cdef const double *other
        cdef double offset
        try:
            fill(level, 0, 3 * count)
            for a in range(self.n_terms):
                add_multiple(level, self.centre[a], coefs + a * count, count)
                add_multiple(with_target, self.cross[a], coefs + a * count, count)
                if self.spread[a] and dot(coefs + a * count, coefs + a * count, count):
                    used[size] = a
                    size += 1
            length = self.n if by_rows else size
            picked = allocated((size + length) * count + (size + 1) * length)
            fitted, matrix = picked + size * count, picked + (size + length) * count
            for a in range(size):
                memcpy(picked + a * count, coefs + used[a] * count, count * sizeof(double))
            if by_rows:
                self.fill_roots(matrix + size * length)
                self.fill_centred(matrix, used, size, NULL, matrix + size * length)
            else:
                self.fill_among(matrix, used, size, NULL)
            fill(fitted, 0, length * count)
            add_product(fitted, 1, matrix, by_rows, picked, length, size, count)
            other = fitted if by_rows else picked
            for a in range(length):
                for m in range(count):
                    squares[m] += fitted[a * count + m] * other[a * count + m]
            for m in range(count):
                offset = self.target_mean - intercepts[m] - level[m]
                out[m] += self.mass * (squares[m] - 2 * with_target[m] + self.target_variance
                                       + offset * offset)
        finally:
            free(picked)
            free(level)
        return 0

    cdef int fill_among(self, double *out, const int64_t *terms, int size,
                        const double *scale) except -1 nogil:
        cdef Py_ssize_t a, b, cell
        cdef int n = self.n, p = self.n_terms
        cdef const double *source
        cdef double *row
        cdef double *line
        cdef double *whole
        cdef double factor = 1, zero = 0
        if not size:
            return 0
        if self.totals.gram is None:
            line = allocated((size + 1) * self.n)
            self.fill_roots(line)
            self.fill_centred(line + n, terms, size, scale, line)
            dsyrk("U", "T", &size, &n, &factor, line + n, &n, &zero, out, &size)
            for a in range(size):
                for b in range(a):
                    out[b * size + a] = out[a * size + b]
            free(line)
            return 0
        cdef bint is_whole = size == p
        for a in range(size):
            is_whole &= terms[a] == a
        line = allocated(p)
        for a in range(size):
            row, factor = out + a * size, -self.centre[terms[a]]
            if 2 * size > p:
                # Whole lines add faster than picked entries.
                whole = row if is_whole else line
                multiple(whole, factor, self.centre, p)
                for cell in range(self.n_cells):
                    if self.sign[cell]:
                        add_multiple(whole, self.share[cell], &self.totals.gram[cell, terms[a], 0], p)
                for b in range(0 if is_whole else size):
                    row[b] = line[terms[b]]
            else:
                for b in range(size):
                    row[b] = factor * self.centre[terms[b]]
                for cell in range(self.n_cells):
                    if self.sign[cell]:
                        source, factor = &self.totals.gram[cell, terms[a], 0], self.share[cell]
                        for b in range(size):
                            row[b] += factor * source[terms[b]]
            if scale != NULL:
                multiple(line, scale[a], scale, size)
                times(row, row, line, size)
        free(line)
        return 0

    cdef int fill_times(self, double *out, const int64_t *terms, const double *coef,
                        int size) except -1 nogil:
        cdef Py_ssize_t a, cell, run, first
        cdef int n, p = self.n_terms
        cdef double level = 0
        cdef double *fitted
        cdef double *own
        fill(out, 0, p)
        if not dot(coef, coef, size):
            return 0
        for a in range(size):
            level += coef[a] * self.centre[terms[a]]
        if self.totals.gram is None:
            own = fitted = allocated(self.n)
            fill(fitted, -level / self.mass, self.n)
            for run in range(self.n_runs):
                first, n = self.runs[2 * run], self.runs[2 * run + 1] - self.runs[2 * run]
                for a in range(size):
                    add_multiple(own, coef[a] / self.mass, &self.totals.rows.z[terms[a], first], n)
                times(own, own, &self.totals.rows.weight[first], n)
                own += n
            self.fill_with_rows(out, fitted)
            free(fitted)
            return 0
        for a in range(size):
            for cell in range(self.n_cells):
                if self.sign[cell] and coef[a]:
                    add_multiple(out, self.share[cell] * coef[a],
                                 &self.totals.gram[cell, terms[a], 0], p)
        for a in range(p):
            out[a] = out[a] - level * self.centre[a] if self.spread[a] else 0
        return 0

    cdef void fill_with_rows(self, double *out, const double *values) noexcept nogil:
        # For each term, the sum over own rows of its distance from its mean times their values.
        cdef Py_ssize_t run, a, n
        fill(out, 0, self.n_terms)
        for run in range(self.n_runs):
            n = self.runs[2 * run + 1] - self.runs[2 * run]
            add_centred_dots(out, values, &self.totals.rows.z[0, self.runs[2 * run]],
                             self.totals.rows.z.shape[1], self.centre, self.n_terms, False, n)
            values += n
        for a in range(self.n_terms):
            if not self.spread[a]:
                out[a] = 0

    cdef Py_ssize_t place_of(self, Py_ssize_t row) noexcept nogil:
        # How many own rows come before this one.
        cdef Py_ssize_t run, place = 0
        for run in range(self.n_runs):
            place += max(min(row, self.runs[2 * run + 1]) - self.runs[2 * run], 0)
        return place

    cdef void fill_roots(self, double *root) noexcept nogil:
        # Of each own row's share of the weight.
        cdef Py_ssize_t run, i
        for run in range(self.n_runs):
            for i in range(self.runs[2 * run], self.runs[2 * run + 1]):
                root[0] = sqrt(self.totals.rows.weight[i] / self.mass)
                root += 1

    cdef void fill_centred(self, double *out, const int64_t *terms, int size, const double *scale,
                           const double *root) noexcept nogil:
        cdef Py_ssize_t a, run, i, n
        cdef const double *source
        cdef const double *by
        cdef double centre, factor
        for a in range(size):
            centre, factor, by = self.centre[terms[a]], 1 if scale == NULL else scale[a], root
            for run in range(self.n_runs):
                source = &self.totals.rows.z[terms[a], self.runs[2 * run]]
                n = self.runs[2 * run + 1] - self.runs[2 * run]
                for i in range(n):
                    out[i] = (source[i] - centre) * by[i] * factor
                out, by = out + n, by + n
