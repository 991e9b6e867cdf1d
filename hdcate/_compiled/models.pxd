from libc.stdint cimport int64_t

from hdcate._compiled.linear cimport Linear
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


cdef Model in_memory(Covariances moments, Linear model) except *
cdef Py_ssize_t likelihood_length(Py_ssize_t size, bint with_hessian) noexcept nogil
cdef int fill_likelihood(double *out, Covariances moments, const Model *model, bint with_hessian,
                         bint probit) except -1 nogil
