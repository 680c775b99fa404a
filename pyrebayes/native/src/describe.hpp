// All the columns of a posterior table in one pass, for mixtures of atoms and normal bumps.
#pragma once

#include "normal.hpp"

namespace core {

// Finds where the bumps of a column have a given mass beneath them. Columns queue until they fill a register, and
// each brings only the bumps that bear on its answer. No answer depends on its neighbours in the queue.
class Quantiles {
   public:
    explicit Quantiles(size_t count) : count_(count), queued_(count) {}

    // A column's bumps lie `kWide` apart, and have `total` mass.
    void ask(const double* centres, const double* widths, const double* shares, double mass, double total, double* answer) {
        // The upper half is solved as the lower half of the mirror image, where a tail keeps its digits.
        const double side = mass > 0.5 * total ? -1 : 1, tail = side > 0 ? mass : total - mass;
        if (!(tail > 0)) {
            *answer = tail <= 0 ? -side * kInf : kNaN;
            return;
        }
        Bump* next = queued_.data();
        for (size_t k = 0, lane = lane_; k < count_; ++k) {
            if (!(shares[k * kWide] > 1e-17 * tail)) continue;
            next->centre[lane] = side * centres[k * kWide];
            next->width[lane] = widths[k * kWide];
            next++->share[lane] = shares[k * kWide];
        }
        waiting_[lane_] = {answer, side, static_cast<size_t>(next - queued_.data())};
        tails_[lane_] = tail;
        if (++lane_ == kWide) finish();
    }

    void finish() {
        size_t count = 0;
        for (size_t j = 0; j < lane_; ++j) count = std::max(count, waiting_[j].count);
        for (size_t j = 0; j < kWide && lane_; ++j) {  // a gap is filled with a bump that is there, at no mass
            const size_t from = j < lane_ ? j : 0;
            tails_[j] = tails_[from];
            for (size_t k = j < lane_ ? waiting_[j].count : 0; k < count; ++k) {
                const size_t copy = k < waiting_[from].count ? k : 0;
                queued_[k].centre[j] = queued_[copy].centre[from];
                queued_[k].width[j] = queued_[copy].width[from];
                queued_[k].share[j] = k < waiting_[from].count ? queued_[k].share[from] : 0;
            }
        }
        double found[kWide];
        if (lane_) store(found, solve(count));
        for (size_t j = 0; j < lane_; ++j) *waiting_[j].answer = waiting_[j].side * found[j];
        lane_ = 0;
    }

   private:
    struct Bump {
        double centre[kWide], width[kWide], share[kWide];  // the solver turns a width into 1 over it
    };
    struct Waiting {
        double* answer;
        double side;
        size_t count;
    };

    // Householder's method of order four on the log of the CDF. Bisection replaces a step that leaves the
    // bracket or shrinks too slowly.
    Wide solve(size_t count) {
        const Wide zero = all(0), one = all(1), tail = load_wide(tails_), anchor = load_wide(queued_[0].centre);
        Wide total = zero, mean = zero, spread = zero, low = all(kInf), high = all(-kInf), narrowest = low;
        for (size_t k = 0; k < count; ++k) {
            const Wide centre = load_wide(queued_[k].centre), width = load_wide(queued_[k].width), share = load_wide(queued_[k].share);
            total = total + share;
            mean = fused(share, centre - anchor, mean);
            low = lesser(fused(width, all(-39), centre), low);
            high = greater(centre + width, high);
            narrowest = lesser(width, narrowest);
        }
        mean = anchor + mean / total;
        const Wide unit = one / (high - low);  // so that no square overflows or vanishes
        for (size_t k = 0; k < count; ++k) {
            const Wide offset = (load_wide(queued_[k].centre) - mean) * unit, width = load_wide(queued_[k].width) * unit;
            spread = fused(load_wide(queued_[k].share), fused(offset, offset, width * width), spread);
            store(queued_[k].width, one / load_wide(queued_[k].width));
        }
        spread = root(spread / total) * (high - low);
        // Cantelli's inequality narrows the bracket, and Tukey's lambda distribution gives a normal's quantile roughly.
        const Wide level = tail / total, rest = one - level, odds = root(rest / level);
        low = greater(mean - all(1.01) * spread * odds, low);
        high = lesser(fused(all(1.01), spread, mean), high);
        Wide t = fused(all(5.36) * spread, root(root(root(level))) - root(root(root(rest))), mean);
        t = greater(lesser(t, high), low);

        Wide active = one, last = all(kInf);
        for (size_t round = 0; round < 4000 && highest(active) > 0; ++round) {
            Wide cdf = zero, density = zero, slope = zero, bend = zero;  // derivatives are in units of `spread`
            for (size_t k = 0; k < count; ++k) {
                const Wide z = (t - load_wide(queued_[k].centre)) * load_wide(queued_[k].width), share = load_wide(queued_[k].share);
                const Tails tails(z);
                const Wide rate = spread * load_wide(queued_[k].width), height = share * rate * tails.bell, pull = z * rate;
                const Wide fall = height * pull;
                cdf = fused(share, tails.below, cdf);
                density = density + height;
                slope = slope - fall;
                bend = fused(fall, pull, bend) - height * rate * rate;
            }
            // The log of cdf / tail, exact to fourth order near 1 and bounded far from it.
            const Wide ratio = root(cdf / tail), u = one - all(2) / (ratio + one), miss = u * fused(u * u, all(4. / 3), all(4));
            const Wide rise = all(0.3989422804014327) * density / cdf, newton = (zero - miss) / rise;
            const Wide first = slope / density, a = all(0.5) * (first - rise) * newton;
            const Wide b = (bend / density + rise * (rise + rise - all(3) * first)) * all(1. / 6) * newton * newton;
            const Wide gain = (one + a) / (one + a + a + b);
            const Wide step = spread * newton * if_below(magnitude(gain - all(1.6)), all(1.4), gain, one), size = magnitude(step);
            low = if_below(cdf, tail, t, low);
            high = if_below(cdf, tail, high, t);
            // The next step would be of the fourth order in this one, or there is no mass left to speak of.
            const Wide slight = if_below(magnitude(miss), all(1e-3), all(3e-4) * narrowest, zero);
            const Wide close = greater(slight, if_below(magnitude(miss), all(1e-12), all(1e-9) * spread, zero));
            const Wide middle = fused(all(0.5), high - low, low), ahead = t + step;
            const Wide sound = if_below(low, ahead, if_below(ahead, high, all(0.7) * last, zero), zero);
            const Wide next = if_below(size, greater(close, sound), ahead, middle);
            last = magnitude(next - t);
            t = if_below(zero, active, next, t);
            active = if_below(size, close, zero, if_below(zero, last, active, zero));
            worked(16 * count);
        }
        return t;
    }

