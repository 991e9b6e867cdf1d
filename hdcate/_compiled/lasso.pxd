from libc.stdint cimport int64_t, uint8_t

from hdcate._compiled.linear cimport Linear
from hdcate._compiled.moments cimport Covariances


cdef class Penalty:
    cdef readonly object weights, families
    cdef const double *weight
    cdef const int64_t *family
    cdef int size, n_families

    cdef Penalty among(self, terms)
    cpdef pull(self, gradient)
    cpdef widen(self, working, pull, double threshold)
    cdef double cost(self, const double *coef) except? -1 nogil
    cdef int to_pull(self, double *gradient) except -1 nogil
    cdef int add_terms(self, uint8_t *working, const double *pull, double threshold) except -1 nogil


cpdef tuple on_working_set(solver, Covariances moments, linear, Penalty penalty, Linear start)
cdef bint settle(const double *covariance, const double *linear, const double *weights,
                 double *start, int size, int attempts) except -1 nogil
cdef int hand_over(solver, const double *covariance, const double *linear, Penalty penalty,
                   double *coef) except -1
