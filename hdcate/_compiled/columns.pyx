# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Reading blocks of rows out of a table's columns, which stay where they are, and their features."""

import numpy as np

cimport numpy as cnp
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, nextafterf
from libc.stdint cimport int32_t, int64_t, uintptr_t
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm

cdef extern from "_vector.h" nogil:
    void times(double *out, const double *a, const double *b, int n)
    double dot(const double *a, const double *b, int n)
    void fill(double *out, double value, int n)
    void add_to_survey(double *lanes, const double *x, double origin, int n)
    void add_strip_to_survey(double *out, ptrdiff_t line, const double *x, ptrdiff_t x_line,
                             const double *origin, int width, int n)
    void square(double *x, int n)
    void matern(double *x, double slope, ptrdiff_t n)
    void capped(float *out, const double *x, float cap, int n)
    void add_hinge(double *out, const float *x, float knot, const float *score, const float *share,
                   int n)
    void standardise(double *out, const double *x, double centre, double inverse, double filler,
                     int n)
    void standardise_across(double *out, ptrdiff_t line, const char *x, const int64_t *rows,
                            ptrdiff_t stride, const double *centre, const double *inverse,
                            const double *filler, int width, int n)
    void standardise_rows(double *out, ptrdiff_t line, const char *x, const int64_t *rows,
                          ptrdiff_t stride, const double *centre, const double *inverse,
                          const double *filler, int width, int n)
    void add_eight_rows(double *out, ptrdiff_t out_line, const double *rows, ptrdiff_t line,
                        const double *weight, ptrdiff_t weight_line, int width)
    int count_up_to(const float *x, float at, int n)
    int split_at(float *below, float *above, const float *x, float at, int n)

cdef enum:
    DOUBLE, FLOAT, CODE

cdef enum:
    TILE_VALUES = 49152  # with room to spare in a core's own cache
    TILE_ROWS = 1024
    STRIP = 136  # columns of eight rows, which stay in the nearest cache
    FEW_WEIGHTS = 2
    HINGE_ROWS = 1024
    MOST_COUNTS = 10

cnp.import_array()
cdef dict KINDS = {np.dtype(np.float64): DOUBLE, np.dtype(np.float32): FLOAT, np.dtype(np.int32): CODE}