    const size_t count_;
    std::vector<Bump> queued_;
    Waiting waiting_[kWide];
    double tails_[kWide];
    size_t lane_ = 0;
};

// Fills the rows of `out` with the mean, the sd, each quantile, and the lesser of P(t <= 0) and P(t >= 0).
// All the columns share their atoms, which ascend.
inline void describe(const Components atoms, const Components bumps, const Vector& levels, double* out) {
    const size_t n = atoms.centres.columns, A = atoms.size(), K = bumps.size();
    const Wide zero = all(0);
    size_t negatives = 0, not_positive = 0;
    for (size_t a = 0; a < A && n; ++a) negatives += atoms.centres.one(a, 0) < 0, not_positive += atoms.centres.one(a, 0) <= 0;
    Quantiles quantiles(K);
    Scratch scratch(4 * A + 3 * K + 1);
    Wide *const places = scratch.take(A + K), *const shares = scratch.take(A + K), *const widths = scratch.take(K);
    Wide *const beneath = scratch.take(A), *const totals = scratch.take(A + 1);
    for (size_t i = 0; i < n; i += kWide) {
        atoms.centres.advance(i, places), atoms.shares.advance(i, shares);
        bumps.centres.advance(i, places + A), bumps.shares.advance(i, shares + A), bumps.widths.advance(i, widths);
        Wide negative = zero, positive = zero, smooth = zero, own = zero, discrete = zero;
        for (size_t k = 0; k < K; ++k) {
            const Tails signs((zero - places[A + k]) / widths[k]);
            const Wide share = shares[A + k];
            negative = fused(share, signs.below, negative);
            positive = fused(share, signs.above, positive);
            own = fused(share * widths[k], widths[k], own);
            smooth = smooth + share;
        }
        for (size_t a = 0; a < A && K; ++a) {
            beneath[a] = atoms.centres.one(a, 0) == 0 ? negative : zero;
            for (size_t k = 0; k < K && atoms.centres.one(a, 0) != 0; ++k)
                beneath[a] = fused(shares[A + k], Tails((places[a] - places[A + k]) / widths[k]).below, beneath[a]);
        }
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
            double* column = out + (q + 2) * n;
            answer = answer + undefined;
            put(&answer, 1, column, i, n);
            if (!K) continue;
            double needed[kWide], offered[kWide], whole[kWide];
            store(needed, all(levels[q]) - before + undefined);
            store(offered, under);
            store(whole, smooth);
            for (size_t j = 0; j < kWide && i + j < n; ++j)
                if (const auto lane = [j](const Wide* rows) { return reinterpret_cast<const double*>(rows) + j; }; offered[j] > needed[j])
                    quantiles.ask(lane(places + A), lane(widths), lane(shares + A), needed[j], whole[j], column + i + j);
        }
        worked(8 * (A + K));
    }
    quantiles.finish();
}

}  // namespace core
