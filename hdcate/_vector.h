/* Loops over one chunk of rows, written so that the compiler vectorises them.
   They are in C because Cython can express neither the pragmas nor the per-CPU clones. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) \
    && __GNUC__ >= 12
#define VECTORISED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"))) \
    static inline
#elif defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("avx2", "default"))) static inline
#else
#define VECTORISED static inline
#endif

#if defined(__GNUC__)
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#define ALIGNED __attribute__((aligned(64)))
#else
#define PREFETCH(address) ((void)0)
#define ALIGNED
#endif

/* A value for each of a chunk's rows. A vector that straddled two lines of the cache would be slow. */
#define CHUNK 256
typedef double Line[CHUNK] ALIGNED;

/* MSVC's simd loops relax floating-point rules, which would cancel the rounder below. */
#if defined(_MSC_VER)
#define SIMD(directive)
#else
#define SIMD(directive) _Pragma(#directive)
#endif

/* exp(x) for x in [-700, 0], to rounding. The C library's exp vectorises only with glibc. */
static inline double exp_negative(double x) {
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52: adding it rounds to an integer */
    double shifted = x * 1.4426950408889634 + rounder;
    double twos = shifted - rounder;
    double r = (x - twos * 0.6931471803691238) - twos * 1.9082149292705877e-10;
    double r2 = r * r, r4 = r2 * r2;
    double low = (1 + r) + r2 * (1. / 2 + r * (1. / 6));
    double middle = (1. / 24 + r * (1. / 120)) + r2 * (1. / 720 + r * (1. / 5040));
    double high = (1. / 40320 + r * (1. / 362880)) + r2 * (1. / 3628800 + r * (1. / 39916800));
    double series = low + r4 * (middle + r4 * (high + r4 * (1. / 479001600)));
    uint64_t bits;
    double power;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, sizeof power);
    return series * power;
}

/* u = x - point, and its square is added to the distance, or else starts it. */
VECTORISED void add_distance(double *u, double *distance, const double *x, double point, int starts,
                             int n) {
    SIMD(omp simd)
    for (int i = 0; i < n; i++) {
        u[i] = x[i] - point;
        distance[i] = (starts ? 0 : distance[i]) + u[i] * u[i];
    }
}

VECTORISED void gaussian(double *k, const double *distance, double reach, int n) {
    const double limit = reach * reach;
    SIMD(omp simd)
    for (int i = 0; i < n; i++) {
        double value = exp_negative(-0.5 * (distance[i] < limit ? distance[i] : limit));
        k[i] = distance[i] < limit ? value : 0;
    }
}

/* k = exp(rate * distance), but no less than exp(-60), since underflow is slow. k may be distance. */
VECTORISED void decay(double *k, const double *distance, double rate, int n) {
    SIMD(omp simd)
    for (int i = 0; i < n; i++) {
        const double exponent = rate * distance[i];
        k[i] = exp_negative(exponent > -60 ? exponent : -60);
    }
}

/* x = (1 + slope * x) exp(-x), with the same floor. */
VECTORISED void matern(double *x, double slope, ptrdiff_t n) {
    SIMD(omp simd)
    for (ptrdiff_t i = 0; i < n; i++)
        x[i] = (1 + slope * x[i]) * exp_negative(x[i] < 60 ? -x[i] : -60);
}

VECTORISED void times_epanechnikov(double *k, const double *u, int n) {
    SIMD(omp simd)
    for (int i = 0; i < n; i++) {
        double value = 1 - 0.2 * u[i] * u[i];
        k[i] *= value > 0 ? value : 0;
    }
}

VECTORISED void fill(double *out, double value, int n) {
    SIMD(omp simd)
    for (int i = 0; i < n; i++) out[i] = value;
}

VECTORISED void times(double *out, const double *a, const double *b, int n) {
    SIMD(omp simd)
    for (int i = 0; i < n; i++) out[i] = a[i] * b[i];
}

/* The same, which also returns the sum of out. */
VECTORISED double multiply(double *out, const double *a, const double *b, int n) {
    double total = 0;
    SIMD(omp simd reduction(+ : total))
    for (int i = 0; i < n; i++) {
        out[i] = a[i] * b[i];
        total += out[i];
    }
    return total;
}

