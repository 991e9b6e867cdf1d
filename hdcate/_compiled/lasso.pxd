from libc.stdint cimport int64_t, uint8_t


cdef class Penalty:
    cdef readonly object weights, families
    cdef const double[::1] weight
    cdef const int64_t[::1] family
    cdef int size, n_families

    cdef double cost(self, const double *coef) except? -1 nogil
    cdef int to_pull(self, double *gradient) except -1 nogil
    cdef int add_terms(self, uint8_t *working, const double *pull, double threshold) except -1 nogil


cdef bint settle(const double *covariance, const double *linear, const double *weights,
                 double *start, int size, int attempts) except -1 nogil
cdef int hand_over(solver, const double *covariance, const double *linear, Penalty penalty,
                   double *coef) except -1
