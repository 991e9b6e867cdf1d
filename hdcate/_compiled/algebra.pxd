from libc.stdint cimport int64_t


cdef double *allocated(Py_ssize_t count) except NULL nogil
cdef floats(Py_ssize_t count)
cdef integers(Py_ssize_t count)
cdef double *floats_in(array) except NULL
cdef int64_t *integers_in(array) except NULL
cdef array_of(const double *values, Py_ssize_t count)
cdef int copy_from(double *out, values) except -1
cdef bint solve_in_place(double *matrix, double *right, double *work, int size,
                         int count) noexcept nogil
cdef void add_product(double *out, double factor, const double *a, bint transposed, const double *b,
                      int rows, int inner, int columns) noexcept nogil
