# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Rows cut into bins at their quantiles, with no sort."""

from libc.math cimport floor
from libc.stdint cimport int64_t

from hdcate._compiled.algebra cimport integers, integers_in


def split_bins(const double[:] values, const int64_t[::1] numbers, const double[::1] parts,
               double low, double high, Py_ssize_t size):
    """Cut each bin into up to its number of `parts`: each row's new bin, and each new bin's old.

    Rows are ranked on a lattice of `size` sites from low to high, which keeps tied rows together.
    """
    cdef Py_ssize_t n = values.shape[0], count = 0, i, old, site
    result, parents = integers(n), integers(min(n, parts.shape[0] * size))
    lattice, sizes = integers(parts.shape[0] * size), integers(parts.shape[0])
    cdef int64_t *number = integers_in(result)
    cdef int64_t *parent = integers_in(parents)
    cdef int64_t *at_site = integers_in(lattice)  # its rows, and then its new bin
    cdef int64_t *total = integers_in(sizes)
    cdef double scale = size / (high - low), place, before, part, last
    with nogil:
        for i in range(n):
            place = (values[i] - low) * scale
            number[i] = numbers[i] * size + (<int64_t> min(place, size - 1) if place > 0 else 0)
            at_site[number[i]] += 1
            total[numbers[i]] += 1
        for old in range(parts.shape[0]):
            before, last = 0, -1
            for site in range(old * size, (old + 1) * size):
                if at_site[site]:
                    part = floor((before + at_site[site] / 2.0) / total[old] * parts[old])
                    if part != last:
                        parent[count] = old
                        count += 1
                    before, last = before + at_site[site], part
                    at_site[site] = count - 1
        for i in range(n):
            number[i] = at_site[number[i]]
    return result, parents[:count]
