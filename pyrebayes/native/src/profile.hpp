// Range, validity and an order-sensitive checksum of a column, in one sweep.
#pragma once

#include "common.hpp"

namespace core {

struct Profile {
    double low, high;
    uint64_t missing, fractional, checksum;
};

inline Profile profile(const double* x, size_t n, uint64_t offset) {
    constexpr uint64_t kStep = 0x9E3779B97F4A7C15ULL;
    double low = kInf, high = -kInf;
    uint64_t missing = 0, fractional = 0, checksum = 0, salt = offset * kStep;
#pragma omp simd reduction(min : low) reduction(max : high) reduction(+ : missing, fractional, checksum) \
    linear(salt : kStep)
    for (size_t i = 0; i < n; ++i) {
        const double value = x[i];
        low = value < low ? value : low;
        high = value > high ? value : high;
        missing += value != value;
        fractional += value > std::floor(value);
        // The product of the halves makes the sum depend on which value stands where.
        const uint64_t mixed = to_bits(value) ^ salt;
        checksum += mixed + (mixed >> 32) * (mixed & 0xFFFFFFFFULL);
        salt += kStep;
    }
    return {low, high, missing, fractional, checksum};
}

}  // namespace core
