from libc.stdint cimport int64_t

from hdcate._compiled.moments cimport Covariances


cdef struct Model:
    # A `Predictor`, and the rows that it reads.
    const int64_t *pick
    const double *coef
    int size
    double intercept
    const double *signs
    const double *z
    Py_ssize_t stride
    const int64_t *cell
    const double *weight


cdef Model in_memory(Covariances moments, const int64_t *terms, int size, const double *coef,
                     double intercept) except *
cdef int add_likelihood(double *total, const Model *model, Py_ssize_t first, Py_ssize_t stop,
                        bint with_hessian, bint probit) except -1 nogil
