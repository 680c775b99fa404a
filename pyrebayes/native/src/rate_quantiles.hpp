// Tails and quantiles of mixtures of betas (kBounded) or of gammas, with a mixture in each column of a register.
//
// On the logit or log scale, a bump's density is its peak's times exp(-w^2 / 2), where w^2 is the deviance of t from
// the centre. Its curvature there is m = a b / s, or a for a gamma. See counts.hpp for the shapes.
#pragma once

#include "counts.hpp"
#include "describe.hpp"

namespace core {

// A beta's mass beneath t over its density on the logit scale, by the even part of the fraction in DLMF 8.17.22.
// It takes 1 / a, t, b t and a - (a + b) t, which keep their digits. In their limits they give either tail of a gamma.
inline Wide tail_over_density(Wide over_a, Wide t, Wide bt, Wide lack, Wide tolerance, Wide active) {
    const Wide zero = all(0), one = all(1), rate = all(2) - t;
    Wide shrink = one / (one + over_a), rise = one, link = fused(bt, over_a, t), base = lack + one, left = bt;
    Wide over = one, under = base * shrink, over_before = zero, under_before = one, change = one, answer = zero;
    const Wide link_step = t * over_a;
    // Each level is divided by its number, which keeps the convergents' two parts in range.
    for (double n = 1; n < 1000;) {
        for (size_t step = 0; step < 3; ++step, ++n) {
            const Wide scale = all(1 / (n + 1)), pull = (left = left - t) * shrink * scale;
            const Wide numerator = rise * link * pull * shrink;
            rise = rise + over_a, link = link + link_step, base = base + rate;
            shrink = one / fused(all(2 * n + 1), over_a, one);
            const Wide denominator = fused(all(n), fused(pull, over_a, scale), rise * shrink * base * scale);
            const Wide next_over = fused(denominator, over, numerator * over_before);
            const Wide next_under = fused(denominator, under, numerator * under_before);
            over_before = over, under_before = under, over = next_over, under = next_under;
            change = change * numerator;
        }
        answer = if_below(zero, active, over / under, answer);
        active = if_below(tolerance * magnitude(over * under_before), magnitude(change), active, zero);
        if (!any_below(zero, active)) break;
    }
    return answer;
}

template <bool kBounded>
class RateBumps {
   public:
    RateBumps(const Wide* centres, const Wide* widths, const Wide* shares, size_t count)
        : centres_(centres), widths_(widths), shares_(shares), bumps_(count) {}

    // Takes in the present columns.
    Totals read() {
        const Wide zero = all(0), one = all(1);
        Wide total = zero, own = zero, spread = zero;
        mean_ = rest_ = zero;
        for (size_t k = 0; k < bumps_.size(); ++k) {
            Bump& bump = bumps_[k];
            const Wide c = centres_[k], rest = kBounded ? one - c : one, square = widths_[k] * widths_[k];
            bump.s = one / square, bump.over_c = one / c, bump.over_rest = kBounded ? one / rest : one;
            bump.ready = bump.expanded = false;
            total = total + shares_[k];
            mean_ = fused(shares_[k], c, mean_), rest_ = fused(shares_[k], rest, rest_);
            own = fused(shares_[k] * c * rest, kBounded ? square / (one + square) : square, own);
        }
        mean_ = mean_ / total, rest_ = rest_ / total;
        const Wide unit = one / mean_;
        for (size_t k = 0; k < bumps_.size(); ++k) {
            const Wide offset = (centres_[k] - mean_) * unit;
            spread = fused(shares_[k] * offset, offset, spread);
        }
        variation_ = root(fused(own * unit, unit, spread) / total);
        return {total, zero, total, own};
    }

    Wide beneath(Wide t) { return mass_beyond({t, kBounded ? all(1) - t : Wide(all(1))}, all(1), all(1e-300), all(1)); }

