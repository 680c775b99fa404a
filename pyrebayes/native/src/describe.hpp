// All the columns of a posterior table in one pass, for mixtures of atoms and bumps.
#pragma once

#include "normal.hpp"

namespace core {

// A step of Householder's method of order four towards the root of `miss`, the log of a CDF over its goal.
// `rise` is the CDF's first derivative over itself, and the last two are its second and third over its first.
CORE_INLINE Wide householder(Wide miss, Wide rise, Wide slope, Wide bend) {
    const Wide one = all(1), newton = (all(0) - miss) / rise, a = all(0.5) * (slope - rise) * newton;
    const Wide b = (bend + rise * (rise + rise - all(3) * slope)) * all(1. / 6) * newton * newton;
    const Wide gain = (one + a) / (one + a + a + b);
    return newton * if_below(magnitude(gain - all(1.6)), all(1.4), gain, one);
}

// The bumps' mass, its parts below and above 0, and the sum of their variances by mass.
struct Totals {
    Wide mass, negative, positive, variance;
};

// Tails and quantiles of mixtures of normals, with a mixture in each column of a register.
// A bump is passed over if it bears on none of them, but no answer depends on its neighbours.
class NormalBumps {
   public:
    NormalBumps(const Wide* centres, const Wide* widths, const Wide* shares, size_t count)
        : centres_(centres), widths_(widths), shares_(shares), rates_(count) {}

    // Takes in the present columns.
    CORE_INLINE Totals read() {
        const Wide zero = all(0);
        Totals out{zero, zero, zero, zero};
        Wide most = zero, anchor = zero, low = all(kInf), high = all(-kInf), narrowest = low;
        for (size_t k = 0; k < rates_.size(); ++k) {
            const Wide share = shares_[k], centre = centres_[k], width = widths_[k];
            const Tails signs((zero - centre) * (rates_[k] = all(1) / width));
            out.negative = fused(share, signs.below, out.negative);
            out.positive = fused(share, signs.above, out.positive);
            out.variance = fused(share * width, width, out.variance);
            out.mass = out.mass + share;
            anchor = if_below(most, share, centre, anchor), most = greater(share, most);
            low = if_below(zero, share, lesser(centre - width, low), low);
            high = if_below(zero, share, greater(centre + width, high), high);
            narrowest = if_below(zero, share, lesser(width, narrowest), narrowest);
        }
        Wide first = zero, second = zero;
        const Wide span = greater(high - low, narrowest);  // a width can be lost in rounding its centre
        const Wide unit = all(1) / span;                   // so that no square overflows or vanishes
        for (size_t k = 0; k < rates_.size(); ++k) {
            const Wide share = shares_[k], offset = if_below(zero, share, (centres_[k] - anchor) * unit, zero);
            const Wide width = if_below(zero, share, widths_[k] * unit, zero);
            first = fused(share, offset, first);
            second = fused(share, fused(offset, offset, width * width), second);
        }
        first = first / out.mass;
        mean_ = fused(first, span, anchor), spread_ = root(second / out.mass - first * first) * span;
        low_ = low, high_ = high, narrowest_ = narrowest;
        return out;
    }

    Wide beneath(Wide t) const {
        Wide sum = all(0);
        for (size_t k = 0; k < rates_.size(); ++k) sum = fused(shares_[k], Tails((t - centres_[k]) * rates_[k]).below, sum);
        return sum;
    }

    // The bumps have `total` mass. Only the columns in which `wanted` is 1 get an answer.
    Wide at(Wide mass, Wide total, Wide wanted) const {
        // The upper half is solved as the lower half of the mirror image, where a tail keeps its digits.
        const Wide zero = all(0), half = all(0.5) * total, side = if_below(half, mass, all(-1), all(1));
        const Wide tail = if_below(half, mass, total - mass, mass), active = if_below(zero, tail, wanted, zero);
        return side * if_below(zero, tail, solve(side, tail, tail / total, active), all(-kInf));
    }

   private:
    // Householder's method of order four on the log of the CDF. Bisection replaces a step that leaves the
    // bracket or shrinks too slowly.
    Wide solve(Wide side, Wide tail, Wide level, Wide active) const {
        const Wide zero = all(0), one = all(1), mean = side * mean_, spread = spread_, rest = one - level;
        // Cantelli's inequality narrows the bracket, and Tukey's lambda distribution gives a normal's quantile roughly.
        Wide low = greater(mean - all(1.01) * spread * root(rest / level), mean - all(21) * (high_ - low_));
        Wide high = lesser(fused(all(1.01), spread, mean), greater(side * high_, side * low_));
        Wide t = fused(all(5.36) * spread, root(root(root(level))) - root(root(root(rest))), mean);
        t = greater(lesser(t, high), low);

        // Beyond nine widths a bump has 1e-19 of its mass, which only a small tail can feel.
        const Wide reach = if_below(level, all(1e-3), all(39), all(9));
        Wide last = all(kInf);
        for (size_t round = 0; round < 4000 && any_below(zero, active); ++round) {
            Wide cdf = zero, density = zero, slope = zero, bend = zero;  // derivatives are in units of `spread`
            Wide rough = zero;                                           // about a bound on the next one
            const Wide at = side * t, least = if_below(zero, active, all(1e-17) * tail, all(kInf));
            for (size_t k = 0; k < rates_.size(); ++k) {
                const Wide z = (at - centres_[k]) * (side * rates_[k]), whole = if_below(least, shares_[k], shares_[k], zero);
                const Wide share = if_below(magnitude(z), reach, whole, zero);
                cdf = cdf + if_below(z, reach, zero, whole);
                if (!any_below(zero, share)) continue;
                const Tails tails(z);
                const Wide rate = if_below(zero, share, spread * rates_[k], zero), height = share * rate * tails.bell;
                const Wide pull = if_below(zero, share, z * rate, zero), fall = height * pull;
                const Wide outer = fall * pull, inner = height * rate * rate;
                cdf = fused(share, tails.below, cdf);
                density = density + height;
                slope = slope - fall;
                bend = bend + (outer - inner);
                rough = fused(outer + inner, magnitude(pull) + rate, rough);
            }
            // The log of cdf / tail, exact to fourth order near 1 and bounded far from it.
            const Wide ratio = root(cdf / tail), u = one - all(2) / (ratio + one), miss = u * fused(u * u, all(4. / 3), all(4));
            const Wide rise = all(0.3989422804014327) * density / cdf;
            const Wide step = spread * householder(miss, rise, slope / density, bend / density), size = magnitude(step);
            low = if_below(cdf, tail, t, low);
            high = if_below(cdf, tail, high, t);
            // The next step would be of the fourth order in this one, or there is no mass left to speak of.
            const Wide square = (step / spread) * (step / spread), error = rough * square * square;
            const Wide slight = if_below(magnitude(miss), all(1e-3), if_below(error, all(1e-11) * cdf, all(0.1) * narrowest_, zero), zero);
            const Wide close = greater(slight, if_below(magnitude(miss), all(1e-12), all(1e-9) * spread, zero));
            const Wide middle = fused(all(0.5), high - low, low), ahead = t + step;
            const Wide sound = if_below(low, ahead, if_below(ahead, high, all(0.7) * last, zero), zero);
            const Wide next = if_below(size, greater(close, sound), ahead, middle);
            last = magnitude(next - t);
            t = if_below(zero, active, next, t);
            active = if_below(size, close, zero, if_below(zero, last, active, zero));
            worked(16 * rates_.size());
        }
        return t;
    }

