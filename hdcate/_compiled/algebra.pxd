cdef bint solve_in_place(double *matrix, double *right, double *work, int size, int count,
                         double least_pivot) noexcept nogil
