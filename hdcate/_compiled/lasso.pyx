# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The steps around celer: a growing working set, the problem that celer is given, and the optimum.

Each problem is: minimise ½ b′Cb − c′b + penalty(b), for a covariance matrix C.
"""

from libc.math cimport INFINITY, fabs, rint, sqrt
from libc.stdlib cimport free, qsort
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dpstrf

from hdcate._compiled.algebra cimport (allocated, array_of, copy_from, floats, floats_in, integers,
                                       integers_in, solve_in_place)
from hdcate._compiled.linear cimport linear_of

cdef extern from "_vector.h" nogil:
    void add_multiple(double *out, double factor, const double *x, int n)
    double dot(const double *a, const double *b, int n)
    void fill(double *out, double value, int n)

# A term is left at zero while the pull on it is at most this multiple of its penalty.
cdef double MOST_PULL = 1 + 1e-7
SLACK = MOST_PULL

cdef enum:
    FEWEST_ADDED = 10
    WARM_ATTEMPTS = 4


cdef class Penalty:
    """Σ weightⱼ|bⱼ|, or with families the sum of each family's norm of weight · b.

    A term that must stay at zero has an infinite weight.
    """

    def __init__(self, weights, families=None):
        self.weights, self.families = weights, families
        self.weight, self.size = floats_in(weights), len(weights)
        if families is not None:
            self.family, self.n_families = integers_in(families), families.max(initial=0) + 1

    cdef Penalty among(self, terms):
        return Penalty(self.weights[terms], None if self.families is None else self.families[terms])

    cpdef pull(self, gradient):
        """At an optimum this is 1 where a coefficient is not zero, and at most 1 elsewhere."""
        result = array_of(floats_in(gradient), self.size)
        self.to_pull(floats_in(result))
        return result

    cpdef widen(self, working, pull, double threshold):
        """Add the terms that pull hardest, at most doubling the set, and keep families whole."""
        cdef const int64_t *term = integers_in(working)
        marks, result = bytearray(self.size), integers(self.size)
        cdef uint8_t *marked = marks
        cdef int a
        for a in range(len(working)):
            marked[term[a]] = True
        if not self.add_terms(marked, floats_in(pull), threshold):
            return working
        return result[: list_marked(integers_in(result), marked, self.size)]

    cdef double cost(self, const double *coef) except? -1 nogil:
        cdef double total = 0
        cdef int a
        if not self.n_families:
            for a in range(self.size):
                total += self.weight[a] * fabs(coef[a])
            return total
        cdef double *squares = allocated(self.n_families)
        fill(squares, 0, self.n_families)
        for a in range(self.size):
            squares[self.family[a]] += (self.weight[a] * coef[a]) * (self.weight[a] * coef[a])
        for a in range(self.n_families):
            total += sqrt(squares[a])
        free(squares)
        return total

    cdef int to_pull(self, double *gradient) except -1 nogil:
        cdef int a
        for a in range(self.size):
            gradient[a] = fabs(gradient[a]) / self.weight[a]
        if not self.n_families:
            return 0
        cdef double *squares = allocated(self.n_families)
        fill(squares, 0, self.n_families)
        for a in range(self.size):
            squares[self.family[a]] += gradient[a] * gradient[a]
        for a in range(self.size):
            gradient[a] = sqrt(squares[self.family[a]]) * (self.weight[a] < INFINITY)
        free(squares)
        return 0

    cdef int add_terms(self, uint8_t *working, const double *pull, double threshold) except -1 nogil:
        # Returns how many were marked.
        cdef double *pairs = allocated(2 * self.size + self.n_families)
        cdef double *is_kin = pairs + 2 * self.size
        cdef int count = 0, present = 0, added = 0, a
        for a in range(self.size):
            present += working[a]
            if not working[a] and pull[a] > threshold:
                # Rounding keeps equal columns in their order.
                pairs[2 * count], pairs[2 * count + 1] = -rint(pull[a] * 1e9), a
                count += 1
        if count > max(FEWEST_ADDED, present):
            qsort(pairs, count, 2 * sizeof(double), compare_pairs)
            count = max(FEWEST_ADDED, present)
        fill(is_kin, 0, self.n_families)
        for a in range(count):
            working[<int> pairs[2 * a + 1]] = True
            if self.n_families:
                is_kin[self.family[<int> pairs[2 * a + 1]]] = 1
        for a in range(self.size if self.n_families else 0):
            if is_kin[self.family[a]] and self.weight[a] < INFINITY and not working[a]:
                working[a] = True
                added += 1
        free(pairs)
        return count + added


cdef int compare_pairs(const void *first, const void *second) noexcept nogil:
    cdef const double *a = <const double *> first
    cdef const double *b = <const double *> second
    cdef int k = a[0] == b[0]
    return (a[k] > b[k]) - (a[k] < b[k])


cdef int list_marked(int64_t *terms, const uint8_t *marked, int size) noexcept nogil:
    cdef int count = 0, a
    for a in range(size):
        if marked[a]:
            terms[count] = a
            count += 1
    return count


cpdef tuple on_working_set(solver, Covariances moments, linear, Penalty penalty, Linear start):
    """Solve on a working set that grows from the start's terms until no other term pulls.

    Returns the slopes on the working set, and the pull on every term. `solver` is called as
    `hand_over` says, unless the signs so far need only a correction.
    """
    cdef int p = moments.n_terms, size, a
    values, chosen = floats(5 * p + p // 8 + 1), integers(p)
    cdef const double *with_target = floats_in(linear)
    cdef int64_t *working = integers_in(chosen)
    cdef double *coef = floats_in(values)
    cdef double *pull = coef + p
    cdef double *by_term = pull + p
    cdef double *own_linear = by_term + p
    cdef double *own_weight = own_linear + p
    cdef uint8_t *marked = <uint8_t *> (own_weight + p)
    cdef double *covariance
    with nogil:
        for a in range(start.size):
            by_term[start.term[a]], marked[start.term[a]] = start.slope[a], True
        while True:
            size = list_marked(working, marked, p)
            for a in range(size):
                coef[a], own_linear[a] = by_term[working[a]], with_target[working[a]]
                own_weight[a] = penalty.weight[working[a]]
            covariance = allocated(size * <Py_ssize_t> size)
            try:
                moments.fill_among(covariance, working, size, NULL)
                if size and (penalty.n_families
                             or not settle(covariance, own_linear, own_weight, coef, size, 0)):
                    with gil:
                        hand_over(solver, covariance, own_linear, penalty.among(chosen[:size]), coef)
            finally:
                free(covariance)
            moments.fill_times(pull, working, coef, size)
            add_multiple(pull, -1, with_target, p)
            penalty.to_pull(pull)
            if not penalty.add_terms(marked, pull, MOST_PULL):
                break
            for a in range(size):
                by_term[working[a]] = coef[a]
    return linear_of(chosen[:size], values[:size], 0), values[p : 2 * p]


cdef int hand_over(solver, const double *covariance, const double *linear, Penalty penalty,
                   double *coef) except -1:
    # coef = solver(covariance, linear, penalty, coef)
    cdef Py_ssize_t size = penalty.size
    matrix = array_of(covariance, size * size).reshape(size, size)
    return copy_from(coef, solver(matrix, array_of(linear, size), penalty, array_of(coef, size)))


def optimum_near(covariance, linear, weights, start, int attempts):
    """The lasso's optimum, if it has the signs of `start`. None for collinear active terms.

    Each further attempt drops the terms that changed sign, and adds those that pull too hard.
    """
    coef = array_of(floats_in(start), len(start))
    found = settle(floats_in(covariance), floats_in(linear), floats_in(weights), floats_in(coef),
                   len(coef), attempts)
    return coef if found else None


cdef bint settle(const double *covariance, const double *linear, const double *weights,
                 double *start, int size, int attempts) except -1 nogil:
    # `optimum_near`, in place. With no number of attempts, a warm start gets a few, since its
    # signs are usually right but for a term or two.
    cdef double *sign = allocated(size * (size + <Py_ssize_t> 5))
    cdef double *coef = sign + size
    cdef double *right = coef + size
    cdef double *work = right + size
    cdef int64_t *active = <int64_t *> (work + size)
    cdef double *system = work + 2 * size
    cdef double pull
    cdef bint settled = False
    cdef Py_ssize_t count, a, b
    for a in range(size):
        sign[a] = (start[a] > 0) - (start[a] < 0)
    if not attempts:
        attempts = WARM_ATTEMPTS if dot(sign, sign, size) else 1
    while attempts and not settled:
        attempts, count = attempts - 1, 0
        for a in range(size):
            coef[a] = 0
            if sign[a]:
                active[count], right[count] = a, linear[a] - weights[a] * sign[a]
                count += 1
        for a in range(count):
            for b in range(a, count):
                system[a * count + b] = covariance[active[a] * size + active[b]]
        if not solve_in_place(system, right, work, count, 1):
            break
        for a in range(count):
            coef[active[a]] = right[a]
        settled = True
        for a in range(size):
            pull = (linear[a] - dot(covariance + a * size, coef, size)) / weights[a]
            if sign[a] == 0:
                if not fabs(pull) <= MOST_PULL:
                    sign[a], settled = 1 if pull > 0 else -1, False
            elif not coef[a] * sign[a] > 0:
                sign[a], settled = 0, False
            elif not 2 - MOST_PULL <= fabs(pull) <= MOST_PULL:
                settled = False
    if settled:
        memcpy(start, coef, size * sizeof(double))
    free(sign)
    return settled


def first_of_equals(covariance, double collinear):
    """The terms that repeat no earlier one."""
    cdef const double *matrix = floats_in(covariance)
    cdef Py_ssize_t n = len(covariance), a, b, count = 0
    result = integers(n)
    cdef int64_t *out = integers_in(result)
    for a in range(n):
        for b in range(a):
            if fabs(matrix[a * n + b]) > (1 - collinear) * sd_of(matrix, n, a) * sd_of(matrix, n, b):
                break
        else:
            out[count] = a
            count += 1
    return result[:count]


cdef inline double sd_of(const double *covariance, Py_ssize_t size, Py_ssize_t a) noexcept:
    return sqrt(max(covariance[a * size + a], 1e-300))


def square_root(covariance, linear, weights, start, kept, double tolerance):
    """The kept terms' lasso as a regression: X, in Fortran's order, y, the weights and the start.

    X's columns and y have length 1. Last comes what turns the coefficients back.
    """
    cdef const double *matrix = floats_in(covariance)
    cdef const int64_t *term = integers_in(kept)
    cdef int size = len(kept), rank, failed, one = 1
    cdef Py_ssize_t n = len(covariance), a, b
    room = floats((size + 7) * <Py_ssize_t> size)
    cdef double *own_weight = floats_in(room)
    cdef double *own_start = own_weight + size
    cdef double *unit = own_start + size
    cdef double *sd = unit + size
    cdef int *pivots = <int *> (sd + size)
    cdef double *upper = sd + 4 * size
    for a in range(size):
        sd[a] = sd_of(matrix, n, term[a])
        for b in range(a + 1):
            upper[a * size + b] = matrix[term[b] * n + term[a]] / sd[a] / sd[b]
    dpstrf("U", &size, upper, &size, pivots, &rank, &tolerance, sd + 2 * size, &failed)
    x, target = floats(size * <Py_ssize_t> rank), floats(rank)
    cdef double *columns = floats_in(x)
    cdef double *y = floats_in(target)
    for b in range(size):
        memcpy(columns + (pivots[b] - 1) * <Py_ssize_t> rank, upper + b * size,
               min(b + 1, rank) * sizeof(double))
    for a in range(rank):
        y[a] = floats_in(linear)[term[pivots[a] - 1]] / sd[pivots[a] - 1]
    dtrsv("U", "T", "N", &rank, upper, &size, y, &one)
    cdef double length = sqrt(dot(y, y, rank))
    for a in range(rank):
        y[a] /= length
    for a in range(size):
        own_weight[a] = floats_in(weights)[term[a]] / sd[a] / length
        own_start[a], unit[a] = floats_in(start)[term[a]] * sd[a] / length, length / sd[a]
    return (x.reshape(size, rank).T, target, array_of(own_weight, size), array_of(own_start, size),
            array_of(unit, size))


def warm_state(x, y, weights, start):
    """The residual, and a feasible dual point: it, shrunk until no term pulls too hard."""
    transposed = x.T
    cdef const double *columns = floats_in(transposed)
    cdef Py_ssize_t n = len(y), a
    result, dual = array_of(floats_in(y), n), floats(n)
    cdef double *residual = floats_in(result)
    cdef double hardest = 1
    for a in range(len(start)):
        add_multiple(residual, -floats_in(start)[a], columns + a * n, n)
    for a in range(len(start)):
        hardest = max(hardest, fabs(dot(residual, columns + a * n, n)) / floats_in(weights)[a])
    add_multiple(floats_in(dual), 1 / (n * hardest), residual, n)
    return result, dual
