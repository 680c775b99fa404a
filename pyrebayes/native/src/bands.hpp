// Sums of kernels that each reach only a stretch of the parameter's range.
#pragma once

#include "distinct.hpp"
#include "matrix.hpp"

namespace core {

// Turns row i's log-kernels into exp(log-kernel - peaks[i]) from first[i] up to stop[i], and into 0 elsewhere.
inline void exp_within(double* data, size_t rows, size_t columns, const double* peaks, const int64_t* first,
                       const int64_t* stop) {
    const auto place = [&](int64_t j) { return std::min(static_cast<size_t>(std::max<int64_t>(j, 0)), columns); };
    for (size_t i = 0; i < rows; ++i) {
        double* row = data + i * columns;
        const size_t begin = place(first[i]), end = std::max(place(stop[i]), begin);
        const auto kernel = [peak = all(peaks[i])](const double* at) {
            const Lanes x = load(at) - peak;
            return if_below(all(709), x, all(kInf), exp_negative(x));
        };
        if (end - begin >= kLanes) {
            const Lanes last = kernel(row + end - kLanes);  // it overlaps the register before
            for (size_t j = begin; j + kLanes < end; j += kLanes) store(row + j, kernel(row + j));
            store(row + end - kLanes, last);
        } else {
            double few[kLanes] = {};
            std::copy(row + begin, row + end, few);
            store(few, kernel(few));
            std::copy_n(few, end - begin, row + begin);
        }
        std::fill(row, row + begin, 0.0);
        std::fill(row + end, row + columns, 0.0);
        worked(columns);
    }
}

struct Condensed {
    Vector marginal, x, sigma, factors;
};

// The twin explains the method and these constants.
class Condenser {
   public:
    Condenser(const double* atoms, const double* masses, size_t count)
        : count_(count), atoms_(atoms, atoms + count), masses_(masses, masses + count) {
        atoms_.resize(count + kLanes, kInf);
        masses_.resize(count + kLanes, 0.0);
    }

    Condensed run(const double* x, const double* sigma, const double* weights, size_t n, double least) {
        const std::vector<int32_t> codes = place(x, sigma, n);
        Condensed out{Vector(n), {}, {}, {}};
        for (Cell& cell : cells_)
            if (cell.rows >= kCrowd) open(cell, out);
        for (size_t start = 0; start < n; start += kRun) {
            const size_t end = std::min(start + kRun, n);
            // Short loops let the processor overlap one row's long chain of operations with the next row's.
            double rates[kRun], factors[kRun];
            for (size_t i = start; i < end; ++i) {
                const Cell& cell = cells_[codes[i]];
                out.marginal[i] = cell.rows >= kCrowd ? marginal(cell, x[i], sigma[i]) : 0;
            }
            for (size_t i = start; i < end; ++i) {
                if (!(out.marginal[i] >= least)) out.marginal[i] = 0;
                const double ratio = sigma[i] / cells_[codes[i]].unit, inverse = 1 / (ratio * ratio - kNarrow * kNarrow);
                rates[i - start] = -0.5 * kStep * kStep * inverse;
                factors[i - start] = kHeight * ratio * std::sqrt(inverse) * (weights ? weights[i] : 1.0) / out.marginal[i];
            }
            for (size_t i = start; i < end; ++i) {
                if (out.marginal[i] == 0) continue;
                const Cell& cell = cells_[codes[i]];
                const double offset = (x[i] - cell.middle) / (kStep * cell.unit);
                spread(offset, rates[i - start], factors[i - start], &out.factors[cell.slot]);
            }
            worked((end - start) * (kPoints + count_));
        }
        return out;
    }

   private:
    static constexpr double kStep = 11.0 / 32, kNarrow = 0.75, kHeight = kStep / kNarrow * 0.3989422804014327;
    static constexpr size_t kPoints = 64, kCrowd = 16, kRun = 64;

    struct Cell {
        double unit, middle;
        size_t rows = 0, first = 0, stop = 0, slot = 0;  // the atoms within reach, and the place in the output
    };

    std::vector<int32_t> place(const double* x, const double* sigma, size_t n) {
        Distinct distinct(2);
        std::vector<int32_t> codes(n);
        for (size_t i = 0; i < n; ++i) {
            const double unit = from_bits(to_bits(sigma[i]) >> 50 << 50), side = 8 * kStep * unit;
            const double number = std::floor(x[i] / side);
            const bool exact = std::abs(number) < 0x1p40 && unit > 1e-280 && unit < 1e280;
            const double key[] = {exact ? unit : 1, exact ? (number + 0.5) * side : 0};
            codes[i] = distinct.code<2>(key);
            if (distinct.size() > cells_.size()) cells_.push_back({key[0], key[1]});
            cells_[codes[i]].rows += exact;  // no other cell has its middle at 0
        }
        return codes;
    }

    void open(Cell& cell, Condensed& out) const {
        const double reach = (9.5 * 1.25 + 4 * kStep) * cell.unit, *atoms = atoms_.data();
        cell.first = std::lower_bound(atoms, atoms + count_, cell.middle - reach) - atoms;
        cell.stop = std::upper_bound(atoms, atoms + count_, cell.middle + reach) - atoms;
        cell.slot = out.x.size();
        for (size_t j = 0; j < kPoints; ++j) out.x.push_back(cell.middle + (j - 0.5 * (kPoints - 1)) * (kStep * cell.unit));
        out.sigma.resize(out.x.size(), kNarrow * cell.unit);
        out.factors.resize(out.x.size());
    }

    double marginal(const Cell& cell, double x, double sigma) const {
        const Lanes rate = all(0.7071067811865476 / sigma);
        Lanes sums = all(0);
        for (size_t j = cell.first; j < cell.stop; j += kLanes) {
            const Lanes z = (load(&atoms_[j]) - all(x)) * rate;
            sums = fused(load(&masses_[j]), exp_negative(all(0) - z * z), sums);
        }
        return total(sums);
    }

    // Adds factor * exp(rate * d^2) at each point, d being its distance from `offset` in steps. From the middle
    // outwards, each register is the one before times a ratio, and each ratio is the one before times a constant.
    static void spread(double offset, double rate, double factor, double* sums) {
        static constexpr double kHalves[] = {0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5};
        const Lanes d = load(kHalves) - all(offset), slope = all(rate * kLanes), stride = all(kLanes);
        const Lanes bend = exp_negative(slope * (stride + stride));
        Lanes up = all(factor) * exp_negative(all(rate) * d * d), down = up;
        Lanes rise = exp_negative(slope * (stride + d + d)), fall = exp_negative(slope * (stride - d - d));
        for (size_t j = 0; j < kPoints / 2; j += kLanes) {
            double *above = sums + kPoints / 2 + j, *below = sums + kPoints / 2 - kLanes - j;
            down = down * fall;
            store(above, load(above) + up);
            store(below, load(below) + down);
            up = up * rise;
            rise = rise * bend;
            fall = fall * bend;
        }
    }

    size_t count_;
    Vector atoms_, masses_;
    std::vector<Cell> cells_;
};

}  // namespace core
