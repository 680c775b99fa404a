// The passes over the rows in a regression of the prior on covariates.
#pragma once

#include "matrix.hpp"
#include "normal.hpp"

namespace core {

// The log-likelihood under a null and a few normals, its slopes in the three roles, and each normal's share.
inline void working_prior(const Strip known, const Strip variances, const Strip chances, const Strip fitted,
                          const Matrix shape, bool anchored, double extra, double* out) {
    const size_t n = known.columns, J = variances.rows, K = shape.columns;
    const Wide zero = all(0), one = all(1);
    Scratch scratch(2 * J * (K + 1) + K + 11);
    Wide *const row = scratch.take(4), *const roles = scratch.take(3), *const noise = scratch.take(J);
    Wide *const odds = scratch.take(J), *const scores = scratch.take(J * K), *const rates = scratch.take(J * K);
    Wide *const answers = scratch.take(4), *const shares = scratch.take(K);
    for (size_t i = 0; i < n; i += kWide) {
        known.advance(i, row), fitted.advance(i, roles), variances.advance(i, noise), chances.advance(i, odds);
        const Wide off = row[0] - roles[0], log_null = row[1], stray = row[2], blur = row[3];
        const Wide spread = exponential(lesser(roles[1], all(300)));
        Wide null = zero, alive = one, favour = zero, top = stray;
        if (anchored) {
            const Wide ratio = exponential(zero - magnitude(roles[2])), greatest = one / (one + ratio);
            null = if_below(roles[2], zero, ratio * greatest, greatest);
            alive = if_below(roles[2], zero, greatest, ratio * greatest);
            favour = all(extra) * (lesser(roles[2], zero) + logarithm(greatest));
            top = greater(log_null, top);
        }
        for (size_t k = 0, at = 0; k < K; ++k) {
            const Wide distance = off - all(shape.row(0)[k]) * spread, width = all(shape.row(1)[k]) * spread;
            for (size_t j = 0; j < J; ++j, ++at) {
                rates[at] = one / root(fused(width, width, noise[j] + blur));
                const Wide z = scores[at] = greater(lesser(distance * rates[at], all(1e100)), all(-1e100));
                top = greater(all(-0.5) * z * z, top);
            }
        }
        Wide by_centre = zero, by_spread = zero, normals = zero;
        for (size_t k = 0, at = 0; k < K; ++k) {
            const Wide width = all(shape.row(1)[k]) * spread, mass = all(0.3989422804014327 * shape.row(2)[k]) * alive;
            Wide sum = zero, pull = zero, push = zero;
            for (size_t j = 0; j < J; ++j, ++at) {
                const Wide z = scores[at], rate = rates[at], seen = width * rate;
                const Wide share = exponential(all(-0.5) * z * z - top) * rate * odds[j] * mass;
                sum = sum + share;
                pull = fused(share * z, rate, pull);
                push = fused(share * seen * seen, z * z - one, push);
            }
            normals = normals + (shares[k] = sum);
            by_centre = by_centre + pull;
            by_spread = fused(all(shape.row(0)[k]) * spread, pull, by_spread + push);
        }
        const Wide nulls = anchored ? null * exponential(log_null - top) : zero;
        const Wide whole = normals + nulls + exponential(stray - top), inverse = one / whole;
        answers[0] = top + logarithm(whole) + favour;
        answers[1] = by_centre * inverse, answers[2] = by_spread * inverse;
        answers[3] = anchored ? fused(nulls * alive - normals * null, inverse, all(extra) * alive) : zero;
        for (size_t k = 0; k < K; ++k) shares[k] = shares[k] * inverse;
        put(answers, 4 + K, out, i, n);
        worked(16 * J * K);
    }
}

// B' diag(w) B for each row w of the weights, one above another. A tile's twelve sums stay in registers.
inline Vector grams(const std::vector<const double*>& basis, const Matrix weights) {
    const size_t m = basis.size(), n = weights.columns, count = weights.rows;
    Vector out(count * m * m);
    for (size_t start = 0; start < n; start += 512) {
        const size_t end = std::min(start + 512, n), whole = start + (end - start) / kLanes * kLanes;
        for (size_t first = 0; first < count; first += 3)
            for (size_t a = 0; a < m; a += 2)
                for (size_t b = 0; b <= a; b += 2) {
                    const double *left[] = {basis[a], basis[std::min(a + 1, m - 1)]}, *w[3];
                    const double* right[] = {basis[b], basis[std::min(b + 1, m - 1)]};
                    for (size_t p = 0; p < 3; ++p) w[p] = weights.row(std::min(first + p, count - 1));
                    Lanes sums[4][3] = {};
                    for (size_t i = start; i < whole; i += kLanes)
                        for (size_t t = 0; t < 4; ++t) {
                            const Lanes product = load(left[t / 2] + i) * load(right[t % 2] + i);
                            for (size_t p = 0; p < 3; ++p) sums[t][p] = fused(product, load(w[p] + i), sums[t][p]);
                        }
                    for (size_t t = 0; t < 4; ++t)
                        for (size_t p = 0; p < 3; ++p) {
                            double sum = total(sums[t][p]);
                            for (size_t i = whole; i < end; ++i) sum += left[t / 2][i] * right[t % 2][i] * w[p][i];
                            if (a + t / 2 < m && b + t % 2 < m && first + p < count)
                                out[((first + p) * m + a + t / 2) * m + b + t % 2] += sum;
                        }
                }
        worked((end - start) * count * m * m / 8);
    }
    for (size_t p = 0; p < count; ++p)
        for (size_t a = 0; a < m; ++a)
            for (size_t b = 0; b < a; ++b) out[(p * m + b) * m + a] = out[(p * m + a) * m + b];
    return out;
}

}  // namespace core
