// Caratheodory recombination: in each cell, a few of the points, reweighted to keep its moments.
#pragma once

#include <map>
#include <utility>

#include "cells.hpp"

namespace core {

class Recombiner {
   public:
    Recombiner(size_t dimension, size_t degree) : dimension_(dimension), degree_(degree) {
        std::vector<size_t> powers(dimension);
        for (size_t total = 0; total <= degree; ++total) enumerate(powers, 0, total);
        height_ = padded(terms_);
        groups_ = padded(2 * terms_);
        basis_.reset(dimension * (degree + 1) * kBatch);
        sum_store_.reset(terms_ * groups_);
        tableau_.reset(height_ * groups_);
        factors_.resize(groups_);
    }
    size_t terms() const { return terms_; }

    // Thins n points in place, until no more than `enough` or than the moments stay, and returns how many. Each round
    // deals the points into twice as many groups as there are moments and drops half, so the work is linear in n.
    size_t reduce(const std::vector<double*>& points, double* weights, uint32_t* index, size_t n, size_t enough) {
        for (double* axis : points) stretch(axis, n);
        for (enough = std::max(enough, terms_); n > enough;) {
            // One sweep over many points serves several rounds, which then deal its finer groups in their place.
            size_t width = groups_;
            while (width < kFinest * groups_ && n >= 2 * kSide * width && n * groups_ > 2 * width * enough) width *= 2;
            accumulate(points, weights, n, width);
            size_t count = std::min(n, width);
            parts_.resize(count);
            std::iota(parts_.begin(), parts_.end(), size_t{0});
            gains_.assign(count, 1.0);
            for (bool last = false; !last;) last = count <= groups_, count = halve(width, count);
            parts_.resize(count);
            for (double* axis : points) compact(axis, n, width, parts_, [](double value, size_t) { return value; });
            compact(index, n, width, parts_, [](uint32_t value, size_t) { return value; });
            n = compact(weights, n, width, parts_, Scaled{gains_.data()});
        }
        return n;
    }

   private:
    static constexpr size_t kSide = 8, kHalf = kSide / 2, kBatch = kSide * kLanes;
    // The most fine groups to each group. Eight were no faster, at 36 moments.
    static constexpr size_t kFinest = 4;

    void enumerate(std::vector<size_t>& powers, size_t axis, size_t left) {
        if (axis + 1 == dimension_) {
            runs_[{powers.begin(), powers.end() - 1}].push_back(terms_++);
            return;
        }
        for (size_t p = 0; p <= left; ++p) {
            powers[axis] = p;
            enumerate(powers, axis + 1, left - p);
        }
    }

    struct Scaled {
        const double* factors;
        double operator()(double value, size_t k) const { return value * factors[k]; }
    };

    // Of each `width` values, keeps those at these places. Each goes through `change`, with its rank among them.
    template <class T, class Change>
    static size_t compact(T* values, size_t n, size_t width, const std::vector<size_t>& places, Change change) {
        const size_t *const at = places.data(), count = places.size();
        size_t kept = 0, start = 0;
        for (; start + width <= n; start += width, kept += count)
            for (size_t k = 0; k < count; ++k) values[kept + k] = change(values[start + at[k]], k);
        for (size_t k = 0; k < count && start + at[k] < n; ++k) values[kept++] = change(values[start + at[k]], k);
        return kept;
    }

    // Deals the `count` fine groups that are left into groups, and keeps those of half of them. Returns how many.
    size_t halve(size_t width, size_t count) {
        const size_t used = std::min(count, groups_);
        sums_ = width == groups_ ? fine_.data() : sum_store_.data();
        for (size_t t = 0; t < terms_ && width > groups_; ++t) {
            std::fill_n(sums_ + t * groups_, groups_, 0.0);
            for (size_t at = 0; at < count; at += groups_)
                axpy(1, fine_.data() + t * width + at, sums_ + t * groups_, std::min(groups_, count - at));
        }
        eliminate(used);
        if (!keeps_moments(used)) eliminate_stably(used);
        size_t kept = 0;
        survivors_.resize(used);
        for (size_t g = 0; g < used; ++g) survivors_[kept] = g, kept += mass_[g] > 0;
        survivors_.resize(kept);
        for (size_t k = 0; k < kept; ++k) mass_[k] = mass_[survivors_[k]] / sums_[survivors_[k]];
        const Scaled gained{mass_.data()};
        for (size_t t = 0; t < terms_ && count > groups_; ++t)
            compact(fine_.data() + t * width, count, groups_, survivors_, gained);
        compact(parts_.data(), count, groups_, survivors_, [](size_t part, size_t) { return part; });
        return compact(gains_.data(), count, groups_, survivors_, gained);
    }