/* Four runs are summed side by side, since one sum would wait on its own last addition. */
VECTORISED double dot(const double *a, const double *b, int n) {
    const int run = n / 16 * 4;
    double s0 = 0, s1 = 0, s2 = 0, s3 = 0;
    SIMD(omp simd reduction(+ : s0, s1, s2, s3))
    for (int i = 0; i < run; i++) {
        s0 += a[i] * b[i];
        s1 += a[run + i] * b[run + i];
        s2 += a[2 * run + i] * b[2 * run + i];
        s3 += a[3 * run + i] * b[3 * run + i];
    }
    for (int i = 4 * run; i < n; i++) s0 += a[i] * b[i];
    return (s0 + s1) + (s2 + s3);
}

/* For each line of x, adds the sum of a * (line - centre), or of its squares. Short lines are
   mostly overhead, so four are summed side by side. */
VECTORISED void add_centred_dots(double *out, const double *a, const double *x, ptrdiff_t line,
                                 const double *centre, int count, int squared, int n) {
    for (int j = 0; j < count; j += 4) {
        const int j1 = j + 1 < count ? j + 1 : j, j2 = j + 2 < count ? j + 2 : j;
        const int j3 = j + 3 < count ? j + 3 : j;
        const double *x0 = x + j * line, *x1 = x + j1 * line, *x2 = x + j2 * line, *x3 = x + j3 * line;
        const double c0 = centre[j], c1 = centre[j1], c2 = centre[j2], c3 = centre[j3];
        double s0 = 0, s1 = 0, s2 = 0, s3 = 0;
    SIMD(omp simd reduction(+ : s0, s1, s2, s3))
        for (int i = 0; i < n; i++) {
            const double u0 = a[i] * (x0[i] - c0), u1 = a[i] * (x1[i] - c1);
            const double u2 = a[i] * (x2[i] - c2), u3 = a[i] * (x3[i] - c3);
            s0 += squared ? u0 * u0 : u0;
            s1 += squared ? u1 * u1 : u1;
            s2 += squared ? u2 * u2 : u2;
            s3 += squared ? u3 * u3 : u3;
        }
        out[j] += s0;
        out[j1] += j1 > j ? s1 : 0;
        out[j2] += j2 > j ? s2 : 0;
        out[j3] += j3 > j ? s3 : 0;
    }
}

VECTORISED void multiple(double *out, double factor, const double *x, int n) {
    SIMD(omp simd)
    for (int i = 0; i < n; i++) out[i] = factor * x[i];
}

VECTORISED void add_multiple(double *out, double factor, const double *x, int n) {
    SIMD(omp simd)
    for (int i = 0; i < n; i++) out[i] += factor * x[i];
}

/* The next two take up to five powers of u in one sweep, since stores are what a sweep waits for. */
#define MOST_POWERS 5

/* For each power m below `count`, adds the sum of a * b * u^m. */
VECTORISED void add_power_sums(double *out, int count, const double *a, const double *b,
                               const double *u, int n) {
    double s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0;
    SIMD(omp simd reduction(+ : s0, s1, s2, s3, s4))
    for (int i = 0; i < n; i++) {
        const double level = a[i] * b[i], first = level * u[i], second = first * u[i];
        s0 += level;
        s1 += first;
        s2 += second;
        s3 += second * u[i];
        s4 += second * u[i] * u[i];
    }
    const double sums[MOST_POWERS] = {s0, s1, s2, s3, s4};
    for (int m = 0; m < count; m++) out[m] += sums[m];
}

/* out = a polynomial in u with `count` coefficients, from the constant up. */
VECTORISED void horner(double *out, const double *coef, int count, const double *u, int n) {
    double c[MOST_POWERS] = {0};
    for (int m = 0; m < count; m++) c[m] = coef[m];
    const double c0 = c[0], c1 = c[1], c2 = c[2], c3 = c[3], c4 = c[4];
    SIMD(omp simd)
    for (int i = 0; i < n; i++) out[i] = c0 + u[i] * (c1 + u[i] * (c2 + u[i] * (c3 + u[i] * c4)));
}

