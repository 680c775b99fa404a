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

// The part of a log marginal probability that comes from the events, or from the failures. Their `count` takes the
// shape up from `before`, and falls short by `excess` of the count that the posterior mean predicts.
CORE_INLINE Wide one_side(Wide count, Wide over_count, Wide before, Wide over_before, Wide excess, Wide kept,
                          Wide seen) {
    const Wide zero = all(0), after = before + count;
    const Logarithm likelihood(after * seen * over_count, excess * over_count);
    const Logarithm moved(after * kept * over_before, (zero - excess) * over_before);
    const Wide error = stirling_error(after);
    return fused(before - all(0.5), moved.value(), if_below(zero, count, count * likelihood.value(), zero)) + error;
}

// The log probability of each count under each bump, which `write(k, i, values)` takes for the counts from i on.
//
// It is likelihood times prior over posterior, at the posterior mean. Each logarithm is then of a ratio that is near 1
// if its factor is large, so the digits are kept for any count or shape.
template <bool kBounded, class Write>
void count_marginals(const Counts rows, const Strip centres, const Strip widths, Write write) {
    struct Bump {
        Wide s, a, b, over_a, over_b, error;
        bool new_width;  // neighbours on a lattice share theirs, and so some of the work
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
            const bool is_new = !k || widths.across || widths.one(k, 0) != widths.one(k - 1, 0);
            bumps[k] = {s, a, b, one / a, kBounded ? one / b : b, shape_error<kBounded>(a, b, s), is_new};
        }
        Wide kept = zero, seen = zero, common = zero;  // the prior's and the count's parts in the posterior mean
        for (size_t k = 0; k < K; ++k) {
            const Bump& bump = bumps[k];
            if (bump.new_width) {
                const Wide s = bump.s + size, inverse = one / s;
                kept = bump.s * inverse, seen = size * inverse;
                common = fused(half, logarithm(kept), kBounded ? height - stirling_error(s) : height);
            }
            Wide excess = bump.a * seen - x * kept;
            // Near a chance of 1, the failures have the digits.
            if (kBounded) excess = if_below(bump.a + x, bump.b + failures, excess, failures * kept - bump.b * seen);
            Wide sum = one_side(x, over_x, bump.a, bump.over_a, excess, kept, seen);
            if (kBounded) sum = sum + one_side(failures, over_failures, bump.b, bump.over_b, zero - excess, kept, seen);
            write(k, i, sum + (common - bump.error));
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
            const Wide own = row[1] * all(squares[k]), shape = one / (own + row[2]);
            const Wide a = kBounded ? shape / rest : shape;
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