    const Wide *centres_, *widths_, *shares_;
    std::vector<Wide> rates_;  // 1 over the widths
    Wide mean_, spread_, low_, high_, narrowest_;
};

// Fills the rows of `out` with the mean, the sd, each quantile, and the lesser of P(t <= 0) and P(t >= 0).
// All the columns share their atoms, which ascend.
template <class Bumps>
void describe(const Components atoms, const Components bumps, const Vector& levels, double* out) {
    const size_t n = atoms.centres.columns, A = atoms.size(), K = bumps.size();
    const Wide zero = all(0);
    size_t negatives = 0, not_positive = 0;
    for (size_t a = 0; a < A && n; ++a) negatives += atoms.centres.one(a, 0) < 0, not_positive += atoms.centres.one(a, 0) <= 0;
    Scratch scratch(4 * A + 3 * K + 1);
    Wide *const places = scratch.take(A + K), *const shares = scratch.take(A + K), *const widths = scratch.take(K);
    Wide *const beneath = scratch.take(A), *const totals = scratch.take(A + 1);
    Bumps wide(places + A, widths, shares + A, K);
    for (size_t i = 0; i < n; i += kWide) {
        atoms.centres.advance(i, places), atoms.shares.advance(i, shares);
        bumps.centres.advance(i, places + A), bumps.shares.advance(i, shares + A), bumps.widths.advance(i, widths);
        const Totals found = wide.read();
        const Wide smooth = found.mass, own = found.variance;
        Wide negative = found.negative, positive = found.positive, discrete = zero;
        for (size_t a = 0; a < A && K; ++a) beneath[a] = atoms.centres.one(a, 0) == 0 ? negative : wide.beneath(places[a]);
        // Measuring from the likeliest component keeps the digits of a prior far from 0, and a lone atom exact.
        Wide mode = zero, most = zero, first = zero, second = zero;
        const auto weigh = [&](size_t k) { mode = if_below(most, shares[k], places[k], mode), most = greater(shares[k], most); };
        for (size_t a = 0; a < A; ++a) {
            weigh(a);
            totals[a + 1] = discrete = discrete + shares[a];
            if (a >= negatives) positive = positive + shares[a];
        }
        for (size_t k = A; k < A + K; ++k) weigh(k);
        negative = negative + totals[not_positive];
        for (size_t k = 0; k < A + K; ++k) {
            const Wide offset = places[k] - mode, moment = offset * shares[k];
            first = first + moment;
            second = fused(moment, offset, second);
        }
        const Wide undefined = zero * (discrete + smooth);  // NaN where the prior cannot explain the row
        const Wide moments[] = {mode + first, root(greater(zero, second - first * first) + own)};
        const Wide wrong = lesser(lesser(negative, positive), all(1)) + undefined;
        put(moments, 2, out, i, n), put(&wrong, 1, out + (levels.size() + 2) * n, i, n);

        for (size_t q = 0; q < levels.size(); ++q) {
            // The first atom at which the level is reached is the answer, unless the bumps reach it sooner.
            const Wide goal = all(levels[q] * (1 - 1e-14));
            Wide answer = A ? places[A - 1] : zero, before = discrete, under = all(kInf);
            for (size_t a = A; !K && a-- > 0;) answer = if_below(totals[a + 1], goal, answer, places[a]);
            for (size_t a = A; K && a-- > 0;) {
                const Wide cdf = beneath[a] + totals[a + 1];
                answer = if_below(cdf, goal, answer, places[a]);
                before = if_below(cdf, goal, before, totals[a]);
                under = if_below(cdf, goal, under, beneath[a]);
            }
            const Wide needed = all(levels[q]) - before + undefined, wanted = if_below(needed, under, all(1), zero);
            if (K && any_below(zero, wanted)) answer = if_below(needed, under, wide.at(needed, smooth, wanted), answer);
            answer = answer + undefined;
            put(&answer, 1, out + (q + 2) * n, i, n);
        }
        worked(8 * (A + K));
    }
}

}  // namespace core