/* The largest a * b, and the largest of its sizes. */
VECTORISED void largest_products(double *highest, double *largest, const double *a, const double *b,
                                 int n) {
    double high = -INFINITY, low = INFINITY;
    SIMD(omp simd reduction(max : high) reduction(min : low))
    for (int i = 0; i < n; i++) {
        const double t = a[i] * b[i];
        high = t > high ? t : high;
        low = t < low ? t : low;
    }
    *highest = high;
    *largest = high > -low ? high : -low;
}

/* Over the marked rows, adds: how many are near, their weight, and their squared weight. */
VECTORISED void tally(double *out, const double *k, const double *weighted, const double *mark,
                      double near, int n) {
    double count = 0, mass = 0, square = 0;
    SIMD(omp simd reduction(+ : count, mass, square))
    for (int i = 0; i < n; i++) {
        double marked = mark[i];
        count += k[i] >= near ? marked : 0;
        mass += weighted[i] * marked;
        square += weighted[i] * weighted[i] * marked;
    }
    out[0] += count;
    out[1] += mass;
    out[2] += square;
}

/* out = score / (1 - leverage). Adds the sums of weight^2, weight^4 and weight^2 * leverage. */
VECTORISED void correct(double *out, double *sums, const double *score, const double *weight,
                        const double *leverage, int n) {
    double second = 0, fourth = 0, levered = 0;
    SIMD(omp simd reduction(+ : second, fourth, levered))
    for (int i = 0; i < n; i++) {
        double room = 1 - leverage[i], square = weight[i] * weight[i];
        out[i] = score[i] / (room > 0.01 ? room : 0.01);
        second += square;
        fourth += square * square;
        levered += square * leverage[i];
    }
    sums[0] += second;
    sums[1] += fourth;
    sums[2] += levered;
}

static inline double standardised(double x, double centre, double inverse, double filler) {
    return ((x == x ? x : filler) - centre) * inverse;
}

/* out = (x - centre) * inverse, where the filler stands for NaN. x may be out. */
VECTORISED void standardise(double *out, const double *x, double centre, double inverse,
                            double filler, int n) {
    SIMD(omp simd)
    for (int i = 0; i < n; i++) out[i] = standardised(x[i], centre, inverse, filler);
}

/* The same for neighbouring columns of a matrix stored by rows, which become lines of `out`.
   Eight rows are read side by side, so that each write fills a line of the cache. */
VECTORISED void standardise_across(double *out, ptrdiff_t line, const char *x, const int64_t *rows,
                                   ptrdiff_t stride, const double *centre, const double *inverse,
                                   const double *filler, int width, int n) {
    int top = 0;
    for (; top + 8 <= n; top += 8) {
        const double *row[8];
        for (int i = 0; i < 8; i++) row[i] = (const double *)(x + rows[top + i] * stride);
        for (int c = 0; c < width; c++) {
            const double values[8] = {row[0][c], row[1][c], row[2][c], row[3][c],
                                      row[4][c], row[5][c], row[6][c], row[7][c]};
            const double at = centre[c], by = inverse[c], fill = filler[c];
            double *target = out + c * line + top;
            if (top + 16 <= n) PREFETCH(x + rows[top + 8 + c % 8] * stride + 8 * (c - c % 8));
    SIMD(omp simd)
            for (int i = 0; i < 8; i++) target[i] = standardised(values[i], at, by, fill);
        }
    }
    for (; top < n; top++) {
        const double *row = (const double *)(x + rows[top] * stride);
        for (int c = 0; c < width; c++)
            out[c * line + top] = standardised(row[c], centre[c], inverse[c], filler[c]);
    }
}

/* The same for up to eight rows of such columns, which stay rows, `line` apart. Memory is faster
   with several streams than with one, so the rows take turns, a line of the cache at a time. */
VECTORISED void standardise_rows(double *out, ptrdiff_t line, const char *x, const int64_t *rows,
                                 ptrdiff_t stride, const double *centre, const double *inverse,
                                 const double *filler, int width, int n) {
    int left = 0;
    for (; left + 8 <= width; left += 8)
        for (int i = 0; i < n; i++) {
            const double *row = (const double *)(x + rows[i] * stride);
            PREFETCH((const char *)((uintptr_t)(row + left) + 512));
    SIMD(omp simd)
            for (int c = left; c < left + 8; c++)
                out[i * line + c] = standardised(row[c], centre[c], inverse[c], filler[c]);
        }
    for (int i = 0; i < n; i++) {
        const double *row = (const double *)(x + rows[i] * stride);
        for (int c = left; c < width; c++)
            out[i * line + c] = standardised(row[c], centre[c], inverse[c], filler[c]);
    }
}

