// A normal likelihood under atoms and normal bumps: posteriors, marginal densities and tails.
#pragma once

#include "wide.hpp"

namespace core {

// exp(x) for x < 709, and 0 under about -709. Its error is that of rounding x, and one or two units in the last place.
// It is 2^k times a polynomial in the rest of x / log 2, which is from a Chebyshev fit on [-1/2, 1/2].
CORE_INLINE Wide exponential(Wide x) {
    constexpr double kEven[] = {1.0178062445845774e-07, 1.525273382983612e-05, 0.0013333558146416936, 0.0555041086648216,
                                0.6931471805599453};
    constexpr double kOdd[] = {7.072585949269223e-09, 1.321544258792169e-06, 0.0001540353044173605, 0.009618129107606888,
                               0.24022650695910097};
    const Wide round = all(6755399441055744.0 + 1023), power = greater(all(-1023), x * all(1.4426950408889634));
    const Wide shifted = power + round, r = power - (shifted - round), square = r * r, scale = bits_to_exponent(shifted);
    Wide even = all(4.4549605981865186e-10), odd = all(kOdd[0]);
    for (size_t k = 0; k < 5; ++k) even = fused(even, square, all(kEven[k]));
    for (size_t k = 1; k < 5; ++k) odd = fused(odd, square, all(kOdd[k]));
    return fused(fused(odd, r, even), r * scale, scale);
}

// log(x) for x >= 0, where `excess` is x - 1 and may have more digits. It is good to two units in the last place.
// With x = 2^k (1 + s) / (1 - s) and |s| < 0.172, it is k log 2 and the series of 2 atanh(s).
// Where several are needed, all are begun before any is read, so that their divisions overlap.
class Logarithm {
   public:
    CORE_INLINE Logarithm(Wide x, Wide excess) {
        const Wide zero = all(0), one = all(1), bias = all(0x1p52 + 1023);
        const Wide inside = x * if_below(x, one, all(0x1p64), all(0x1p-64));  // so that it and 2^-power are normal
        const Wide power = exponent_bits(inside * all(1.4142135623730951)) - bias;
        const Wide k = power + if_below(x, one, all(-64), all(64));
        const Wide rest = if_below(k * k, one, excess, fused(inside, bits_to_exponent(bias - power), all(-1)));
        const Wide usual = if_below(zero, x, if_below(x, all(kInf), rest, zero), zero);
        twice_ = usual / fused(usual, all(0.5), one);
        k_ = if_below(zero, x, if_below(x, all(kInf), k, x), x - all(kInf));
    }

    CORE_INLINE Wide value() const {
        constexpr double kOdd[] = {1. / 15 / 0x1p14, 1. / 11 / 0x1p10, 1. / 7 / 0x1p6, 1. / 3 / 0x1p2};
        constexpr double kEven[] = {1. / 13 / 0x1p12, 1. / 9 / 0x1p8, 1. / 5 / 0x1p4};
        const Wide square = twice_ * twice_, fourth = square * square;
        Wide odd = all(1. / 19 / 0x1p18), even = all(1. / 17 / 0x1p16);
        for (double term : kOdd) odd = fused(odd, fourth, all(term));
        for (double term : kEven) even = fused(even, fourth, all(term));
        return fused(k_, all(0.6931471805599453), fused(fused(even, square, odd), twice_ * square, twice_));
    }