    static void stretch(double* axis, size_t n) {
        const auto [low, high] = ends_of(axis, n);
        const double scale = high - low > 1e-300 ? 2 / (high - low) : 0;
        for (size_t i = 0; i < n; ++i) axis[i] = (axis[i] - low) * scale - 1;
    }

    double* chebyshev(size_t axis, size_t power) { return basis_.data() + (axis * (degree_ + 1) + power) * kBatch; }

    // A place past the end gives 0.
    static Lanes read(const double* values, size_t at, size_t n) {
        if (at + kLanes <= n) return load(values + at);
        if (at >= n) return all(0);
        double rest[kLanes] = {};
        std::copy(values + at, values + n, rest);
        return load(rest);
    }

    // Fills the basis for a register of points at `at`, and for the next kSide - 1 points of each of their groups.
    // The first axis carries their weights.
    void expand(const std::vector<double*>& points, const double* weights, size_t at, size_t n, size_t width) {
        for (size_t axis = 0; axis < dimension_; ++axis)
            for (size_t first = 0; first < kSide; first += kHalf) {
                Lanes u[kHalf], now[kHalf], last[kHalf];
                for (size_t s = 0; s < kHalf; ++s) {
                    const size_t place = at + (first + s) * width;
                    const Lanes x = read(points[axis], place, n);
                    now[s] = axis ? all(1) : read(weights, place, n);
                    last[s] = x * now[s];
                    u[s] = x + x;
                }
                double* out = chebyshev(axis, 0) + first * kLanes;
                for (size_t p = 0, end = degree_; p <= end; ++p, out += kBatch)
                    for (size_t s = 0; s < kHalf; ++s) {
                        store(out + s * kLanes, now[s]);
                        last[s] = std::exchange(now[s], u[s] * now[s] - last[s]);
                    }
            }
    }

    // Point i belongs to the fine group i mod width, so the sums run across groups with no horizontal adds.
    void accumulate(const std::vector<double*>& points, const double* weights, size_t n, size_t width) {
        fine_.reset(terms_ * width);
        double* const fine = fine_.data();
        const size_t last = dimension_ - 1;
        for (size_t g = 0; g < width; g += kLanes)
            for (size_t start = g; start < n; start += kSide * width) {
                expand(points, weights, start, n, width);
                for (const auto& [powers, terms] : runs_) {
                    Lanes head[kSide];
                    const double* const first = last ? chebyshev(0, powers[0]) : nullptr;
                    for (size_t s = 0; s < kSide; ++s) head[s] = last ? load(first + s * kLanes) : all(1);
                    for (size_t axis = 1; axis < last; ++axis)
                        for (size_t s = 0; s < kSide; ++s)
                            head[s] = head[s] * load(chebyshev(axis, powers[axis]) + s * kLanes);
                    const double* tail = chebyshev(last, 0);
                    for (size_t t : terms) {
                        double* at = fine + t * width + g;
                        Lanes sums[2] = {load(at), all(0)};
                        for (size_t s = 0; s < kSide; ++s)
                            sums[s % 2] = fused(head[s], load(tail + s * kLanes), sums[s % 2]);
                        store(at, sums[0] + sums[1]);
                        tail += kBatch;
                    }
                }
                if (g % 64 == 0) worked(terms_ * kSide * 64);
            }
    }

    double* column(size_t g) { return tableau_.data() + g * height_; }

    // Takes multiples of a few registers of `lead`, from `first` on, from every waiting column.
    template <size_t kCount>
    void subtract(const double* lead, size_t first) {
        Lanes values[kCount];
        for (size_t k = 0; k < kCount; ++k) values[k] = load(lead + first + k * kLanes);
        double* const *const columns = waiting_.data(), *const factors = factors_.data();
        for (size_t c = 0, end = waiting_.size(); c < end; ++c) {
            double* const target = columns[c] + first;
            const Lanes factor = all(factors[c]);
            for (size_t k = 0; k < kCount; ++k)
                store(target + k * kLanes, fused(factor, values[k], load(target + k * kLanes)));
        }
    }

    // Copies a row of the waiting columns to `factors_`, and returns where it is largest.
    size_t read_row(size_t row) {
        uint64_t best = 0;  // an entry's size, with its place in the low bits
        double* const *const columns = waiting_.data(), *const factors = factors_.data();
        for (size_t c = 0, end = waiting_.size(); c < end; ++c)
            best = std::max<uint64_t>(best, to_bits(factors[c] = columns[c][row]) >> 23 << 24 | c);
        return best & 0xFFFFFF;
    }

