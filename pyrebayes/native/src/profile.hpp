// Range, validity and an order-sensitive checksum of a column, in one sweep.
#pragma once

#include "common.hpp"

namespace core {

struct Profile {
    double low, high;
    uint64_t missing, fractional, checksum;
};

// Takes consecutive values a register at a time, so that another kernel's loop can feed it.
// Unless it `kCounts`, it counts no fractions, and `missing` only says whether a value is not finite.
template <bool kCounts>
class Profiler {
   public:
    explicit Profiler(uint64_t offset) : salt_(counting(offset * kStep, kStep)) {}

    void take(Lanes value) { checksum_ = checksum_ + terms(value); }

    // Takes over from a profiler that began where this one had stopped.
    void absorb(const Profiler& later) {
        low_ = lesser(later.low_, low_);
        high_ = greater(later.high_, high_);
        present_ = present_ + later.present_;
        fractional_ = fractional_ + later.fractional_;
        checksum_ = checksum_ + later.checksum_;
        salt_ = later.salt_;
    }

    // Takes the last n values, of `count` in all.
    Profile finish(const double* x, size_t n, size_t count) {
        const size_t whole = n / kLanes * kLanes;
        for (size_t i = 0; i < whole; i += kLanes) take(load(x + i));

        // What fills the last register counts for nothing, except in the checksum, which leaves it out.
        double rest[kLanes];
        uint64_t words[kLanes];
        std::fill(std::copy(x + whole, x + n, rest), rest + kLanes, kNaN);
        const Lanes before = present_;
        const Words last = terms(load(rest));
        std::memcpy(words, &last, sizeof last);
        const bool finite = total(before) == 0 && std::all_of(x + whole, x + n, [](double v) { return std::isfinite(v); });
        return {fold(low_, [](double a, double b) { return lesser(a, b); }),
                fold(high_, [](double a, double b) { return greater(a, b); }),
                kCounts ? count - static_cast<uint64_t>(total(present_)) : !finite,
                static_cast<uint64_t>(total(fractional_)),
                std::accumulate(words, words + (n - whole), total(checksum_))};
    }

   private:
    Words terms(Lanes value) {
        const Lanes zero = all(0), one = all(1);
        low_ = lesser(value, low_);
        high_ = greater(value, high_);
        if constexpr (kCounts) {
            present_ = present_ + if_below(lesser(zero, value), one, one, zero);
            fractional_ = fractional_ + if_below(round_down(value), value, one, zero);
        } else {
            present_ = fused(value, zero, present_);
        }
        // The product of the halves makes the sum depend on which value stands where.
        const Words mixed = to_bits(value) ^ salt_;
        salt_ = salt_ + counting(kLanes * kStep, 0);
        return mixed + halves_product(mixed);
    }

    static constexpr uint64_t kStep = 0x9E3779B97F4A7C15ULL;
    Lanes low_ = all(kInf), high_ = all(-kInf), present_ = all(0), fractional_ = all(0);
    Words checksum_ = counting(0, 0), salt_;
};

inline Profile profile(const double* x, size_t n, uint64_t offset) { return Profiler<true>(offset).finish(x, n, n); }

}  // namespace core
