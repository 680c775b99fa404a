// As many doubles as one register holds, with the same meaning under every compiler.
//
// Loops that compilers treat differently are written with these. An OpenMP max or min reduction starts from a finite
// number under clang, which does not vectorise it either, and MSVC vectorises no reduction or choice of doubles.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define CORE_X86
#include <immintrin.h>
#elif defined(__aarch64__) || defined(_M_ARM64)
#define CORE_NEON
#include <arm_neon.h>
#endif

namespace core {

inline uint64_t to_bits(double x) {
    uint64_t bits;
    std::memcpy(&bits, &x, sizeof bits);
    return bits;
}

inline double from_bits(uint64_t bits) {
    double x;
    std::memcpy(&x, &bits, sizeof x);
    return x;
}

// Asks for memory that will be needed soon. It need not exist.
inline void prefetch([[maybe_unused]] const void* base, [[maybe_unused]] std::size_t bytes_on = 0) {
#if defined(__GNUC__)
    __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(base) + bytes_on));
#elif defined(CORE_X86)
    _mm_prefetch(static_cast<const char*>(base) + bytes_on, _MM_HINT_T0);
#endif
}

// Each instruction set has Lanes, of doubles, and Words, of their bits. Besides arithmetic:
//   fused(a, b, c)           a * b + c
//   if_below(a, b, yes, no)  a < b ? yes : no
//   any_below(a, b)          whether a < b in any lane
//   greater(a, b)            a > b ? a : b, which passes over a NaN in a; lesser likewise
//   to_exponent(w)           the double whose sign and exponent are the lowest twelve bits of w
//   exponent_of(w)           the sign and exponent, as the lowest twelve bits of the double 2^52
//   halves_product(w)        the high 32 bits times the low 32
#if defined(CORE_X86)

#if defined(__AVX512F__)
#define SIMD(name) _mm512_##name
#define WIDE(name) _mm512_##name##_si512
#define TO_REAL _mm512_castsi512_pd
#elif defined(__AVX2__)
#define SIMD(name) _mm256_##name
#define WIDE(name) _mm256_##name##_si256
#define TO_REAL _mm256_castsi256_pd
#else
#define SIMD(name) _mm_##name
#define WIDE(name) _mm_##name##_si128
#define TO_REAL _mm_castsi128_pd
#endif

struct Lanes {
    decltype(SIMD(setzero_pd)()) r;
};
struct Words {
    decltype(WIDE(setzero)()) r;
};
inline Lanes all(double x) { return {SIMD(set1_pd)(x)}; }
inline Lanes load(const double* x) { return {SIMD(loadu_pd)(x)}; }
inline void store(double* x, Lanes a) { SIMD(storeu_pd)(x, a.r); }
inline Lanes operator+(Lanes a, Lanes b) { return {SIMD(add_pd)(a.r, b.r)}; }
inline Lanes operator-(Lanes a, Lanes b) { return {SIMD(sub_pd)(a.r, b.r)}; }
inline Lanes operator*(Lanes a, Lanes b) { return {SIMD(mul_pd)(a.r, b.r)}; }
inline Lanes operator/(Lanes a, Lanes b) { return {SIMD(div_pd)(a.r, b.r)}; }
inline Lanes root(Lanes a) { return {SIMD(sqrt_pd)(a.r)}; }
inline Lanes greater(Lanes a, Lanes b) { return {SIMD(max_pd)(a.r, b.r)}; }
inline Lanes lesser(Lanes a, Lanes b) { return {SIMD(min_pd)(a.r, b.r)}; }
inline Words to_bits(Lanes a) { return {WIDE(castpd)(a.r)}; }
inline Lanes to_exponent(Words w) { return {TO_REAL(SIMD(slli_epi64)(w.r, 52))}; }
inline Lanes exponent_of(Words w) { return {TO_REAL(WIDE(or)(SIMD(srli_epi64)(w.r, 52), to_bits(all(0x1p52)).r))}; }
inline Words operator+(Words v, Words w) { return {SIMD(add_epi64)(v.r, w.r)}; }
inline Words operator^(Words v, Words w) { return {WIDE(xor)(v.r, w.r)}; }
inline Words halves_product(Words w) { return {SIMD(mul_epu32)(SIMD(srli_epi64)(w.r, 32), w.r)}; }