    // Makes the group of the column `lead` the basic one of `row`, which has been read. The column is used up.
    void pivot(size_t row, double* lead) {
        const double inverse = 1 / lead[row];
        for (size_t i = 0, end = terms_; i < end; i += kLanes) store(lead + i, load(lead + i) * all(-inverse));
        lead[row] = inverse - 1;
        size_t first = 0;
        for (; first + 4 * kLanes < terms_; first += 5 * kLanes) subtract<5>(lead, first);
        for (; first + 2 * kLanes < terms_; first += 3 * kLanes) subtract<3>(lead, first);
        for (; first < terms_; first += kLanes) subtract<1>(lead, first);
        basic_[row] = (lead - column(0)) / static_cast<int64_t>(height_);
        levels_[row] = mass_[basic_[row]];
        worked(waiting_.size() * height_);
    }

    // Moves as much of a group's mass as the basis can take. Returns the row that then has none, or `terms_`.
    size_t unload(const double* direction, double& mass) {
        double *const levels = levels_.data(), *const ratios = factors_.data();
        Lanes least = all(kInf);
        for (size_t i = 0, end = terms_; i < end; i += kLanes) {
            const Lanes level = load(levels + i), rate = load(direction + i);
            const Lanes after = fused(all(mass), rate + all(1e-14), level);
            const Lanes ratio = if_below(after, all(0), level / (all(0) - rate), all(kInf));
            store(ratios + i, ratio);
            least = lesser(ratio, least);
        }
        const double most = fold(least, [](double a, double b) { return lesser(a, b); }), step = lesser(most, mass);
        for (size_t i = 0, end = terms_; i < end; i += kLanes)
            store(levels + i, greater(fused(all(step), load(direction + i), load(levels + i)), all(0)));
        mass -= step;
        return most < kInf ? std::find(ratios, ratios + terms_, most) - ratios : terms_;
    }

    // Picks a basis among the groups' mean moments, then moves each other group's mass onto it, as the
    // simplex method would. Moments that the points do not span are passed over.
    void eliminate(size_t used) {
        mass_.assign(sums_, sums_ + used);
        waiting_.clear();
        for (size_t g = 0; g < used; ++g) {
            if (!(mass_[g] > 0)) continue;
            double* means = column(g);
            for (size_t t = 0, end = terms_, step = groups_; t < end; ++t) means[t] = sums_[t * step + g];
            const Lanes mass = all(mass_[g]);
            for (size_t t = 0, end = terms_; t < end; t += kLanes) store(means + t, load(means + t) / mass);
            waiting_.push_back(means);
        }
        worked(used * terms_);
        basic_.assign(terms_, -1);
        levels_.assign(height_, kInf);
        for (size_t row = 0; row < terms_ && !waiting_.empty(); ++row) {
            const size_t best = read_row(row);
            if (!(std::abs(factors_[best]) >= 1e-13)) continue;
            double* const lead = std::exchange(waiting_[best], waiting_.back());
            waiting_.pop_back();
            factors_[best] = factors_[waiting_.size()];
            pivot(row, lead);
        }
        while (!waiting_.empty()) {
            double* const lead = waiting_.back();
            waiting_.pop_back();
            const size_t row = unload(lead, mass_[(lead - column(0)) / height_]);
            if (row < terms_) read_row(row), pivot(row, lead);
        }
        mass_.assign(used, 0.0);
        for (size_t row = 0; row < terms_; ++row)
            if (basic_[row] >= 0) mass_[basic_[row]] = levels_[row];
    }

    // Where points are tied, `eliminate` can pivot on what is only rounding error.
    bool keeps_moments(size_t used) const {
        Vector change(used);
        for (size_t g = 0; g < used; ++g) change[g] = (mass_[g] > 0 ? mass_[g] / sums_[g] : 0) - 1;
        const double allowed = 1e-13 * terms_ * std::accumulate(sums_, sums_ + used, 0.0);
        for (size_t t = 0; t < terms_; ++t)
            if (std::abs(dot(sums_ + t * groups_, change.data(), used)) > allowed) return false;
        return true;
    }