cdef class Columns:
    """Column j reads `arrays[j]`.

    A float64 or float32 array gives (value − centre)/scale, with NaN replaced by `filler[j]`. An
    int32 array of codes gives the indicator of `level[j]`.
    """

    cdef list arrays
    cdef const int64_t[::1] address, stride, kind, level
    cdef const double[::1] centre, scale, inverse, filler

    def __init__(self, arrays, centre, scale, filler, level):
        self.arrays = list(arrays)
        cdef int64_t[:, ::1] layout = np.empty((3, len(self.arrays)), np.int64)
        cdef cnp.ndarray array
        cdef Py_ssize_t j
        for j, array in enumerate(self.arrays):
            layout[0, j], layout[1, j] = <uintptr_t> cnp.PyArray_DATA(array), array.strides[0]
            layout[2, j] = KINDS[(<object> array).dtype]
        self.address, self.stride, self.kind = layout[0], layout[1], layout[2]
        self.centre, self.scale, self.filler, self.level = centre, scale, filler, level
        self.inverse = 1 / scale

    def __reduce__(self):
        return Columns, (self.arrays, np.array(self.centre), np.array(self.scale),
                         np.array(self.filler), np.array(self.level))

    def gather(self, const int64_t[::1] columns, const int64_t[::1] rows, result=None):
        """The given columns at the given rows (columns × rows). `result` may be in either order."""
        if result is None:
            result = np.empty((columns.shape[0], rows.shape[0]))
        cdef double[:, :] out = result
        cdef Py_ssize_t size = columns.shape[0], n = rows.shape[0], line = out.strides[1] // 8, top
        if not size or not n:
            return result
        if result.flags.c_contiguous:
            with nogil:
                self.copy(&out[0, 0], &columns[0], size, &rows[0], n)
            return result
        cdef int[::1] runs = self.runs_of(columns)
        with nogil:
            for top in range(0, n, 8):
                self.copy_strip(&out[0, top], line, &columns[0], &runs[0], size, &rows[top], n - top)
        return result

    def sums(self, const int64_t[::1] columns, const int64_t[::1] rows, first, second):
        """first @ z.T and second @ z².T, where z is what `gather` gives, but is never stored."""
        cdef int size = columns.shape[0], n = rows.shape[0], left, top = 0, w, k
        cdef int width = TILE_VALUES // TILE_ROWS
        if size and n and self.stride[columns[size // 2]] > 8:
            return self.sums_by_rows(columns, rows, first, second)
        firsts, seconds = np.zeros((size, len(first))), np.zeros((size, len(second)))
        if not size or not n:
            return firsts.T, seconds.T
        cdef double[:, ::1] plain = firsts, squared = seconds
        cdef const double[:, :] of_plain = laid_out(first), of_squared = laid_out(second)
        cdef double[::1] tile = aligned(np.empty(TILE_VALUES + 7))
        with nogil:
            while top < n:
                k, left = min(TILE_ROWS, n - top), 0
                while left < size:
                    w = min(width, size - left)
                    self.copy(&tile[0], &columns[left], w, &rows[top], k)
                    add_products(plain, left, of_plain, top, &tile[0], w, k)
                    if squared.shape[1]:
                        square(&tile[0], w * k)
                        add_products(squared, left, of_squared, top, &tile[0], w, k)
                    left += w
                top += k
        return firsts.T, seconds.T

    def survey(self, const int64_t[::1] rows, const double[::1] origin):
        """Of every column: the sums of z − origin and of its squares, and the least and most z."""
        cdef int size = origin.shape[0], n = rows.shape[0], top = 0, left, w, k, c
        if self.stride[size // 2] > 8:
            return self.survey_by_rows(rows, origin)
        result = np.zeros((size, 4, 8))
        result[:, 2], result[:, 3] = np.inf, -np.inf
        cdef double[:, :, ::1] lanes = result
        cdef double[::1] tile = aligned(np.empty(TILE_VALUES + 7))
        cdef const int64_t[::1] columns = np.arange(size, dtype=np.int64)
        with nogil:
            while top < n:
                k, left = min(TILE_ROWS, n - top), 0
                while left < size:
                    w = min(TILE_VALUES // TILE_ROWS, size - left)
                    self.copy(&tile[0], &columns[left], w, &rows[top], k)
                    for c in range(w):
                        add_to_survey(&lanes[left + c, 0, 0], &tile[c * k], origin[left + c], k)
                    left += w
                top += k
        with np.errstate(invalid="ignore", over="ignore"):
            return np.array([*result[:, :2].sum(axis=2).T, result[:, 2].min(1), result[:, 3].max(1)])

    cdef survey_by_rows(self, const int64_t[::1] rows, const double[::1] origin):
        cdef int size = origin.shape[0], n = rows.shape[0], top, left, width
        result = np.zeros((4, size))
        result[2], result[3] = np.inf, -np.inf
        cdef double[:, ::1] out = result
        cdef const int64_t[::1] columns = np.arange(size, dtype=np.int64)
        cdef int[::1] runs = self.runs_of(columns)
        cdef double strip[8 * STRIP]
        with nogil:
            for top in range(0, n, 8):
                left = 0
                while left < size:
                    width = min(STRIP, size - left)
                    self.copy_strip(strip, STRIP, &columns[left], &runs[left], width, &rows[top],
                                    n - top)
                    add_strip_to_survey(&out[0, left], size, strip, STRIP, &origin[left], width, n - top)
                    left += width
        return result

    cdef sums_by_rows(self, const int64_t[::1] columns, const int64_t[::1] rows, first, second):
        # For a table that is stored by rows, which are then never turned on their side.
        cdef int size = columns.shape[0], n = rows.shape[0], top = 0, left, width, q, k
        cdef int line = (size + 7) // 8 * 8
        # The lines of weights go by threes.
        cdef int n_plain = (len(first) + 2) // 3 * 3, count = n_plain + (len(second) + 2) // 3 * 3
        of_first, of_second = slice(len(first)), slice(n_plain, n_plain + len(second))
        result = aligned(np.zeros(count * line + 7)).reshape(count, line)
        padded = np.zeros((count, n + 8))
        padded[of_first, :n], padded[of_second, :n] = first, second
        cdef double[:, ::1] out = result, weight = padded
        cdef double[::1] strip = aligned(np.zeros(8 * STRIP + 7))
        cdef int[::1] runs = self.runs_of(columns)
        with nogil:
            while top < n:
                left = 0
                while left < size:
                    width = min(STRIP, size - left)
                    if n - top < 8 or width < STRIP:
                        fill(&strip[0], 0, 8 * STRIP)
                    self.copy_strip(&strip[0], STRIP, &columns[left], &runs[left], width, &rows[top],
                                    n - top)
                    for q in range(0, count, 3):
                        if q == n_plain:
                            square(&strip[0], 8 * STRIP)
                        add_eight_rows(&out[q, left], line, &strip[0], STRIP, &weight[q, top],
                                       n + 8, width)
                    left += width
                top += 8
        return result[of_first, :size], result[of_second, :size]

    cdef runs_of(self, const int64_t[::1] columns):
        # From each column on, how many lie side by side, up to a strip.
        result = np.ones(columns.shape[0], np.intc)
        cdef int[::1] runs = result
        cdef Py_ssize_t c
        for c in range(columns.shape[0] - 2, -1, -1):
            if self.side_by_side(&columns[c], 2) == 2:
                runs[c] = min(runs[c + 1] + 1, STRIP)
        return result

    cdef void copy_strip(self, double *out, Py_ssize_t line, const int64_t *columns, const int *runs,
                         int size, const int64_t *rows, int n) noexcept nogil:
        # Of up to eight of the n rows.
        cdef int c = 0, i, width
        cdef Py_ssize_t j
        cdef double values[8]
        while c < size:
            j, width = columns[c], min(runs[c], size - c)
            if width == 1:
                self.copy_one(values, j, rows, min(n, 8), False)
                for i in range(min(n, 8)):
                    out[i * line + c] = values[i]
            else:
                standardise_rows(out + c, line, <const char *> <uintptr_t> self.address[j], rows,
                                 self.stride[j], &self.centre[j], &self.inverse[j], &self.filler[j],
                                 width, min(n, 8))
            c += width

    cdef void copy(self, double *out, const int64_t *columns, Py_ssize_t size, const int64_t *rows,
                   Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t c, j, i, width, top = 0, length = n
        cdef bint consecutive = True
        for i in range(1, n):
            consecutive &= rows[i] == rows[0] + i
        if self.stride[columns[size // 2]] > 8:
            length = 64  # the rows stay in the cache while the columns take turns
        while top < n:
            c = 0
            while c < size:
                j, width = columns[c], self.side_by_side(columns + c, size - c)
                if width > 1:
                    standardise_across(out + c * n + top, n, <const char *> <uintptr_t> self.address[j],
                                       rows + top, self.stride[j], &self.centre[j],
                                       &self.inverse[j], &self.filler[j], width,
                                       min(length, n - top))
                else:
                    self.copy_one(out + c * n + top, j, rows + top, min(length, n - top),
                                  consecutive)
                c += width
            top += length

    cdef inline Py_ssize_t side_by_side(self, const int64_t *columns,
                                        Py_ssize_t size) noexcept nogil:
        # How many of these are neighbours in a matrix that is stored by rows.
        cdef Py_ssize_t j = columns[0], c = 0
        while (c < size and columns[c] == j + c and self.kind[j + c] == DOUBLE
               and self.address[j + c] == self.address[j] + 8 * c
               and self.stride[j + c] == self.stride[j]):
            c += 1
        return max(c, 1)

    cdef inline void copy_one(self, double *out, Py_ssize_t j, const int64_t *rows, Py_ssize_t n,
                              bint consecutive) noexcept nogil:
        cdef const char *source = <const char *> <uintptr_t> self.address[j]
        cdef Py_ssize_t i, stride = self.stride[j], level = self.level[j]
        cdef double centre = self.centre[j], inverse = self.inverse[j], filler = self.filler[j]
        cdef const double *values = out
        if self.kind[j] == CODE:
            for i in range(n):
                out[i] = (<const int32_t *> (source + rows[i] * stride))[0] == level
            return
        if self.kind[j] == FLOAT:
            for i in range(n):
                out[i] = (<const float *> (source + rows[i] * stride))[0]
        elif consecutive and stride == 8:
            values = <const double *> source + rows[0]
        else:
            for i in range(n):
                out[i] = (<const double *> (source + rows[i] * stride))[0]
        standardise(out, values, centre, inverse, filler, n)


cdef aligned(room):
    # All but seven of its values, from the start of a line of the cache.
    cdef Py_ssize_t skip = -<Py_ssize_t> cnp.PyArray_DATA(room) >> 3 & 7
    return room[skip : len(room) - 7 + skip]


cdef laid_out(weights):
    # BLAS is fastest on so small a product when it need transpose neither side.
    return np.asarray(weights, float, "F" if len(weights) > FEW_WEIGHTS else "C")


cdef void add_products(double[:, ::1] out, int left, const double[:, :] weights, int top,
                       double *tile, int width, int length) noexcept nogil:
    cdef int count = weights.shape[0], q, c
    cdef double one = 1
    if count > FEW_WEIGHTS:
        dgemm("N", "N", &count, &width, &length, &one, <double *> &weights[0, top], &count, tile,
              &length, &one, &out[left, 0], &count)
        return
    for c in range(width):
        for q in range(count):
            out[left + c, q] += dot(tile + c * length, &weights[q, top], length)


def hinge_sums(const double[:, ::1] z, const int64_t[::1] lines, const float[:, ::1] knots,
               float cap, const float[:, ::1] scores, const float[:, ::1] shares, int threads):
    """For each hinge h = max(min(line, cap) − knot, 0): Σ h·score, Σ h·share and Σ h²·share.

    The result is lines × knots × targets × 3, in single precision.
    """
    result = np.zeros((lines.shape[0], knots.shape[1], scores.shape[0], 3))
    cdef double[:, :, :, ::1] out = result
    cdef float[:, ::1] room = np.empty((threads, HINGE_ROWS), np.float32)
    cdef float *x
    cdef Py_ssize_t top, c, k, t
    cdef int n
    for top in range(0, z.shape[1], HINGE_ROWS):
        n = min(HINGE_ROWS, z.shape[1] - top)
        for c in prange(lines.shape[0], nogil=True, num_threads=threads):
            x = &room[threadid(), 0]
            capped(x, &z[lines[c], top], cap, n)
            for k in range(knots.shape[1]):
                for t in range(scores.shape[0]):
                    add_hinge(&out[c, k, t, 0], x, knots[c, k], &scores[t, top], &shares[t, top], n)
    return result


def inner_quantiles(const double[:, ::1] z, const int64_t[::1] lines, Py_ssize_t step,
                    const double[::1] shares, float cap, int threads):
    """Of every `step`th value of these lines, in single precision and within ±cap.

    A quantile at a line's lowest or highest value moves one value inward.
    """
    cdef int n = (z.shape[1] + step - 1) // step, i
    result = np.empty((lines.shape[0], shares.shape[0]))
    cdef double[:, ::1] out = result
    cdef float[:, ::1] room = np.empty((threads, n), np.float32)
    cdef float *x
    cdef Py_ssize_t c
    for c in prange(lines.shape[0], nogil=True, num_threads=threads):
        x = &room[threadid(), 0]
        for i in range(n):
            x[i] = z[lines[c], i * step]
        fill_quantiles(&out[c, 0], x, n, &shares[0], shares.shape[0], cap)
    return result


cdef void fill_quantiles(double *out, const float *x, int n, const double *shares, int count,
                         float cap) noexcept nogil:
    cdef float lowest, highest, low, high, unused
    cdef int q
    split_at(&unused, &lowest, x, -INFINITY, n)
    split_at(&highest, &unused, x, INFINITY, n)
    split_at(&unused, &low, x, lowest, n)
    split_at(&high, &unused, x, nextafterf(highest, -INFINITY), n)
    low, high = min(max(low, -cap), cap), min(max(high, lowest, -cap), cap)
    for q in range(count):
        out[q] = ranked(x, n, <int> (shares[q] * n), low, high)


cdef float ranked(const float *x, int n, int rank, float low, float high) noexcept nogil:
    # The value with this rank, kept between low and high. A few vector sweeps beat any sort.
    cdef int before = 0, through = n, count, sweeps = 0
    cdef float below, above, at
    while low < high:
        at = low + (high - low) * min(max((rank + 0.5 - before) / (through - before), 0.1), 0.9)
        below = above = at = at if at < high else low
        count, sweeps = count_up_to(x, at, n), sweeps + 1
        # The neighbours take five times as long to find. They end the search, or step over ties.
        if rank <= count <= rank + 1:
            split_at(&below, &above, x, at, n)
            return min(max(below if count > rank else above, low), high)
        if sweeps > MOST_COUNTS:
            split_at(&below, &above, x, at, n)
        if count > rank:
            high, through = max(below, low), count
        else:
            low, before = above, count
    return high


def reorder(double[:, ::1] z, const int64_t[::1] order):
    """z[:] = z[order], without a second copy."""
    cdef double[::1] first = np.empty(z.shape[1])
    cdef unsigned char[::1] is_placed = np.zeros(z.shape[0], np.uint8)
    cdef Py_ssize_t start, j, n_bytes = z.shape[1] * sizeof(double)
    with nogil:
        for start in range(z.shape[0]):
            j = start
            if not is_placed[j]:
                memcpy(&first[0], &z[j, 0], n_bytes)
            while not is_placed[j]:
                memcpy(&z[j, 0], &first[0] if order[j] == start else &z[order[j], 0], n_bytes)
                is_placed[j] = True
                j = order[j]


def third_moments(const double[:, ::1] z, const double[::1] other):
    """For each line, about its mean: the sum of its cubes, and of its products with `other`."""
    result = np.empty((2, z.shape[0]))
    cdef int n = z.shape[1]
    cdef double[:, ::1] out = result, room = np.ones((3, n))
    cdef Py_ssize_t j
    with nogil:
        for j in range(z.shape[0]):
            standardise(&room[1, 0], &z[j, 0], dot(&z[j, 0], &room[0, 0], n) / n, 1, 0, n)
            times(&room[2, 0], &room[1, 0], &room[1, 0], n)
            out[0, j], out[1, j] = dot(&room[1, 0], &room[2, 0], n), dot(&room[1, 0], &other[0], n)
    return result


def matern_of(distances, double slope):
    """(1 + slope · r) exp(−r), in place of the distances r. Without AVX-512, NumPy's exp is slow."""
    cdef double[:, ::1] r = distances
    with nogil:
        matern(&r[0, 0], slope, r.shape[0] * r.shape[1])
    return distances


def products(const double[:, ::1] base, const int64_t[:, ::1] factors, result=None):
    """Row t is the product of the rows `factors[t]` of `base`. A factor of −1 stands for none."""
    if result is None:
        result = np.empty((factors.shape[0], base.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t t, f
    cdef int n = base.shape[1]
    cdef const double *so_far
    with nogil:
        for t in range(factors.shape[0]):
            so_far = &base[factors[t, 0], 0]
            for f in range(1, factors.shape[1]):
                if factors[t, f] >= 0:
                    times(&out[t, 0], so_far, &base[factors[t, f], 0], n)
                    so_far = &out[t, 0]
            if so_far != &out[t, 0]:
                out[t, :] = base[factors[t, 0], :]
    return result
