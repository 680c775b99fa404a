// Two registers worked as one, and tables that are read a few columns at a time.
//
// An exponential is a long chain of dependent steps, and a processor runs two such chains in about the time of one.
#pragma once

#include "common.hpp"

// A call would pass these through memory.
#if defined(_MSC_VER)
#define CORE_INLINE __forceinline
#else
#define CORE_INLINE inline __attribute__((always_inline))
#endif

namespace core {

constexpr size_t kWide = 2 * kLanes;
// A table can have more rows than a processor follows by itself, so each row is asked for this many bytes early.
constexpr size_t kAhead = 128;

struct Wide {
    Lanes low, high;
    Wide() = default;
    Wide(Lanes both) : low{both.r}, high{both.r} {}
    Wide(Lanes first, Lanes second) : low{first.r}, high{second.r} {}
    // Left to itself, gcc copies one of these through memory in small pieces.
    Wide(const Wide& other) : low{other.low.r}, high{other.high.r} {}
    Wide& operator=(const Wide& other) { return low.r = other.low.r, high.r = other.high.r, *this; }
};

CORE_INLINE Wide load_wide(const double* x) { return {load(x), load(x + kLanes)}; }
CORE_INLINE void store(double* x, Wide a) { store(x, a.low), store(x + kLanes, a.high); }
CORE_INLINE Wide operator+(Wide a, Wide b) { return {a.low + b.low, a.high + b.high}; }
CORE_INLINE Wide operator-(Wide a, Wide b) { return {a.low - b.low, a.high - b.high}; }
CORE_INLINE Wide operator*(Wide a, Wide b) { return {a.low * b.low, a.high * b.high}; }
CORE_INLINE Wide operator/(Wide a, Wide b) { return {a.low / b.low, a.high / b.high}; }
CORE_INLINE Wide root(Wide a) { return {root(a.low), root(a.high)}; }
CORE_INLINE Wide magnitude(Wide a) { return {magnitude(a.low), magnitude(a.high)}; }
CORE_INLINE Wide greater(Wide a, Wide b) { return {greater(a.low, b.low), greater(a.high, b.high)}; }
CORE_INLINE Wide lesser(Wide a, Wide b) { return {lesser(a.low, b.low), lesser(a.high, b.high)}; }
CORE_INLINE Wide fused(Wide a, Wide b, Wide c) { return {fused(a.low, b.low, c.low), fused(a.high, b.high, c.high)}; }
CORE_INLINE Wide if_below(Wide a, Wide b, Wide yes, Wide no) {
    return {if_below(a.low, b.low, yes.low, no.low), if_below(a.high, b.high, yes.high, no.high)};
}
CORE_INLINE bool any_below(Wide a, Wide b) { return any_below(a.low, b.low) || any_below(a.high, b.high); }
CORE_INLINE Wide bits_to_exponent(Wide a) { return {to_exponent(to_bits(a.low)), to_exponent(to_bits(a.high))}; }
CORE_INLINE Wide exponent_bits(Wide a) { return {exponent_of(to_bits(a.low)), exponent_of(to_bits(a.high))}; }
CORE_INLINE double highest(Wide a) {
    return fold(greater(a.low, a.high), [](double x, double y) { return greater(x, y); });
}

// A table with any strides. With `across` 0, all its columns are the same.
struct Strip {
    const double* data;
    size_t rows, columns;
    int64_t down, across;

    double one(size_t k, size_t i) const { return data[static_cast<int64_t>(k) * down + static_cast<int64_t>(i) * across]; }

    // Each row's columns from i on. The last column stands in for any beyond it.
    void read(size_t i, Wide* out) const {
        const Strip s = *this;  // which no store can change
        if (across == 1 && i + kWide <= columns) {
            for (size_t k = 0; k < s.rows; ++k) {
                const double* from = s.data + static_cast<int64_t>(k) * s.down + i;
                out[k] = load_wide(from), prefetch(from, kAhead);
            }
            return;
        }
        for (size_t k = 0; k < s.rows; ++k) {
            double values[kWide];
            for (size_t j = 0; j < kWide; ++j) values[j] = s.one(k, std::min(i + j, s.columns - 1));
            out[k] = load_wide(values);
        }
    }

    // For a sweep from column 0 on, which reads a shared column only once.
    void advance(size_t i, Wide* out) const {
        if (across || !i) read(i, out);
    }
};

// Writes `count` rows of a table with n columns, from column i on as far as there is room.
inline void put(const Wide* rows, size_t count, double* out, size_t i, size_t n) {
    if (i + kWide <= n)
        for (size_t k = 0; k < count; ++k) store(out + k * n + i, rows[k]), prefetch(out + k * n + i, kAhead);
    else
        for (size_t k = 0; k < count; ++k) std::memcpy(out + k * n + i, rows + k, (n - i) * sizeof(double));
}

// Hands out the parts of one piece of scratch memory.
class Scratch {
   public:
    explicit Scratch(size_t size) : store_(size, Wide(all(0))), next_(store_.data()) {}
    Wide* take(size_t count) { return (next_ += count) - count; }

   private:
    std::vector<Wide> store_;
    Wide* next_;
};

}  // namespace core
