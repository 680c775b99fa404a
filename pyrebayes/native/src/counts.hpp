// Binomial counts under beta bumps, and Poisson counts under gamma bumps. kBounded says that it is the first pair.
//
// A bump with centre c and width w has s = 1 / w^2, and the shapes a = c s and, if it is a beta, b = (1 - c) s.
#pragma once

#include "special.hpp"

namespace core {

// The counts, and their trials or exposures.
struct Counts {
    Strip x, sizes;
};

// What a bump's normalising constant has beyond Stirling's leading terms.
template <bool kBounded>
CORE_INLINE Wide shape_error(Wide a, Wide b, Wide s) {
    return kBounded ? stirling_error(a) + stirling_error(b) - stirling_error(s) : stirling_error(a);
}

// count log(mean / count), which is 0 for a count of 0. `excess` is mean - count.
CORE_INLINE Wide times_log(Wide count, Wide inverse, Wide mean, Wide excess) {
    return if_below(all(0), count, count * logarithm(mean * inverse, excess * inverse), all(0));
}

// The log probability of each count under each bump, which `write(k, i, values)` takes for the counts from i on.
//
// It is likelihood times prior over posterior, at the posterior mean. Each logarithm is then of a ratio that is near 1
// if its factor is large, so the digits are kept for any count or shape.
template <bool kBounded, class Write>
void count_marginals(const Counts rows, const Strip centres, const Strip widths, Write write) {
    struct Bump {
        Wide s, a, b, over_a, over_b, error;
    };
    const size_t K = centres.rows;
    const Wide zero = all(0), one = all(1), half = all(0.5);
    Scratch scratch(2 * K);
    Wide *const c = scratch.take(K), *const w = scratch.take(K);
    std::vector<Bump> bumps(K);
    // log(n^n exp(-n) / n!)
    const auto peak = [&](Wide n) {
        return if_below(zero, n, zero - fused(half, logarithm(all(6.283185307179586) * n), stirling_error(n)), zero);
    };
    for (size_t i = 0; i < rows.x.columns; i += kWide) {
        Wide x, size;
        rows.x.read(i, &x), rows.sizes.read(i, &size), centres.advance(i, c), widths.advance(i, w);
        if (kBounded) x = lesser(size, x);  // a panel's probes may pass the end
        const Wide failures = size - x, over_x = one / x, over_failures = one / failures;
        const Wide height = kBounded ? peak(x) + peak(failures) - peak(size) : peak(x);
        for (size_t k = 0; k < K && (!i || centres.across || widths.across); ++k) {
            const Wide s = one / (w[k] * w[k]), a = c[k] * s, b = (one - c[k]) * s;
            bumps[k] = {s, a, b, one / a, kBounded ? one / b : b, shape_error<kBounded>(a, b, s)};
        }
        for (size_t k = 0; k < K; ++k) {
            const Bump& bump = bumps[k];
            const Wide a = bump.a + x, b = bump.b + failures, s = bump.s + size, inverse = one / s;
            const Wide kept = bump.s * inverse, seen = size * inverse;
            // The count that the posterior mean predicts, less x. Near a chance of 1, the failures have the digits.
            Wide excess = bump.a * seen - x * kept;
            if (kBounded) excess = if_below(a, b, excess, failures * kept - bump.b * seen);
            Wide sum = times_log(x, over_x, a * seen, excess) + times_log(bump.a, bump.over_a, a * kept, zero - excess);
            Wide growth = a * bump.over_a;
            if (kBounded) {
                sum = sum + times_log(failures, over_failures, b * seen, zero - excess);
                sum = sum + times_log(bump.b, bump.over_b, b * kept, excess);
                growth = growth * (b * bump.over_b * kept);
            }
            write(k, i, sum + (height - half * logarithm(growth)) + (shape_error<kBounded>(a, b, s) - bump.error));
        }
        worked(64 * K);
    }
}

// Bumps that have places and spreads on the log or logit scale, after each row's shift, stretch and blur there.
template <bool kBounded>
void moved_bumps(const double* places, const double* spreads, size_t K, const Strip moves, double* centres,
                 double* widths) {
    const size_t n = moves.columns;
    for (size_t i = 0; i < n; i += kWide) {
        Wide row[3];
        moves.read(i, row);
        for (size_t k = 0; k < K; ++k) {
            const Wide place = fused(row[1], all(places[k]), row[0]), spread = row[1] * all(spreads[k]);
            const Wide odds = exponential(greater(all(-200), lesser(all(kBounded ? 20 : 200), place)));
            const Wide centre = kBounded ? odds / (all(1) + odds) : odds;
            const Wide variance = kBounded ? centre * (all(1) - centre) : centre;
            const Wide width = root(fused(spread, spread, row[2] * row[2]) * variance);
            put(&centre, 1, centres + k * n, i, n), put(&width, 1, widths + k * n, i, n);
        }
        worked(16 * K);
    }
}

// The working prior of the regression of rates. Its twin gives the layout of `fitted` and `out`.
template <bool kBounded>
void dispersed_counts(const Counts rows, const Strip fitted, const double* squares, const double* log_masses,
                      size_t K, double* out) {
    const size_t n = rows.x.columns;
    const Wide zero = all(0), one = all(1);
    Scratch scratch(3 * K + 4);
    Wide *const sums = scratch.take(4), *const logs = scratch.take(K);
    Wide *const by_centre = scratch.take(K), *const by_spread = scratch.take(K);
    for (size_t i = 0; i < n; i += kWide) {
        Wide x, size, row[4];
        rows.x.read(i, &x), rows.sizes.read(i, &size), fitted.read(i, row);
        const Wide mean = row[0], rest = one - mean, odds = row[3], null = if_below(zero, x, all(-kInf), odds);
        Wide top = null;
        for (size_t k = 0; k < K; ++k) {
            const Wide own = row[1] * all(squares[k]), shape = one / (own + row[2]), a = kBounded ? shape / rest : shape;
            const LogGamma before(a), after(a + x);
            Wide by_shape = a * (after.digamma - before.digamma), log = after.log - before.log;
            if (kBounded) {
                const Wide b = shape / mean;
                const LogGamma other(b), others(b + (size - x)), both(a + b), whole(a + b + size);
                const Wide shared = whole.digamma - both.digamma;
                const Wide da = by_shape - a * shared, db = b * (others.digamma - other.digamma - shared);
                log = log + (others.log - other.log) - (whole.log - both.log);
                const Wide products = before.product * other.product * whole.product;
                log = log + logarithm(products / (after.product * others.product * both.product));
                by_centre[k] = da * mean - db * rest;
                by_shape = da + db;
            } else {
                const Wide expected = mean * size, ratio = expected / a, lost = logarithm(one + ratio, ratio);
                log = log + logarithm(before.product / after.product) + x * logarithm(ratio) - (a + x) * lost;
                by_centre[k] = (x - expected) / (one + ratio);
                by_shape = by_shape - a * lost - by_centre[k];
            }
            by_spread[k] = all(-2) * by_shape * own * shape;
            logs[k] = log + all(log_masses[k]);
            top = greater(logs[k], top);
        }
        Wide total = sums[3] = exponential(null - top);
        for (size_t k = 0; k < K; ++k) total = total + (logs[k] = exponential(logs[k] - top));
        const Wide scale = one / total;
        sums[0] = top + logarithm(total), sums[1] = sums[2] = zero, sums[3] = sums[3] * scale;
        for (size_t k = 0; k < K; ++k) {
            logs[k] = logs[k] * scale;
            sums[1] = fused(logs[k], by_centre[k], sums[1]);
            sums[2] = fused(logs[k], by_spread[k], sums[2]);
        }
        put(sums, K + 4, out, i, n);
        worked(128 * K);
    }
}

}  // namespace core