/* Adds three weighted sums of eight rows to three lines of out, with one load of each value. */
VECTORISED void add_eight_rows(double *out, ptrdiff_t out_line, const double *rows, ptrdiff_t line,
                               const double *weight, ptrdiff_t weight_line, int width) {
    double w[3][8];
    for (int q = 0; q < 3; q++) memcpy(w[q], weight + q * weight_line, sizeof w[q]);
    SIMD(omp simd)
    for (int c = 0; c < width; c++) {
        double s0 = out[c], s1 = out[out_line + c], s2 = out[2 * out_line + c];
        for (int i = 0; i < 8; i++) {
            const double z = rows[i * line + c];
            s0 += w[0][i] * z, s1 += w[1][i] * z, s2 += w[2][i] * z;
        }
        out[c] = s0, out[out_line + c] = s1, out[2 * out_line + c] = s2;
    }
}

/* log(1 + x) for x in [0, 1], to rounding, as 2 atanh(u) with u in [0, 1/3]. */
static inline double log_one_plus(double x) {
    double u = x / (2 + x), v = u * u, v2 = v * v, v4 = v2 * v2;
    double a = (1 + v * (1. / 3)) + v2 * (1. / 5 + v * (1. / 7));
    double b = (1. / 9 + v * (1. / 11)) + v2 * (1. / 13 + v * (1. / 15));
    double c = (1. / 17 + v * (1. / 19)) + v2 * (1. / 21 + v * (1. / 23));
    double d = (1. / 25 + v * (1. / 27)) + v2 * (1. / 29 + v * (1. / 31));
    return 2 * u * (a + v4 * (b + v4 * (c + v4 * d)));
}

/* Each row's weighted residual and curvature under a logit. Returns the weighted loss. */
VECTORISED double logit_parts(double *slope, double *curvature, const double *index,
                              const double *sign, const double *weight, double least, int n) {
    double loss = 0;
    SIMD(omp simd reduction(+ : loss))
    for (int i = 0; i < n; i++) {
        double margin = index[i] * sign[i], low = margin < 0 ? margin : -margin;
        double odds = exp_negative(low > -700 ? low : -700);
        double likelier = 1 / (1 + odds), rarer = odds * likelier, both = rarer * likelier;
        loss += weight[i] * (log_one_plus(odds) - (margin > 0 ? 0 : margin));
        slope[i] = weight[i] * sign[i] * (margin > 0 ? rarer : likelier);
        curvature[i] = weight[i] * (both > least ? both : least);
    }
    return loss;
}

/* One sweep of the rows from `top` of a symmetric matrix A: A -= u t' + t u', and then w += A v.
   The side is a multiple of 4, and A is kept in its 4 x 4 blocks on and above the diagonal. */
VECTORISED void update_and_multiply(double *matrix, const double *u, const double *t,
                                    const double *v, double *w, int top, int side) {
    for (ptrdiff_t i = top - top % 2; i < side; i += 2) {
        double *a = matrix + i * side, *b = a + side, sum_a = 0, sum_b = 0;
        const double ua = u[i], ta = t[i], va = v[i], ub = u[i + 1], tb = t[i + 1], vb = v[i + 1];
        const ptrdiff_t block = i - i % 4;
        /* A row before the top is a finished reflector, so the line after w takes its place. */
        if (i < top) a = w + side;
        for (ptrdiff_t k = block; k < block + 4; k++) {
            a[k] -= ua * t[k] + ta * u[k];
            b[k] -= ub * t[k] + tb * u[k];
            sum_a += a[k] * v[k];
            sum_b += b[k] * v[k];
        }
    SIMD(omp simd reduction(+ : sum_a, sum_b))
        for (ptrdiff_t k = block + 4; k < side; k++) {
            const double x = a[k] - ua * t[k] - ta * u[k], y = b[k] - ub * t[k] - tb * u[k];
            a[k] = x;
            b[k] = y;
            sum_a += x * v[k];
            sum_b += y * v[k];
            w[k] += x * va + y * vb;
        }
        w[i] += i < top ? 0 : sum_a;
        w[i + 1] += sum_b;
    }
}

