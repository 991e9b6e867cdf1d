from libc.stdint cimport int64_t, uint8_t


cdef class Rows:
    cdef const double[:, ::1] z, y
    cdef const double[::1] weight
    cdef const int64_t[::1] cell, edges, unit
    cdef int n_units


cdef class Totals:
    cdef const int64_t[::1] count
    cdef const double[::1] mass
    cdef const double[:, ::1] z, squares, y, yy
    cdef const double[:, :, ::1] zy, gram
    cdef public Rows rows


cdef class Covariances:
    cdef readonly Py_ssize_t n, n_varying
    cdef readonly double mass, target_mean, target_variance
    cdef readonly object varies
    cdef Totals totals
    cdef int n_terms, n_cells, n_runs, slot
    # The pointers are into `room`.
    cdef object room
    cdef double *centre
    cdef double *spread
    cdef double *cross
    cdef double *least_loading
    cdef double *sign
    cdef double *share
    cdef int64_t *runs

    cpdef varying(self, terms)
    cdef int fill_among(self, double *out, const int64_t *terms, int size,
                        const double *scale) except -1 nogil
    cdef int fill_times(self, double *out, const int64_t *terms, const double *coef,
                        int size) except -1 nogil
    cdef void fill_centred(self, double *out, const int64_t *terms, int size, const double *scale,
                           const double *root) noexcept nogil
    cdef void fill_roots(self, double *root) noexcept nogil
    cdef void fill_with_rows(self, double *out, const double *values) noexcept nogil
    cdef Py_ssize_t place_of(self, Py_ssize_t row) noexcept nogil
    cdef int add_squared_errors(self, double *out, const double *coefs, const double *intercepts,
                                int count) except -1 nogil