    // Where the bumps, which have `total` mass, have `mass` beneath them. Only columns with `wanted` 1 get an answer.
    //
    // This is Householder's method on the log of the lesser tail, at a distance z from the mean on the bumps' scale.
    // Bisection replaces a step that leaves the bracket or shrinks too slowly. Once the answer is within the `radius`
    // in which Taylor's series of the tail is exact, it is read from that.
    Wide at(Wide mass, Wide total, Wide wanted) {
        const Wide zero = all(0), one = all(1), half = all(0.5) * total, side = if_below(half, mass, all(-1), one);
        const Wide tail = if_below(half, mass, total - mass, mass), level = tail / total;
        Wide active = if_below(zero, tail, wanted, zero), curvature = zero, answer = all(-1);
        for (size_t k = 0; k < bumps_.size(); ++k) {
            const Wide m = centres_[k] * bumps_[k].s * (kBounded ? one - centres_[k] : one);
            curvature = greater(if_below(all(kNegligible) * tail, shares_[k], m, zero), curvature);
        }
        // No bump that bears on the tail has w^2 far above `depth`, so no log density changes by much over 1 there.
        const Wide depth = all(4) - all(2) * logarithm(level);
        const Wide radius = one / (root(curvature * depth) + fused(depth, all(0.5), all(4)));
        // Cantelli's inequality gives the bracket. The start is Cornish and Fisher's, for one bump with these moments.
        const Wide sd = all(1.01) * variation_ + all(1e-14), odds = root((one - level) / level);
        const Wide normal = all(5.36) * side * (root(root(root(level))) - root(root(root(one - level))));
        const Wide spread = lesser(variation_ / rest_, all(3)), skew = kBounded ? rest_ - mean_ : one;
        const Wide start = spread * (normal - skew * spread * fused(normal, normal, all(2)) * all(1. / 6));
        Wide low = side * distance(zero - side * sd * odds), high = side * distance(side * sd / odds);
        Wide z = greater(lesser(side * start, high), low), last = all(kInf);
        for (size_t round = 0; round < 4000 && any_below(zero, active); ++round) {
            const Point point = place(side * z);
            const Wide found = mass_beyond(point, side, tail, active), miss = logarithm(found / tail);
            // The derivatives in z follow from v = z + lean z^2 / 2 + (lean^2 - 2 bend) z^3 / 6 + ...
            const Wide lean = point.lean(), first = taylor_[1] / taylor_[0], second = taylor_[2] / taylor_[0];
            const Wide bend = fused(lean, fused(all(3), first, lean), all(2) * (second - point.bend()));
            const Wide step = householder(miss, taylor_[0] / found, side * (first + lean), bend);
            const Wide size = magnitude(step), ahead = greater(all(-kEnd), lesser(all(kEnd), z + step));
            if (any_below(size, radius * active)) {
                const Wide guess = step * fused(all(0.5) * step, lean, side);
                const Wide v = series_root(side * (tail - found), guess);
                const Wide room = if_below(size, radius * active, radius, zero);
                answer = if_below(magnitude(v), room, fused(point.t * point.rest, v, point.t), answer);
                active = if_below(magnitude(v), room, zero, active);
            }
            low = if_below(miss, zero, z, low);
            high = if_below(miss, zero, high, z);
            const Wide sound = if_below(low, ahead, if_below(ahead, high, all(0.7) * last, zero), zero);
            const Wide next = if_below(size, sound, ahead, fused(all(0.5), high - low, low));
            last = magnitude(next - z);
            z = if_below(zero, active, next, z);
            // Between bumps that lie far apart, and at the ends, the search stops when the bracket is shut.
            active = if_below(greater(low + all(4e-16), all(-kEnd)), high, active, zero);
            active = if_below(low, all(kEnd), if_below(zero, last, active, zero), zero);
            worked(256 * bumps_.size());
        }
        z = if_below(zero, tail, side * z, side * all(-kInf));
        const Wide shut = if_below(z, all(kEnd - 1), place(z).t, all(kBounded ? 1 : kInf));
        return if_below(answer, zero, if_below(z, all(1 - kEnd), zero, shut), answer);
    }

   private:
    // A quantile that is further than this from the mean, on the log or logit scale, is at the end of the support.
    static constexpr double kEnd = 700;
    // Shares of a tail: a bump's part that is passed over, and the error that is allowed in any other's.
    static constexpr double kNegligible = 1e-17, kError = 1e-14;
    // With this many terms of the expansion, shapes of about 15 or more need no continued fraction.
    static constexpr size_t kTerms = 20;
    // The terms of Taylor's series. The first that is left out is about 1 / 17!, or 3e-15, of the tail.
    static constexpr size_t kOrder = 16;

    struct Bump {
        Wide s, over_c, over_rest, root_m, factor, reach, pull, w, terms[kTerms - 1];
        bool ready, expanded;
    };
    // `rest` is 1 - t for betas, and else 1. A point nearby is t + t rest v, where t rest has grown by the factor
    // 1 + lean v - bend v^2.
    struct Point {
        Wide t, rest;
        Wide lean() const { return kBounded ? rest - t : rest; }
        Wide bend() const { return kBounded ? t * rest : Wide(all(0)); }
    };

