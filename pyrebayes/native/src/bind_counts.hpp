// Bindings of the kernels for counts and their rates.
#pragma once

#include "bind_posteriors.hpp"
#include "rate_quantiles.hpp"

namespace core {

inline Counts counts(const Strided& x, const Strided& sizes, size_t n) {
    require(x.shape(0) == 1 && sizes.shape(0) == 1);
    return {strip(x, n), strip(sizes, n)};
}

inline void bind_counts(nb::module_& m) {
    using Table = nb::ndarray<double, nb::ndim<2>, nb::device::cpu>;
    m.def("count_marginals", [](bool bounded, Strided x, Strided sizes, Strided centres, Strided widths, Table out) {
        const size_t n = out.shape(1);
        require(centres.shape(0) == out.shape(0) && widths.shape(0) == out.shape(0));
        const Counts rows = counts(x, sizes, n);
        const Strip c = strip(centres, n), w = strip(widths, n);
        const int64_t down = out.stride(0), across = out.stride(1);
        const auto write = [=, data = out.data()](size_t k, size_t i, Wide logs) {
            double *const row = data + static_cast<int64_t>(k) * down, values[kWide];
            if (across == 1) return put(&logs, 1, row, i, n);
            store(values, logs);
            for (size_t j = 0; j < std::min(kWide, n - i); ++j) row[static_cast<int64_t>(i + j) * across] = values[j];
        };
        unlocked([&] {
            bounded ? count_marginals<true>(rows, c, w, write) : count_marginals<false>(rows, c, w, write);
        });
    });
    m.def("moved_bumps", [](bool bounded, Column places, Column spreads, Strided moves, Array<double, 3> out) {
        const size_t K = places.size(), n = out.shape(2);
        require(spreads.size() == K && moves.shape(0) == 3 && out.shape(0) == 2 && out.shape(1) == K);
        const Strip rows = strip(moves, n);
        const auto move = bounded ? moved_bumps<true> : moved_bumps<false>;
        unlocked([&] { move(places.data(), spreads.data(), K, rows, out.data(), out.data() + K * n); });
    });
    m.def("dispersed_counts", [](bool bounded, Strided x, Strided sizes, Strided fitted, Column squares,
                                 Column logs, Out out) {
        const size_t K = squares.size(), n = out.shape(1);
        require(logs.size() == K && fitted.shape(0) == 4 && out.shape(0) == K + 4);
        const Counts rows = counts(x, sizes, n);
        const Strip given = strip(fitted, n);
        const auto weigh = bounded ? dispersed_counts<true> : dispersed_counts<false>;
        unlocked([&] { weigh(rows, given, squares.data(), logs.data(), K, out.data()); });
    });
    m.def("describe_betas", describe_arrays<RateBumps<true>>);
    m.def("describe_gammas", describe_arrays<RateBumps<false>>);
}

}  // namespace core
