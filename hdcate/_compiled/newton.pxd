from hdcate._compiled.lasso cimport Penalty
from hdcate._compiled.linear cimport Linear
from hdcate._compiled.moments cimport Covariances


cdef class Newton:
    cdef bint exact, done, converged
    cdef Covariances moments
    cdef Linear start
    cdef Penalty penalty
    cdef object solver, room
    cdef int size, steps, halvings
    cdef double objective, promised
    # These point into `room`.
    cdef double *at
    cdef double *model
    cdef double *step
    cdef double *descent
    cdef double *hessian
    cdef double *work  # a matrix and three vectors

    cdef Linear trial(self)
    cdef int take(self, local) except -1
    cdef int run(self, bint probit) except -1
    cdef int advance(self, const double *local) except -1 nogil
    cdef double cost(self) except? -1 nogil
    cdef int find_step(self) except -1 nogil
    cdef void without_intercept(self, double *covariance, double *linear,
                                double *mean) noexcept nogil
    cdef void learn(self, const double *descent) noexcept nogil
