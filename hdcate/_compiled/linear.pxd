from libc.stdint cimport int64_t


cdef class Linear:
    cdef readonly object terms, coef
    cdef readonly double intercept
    cdef const int64_t *term
    cdef const double *slope
    cdef int size

    cdef Linear pruned(self)
    cpdef Linear on(self, terms)
    cdef bytes key(self)


cdef Linear linear_of(terms, coef, double intercept)
cdef joined(terms, others)
