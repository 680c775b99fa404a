// Points' cells: the bands of a scale, each point's cell, and the points in the order of their cells.
#pragma once

#include "distinct.hpp"
#include "normal.hpp"

namespace core {

// coordinate = log(scale) / step, and middle = exp((floor(coordinate) + 1 / 2) * step), which takes few values.
inline void log_bands(const double* scale, size_t n, double step, double* coordinate, double* middle) {
    constexpr size_t kKnown = 256, kPiece = 32 * kWide;
    double bands[kKnown], middles[kKnown], shifted[kPiece];
    std::fill_n(bands, kKnown, kNaN);
    const Strip column{scale, 1, n, 0, 1};
    const Lanes inverse = all(1 / step), round = all(0x1.8p52);  // which leaves a whole number in the low bits
    for (size_t start = 0; start < n; start += kPiece) {
        const size_t count = std::min(kPiece, n - start);
        for (size_t i = 0; i < count; i += kWide) {
            Wide value;
            column.read(start + i, &value);
            value = logarithm(value) * inverse;
            put(&value, 1, coordinate, start + i, n);
            store(shifted + i, Wide(round_down(value.low), round_down(value.high)) + round);
        }
        for (size_t i = 0; i < count; ++i) {
            const size_t slot = to_bits(shifted[i]) % kKnown;
            if (!(bands[slot] == shifted[i])) {
                bands[slot] = shifted[i];
                middles[slot] = std::exp((std::floor(coordinate[start + i]) + 0.5) * step);
            }
            middle[start + i] = middles[slot];
        }
        worked(count);
    }
}

// The least and greatest of some values, in one sweep.
inline std::pair<double, double> ends_of(const double* x, size_t n) {
    std::pair ends(kInf, -kInf);
    for (size_t start = 0; start < n; start += 2048) {
        const size_t count = std::min<size_t>(2048, n - start);
        ends = {lesser(smallest(x + start, count), ends.first), greater(largest(x + start, count), ends.second)};
    }
    return ends;
}

// Numbers the cells by their places in a box, which spares the hash, and counts their points. The box is that of the
// first `seen` points, with a margin unless they are all. There are no counts if it is large, or misses a point.
inline std::vector<size_t> number_in_box(const std::vector<const double*>& axes, size_t n, size_t seen, double fineness,
                                         int32_t* __restrict cell) {
    Vector lows, sides;
    double volume = 1;
    for (const double* axis : axes) {
        const auto [low, high] = ends_of(axis, seen);
        const double side = std::floor(high * fineness) - std::floor(low * fineness) + 1, margin = seen < n ? side : 0;
        lows.push_back(std::floor(low * fineness) - margin);
        sides.push_back(side + 2 * margin);
        volume *= sides.back();
    }
    if (!(volume >= 1 && volume <= std::min<double>(n, 1 << 16))) return {};
    std::vector<size_t> counts(static_cast<size_t>(volume));
    for (size_t start = 0; start < n; start += 512) {
        const size_t stop = std::min(start + 512, n);
        std::fill(cell + start, cell + stop, 0);
        for (size_t k = 0; k < axes.size(); ++k) {
            const double *axis = axes[k], low = lows[k], side = sides[k];
            const auto [least, most] = ends_of(axis + start, stop - start);
            if (std::floor(least * fineness) - low < 0 || std::floor(most * fineness) - low >= side) return {};
#pragma omp simd
            for (size_t i = start; i < stop; ++i) {
                const double place = std::floor(axis[i] * fineness) - low;
                cell[i] = static_cast<int32_t>(cell[i] * side + (place > 0 ? place : 0));
            }
        }
        for (size_t i = start; i < stop; ++i) ++counts[cell[i]];
    }
    return counts;
}

// Numbers each point's cell, of side 1 / fineness, and counts each cell's points.
inline std::vector<size_t> number_cells(const std::vector<const double*>& axes, size_t n, double fineness,
                                        int32_t* __restrict cell) {
    const size_t d = axes.size();
    // Points that are too many for the cache are read only once, if the first of them show where the rest lie.
    for (size_t seen : {n >= (1 << 18) ? n / 64 : 0, n})
        if (auto counts = number_in_box(axes, n, seen, fineness, cell); !counts.empty()) return counts;
    Distinct cells(d);
    Vector corner(d);
    for (size_t i = 0; i < n; ++i) {
        for (size_t k = 0; k < d; ++k) corner[k] = std::floor(axes[k][i] * fineness);
        cell[i] = d == 2 ? cells.code<2>(corner.data()) : cells.code(corner.data());
    }
    std::vector<size_t> counts(cells.size());
    for (size_t i = 0; i < n; ++i) ++counts[cell[i]];
    return counts;
}

// Copies each point's values to the next place of its cell, in columns that lie `stride` apart, and notes its position.
// `kCount` is the number of columns, or 0 if only `from` tells.
template <size_t kCount>
void deal(const std::vector<const double*>& from, const int32_t* __restrict cell, size_t n, size_t* __restrict next,
          double* __restrict out, size_t stride, uint32_t* __restrict index) {
    const double* const* const columns = from.data();
    const size_t count = kCount ? kCount : from.size();
    for (size_t i = 0; i < n; ++i) {
        const size_t place = next[cell[i]]++;
        prefetch(index + place, 64);
        index[place] = static_cast<uint32_t>(i);
        for (size_t k = 0; k < count; ++k) {
            prefetch(out + k * stride + place, 64);
            out[k * stride + place] = columns[k][i];
        }
    }
}

}  // namespace core
