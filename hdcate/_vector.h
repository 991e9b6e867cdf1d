/* Loops over one chunk of rows, written so that the compiler vectorises them.
   They are in C because Cython can express neither the pragmas nor the per-CPU clones. */
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) \
    && __GNUC__ >= 12
#define VECTORISED __attribute__((target_clones("arch=x86-64-v3", "default"))) static
#elif defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("avx2", "default"))) static
#else
#define VECTORISED static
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

/* u = x - point, and its square is added to the distance. */
VECTORISED void add_distance(double *u, double *distance, const double *x, double point, int n) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
        u[i] = x[i] - point;
        distance[i] += u[i] * u[i];
    }
}

VECTORISED void gaussian(double *k, const double *distance, double reach, int n) {
    const double limit = reach * reach;
#pragma omp simd
    for (int i = 0; i < n; i++) {
        double value = exp_negative(-0.5 * (distance[i] < limit ? distance[i] : limit));
        k[i] = distance[i] < limit ? value : 0;
    }
}

VECTORISED void times_epanechnikov(double *k, const double *u, int n) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
        double value = 1 - 0.2 * u[i] * u[i];
        k[i] *= value > 0 ? value : 0;
    }
}

VECTORISED void fill(double *out, double value, int n) {
#pragma omp simd
    for (int i = 0; i < n; i++) out[i] = value;
}

/* out = a * b; returns the sum of out. */
VECTORISED double multiply(double *out, const double *a, const double *b, int n) {
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (int i = 0; i < n; i++) {
        out[i] = a[i] * b[i];
        total += out[i];
    }
    return total;
}

VECTORISED double dot(const double *a, const double *b, int n) {
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (int i = 0; i < n; i++) total += a[i] * b[i];
    return total;
}

VECTORISED void add_multiple(double *out, double factor, const double *x, int n) {
#pragma omp simd
    for (int i = 0; i < n; i++) out[i] += factor * x[i];
}

/* Over the marked rows, adds: how many are near, their weight, and their squared weight. */
VECTORISED void tally(double *out, const double *k, const double *weighted, const double *mark,
                      double near, int n) {
    double count = 0, mass = 0, square = 0;
#pragma omp simd reduction(+ : count, mass, square)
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
#pragma omp simd reduction(+ : second, fourth, levered)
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