inline void store(int32_t* x, Lanes a) {
    const auto whole = SIMD(cvttpd_epi32)(a.r);
    std::memcpy(x, &whole, sizeof a / 2);
}

inline Lanes fused(Lanes a, Lanes b, Lanes c) {
#if defined(__AVX2__)
    return {SIMD(fmadd_pd)(a.r, b.r, c.r)};
#else
    return a * b + c;
#endif
}

inline Lanes if_below(Lanes a, Lanes b, Lanes yes, Lanes no) {
#if defined(__AVX512F__)
    return {_mm512_mask_blend_pd(_mm512_cmp_pd_mask(a.r, b.r, _CMP_LT_OQ), no.r, yes.r)};
#elif defined(__AVX2__)
    return {_mm256_blendv_pd(no.r, yes.r, _mm256_cmp_pd(a.r, b.r, _CMP_LT_OQ))};
#else
    const __m128d below = _mm_cmplt_pd(a.r, b.r);
    return {_mm_or_pd(_mm_and_pd(below, yes.r), _mm_andnot_pd(below, no.r))};
#endif
}

inline bool any_below(Lanes a, Lanes b) {
#if defined(__AVX512F__)
    return _mm512_cmp_pd_mask(a.r, b.r, _CMP_LT_OQ) != 0;
#elif defined(__AVX2__)
    return _mm256_movemask_pd(_mm256_cmp_pd(a.r, b.r, _CMP_LT_OQ)) != 0;
#else
    return _mm_movemask_pd(_mm_cmplt_pd(a.r, b.r)) != 0;
#endif
}

inline Lanes round_down(Lanes a) {
#if defined(__AVX512F__)
    return {_mm512_roundscale_pd(a.r, _MM_FROUND_FLOOR)};
#elif defined(__AVX2__)
    return {_mm256_round_pd(a.r, _MM_FROUND_FLOOR)};
#else
    // Adding 2^52 leaves no room for a fraction, and a number beyond that has none.
    const Lanes big = all(0x1p52), sign = {_mm_and_pd(a.r, _mm_set1_pd(-0.0))}, shift = {_mm_or_pd(big.r, sign.r)};
    const Lanes nearest = if_below({_mm_xor_pd(a.r, sign.r)}, big, a + shift - shift, a);
    return nearest - if_below(a, nearest, all(1), all(0));
#endif
}

#undef SIMD
#undef WIDE
#undef TO_REAL
#else
#if defined(CORE_NEON)

struct Lanes {
    float64x2_t r;
};
struct Words {
    uint64x2_t r;
};
inline Lanes all(double x) { return {vdupq_n_f64(x)}; }
inline Lanes load(const double* x) { return {vld1q_f64(x)}; }
inline void store(double* x, Lanes a) { vst1q_f64(x, a.r); }
inline Lanes operator+(Lanes a, Lanes b) { return {vaddq_f64(a.r, b.r)}; }
inline Lanes operator-(Lanes a, Lanes b) { return {vsubq_f64(a.r, b.r)}; }
inline Lanes operator*(Lanes a, Lanes b) { return {vmulq_f64(a.r, b.r)}; }
inline Lanes operator/(Lanes a, Lanes b) { return {vdivq_f64(a.r, b.r)}; }
inline Lanes root(Lanes a) { return {vsqrtq_f64(a.r)}; }
inline Lanes fused(Lanes a, Lanes b, Lanes c) { return {vfmaq_f64(c.r, a.r, b.r)}; }
inline Lanes if_below(Lanes a, Lanes b, Lanes yes, Lanes no) { return {vbslq_f64(vcltq_f64(a.r, b.r), yes.r, no.r)}; }
inline bool any_below(Lanes a, Lanes b) { return vmaxvq_u32(vreinterpretq_u32_u64(vcltq_f64(a.r, b.r))) != 0; }
inline Lanes round_down(Lanes a) { return {vrndmq_f64(a.r)}; }
inline void store(int32_t* x, Lanes a) { vst1_s32(x, vmovn_s64(vcvtq_s64_f64(a.r))); }
inline Words to_bits(Lanes a) { return {vreinterpretq_u64_f64(a.r)}; }
inline Lanes to_exponent(Words w) { return {vreinterpretq_f64_u64(vshlq_n_u64(w.r, 52))}; }
inline Lanes exponent_of(Words w) { return {vreinterpretq_f64_u64(vorrq_u64(vshrq_n_u64(w.r, 52), to_bits(all(0x1p52)).r))}; }
inline Words operator+(Words v, Words w) { return {vaddq_u64(v.r, w.r)}; }
inline Words operator^(Words v, Words w) { return {veorq_u64(v.r, w.r)}; }
inline Words halves_product(Words w) { return {vmull_u32(vshrn_n_u64(w.r, 32), vmovn_u64(w.r))}; }