/* Four runs of eight lanes, which gather the sums of x - origin and of its squares, and the least
   and the greatest x. These two pass over NaN. */
VECTORISED void add_to_survey(double *lanes, const double *x, double origin, int n) {
    double held[32];
    memcpy(held, lanes, sizeof held);
    for (int top = 0; top < n; top += 8) {
        const int count = n - top < 8 ? n - top : 8;
#define SURVEY(i)                                                          \
    {                                                                      \
        const double value = x[top + i], gap = value - origin;             \
        held[i] += gap;                                                    \
        held[8 + i] += gap * gap;                                          \
        held[16 + i] = value < held[16 + i] ? value : held[16 + i];        \
        held[24 + i] = value > held[24 + i] ? value : held[24 + i];        \
    }
        if (count == 8) {
    SIMD(omp simd)
            for (int i = 0; i < 8; i++) SURVEY(i)
        } else {
            for (int i = 0; i < count; i++) SURVEY(i)
        }
    }
    memcpy(lanes, held, sizeof held);
}

/* The same for n rows of several columns, `x_line` apart. The four results are `line` apart. */
static inline void add_rows_to_survey(double *out, ptrdiff_t line, const double *x, ptrdiff_t x_line,
                                      const double *origin, int width, int n) {
    SIMD(omp simd)
    for (int c = 0; c < width; c++) {
        double sum = out[c], squares = out[line + c];
        double low = out[2 * line + c], high = out[3 * line + c];
        for (int i = 0; i < n; i++) {
            const double value = x[i * x_line + c], gap = value - origin[c];
            sum += gap, squares += gap * gap;
            low = value < low ? value : low, high = value > high ? value : high;
        }
        out[c] = sum, out[line + c] = squares, out[2 * line + c] = low, out[3 * line + c] = high;
    }
}

VECTORISED void add_strip_to_survey(double *out, ptrdiff_t line, const double *x, ptrdiff_t x_line,
                                    const double *origin, int width, int n) {
    /* Only a constant count is vectorised. */
    if (n >= 8) add_rows_to_survey(out, line, x, x_line, origin, width, 8);
    else add_rows_to_survey(out, line, x, x_line, origin, width, n);
}

VECTORISED void square(double *x, int n) {
    SIMD(omp simd)
    for (int i = 0; i < n; i++) x[i] *= x[i];
}

VECTORISED void capped(float *out, const double *x, float cap, int n) {
    SIMD(omp simd)
    for (int i = 0; i < n; i++) out[i] = (float)x[i] < cap ? (float)x[i] : cap;
}

/* For h = max(x - knot, 0), adds the sums of h * score, h * share and h^2 * share. */
VECTORISED void add_hinge(double *out, const float *x, float knot, const float *score,
                          const float *share, int n) {
    float scored = 0, mean = 0, square = 0;
    SIMD(omp simd reduction(+ : scored, mean, square))
    for (int i = 0; i < n; i++) {
        const float past = x[i] - knot, h = past > 0 ? past : 0, shared = h * share[i];
        scored += h * score[i];
        mean += shared;
        square += shared * h;
    }
    out[0] += scored;
    out[1] += mean;
    out[2] += square;
}

VECTORISED int count_up_to(const float *x, float at, int n) {
    int count = 0;
    for (int i = 0; i < n; i++) count += x[i] <= at;
    return count;
}

/* The same count, with the greatest x that it takes in and the least of the rest. */
VECTORISED int split_at(float *below, float *above, const float *x, float at, int n) {
    float low = -INFINITY, high = INFINITY;
    int count = 0;
    SIMD(omp simd reduction(+ : count) reduction(max : low) reduction(min : high))
    for (int i = 0; i < n; i++) {
        const float under = x[i] <= at ? x[i] : -INFINITY, over = x[i] <= at ? INFINITY : x[i];
        count += x[i] <= at;
        low = under > low ? under : low;
        high = over < high ? over : high;
    }
    *below = low;
    *above = high;
    return count;
}
