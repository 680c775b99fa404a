// Sums of normal kernels over rows of several coordinates. twins/clouds.py describes the table that holds the rows.
#pragma once

#include "matrix.hpp"

namespace core {

enum class Noise { kUnit, kDiagonal, kFull };

constexpr size_t kMostDimensions = 64;
constexpr size_t triangle(size_t d) { return d * (d + 1) / 2; }

struct Cloud {
    const double* data;
    size_t fields, n, d;
    const double* field(size_t f) const { return data + f * n; }
    Noise noise() const { return fields == d ? Noise::kUnit : fields == 2 * d + 1 ? Noise::kDiagonal : Noise::kFull; }
};

// A few rows, copied so that they stay in the cache and fill whole registers. kD is 0 where d is not compiled in.
template <size_t kD, Noise kNoise>
class Tile {
   public:
    static constexpr size_t kRows = kD && kD <= 3 ? 256 : 64, kRoom = kD ? kD : kMostDimensions;
    static constexpr Noise noise = kNoise;

    explicit Tile(const Cloud& cloud) : cloud_(cloud), store_(cloud.fields * kRows), data_(store_.data()) {}
    size_t d() const { return kD ? kD : cloud_.d; }
    size_t count() const { return count_; }

    void read(size_t start, size_t stop) {
        count_ = std::min(kRows, stop - start);
        for (size_t f = 0; f < cloud_.fields; ++f) {
            double* out = std::copy_n(cloud_.field(f) + start, count_, data_ + f * kRows);
            std::fill_n(out, kRows - count_, out[-1]);
        }
        for (size_t k = 0; k < d(); ++k) {
            low_[k] = smallest(data_ + k * kRows, kRows);
            high_[k] = largest(data_ + k * kRows, kRows);
        }
        rate_ = kNoise == Noise::kUnit ? 1 : 1 / largest(data_ + (cloud_.fields - 1) * kRows, kRows);
    }

    // Copies one value a row, with `rest` for the places past the last.
    void spread(const double* values, double rest, double* out) const {
        std::fill(std::copy_n(values, count_, out), out + kRows, rest);
    }

    // Whether every row's log-kernel at t is under -depth.
    bool is_far(const double* t, double depth) const {
        double sum = 0;
        for (size_t k = 0; k < d(); ++k) {
            const double gap = greater(greater(low_[k] - t[k], t[k] - high_[k]), 0.0) * rate_;
            sum += gap * gap;
        }
        return sum > 2 * depth;
    }

    Lanes root(size_t entry, size_t i) const { return load(data_ + (d() + entry) * kRows + i); }

    // The log-kernels -|z|^2 / 2 of the rows from i, with z = R (x - t).
    Lanes exponent(const double* t, size_t i, Lanes* z) const {
        for (size_t k = 0; k < d(); ++k) z[k] = load(data_ + k * kRows + i) - all(t[k]);
        Lanes sum = all(0);
        for (size_t k = d(); k-- > 0;) {
            if constexpr (kNoise == Noise::kDiagonal) z[k] = z[k] * root(k, i);
            if constexpr (kNoise == Noise::kFull) {
                z[k] = z[k] * root(triangle(k) + k, i);
                for (size_t l = 0; l < k; ++l) z[k] = fused(z[l], root(triangle(k) + l, i), z[k]);
            }
            sum = fused(z[k], z[k], sum);
        }
        return sum * all(-0.5);
    }

    // Turns z into R'z, the gradient of the log-kernel in t.
    void to_score(size_t i, Lanes* z) const {
        for (size_t l = 0; l < d(); ++l) {
            if constexpr (kNoise == Noise::kDiagonal) z[l] = z[l] * root(l, i);
            if constexpr (kNoise == Noise::kFull) {
                z[l] = z[l] * root(triangle(l) + l, i);
                for (size_t k = l + 1; k < d(); ++k) z[l] = fused(z[k], root(triangle(k) + l, i), z[l]);
            }
        }
    }

    // Entry (k, l) of R'R, for l <= k.
    Lanes precision(size_t k, size_t l, size_t i) const {
        if constexpr (kNoise == Noise::kUnit) return all(k == l);
        if constexpr (kNoise == Noise::kDiagonal) return k == l ? root(k, i) * root(k, i) : all(0);
        Lanes sum = all(0);
        for (size_t r = k; r < d(); ++r) sum = fused(root(triangle(r) + k, i), root(triangle(r) + l, i), sum);
        return sum;
    }