#else

struct Lanes {
    double r;
};
struct Words {
    uint64_t r;
};
inline Lanes all(double x) { return {x}; }
inline Lanes load(const double* x) { return {*x}; }
inline void store(double* x, Lanes a) { *x = a.r; }
inline Lanes operator+(Lanes a, Lanes b) { return {a.r + b.r}; }
inline Lanes operator-(Lanes a, Lanes b) { return {a.r - b.r}; }
inline Lanes operator*(Lanes a, Lanes b) { return {a.r * b.r}; }
inline Lanes operator/(Lanes a, Lanes b) { return {a.r / b.r}; }
inline Lanes root(Lanes a) { return {std::sqrt(a.r)}; }
inline Lanes fused(Lanes a, Lanes b, Lanes c) { return a * b + c; }
inline Lanes if_below(Lanes a, Lanes b, Lanes yes, Lanes no) { return a.r < b.r ? yes : no; }
inline bool any_below(Lanes a, Lanes b) { return a.r < b.r; }
inline Lanes round_down(Lanes a) { return {std::floor(a.r)}; }
inline void store(int32_t* x, Lanes a) { *x = static_cast<int32_t>(a.r); }
inline Words to_bits(Lanes a) { return {to_bits(a.r)}; }
inline Lanes to_exponent(Words w) { return {from_bits(w.r << 52)}; }
inline Lanes exponent_of(Words w) { return {from_bits(w.r >> 52 | to_bits(0x1p52))}; }
inline Words operator+(Words v, Words w) { return {v.r + w.r}; }
inline Words operator^(Words v, Words w) { return {v.r ^ w.r}; }
inline Words halves_product(Words w) { return {(w.r >> 32) * (w.r & 0xFFFFFFFFULL)}; }

#endif
// NEON's own maximum does not pass over a signalling NaN, and R's NA is one.
inline Lanes greater(Lanes a, Lanes b) { return if_below(b, a, a, b); }
inline Lanes lesser(Lanes a, Lanes b) { return if_below(a, b, a, b); }
#endif

constexpr std::size_t kLanes = sizeof(Lanes) / sizeof(double);

inline Lanes magnitude(Lanes a) { return greater(all(0) - a, a); }

inline Words counting(uint64_t first, uint64_t step) {
    uint64_t values[kLanes];
    for (std::size_t i = 0; i < kLanes; ++i) values[i] = first + i * step;
    Words words;
    std::memcpy(&words, values, sizeof words);
    return words;
}

inline uint64_t total(Words words) {
    uint64_t values[kLanes], sum = 0;
    std::memcpy(values, &words, sizeof words);
    for (uint64_t value : values) sum += value;
    return sum;
}

// Joins the lanes by halves.
template <class Join>
inline double fold(Lanes lanes, Join join) {
    double values[kLanes];
    store(values, lanes);
    for (std::size_t half = kLanes / 2; half; half /= 2)
        for (std::size_t i = 0; i < half; ++i) values[i] = join(values[i], values[i + half]);
    return values[0];
}

inline double greater(double a, double b) { return a > b ? a : b; }
inline double lesser(double a, double b) { return a < b ? a : b; }
inline double total(Lanes lanes) {
    return fold(lanes, [](double a, double b) { return a + b; });
}

}  // namespace core
