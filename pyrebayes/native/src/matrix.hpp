// Work on a row-major likelihood matrix: scaling, the marginal, and Lindsay's gradient.
#pragma once

#include "common.hpp"

namespace core {

struct Matrix {
    const double* data;
    size_t rows, columns;
    const double* row(size_t i) const { return data + i * columns; }
};

// Entries this far below their row's maximum become 0, so that no product of two is subnormal.
constexpr double kFlush = -345;

// exp(x) for x <= 0, to about one unit in the last place.
inline Lanes exp_negative(Lanes x) {
    const Lanes round = all(6755399441055744.0 + 1023);  // 1.5 * 2^52 leaves the biased exponent in the low bits
    const Lanes shifted = fused(x, all(1.4426950408889634), round), k = shifted - round;
    const Lanes r = fused(k, all(-1.90821492927058770002e-10), fused(k, all(-6.93147180369123816490e-01), x));
    const Lanes r2 = r * r, r4 = r2 * r2;
    const Lanes low = fused(r2, fused(r, all(1. / 120), all(1. / 24)), fused(r, all(1. / 6), all(1. / 2)));
    const Lanes middle = fused(r2, fused(r, all(1. / 362880), all(1. / 40320)), fused(r, all(1. / 5040), all(1. / 720)));
    const Lanes high = fused(r2, fused(r, all(1. / 6227020800), all(1. / 479001600)),
                             fused(r, all(1. / 39916800), all(1. / 3628800)));
    const Lanes series = all(1) + fused(r2, fused(r4, fused(r4, high, middle), low), r);
    return if_below(x, all(kFlush), all(0), series * to_exponent(to_bits(shifted)));
}

// Turns log-kernels into kernels whose row maximum is 1, and gives each row's log maximum.
// That is not finite where the row has a NaN, an infinite density or no positive one.
inline void scale_rows(double* data, size_t rows, size_t columns, double* shifts) {
    const size_t whole = columns / kLanes * kLanes;
    for (size_t i = 0; i < rows; ++i) {
        double* row = data + i * columns;
        const double top = largest(row, columns);
        double rest[kLanes];  // the entries that do not fill a register, and the maximum in place of the others
        for (size_t j = 0; j < kLanes; ++j) rest[j] = whole + j < columns ? row[whole + j] : top;
        Lanes sums = all(0);
        for (size_t j = 0; j < columns; j += kLanes) {
            double* at = j < whole ? row + j : rest;
            const Lanes kernel = exp_negative(load(at) - all(top));
            store(at, kernel);
            sums = sums + kernel;
        }
        for (size_t j = whole; j < columns; ++j) row[j] = rest[j - whole];
        shifts[i] = std::isnan(total(sums)) ? kNaN : top;
        worked(columns);
    }
}

// out[i, j] = heights[i] - ((x[i] - t[j]) * rates[i])^2: the normal log-kernel in one sweep.
inline void parabolas(const double* x, const double* rates, const double* heights, size_t n, const double* t, size_t m,
                      double* __restrict out) {
    for (size_t i = 0; i < n; ++i) {
#pragma omp simd
        for (size_t j = 0; j < m; ++j) {
            const double z = (x[i] - t[j]) * rates[i];
            out[i * m + j] = heights[i] - z * z;
        }
        worked(m);
    }
}

inline void marginal(const Matrix a, const double* masses, double* out) {
    std::vector<size_t> support;
    for (size_t j = 0; j < a.columns; ++j)
        if (masses[j] != 0) support.push_back(j);
    for (size_t start = 0; start < a.rows; start += 512) {
        const size_t end = std::min(start + 512, a.rows);
        for (size_t i = start; i < end; ++i) {
            const double* row = a.row(i);
            double sum = 0;
            for (size_t j : support) sum += row[j] * masses[j];
            out[i] = sum;
        }
        worked((end - start) * support.size());
    }
}

// out = A' factors, summed in two stages to keep rounding small on long columns.
inline void combine_rows(const Matrix a, const double* factors, double* out) {
    const size_t m = a.columns;
    std::fill(out, out + m, 0.0);
    Vector partial(m);
    double* __restrict sum = partial.data();
    for (size_t start = 0; start < a.rows; start += 512) {
        const size_t end = std::min(start + 512, a.rows);
        std::fill(sum, sum + m, 0.0);
        size_t i = start;
        for (; i + 4 <= end; i += 4) {
            const double *r = a.row(i), f0 = factors[i], f1 = factors[i + 1], f2 = factors[i + 2], f3 = factors[i + 3];
#pragma omp simd
            for (size_t j = 0; j < m; ++j) sum[j] += (f0 * r[j] + f1 * r[m + j]) + (f2 * r[2 * m + j] + f3 * r[3 * m + j]);
        }
        for (; i < end; ++i) axpy(factors[i], a.row(i), sum, m);
        axpy(1.0, sum, out, m);
        worked((end - start) * m);
    }
}

// The rows come in runs of `probes`, one run a panel. For each run and column, applies two linear
// functionals to A / g and adds their sizes; sums these over the runs, and notes each run's largest.
inline void tail_sizes(const Matrix a, const double* g, const double* functionals, size_t probes,
                       const double* weights, double* by_column, double* by_panel) {
    const size_t m = a.columns;
    Vector first(m), second(m);
    std::fill(by_column, by_column + m, 0.0);
    for (size_t p = 0; p < a.rows / probes; ++p) {
        std::fill(first.begin(), first.end(), 0.0);
        std::fill(second.begin(), second.end(), 0.0);
        for (size_t k = 0, i = p * probes; k < probes; ++k, ++i) {
            const double *row = a.row(i), one = functionals[k] / g[i], two = functionals[probes + k] / g[i];
#pragma omp simd
            for (size_t j = 0; j < m; ++j) {
                first[j] += one * row[j];
                second[j] += two * row[j];
            }
        }
        for (size_t j = 0; j < m; ++j) {
            const double size = weights[p] * (std::abs(first[j]) + std::abs(second[j]));
            first[j] = size == size ? size : kInf;
            by_column[j] += first[j];
        }
        by_panel[p] = largest(first.data(), m);
        worked(probes * m);
    }
}

}  // namespace core