    Point place(Wide z) const {
        const Wide t = mean_ * exponential(z), scale = all(1) / (t + rest_);
        return kBounded ? Point{t * scale, rest_ * scale} : Point{t, all(1)};
    }

    // The z at which t is the mean times 1 + `change`, or just past `kEnd` if that is outside the support.
    Wide distance(Wide change) const {
        const Wide zero = all(0), one = all(1), other = zero - change * mean_ / rest_;
        Wide z = logarithm(greater(one + change, zero), change);
        if (kBounded) z = z - logarithm(greater(one + other, zero), other);
        return greater(lesser(z, all(kEnd + 1)), all(-kEnd - 1));
    }

    void prepare(Bump& bump, Wide c) {
        const Wide one = all(1), a = c * bump.s, b = (one - c) * bump.s;
        bump.root_m = root(kBounded ? a * (one - c) : a);
        bump.factor = all(0.3989422804014327) * exponential(all(0) - shape_error<kBounded>(a, b, bump.s));
        bump.reach = all(1 / 12.566370614359172) / (kBounded ? lesser(a, b) : a);
        bump.ready = true;
    }

    // Temme's uniform expansion (DLMF 8.12 and 8.18(ii)): the CDF is Phi(w) - factor exp(-w^2 / 2) sum_n terms_n w^n.
    //
    // With y = s (t - c) / sqrt(m), the density of w goes as f(w) exp(-w^2 / 2), where f = w / y. The series of y and
    // its square follow from y y' = w (1 + lean y - bend y^2), and f is integrated by parts. The series converge while
    // w^2 is under 1 / reach.
    void expand(Bump& bump, Wide c) {
        const Wide zero = all(0), one = all(1), unit = one / bump.root_m;
        const Wide lean = kBounded ? (one - c - c) * unit : unit, bend = kBounded ? one / bump.s : zero;
        Wide y[kTerms], square[kTerms], f[kTerms];  // of y / w, its square and its inverse
        y[0] = square[0] = f[0] = one;
        for (size_t n = 1; n < kTerms; ++n) {
            square[n] = all(2. / (n + 2)) * (lean * y[n - 1] - (n > 1 ? bend * square[n - 2] : zero));
            Wide known = n % 2 ? zero : all(0.5) * y[n / 2] * y[n / 2], sum = zero;
            for (size_t j = (n - 1) / 2; j > 0; --j) known = fused(y[j], y[n - j], known);
            y[n] = all(0.5) * square[n] - known;
            for (size_t j = 1; j < n; ++j) sum = fused(f[j], y[n - j], sum);
            f[n] = zero - y[n] - sum;
        }
        for (size_t n = kTerms - 1; n > 0; --n)
            bump.terms[n - 1] = n + 2 < kTerms ? fused(all(n + 1.0), bump.terms[n + 1], f[n]) : f[n];
        bump.expanded = true;
    }

    // The v at which the mass beneath has grown by `change`, by Newton's method. It is NaN if that does not settle.
    Wide series_root(Wide change, Wide v) const {
        Wide step = all(0);
        for (size_t round = 0; round < 3; ++round) {
            Wide integral = all(0), density = all(0);
            for (size_t n = kOrder; n-- > 0;) {
                integral = fused(integral, v, taylor_[n] * all(1. / (n + 1)));
                density = fused(density, v, taylor_[n]);
            }
            step = (change - integral * v) / density;
            v = v + step;
        }
        return if_below(fused(magnitude(v), all(1e-7), all(1e-17)), magnitude(step), all(kNaN), v);
    }

    // Adds a bump to `taylor_`. Its density f solves
    // (1 + lean v - bend v^2) f' = -(pull + lean + (s t rest - 2 bend) v) f.
    CORE_INLINE void add_density(Point point, Wide s, Wide pull, Wide density) {
        const Wide lean = all(0) - point.lean(), bend = point.bend(), curvature = s * point.t * point.rest;
        Wide before = all(0);
        for (size_t n = 0; n < kOrder; ++n) {
            taylor_[n] = taylor_[n] + density;
            const Wide factor = all(-1. / (n + 1)), earlier = fused(curvature, factor, bend) * before;
            before = density, density = fused(fused(pull, factor, lean), density, earlier);
        }
    }