   private:
    Cloud cloud_;
    Aligned store_;
    double* data_;
    size_t count_ = 0;
    double low_[kRoom], high_[kRoom], rate_ = 1;
};

template <size_t kD, class Work>
void with_noise(const Cloud& cloud, Work work) {
    if (cloud.noise() == Noise::kUnit) return work(Tile<kD, Noise::kUnit>(cloud));
    if (cloud.noise() == Noise::kDiagonal) return work(Tile<kD, Noise::kDiagonal>(cloud));
    work(Tile<kD, Noise::kFull>(cloud));
}

template <class Work>
void with_tile(const Cloud& cloud, Work work) {
    if (cloud.d == 2) return with_noise<2>(cloud, work);
    if (cloud.d == 3) return with_noise<3>(cloud, work);
    with_noise<0>(cloud, work);
}

// A kernel this far below its row's marginal is lost in rounding.
constexpr double kNegligible = 40;
// Ratios of kernels to marginals stop here, so that their squares stay finite.
constexpr double kCeiling = 200;

inline Lanes exp_capped(Lanes x) { return exp_negative(lesser(x, all(kCeiling))); }

template <class T>
void log_mixture(T& tile, Matrix atoms, const double* log_masses, size_t start, size_t stop, double* out) {
    double sums[T::kRows], tops[T::kRows];
    Lanes z[T::kRoom];
    const auto add = [&](double depth) {
        bool skipped = false;
        std::fill_n(sums, T::kRows, 0.0);
        for (size_t j = 0; j < atoms.rows; ++j) {
            if (tile.is_far(atoms.row(j), depth)) {
                skipped = true;
                continue;
            }
            for (size_t i = 0; i < tile.count(); i += kLanes) {
                const Lanes exponent = tile.exponent(atoms.row(j), i, z) + all(log_masses[j]) - load(tops + i);
                store(sums + i, load(sums + i) + exp_negative(exponent));
            }
        }
        return skipped;
    };
    for (; start < stop; start += T::kRows, out += T::kRows) {
        tile.read(start, stop);
        std::fill_n(tops, T::kRows, 0.0);
        const double least = std::exp(add(2 * kNegligible) ? -kNegligible : kFlush + 2 * kNegligible);
        if (smallest(sums, tile.count()) < least) {  // a row is far from every atom
            std::fill_n(tops, T::kRows, std::numeric_limits<double>::lowest());
            for (size_t j = 0; j < atoms.rows; ++j)
                for (size_t i = 0; i < tile.count(); i += kLanes)
                    store(tops + i, greater(tile.exponent(atoms.row(j), i, z) + all(log_masses[j]), load(tops + i)));
            add(kInf);
        }
        for (size_t i = 0; i < tile.count(); ++i) out[i] = std::log(sums[i]) + tops[i];
        worked(atoms.rows * T::kRows * tile.d());
    }
}

inline size_t slope_count(size_t d, bool curved) { return 3 + d + (curved ? 2 * triangle(d) : 0); }

template <class T>
void kernel_slopes(T& tile, Matrix points, const double* log_g, const double* weights, bool curved, size_t start,
                   size_t stop, double* out) {
    constexpr size_t kRows = T::kRows;
    const size_t d = tile.d(), width = slope_count(d, curved);
    double logs[kRows], mass[kRows], terms[kRows];
    Aligned score_store(d * kRows), pull_store(kRows), precision_store(curved ? triangle(d) * kRows : 0);
    double *scores = score_store.data(), *pulls = pull_store.data(), *precisions = precision_store.data();
    Lanes z[T::kRoom];
    for (; start < stop; start += kRows) {
        tile.read(start, stop);
        tile.spread(log_g + start, kInf, logs);
        tile.spread(weights + start, 0, mass);
        const size_t count = padded(tile.count());
        const double depth = kNegligible - smallest(logs, kRows);
        bool prepared = T::noise == Noise::kUnit;
        for (size_t j = 0; j < points.rows; ++j) {
            if (tile.is_far(points.row(j), depth)) continue;
            double* sums = out + j * width;
            Lanes height = all(0), square = height;
            for (size_t i = 0; i < count; i += kLanes) {
                store(terms + i, tile.exponent(points.row(j), i, z) - load(logs + i));
                tile.to_score(i, z);
                for (size_t k = 0; k < tile.d(); ++k) store(scores + k * kRows + i, z[k]);
            }
            for (size_t i = 0; i < count; i += kLanes) {
                const Lanes ratio = exp_capped(load(terms + i)), term = ratio * load(mass + i);
                store(terms + i, term);
                height = height + term;
                square = fused(term, ratio, square);
            }
            sums[0] += total(height);
            sums[1] += total(square);
            sums[width - 1] += tile.count();
            for (size_t k = 0; k < d; ++k) sums[2 + k] += dot(terms, scores + k * kRows, count);
            worked(count * width);
            if (!curved) continue;
            for (size_t k = 0; k < d && !prepared; ++k)
                for (size_t l = 0; l <= k; ++l)
                    for (size_t i = 0; i < count; i += kLanes)
                        store(precisions + (triangle(k) + l) * kRows + i, tile.precision(k, l, i));
            prepared = true;
            double *mean = sums + 2 + d, *scatter = mean + triangle(d);
            for (size_t k = 0; k < d; ++k) {
                for (size_t i = 0; i < count; i += kLanes) store(pulls + i, load(terms + i) * load(scores + k * kRows + i));
                for (size_t l = 0; l <= k; ++l) {
                    const size_t entry = triangle(k) + l;
                    scatter[entry] += dot(pulls, scores + l * kRows, count);
                    if (T::noise == Noise::kUnit)
                        mean[entry] += k == l ? total(height) : 0;
                    else if (T::noise == Noise::kFull || k == l)
                        mean[entry] += dot(terms, precisions + entry * kRows, count);
                }
            }
        }
    }
}

template <class T>
std::vector<int64_t> near_points(T& tile, Matrix points, const double* log_g, size_t start, size_t stop) {
    std::vector<char> is_near(points.rows);
    for (; start < stop; start += T::kRows) {
        tile.read(start, stop);
        const double depth = kNegligible - smallest(log_g + start, tile.count());
        for (size_t j = 0; j < points.rows; ++j) is_near[j] = is_near[j] || !tile.is_far(points.row(j), depth);
        worked(points.rows * tile.d());
    }
    std::vector<int64_t> index;
    for (size_t j = 0; j < points.rows; ++j)
        if (is_near[j]) index.push_back(static_cast<int64_t>(j));
    return index;
}

template <class T>
void kernel_ratios(T& tile, Matrix points, const double* log_g, bool sloped, size_t start, size_t stop, double* out) {
    const size_t n = stop - start, each = sloped ? 1 + tile.d() : 1;
    double logs[T::kRows];
    Aligned line_store(each * T::kRows);
    double* lines = line_store.data();
    Lanes z[T::kRoom];
    for (; start < stop; start += T::kRows, out += T::kRows) {
        tile.read(start, stop);
        tile.spread(log_g + start, kInf, logs);
        for (size_t j = 0; j < points.rows; ++j) {
            for (size_t i = 0; i < tile.count(); i += kLanes) {
                const Lanes ratio = exp_capped(tile.exponent(points.row(j), i, z) - load(logs + i));
                store(lines + i, ratio);
                if (!sloped) continue;
                tile.to_score(i, z);
                for (size_t k = 0; k < tile.d(); ++k) store(lines + (k + 1) * T::kRows + i, ratio * z[k]);
            }
            for (size_t k = 0; k < each; ++k) std::copy_n(lines + k * T::kRows, tile.count(), out + (j * each + k) * n);
        }
        worked(points.rows * T::kRows * tile.d());
    }
}

inline bool is_within(const Cloud& cloud, size_t row, size_t other, double limit) {
    const Noise noise = cloud.noise();
    double steps[kMostDimensions], sum = 0;
    for (size_t k = 0; k < cloud.d && sum <= limit; ++k) {
        double z = steps[k] = cloud.field(k)[row] - cloud.field(k)[other];
        if (noise == Noise::kDiagonal) z *= cloud.field(cloud.d + k)[row];
        if (noise == Noise::kFull) {
            z = 0;
            for (size_t l = 0; l <= k; ++l) z += steps[l] * cloud.field(cloud.d + triangle(k) + l)[row];
        }
        sum += z * z;
    }
    return sum <= limit;
}

inline std::vector<int64_t> leaders(const Cloud& cloud, double limit, bool mutual, size_t most) {
    std::vector<int64_t> leader(cloud.n, -1);
    std::vector<size_t> found;
    for (size_t i = 0; i < cloud.n; ++i) {
        const auto follows = [&](size_t j) {
            return is_within(cloud, i, j, limit) && (!mutual || is_within(cloud, j, i, limit));
        };
        const auto match = std::find_if(found.rbegin(), found.rend(), follows);
        worked((match - found.rbegin() + 1) * cloud.fields);
        if (match == found.rend() && found.size() == most) break;
        leader[i] = static_cast<int64_t>(match == found.rend() ? i : *match);
        if (match == found.rend()) found.push_back(i);
    }
    return leader;
}

}  // namespace core
