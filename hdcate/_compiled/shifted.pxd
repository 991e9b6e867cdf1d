cdef int solve_shifted(double *out, const double *matrix, int stride, const double *target,
                       int size, const double *shifts, int count, double tolerance,
                       const double *span, const double *onto, int n_lines,
                       list diagonals) except -1 nogil
