// The gamma function.
#pragma once

#include "normal.hpp"

namespace core {

// From this argument on, seven terms of Stirling's series are good to 3e-17.
constexpr double kStirling = 10;

// log Gamma(y) - (y - 1/2) log y + y - log(2 pi) / 2, given 1 / y (DLMF 5.11.1).
CORE_INLINE Wide stirling_series(Wide inverse) {
    constexpr double kTerms[] = {-691. / 360360, 1. / 1188, -1. / 1680, 1. / 1260, -1. / 360, 1. / 12};
    const Wide square = inverse * inverse;
    Wide sum = all(1. / 156);
    for (double term : kTerms) sum = fused(sum, square, all(term));
    return sum * inverse;
}

// Gamma(a) = Gamma(raised) / product, where `raised` is a, or a + 10 if a is too small for Stirling's series.
struct Raised {
    Wide raised, product, slope;  // the slope is the product's
    CORE_INLINE explicit Raised(Wide a) {
        // Factors that lie equally far from the two ends have the product q + j (9 - j).
        const Wide least = all(kStirling), q = a * (a + all(9));
        product = q, slope = all(1);
        for (double j = 1; j < 5; ++j) {
            slope = fused(slope, q + all(j * (9 - j)), product);
            product = product * (q + all(j * (9 - j)));
        }
        raised = if_below(a, least, a + least, a);
        product = if_below(a, least, product, all(1));
        slope = if_below(a, least, slope * fused(a, all(2), all(9)), all(0));
    }
};

inline Wide raised_stirling_error(Wide a) {
    const Raised up(a);
    const Wide y = up.raised, inverse = all(1) / y, fifth = y * y * y * y * y, series = stirling_series(inverse);
    const Wide powers = fused(a - all(0.5), logarithm(a * inverse), all(kStirling));
    return if_below(a, all(kStirling), series - (logarithm(up.product / (fifth * fifth)) + powers), series);
}

// The same as `stirling_series`, for any positive a.
CORE_INLINE Wide stirling_error(Wide a) {
    return any_below(a, all(kStirling)) ? raised_stirling_error(a) : stirling_series(all(1) / a);
}

// log Gamma(a) is `log` - log(product) + log(2 pi) / 2, so that one logarithm serves for several products.
struct LogGamma {
    Wide log, product, digamma;
    CORE_INLINE explicit LogGamma(Wide a) {
        constexpr double kTerms[] = {-691. / 32760, 1. / 132, -1. / 240, 1. / 252, -1. / 120, 1. / 12};  // DLMF 5.11.2
        const Raised up(a);
        const Wide y = up.raised, both = all(1) / (y * up.product), inverse = both * up.product, of_y = logarithm(y);
        const Wide square = inverse * inverse;
        Wide sum = all(1. / 12);
        for (double term : kTerms) sum = fused(sum, square, all(term));
        log = fused(y - all(0.5), of_y, stirling_series(inverse) - y);
        digamma = of_y - fused(sum, square, fused(up.slope * y, both, all(0.5) * inverse));
        product = up.product;
    }
};

}  // namespace core