   private:
    Wide k_, twice_;
};

CORE_INLINE Wide logarithm(Wide x, Wide excess) { return Logarithm(x, excess).value(); }
CORE_INLINE Wide logarithm(Wide x) { return logarithm(x, x - all(1)); }

// A row for each component and a column for each distribution.
struct Components {
    Strip centres, widths, shares;
    size_t size() const { return centres.rows; }
};

// Observations whose standard error has one or more values: 1 over each, and the log of its density at 0.
struct Noisy {
    Strip x, rates, heights;
};

// An error of `offset` when a bump adds to the noise, which is then `shrink` of the whole and the bump `pull`.
// `log` is the log density but for the factor `shrink`.
struct Widened {
    Wide shrink, pull, log;
    CORE_INLINE Widened(Wide offset, Wide rate, Wide width, Wide height) {
        const Wide ratio = width * rate, capped = lesser(ratio, all(1e150));
        shrink = all(1) / greater(root(fused(capped, capped, all(1))), ratio);
        pull = ratio * shrink;
        const Wide z = offset * (rate * shrink);
        log = fused(z * all(-0.5), z, height);
    }
};

inline void normal_posteriors(const Noisy rows, const Components atoms, const Components bumps, double* on_atoms,
                              double* after, double* scales) {
    const size_t n = rows.x.columns, J = rows.rates.rows, A = atoms.size(), K = bumps.size();
    Scratch scratch(2 * (J + A) + 3 * K + J * (A + 4 * K));
    Wide *const rates = scratch.take(J), *const heights = scratch.take(J), *const places = scratch.take(A);
    Wide *const priors = scratch.take(A + K), *const centres = scratch.take(K), *const widths = scratch.take(K);
    // The bumps' centres, widths and probabilities follow one another, as they do in `after`.
    Wide *const moved = scratch.take(2 * J * K), *const wide = scratch.take(J * K), *const narrow = scratch.take(J * A);
    Wide* const factors = scratch.take(J * K);
    for (size_t i = 0; i < n; i += kWide) {
        Wide x, top = all(-kInf), sum = all(0);
        rows.x.read(i, &x), rows.rates.advance(i, rates), rows.heights.advance(i, heights);
        atoms.centres.advance(i, places), atoms.shares.advance(i, priors);
        bumps.centres.advance(i, centres), bumps.widths.advance(i, widths), bumps.shares.advance(i, priors + A);
        for (size_t j = 0; j < J; ++j) {
            const Wide rate = rates[j], height = heights[j];
            for (size_t a = 0; a < A; ++a) {
                const Wide z = (x - places[a]) * rate, log = fused(z * all(-0.5), z, height + priors[a]);
                top = greater(log, top);
                narrow[j * A + a] = log;
            }
            for (size_t k = 0, slot = j * K; k < K; ++k, ++slot) {
                const Widened bump(x - centres[k], rate, widths[k], height + priors[A + k]);
                top = greater(bump.log, top);
                wide[slot] = bump.log;
                factors[slot] = bump.shrink;
                moved[slot] = fused(bump.pull * bump.pull, x, bump.shrink * bump.shrink * centres[k]);
                moved[J * K + slot] = widths[k] * bump.shrink;
            }
        }
        for (size_t a = 0; a < J * A; ++a) sum = sum + (narrow[a] = exponential(narrow[a] - top));
        for (size_t k = 0; k < J * K; ++k) sum = sum + (wide[k] = exponential(wide[k] - top) * factors[k]);
        for (size_t a = J * A; a-- > A;) narrow[a - A] = narrow[a - A] + narrow[a];
        const Wide inverse = all(1) / sum, scale[] = {top, sum};
        for (size_t k = 0; k < J * K + A; ++k) wide[k] = wide[k] * inverse;
        put(narrow, A, on_atoms, i, n), put(moved, 3 * J * K, after, i, n), put(scale, 2, scales, i, n);
        worked(8 * J * (A + K));
    }
}

inline void normal_matrix(const Noisy rows, const double* centres, const double* widths, size_t m, double* out,
                          double* scales) {
    const size_t J = rows.rates.rows, count = (m + kWide - 1) / kWide;
    const Strip c{centres, 1, m, 0, 1}, w{widths, 1, m, 0, 1};
    Scratch scratch(2 * (J + 1) * count);
    Wide *const places = scratch.take(count), *const sizes = scratch.take(count);
    Wide *const logs = scratch.take(J * count), *const factors = scratch.take(J * count);
    for (size_t k = 0; k < count; ++k) c.read(k * kWide, places + k), w.read(k * kWide, sizes + k);
    for (size_t i = 0; i < rows.x.columns; ++i) {
        const Wide x = all(rows.x.one(0, i));
        Wide top = all(-kInf), most = all(0);
        for (size_t j = 0; j < J; ++j) {
            const Wide rate = all(rows.rates.one(j, i)), height = all(rows.heights.one(j, i));
            for (size_t k = 0; k < count; ++k) {
                const Widened bump(x - places[k], rate, sizes[k], height);
                top = greater(logs[j * count + k] = bump.log, top);
                factors[j * count + k] = bump.shrink;
            }
        }
        top = all(scales[2 * i] = highest(top));
        for (size_t k = 0; k < count; ++k) {
            Wide sum = all(0);
            for (size_t at = k; at < J * count; at += count) sum = fused(exponential(logs[at] - top), factors[at], sum);
            most = greater(logs[k] = sum, most);
        }
        const Wide inverse = all(1 / (scales[2 * i + 1] = highest(most)));
        for (size_t k = 0; k < count; ++k) {
            const Wide entry = logs[k] * inverse;
            logs[k] = if_below(entry, all(1e-150), all(0), entry);
        }
        std::memcpy(out + i * m, logs, m * sizeof(double));
        worked(4 * J * m);
    }
}

// Fills a row of `out` with the log marginal densities under each of the priors, which have a column each.
// Priors that share a component, as those of a stencil mostly do, share its work.
inline void normal_mixtures(const Noisy rows, const Components priors, double* out) {
    const size_t n = rows.x.columns, J = rows.rates.rows, K = priors.size(), P = priors.centres.columns;
    Vector centres, widths, masses(P * K);
    std::vector<size_t> slots(P * K);
    for (size_t k = 0; k < K; ++k)
        for (size_t p = 0, first = centres.size(); p < P; ++p) {
            const double centre = priors.centres.one(k, p), width = priors.widths.one(k, p);
            size_t slot = first;
            while (slot < centres.size() && !(centres[slot] == centre && widths[slot] == width)) ++slot;
            if (slot == centres.size()) centres.push_back(centre), widths.push_back(width);
            slots[p * K + k] = slot, masses[p * K + k] = priors.shares.one(k, p);
        }
    const size_t D = centres.size();
    Scratch scratch(2 * J * (D + 1) + 2 * D + P);
    Wide *const rates = scratch.take(J), *const heights = scratch.take(J), *const logs = scratch.take(J * D);
    Wide *const factors = scratch.take(J * D), *const tops = scratch.take(D), *const densities = scratch.take(D);
    Wide* const answers = scratch.take(P);
    for (size_t i = 0; i < n; i += kWide) {
        Wide x, top = all(-1e308);
        rows.x.read(i, &x), rows.rates.advance(i, rates), rows.heights.advance(i, heights);
        for (size_t d = 0, at = 0; d < D; ++d) {
            tops[d] = all(-1e308);
            for (size_t j = 0; j < J; ++j, ++at) {
                const Widened bump(x - all(centres[d]), rates[j], all(widths[d]), heights[j]);
                tops[d] = greater(logs[at] = bump.log, tops[d]);
                factors[at] = bump.shrink;
            }
            top = greater(tops[d], top);
        }
        for (size_t d = 0, at = 0; d < D; ++d) {
            if (K > 1) tops[d] = top;  // a lone component keeps its own, and so cannot underflow
            Wide sum = all(0);
            for (size_t j = 0; j < J; ++j, ++at) sum = fused(exponential(logs[at] - tops[d]), factors[at], sum);
            densities[d] = sum;
        }
        for (size_t p = 0; p < P; ++p) {
            Wide sum = all(0);
            for (size_t at = p * K; at < (p + 1) * K; ++at) sum = fused(all(masses[at]), densities[slots[at]], sum);
            answers[p] = logarithm(sum) + tops[slots[p * K]];
        }
        put(answers, P, out, i, n);
        worked(8 * (J * D + P * K));
    }
}

// Each row visits only the points at which its term is over 4e-18 of its weight. The points ascend.
//
// Along even points a term's ratio to the last falls by a constant factor, so two products replace an exponential.
// Their rounding, and the points' own, is made up for by a margin, if `leeway` allows for that.
inline Vector normal_sums(const double* x, const double* rates, const double* heights, const double* weights, size_t n,
                          const double* t, size_t m, double leeway) {
    static constexpr size_t kRun = 32;
    Vector padded_points(t, t + m), out(m), padded_part(m + kWide);
    padded_points.resize(m + kWide, kInf);
    double *const points = padded_points.data(), *const part = padded_part.data(), uneven = 0;
    const double step = (t[m - 1] - t[0]) / static_cast<double>(m - 1);
    for (size_t j = 0; j < m; ++j) uneven = std::max(uneven, std::abs(t[j] - t[0] - static_cast<double>(j) * step));
    uneven = 2 * uneven + 2e-16 * (t[m - 1] - t[0]);
    const auto before = [&](double value) {
        if (uneven < 0.1 * step) return static_cast<size_t>(lesser(greater((value - t[0]) / step - 0.1, 0.0), m - 1.0));
        return std::max<size_t>(std::lower_bound(t, t + m, value) - t, 1) - 1;
    };
    for (size_t start = 0; start < n; start += 512) {
        std::fill_n(part, m + kWide, 0.0);
        for (size_t i = start; i < std::min(start + 512, n); ++i) {
            const double reach = std::sqrt(2 * std::max(heights[i] + 40, 0.0)) / rates[i];
            const double stride = kWide * step * rates[i], margin = 2e-13 + 10 * uneven * rates[i];
            const bool even = stride < 4 && margin <= leeway && m >= kWide;
            const Wide at = all(x[i]), rate = all(rates[i]), height = all(heights[i]);
            const Wide weight = all(weights[i] * (even ? 1 + margin : 1));
            const size_t end = std::min(before(x[i] + reach) + 2, m);
            for (size_t j = before(x[i] - reach) / kWide * kWide; j < end;) {
                const Wide z = (at - load_wide(points + j)) * rate;
                Wide term = exponential(fused(z * all(-0.5), z, height)) * weight;
                store(part + j, load_wide(part + j) + term);
                if ((j += kWide) >= end || !even) continue;
                Wide ratio = exponential(lesser((z - all(stride / 2)) * all(stride), all(700)));
                const Wide fall = exponential(all(-stride * stride));
                for (const size_t stop = std::min(end, j + kRun * kWide); j < stop; j += kWide, ratio = ratio * fall)
                    store(part + j, load_wide(part + j) + (term = term * ratio));
            }
        }
        axpy(1.0, part, out.data(), m);
        worked(512 * m);
    }
    return out;
}

// The standard normal's mass on either side of z, each to a few units in the last place, and exp(-z^2 / 2).
struct Tails {
    Wide below, above, bell;
    CORE_INLINE explicit Tails(Wide z) {
        // Mills's ratio as a rational function, fitted by least relative error on [0, 39]: that is 6e-17.
        constexpr double kOver[] = {3.712976592155735e-05, 0.0004890843512193512, 0.00408030110188244,
                                    0.023580815226393968,  0.09756552537027117,   0.28903931421478507,
                                    0.5936421448532085,    0.7745998987019757,    0.5};
        constexpr double kUnder[] = {0.0012294117116382415, 0.01032086862075664, 0.060327373182857115,
                                     0.25460214975810336,   0.7812053870815665,  1.7130718030787793,
                                     2.5599866620217897,    2.34708435820681,    1.0};
        const Wide size = lesser(all(39), magnitude(z));
        Wide over = all(1.3799604933272282e-06), under = fused(size, all(3.4590479904582292e-06), all(9.307052108724287e-05));
        for (size_t k = 0; k < 9; ++k) over = fused(over, size, all(kOver[k])), under = fused(under, size, all(kUnder[k]));
        bell = exponential(size * size * all(-0.5));
        const Wide tail = bell * (over / under), rest = all(1) - tail;
        below = if_below(z, all(0), tail, rest);
        above = if_below(z, all(0), rest, tail);
    }
};

inline void normal_tails(const Strip t, const Components bumps, bool upper, double* out) {
    const size_t K = bumps.size();
    Scratch scratch(3 * K);
    Wide *const centres = scratch.take(K), *const widths = scratch.take(K), *const shares = scratch.take(K), at;
    for (size_t i = 0; i < t.columns; i += kWide) {
        t.advance(i, &at), bumps.centres.advance(i, centres), bumps.widths.advance(i, widths), bumps.shares.advance(i, shares);
        Wide sum = all(0);
        for (size_t k = 0; k < K; ++k) sum = fused(shares[k], Tails((upper ? centres[k] - at : at - centres[k]) / widths[k]).below, sum);
        put(&sum, 1, out, i, t.columns);
        worked(16 * K);
    }
}

}  // namespace core