    // Several times slower, but sound whatever the rank: it keeps an orthonormal basis of the changes of mass
    // that move no moment, and follows one of them at a time until a group is empty.
    void eliminate_stably(size_t used) {
        mass_.assign(sums_, sums_ + used);
        Vector changes, along(used), means(used), mixed(used);
        set_zeros(changes, used * used);
        const auto change = [&](size_t k) { return changes.data() + k * used; };
        size_t count = 0;
        for (size_t g = 0; g < used; ++g)
            if (mass_[g] > 0) change(count++)[g] = 1;
        // A reflection leaves all of `along` to the last change, which is then dropped.
        const auto constrain = [&] {
            const double size = std::sqrt(dot(along.data(), along.data(), count));
            if (size < 1e-14) return;
            along[count - 1] += std::copysign(size, along[count - 1]);
            const double scale = -1 / (size * std::abs(along[count - 1]));
            std::fill(mixed.begin(), mixed.end(), 0.0);
            for (size_t k = 0; k < count; ++k) axpy(along[k], change(k), mixed.data(), used);
            --count;
            for (size_t k = 0; k < count; ++k) axpy(scale * along[k], mixed.data(), change(k), used);
            worked(3 * count * used);
        };
        for (size_t t = 0; t < terms_; ++t) {
            for (size_t g = 0; g < used; ++g) means[g] = sums_[g] > 0 ? sums_[t * groups_ + g] / sums_[g] : 0;
            for (size_t k = 0; k < count; ++k) along[k] = dot(change(k), means.data(), used);
            constrain();
        }
        while (count > 0) {
            // A change has length 1 and sums to 0, so some group falls by far more than the threshold.
            const double* direction = change(0);
            double step = kInf;
            size_t emptied = 0;
            for (size_t g = 0; g < used; ++g)
                if (direction[g] > 2e-14 && mass_[g] < step * direction[g]) {
                    step = mass_[g] / direction[g];
                    emptied = g;
                }
            for (size_t g = 0; g < used; ++g) mass_[g] = std::max(0.0, mass_[g] - step * direction[g]);
            mass_[emptied] = 0;
            for (size_t k = 0; k < count; ++k) along[k] = change(k)[emptied];
            constrain();
            for (size_t k = 0; k < count; ++k) change(k)[emptied] = 0;
        }
    }

    size_t dimension_, degree_, terms_ = 0, height_, groups_;
    // For each choice of powers on all axes but the last, its terms, in order of the last power.
    std::map<std::vector<size_t>, std::vector<size_t>> runs_;
    std::vector<double*> waiting_;
    // The groups that an elimination left; the fine groups that are left, and the factors on their weights.
    std::vector<size_t> survivors_, parts_;
    Vector gains_;
    std::vector<int64_t> basic_;
    // Each group's mass; that of each row's basic group, or infinity if it has none; and scratch.
    Vector mass_, levels_, factors_;
    Aligned basis_, fine_, sum_store_, tableau_;
    double* sums_;
};

struct Subset {
    std::vector<int64_t> index;
    Vector weights;
};

// Columns that lay a power of two apart would compete for the same places in the cache.
constexpr size_t kStagger = 168;

inline size_t scratch_size(size_t columns, size_t n) { return (columns + 1) * (n + kStagger); }

// A cell keeps its points as they are if they are no more than the moments, or than its even share of the `room`.
// `memory` is of the `scratch_size` for the axes and any weights.
inline Subset recombine(const std::vector<const double*>& axes, const double* weights, size_t n, size_t degree,
                        double fineness, size_t room, double* memory) {
    std::vector<const double*> columns = axes;
    if (weights) columns.push_back(weights);
    const size_t d = axes.size(), stride = n + kStagger;
    uint32_t* const index = reinterpret_cast<uint32_t*>(memory + columns.size() * stride);
    int32_t* const cell = reinterpret_cast<int32_t*>(index + n);
    std::vector<size_t> ends = number_cells(axes, n, fineness, cell);
    const size_t occupied = ends.size() - std::count(ends.begin(), ends.end(), size_t{0});
    std::exclusive_scan(ends.begin(), ends.end(), ends.begin(), size_t{0});
    (columns.size() == 2 ? deal<2> : deal<0>)(columns, cell, n, ends.data(), memory, stride, index);

    Recombiner recombiner(d, degree);
    const size_t enough = std::max(recombiner.terms(), room / std::max<size_t>(occupied, 1));
    Subset out;
    Vector ones;
    std::vector<double*> points(d);
    size_t start = 0;
    for (size_t end : ends) {
        size_t count = end - start;
        if (!weights) ones.assign(count, 1.0);
        double* const masses = weights ? memory + d * stride + start : ones.data();
        for (size_t k = 0; k < d; ++k) points[k] = memory + k * stride + start;
        if (count > enough) count = recombiner.reduce(points, masses, index + start, count, enough);
        out.index.insert(out.index.end(), index + start, index + start + count);
        out.weights.insert(out.weights.end(), masses, masses + count);
        start = end;
    }
    return out;
}

}  // namespace core