    // A bump's lower tail where `side` is 1, and its upper where it is -1. `pull` is s (t - c).
    Wide by_fraction(Point point, Wide side, Wide a, Wide b, Wide s, Wide pull, Wide density, Wide error, Wide active) {
        // A small shape's upper fraction is slow near 0, so the lower one serves a little past the mean.
        const Wide zero = all(0), one = all(1), past = pull - all(3) * point.lean();
        const auto pick = [&](Wide lower, Wide upper) { return if_below(past, zero, lower, upper); };
        const Wide over_a = kBounded ? one / pick(a, b) : pick(one / a, zero);
        const Wide t = kBounded ? pick(point.t, point.rest) : pick(zero, one);
        const Wide bt = pick((kBounded ? b : s) * point.t, a * point.rest);
        const Wide found = density * tail_over_density(over_a, t, bt, pick(zero - pull, pull), error, active);
        return if_below(side * pick(one, all(-1)), zero, one - found, found);
    }

    // The same for the mixture, to within a share of itself or of `tail`. It leaves the density's series in `taylor_`.
    // A bump is passed over if it bears on no column, but no answer depends on its neighbours.
    Wide mass_beyond(const Point point, Wide side, Wide tail, Wide active) {
        const Wide zero = all(0), one = all(1), least = if_below(zero, active, all(kNegligible) * tail, all(kInf));
        const Wide t = point.t, rest = point.rest;
        Wide mass = zero;
        std::fill(taylor_, taylor_ + kOrder, zero);
        // Each bump's deviance comes first, in a loop whose rounds the processor can overlap.
        for (size_t k = 0; k < bumps_.size(); ++k) {
            if (!any_below(least, shares_[k])) continue;
            Bump& bump = bumps_[k];
            const Wide c = centres_[k], offset = kBounded ? if_below(c, all(0.5), t - c, (one - c) - rest) : t - c;
            const Logarithm below(t * bump.over_c, offset * bump.over_c);
            const Wide above = kBounded ? (one - c) * logarithm(rest * bump.over_rest, zero - offset * bump.over_rest)
                                        : zero - offset;
            const Wide size = root(greater(all(-2) * bump.s * fused(c, below.value(), above), zero));
            bump.pull = bump.s * offset, bump.w = if_below(offset, zero, zero - size, size);
        }
        for (size_t k = 0; k < bumps_.size(); ++k) {
            if (!any_below(least, shares_[k])) continue;
            Bump& bump = bumps_[k];
            const Wide share = if_below(least, shares_[k], shares_[k], zero), c = centres_[k], w = bump.w;
            const Tails normal(w);
            // By Chernoff's bound, the bump has less than this beyond t.
            const Wide most = share * normal.bell, live = if_below(least, most, one, zero);
            Wide part = if_below(side * w, zero, zero, one);
            if (any_below(least, most)) {
                if (!bump.ready) prepare(bump, c);
                const Wide height = bump.factor * normal.bell, density = height * bump.root_m;
                // A tenth of this ratio's tenth power bounds what the expansion leaves out, as a share of `most`.
                const Wide ratio = fused(w, w, all(8)) * bump.reach, square = ratio * ratio;
                const Wide fifth = square * square * ratio;
                const Wide allowed = lesser(all(kError) * greater(tail / most, one), all(0.01));
                const Wide slow = if_below(all(0.1) * fifth * fifth, allowed, zero, live);
                if (any_below(slow, live)) {
                    if (!bump.expanded) expand(bump, c);
                    Wide even = bump.terms[kTerms - 2], odd = zero;
                    for (size_t n = kTerms - 2; n > 0; n -= 2)
                        odd = fused(odd, w * w, bump.terms[n - 1]), even = fused(even, w * w, bump.terms[n - 2]);
                    const Wide leading = if_below(side, zero, normal.above, normal.below);
                    part = if_below(zero, live, leading - side * height * fused(odd, w, even), part);
                }
                if (any_below(zero, slow)) {
                    const Wide s = bump.s, a = c * s, b = (one - c) * s, error = all(0.1) * allowed;
                    const Wide found = by_fraction(point, side, a, b, s, bump.pull, density, error, slow);
                    part = if_below(zero, slow, found, part);
                }
                const auto if_live = [&](Wide value) { return if_below(least, most, value, zero); };
                add_density(point, if_live(bump.s), if_live(bump.pull), if_live(share * density));
            }
            mass = fused(share, part, mass);
        }
        return mass;
    }

    const Wide *centres_, *widths_, *shares_;
    std::vector<Bump> bumps_;
    Wide taylor_[kOrder];
    Wide mean_, rest_, variation_;  // the mixture's mean, 1 less that for betas or else 1, and its sd over its mean
};

}  // namespace core
