# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""A linear predictor on a few of the terms."""

from hdcate._compiled.algebra cimport floats, floats_in, integers, integers_in


cdef class Linear:
    """`coef` · the ascending `terms`, plus an intercept. It never changes."""

    def __init__(self, terms, coef, double intercept):
        hold(self, terms, coef, intercept)

    def __reduce__(self):
        return Linear, (self.terms, self.coef, self.intercept)

    @property
    def support(self):
        return self.pruned().terms

    cdef Linear pruned(self):
        # The same predictor, on its support.
        cdef int count = 0, a
        for a in range(self.size):
            count += self.slope[a] != 0
        terms, coef = integers(count), floats(count)
        cdef int64_t *term = integers_in(terms)
        cdef double *slope = floats_in(coef)
        for a in range(self.size):
            if self.slope[a]:
                term[0], slope[0] = self.term[a], self.slope[a]
                term, slope = term + 1, slope + 1
        return linear_of(terms, coef, self.intercept)

    cpdef Linear on(self, terms):
        """The same predictor, written over ascending terms that include its support."""
        cdef int size = len(terms), own = 0, a
        cdef const int64_t *term = integers_in(terms)
        coef = floats(size)
        cdef double *slope = floats_in(coef)
        for a in range(size):
            while own < self.size and self.term[own] < term[a]:
                own += 1
            if own < self.size and self.term[own] == term[a]:
                slope[a] = self.slope[own]
        return linear_of(terms, coef, self.intercept)

    cdef bytes key(self):
        # Equal for equal terms.
        return (<const char *> self.term)[: self.size * sizeof(int64_t)]


cdef Linear linear_of(terms, coef, double intercept):
    return hold(Linear.__new__(Linear), terms, coef, intercept)


cdef Linear hold(Linear model, terms, coef, double intercept):
    if len(terms) != len(coef):
        raise ValueError("each term needs one coefficient")
    model.terms, model.coef, model.intercept = terms, coef, intercept
    model.term, model.slope, model.size = integers_in(terms), floats_in(coef), len(terms)
    return model


cdef joined(terms, others):
    # The union of two sets of ascending terms.
    cdef const int64_t *first = integers_in(terms)
    cdef const int64_t *second = integers_in(others)
    cdef int n = len(terms), m = len(others), a = 0, b = 0, count = 0
    result = integers(n + m)
    cdef int64_t *out = integers_in(result)
    while a < n or b < m:
        out[count] = first[a] if b == m or (a < n and first[a] < second[b]) else second[b]
        a += a < n and first[a] == out[count]
        b += b < m and second[b] == out[count]
        count += 1
    return result[:count]
