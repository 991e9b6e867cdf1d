# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Symmetric linear systems, and memory for the compiled solvers."""

import numpy as np

cimport numpy as cnp
from libc.math cimport sqrt
from libc.stdlib cimport malloc
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

cnp.import_array()

# On the correlation scale, a direction with less variance than this is taken to have none.
COLLINEAR = 1e-10
# With a smaller pivot, the Cholesky factor is not trusted to tell.
cdef double LEAST_PIVOT = 100 * COLLINEAR


cdef double *allocated(Py_ssize_t count) except NULL nogil:
    # The caller frees it.
    cdef double *room = <double *> malloc((count + 1) * sizeof(double))
    if room == NULL:
        with gil:
            raise MemoryError
    return room


# A small lasso makes hundreds of short vectors. Through memoryviews, they cost more than its sums.
cdef floats(Py_ssize_t count):
    return cnp.PyArray_ZEROS(1, <cnp.npy_intp *> &count, cnp.NPY_FLOAT64, False)


cdef integers(Py_ssize_t count):
    return cnp.PyArray_ZEROS(1, <cnp.npy_intp *> &count, cnp.NPY_INT64, False)


cdef double *floats_in(array) except NULL:
    return <double *> values_in(array, cnp.NPY_FLOAT64)


cdef int64_t *integers_in(array) except NULL:
    return <int64_t *> values_in(array, cnp.NPY_INT64)


cdef void *values_in(array, int kind) except NULL:
    if not (cnp.PyArray_Check(array) and cnp.PyArray_ISCARRAY_RO(array)
            and cnp.PyArray_EquivTypenums(cnp.PyArray_TYPE(array), kind)):
        raise TypeError("a kernel was given an array of another type or order")
    return cnp.PyArray_DATA(array)


cdef array_of(const double *values, Py_ssize_t count):
    result = floats(count)
    memcpy(floats_in(result), values, count * sizeof(double))
    return result


cdef int copy_from(double *out, values) except -1:
    cdef bytes data = values.tobytes()
    memcpy(out, <char *> data, len(data))
    return 0


cdef void add_product(double *out, double factor, const double *a, bint transposed, const double *b,
                      int rows, int inner, int columns) noexcept nogil:
    # out += factor · a b, or a′ b. All three are stored by rows.
    cdef double one = 1
    if rows and inner and columns:
        dgemm("N", "T" if transposed else "N", &columns, &rows, &inner, &factor, <double *> b,
              &columns, <double *> a, &rows if transposed else &inner, &one, out, &columns)


cdef bint solve_in_place(double *matrix, double *right, double *work, int size,
                         int count) noexcept nogil:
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
        if failed or not matrix[a * size + a] * matrix[a * size + a] > LEAST_PIVOT:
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


def solve_definite(matrix, right):
    """matrix⁻¹ right, or None if the terms are collinear. Neither may be empty."""
    result = np.array(right, dtype=float, order="F")
    cdef double[::1] out = result.ravel("F"), work = np.empty(len(matrix))
    cdef double[:, ::1] factor = np.array(matrix, dtype=float, order="C")
    cdef int size = work.shape[0]
    cdef bint solved
    with nogil:
        solved = solve_in_place(&factor[0, 0], &out[0], &work[0], size, out.shape[0] // size)
    return result if solved else None


def mirror_lower(matrix):
    """Copy the lower triangle over the upper one, and return the matrix."""
    cdef double[:, ::1] values = matrix
    cdef Py_ssize_t size = values.shape[0], top, a, b
    with nogil:
        for top in range(0, size, 8):  # so that each write fills a line of the cache
            for b in range(min(top + 8, size)):
                for a in range(max(top, b + 1), min(top + 8, size)):
                    values[b, a] = values[a, b]
    return matrix
