# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Newton's method with step halving, for a logit or probit. With a penalty, each step is a lasso."""

from libc.string cimport memcpy

from hdcate._compiled.algebra cimport array_of, copy_from, floats, floats_in, solve_in_place
from hdcate._compiled.lasso cimport hand_over, settle
from hdcate._compiled.linear cimport linear_of
from hdcate._compiled.models cimport Model, fill_likelihood, in_memory, likelihood_length

cdef extern from "_vector.h" nogil:
    double dot(const double *a, const double *b, int n)
    void add_multiple(double *out, double factor, const double *x, int n)

# In log-likelihood. The step that promises less is still taken, which squares the error.
cdef double CONVERGED = 1e-7

cdef enum:
    MOST_STEPS = 100
    MOST_HALVINGS = 40
    MOST_ROUGH_STEPS = 20  # A fit that needs more pays for the exact Hessian.


cdef class Newton:
    """It asks for the likelihood at its `trial` until `done`.

    `solver` takes the systems that one Cholesky factor cannot solve: it is called as `hand_over`
    says, or without a penalty on a matrix and a vector. A `rough` Hessian, for rows of unit
    curvature, stands in for the exact one and learns from the steps. The first step's lasso starts
    from the `guess`.
    """

    def __init__(self, Covariances moments, Linear start, Penalty penalty, Linear guess, solver,
                 rough):
        cdef Py_ssize_t size = start.size, side = size + 1
        self.moments, self.start, self.penalty, self.solver = moments, start, penalty, solver
        self.size, self.room = size, floats((2 * side + 7) * side)
        self.at = floats_in(self.room)
        self.model, self.step, self.descent = self.at + side, self.at + 2 * side, self.at + 3 * side
        self.hessian, self.work = self.at + 4 * side, self.at + (4 + side) * side
        memcpy(self.at, start.slope, size * sizeof(double))
        self.at[size] = start.intercept
        memcpy(self.step, guess.slope, size * sizeof(double))
        self.exact = rough is None
        if rough is not None:
            copy_from(self.hessian, rough)

    cdef Linear trial(self):
        return linear_of(self.start.terms, array_of(self.at, self.size), self.at[self.size])

    cdef int take(self, local) except -1:
        # The means at `trial` of what `Predictor.add_likelihood` adds.
        cdef const double *means = floats_in(local)
        with nogil:
            return self.advance(means)

    cdef int run(self, bint probit) except -1:
        # To the end, on held rows.
        means = floats(likelihood_length(self.size, True))
        cdef double *local = floats_in(means)
        cdef Model model = in_memory(self.moments, self.start)
        model.coef = self.at
        with nogil:
            while not self.done:
                model.intercept = self.at[self.size]
                fill_likelihood(local, self.moments, &model, self.exact, probit)
                self.advance(local)
        return 0

    cdef int advance(self, const double *local) except -1 nogil:
        cdef int side = self.size + 1, a
        cdef const double *descent = local + 1
        cdef double spent = self.cost()
        if self.steps and not (local[0] + spent
                               <= self.objective * (1 + 1e-13) - 1e-4 * self.promised):
            self.halvings += 1
            self.done, self.promised = self.halvings == MOST_HALVINGS, self.promised / 2
            for a in range(side):
                self.step[a] /= 2
                self.at[a] = self.model[a] + self.step[a]
            return 0
        if self.steps == MOST_STEPS:
            self.done = True
            return 0
        if self.exact:
            memcpy(self.hessian, descent + side, side * sizeof(double) * side)
        elif self.steps:
            self.learn(descent)
        else:
            for a in range(side * side):
                self.hessian[a] *= descent[side]
        memcpy(self.descent, descent, side * sizeof(double))
        memcpy(self.model, self.at, side * sizeof(double))
        self.find_step()
        add_multiple(self.at, 1, self.step, side)
        self.objective = local[0] + spent
        self.promised = dot(descent, self.step, side) + spent - self.cost()
        self.done = self.converged = self.promised * self.moments.n < CONVERGED
        self.steps, self.halvings = self.steps + 1, 0
        self.exact |= self.steps >= MOST_ROUGH_STEPS
        return 0

    cdef double cost(self) except? -1 nogil:
        return 0 if self.penalty is None else self.penalty.cost(self.at)

    cdef int find_step(self) except -1 nogil:
        cdef int size = self.size, side = size + 1, a
        cdef double *mean = self.work
        cdef double *linear = mean + side
        cdef double *spare = linear + side
        cdef double *covariance = spare + side
        self.without_intercept(covariance, linear, mean)
        if self.penalty is None:
            memcpy(self.step, linear, size * sizeof(double))
            if not solve_in_place(covariance, self.step, spare, size, 1):
                self.without_intercept(covariance, linear, mean)
                with gil:
                    matrix = array_of(covariance, size * size).reshape(size, size)
                    copy_from(self.step, self.solver(matrix, array_of(linear, size)))
        else:
            for a in range(size):
                linear[a] += dot(covariance + a * size, self.model, size)
                if self.steps:
                    self.step[a] = self.model[a]
            if self.penalty.n_families or not settle(covariance, linear, self.penalty.weight,
                                                     self.step, size, 0):
                with gil:
                    hand_over(self.solver, covariance, linear, self.penalty, self.step)
            add_multiple(self.step, -1, self.model, size)
        self.step[size] = (self.descent[size] / self.hessian[side * side - 1]
                           - dot(mean, self.step, size))
        return 0

    cdef void without_intercept(self, double *covariance, double *linear,
                                double *mean) noexcept nogil:
        # Centring under the curvature takes out the intercept, which is never penalised.
        cdef Py_ssize_t size = self.size, side = size + 1, a, b
        cdef const double *last = self.hessian + size * side
        for a in range(size):
            mean[a] = last[a] / last[size]
            linear[a] = self.descent[a] - mean[a] * self.descent[size]
            for b in range(a + 1):
                covariance[a * size + b] = self.hessian[a * side + b] - mean[a] * last[b]
                covariance[b * size + a] = covariance[a * size + b]

    cdef void learn(self, const double *descent) noexcept nogil:
        # The BFGS update, from the change of the gradient over the step.
        cdef int side = self.size + 1, a
        cdef double *change = self.work
        cdef double *expected = change + side
        for a in range(side):
            change[a] = self.descent[a] - descent[a]
            expected[a] = dot(self.hessian + a * side, self.step, side)
        cdef double seen = dot(self.step, change, side), foreseen = dot(self.step, expected, side)
        if min(seen, foreseen) > 0:
            for a in range(side):
                add_multiple(self.hessian + a * side, change[a] / seen, change, side)
                add_multiple(self.hessian + a * side, -expected[a] / foreseen, expected, side)
