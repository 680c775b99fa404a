// Bindings of the kernels that sweep columns of data.
#pragma once

#include "bands.hpp"
#include "bind.hpp"
#include "gauss.hpp"
#include "profile.hpp"
#include "recombine.hpp"

namespace core {

template <bool kWeighted, bool kProfiles>
Panels panels_of(const Column& x, const double* weights, double width, bool octaves, uint64_t offset = 0) {
    return unlocked([&] {
        return octaves ? panel_moments<kWeighted, kProfiles>(Octaves(width), x.data(), weights, x.size(), offset)
                       : panel_moments<kWeighted, kProfiles>(Linear(width), x.data(), weights, x.size(), offset);
    });
}

inline auto columns_of(Panels&& p) {
    return nb::make_tuple(give(std::move(p.left)), give(std::move(p.width)), give(std::move(p.moments), kMoments));
}

inline void bind_scans(nb::module_& m) {
    m.def("profile", [](Column x, uint64_t offset) {
        const Profile p = unlocked([&] { return profile(x.data(), x.size(), offset); });
        return nb::make_tuple(p.low, p.high, p.missing, p.fractional, p.checksum);
    });
    m.def(
        "panel_moments",
        [](Column x, Weights weights, double width, bool octaves) {
            const double* w = pointer(weights, x.size());
            return columns_of(w ? panels_of<true, false>(x, w, width, octaves)
                                : panels_of<false, false>(x, w, width, octaves));
        },
        "x"_a, "weights"_a.none(), "width"_a, "octaves"_a);
    m.def("profile_with_moments", [](Column x, uint64_t offset, double width, bool octaves) -> nb::object {
        Panels panels = panels_of<false, true>(x, nullptr, width, octaves, offset);
        const Profile p = panels.profile;
        if (p.missing) return nb::none();
        return nb::make_tuple(p.low, p.high, p.checksum, columns_of(std::move(panels)));
    });
    m.def("panel_gauss", [](Grid moments) {
        require(moments.shape(1) == kMoments);
        Vector nodes(moments.shape(0) * kNodes), weights(nodes.size());
        unlocked([&] {
            for (size_t p = 0; p < moments.shape(0); ++p) {
                panel_gauss(moments.data() + p * kMoments, &nodes[p * kNodes], &weights[p * kNodes]);
                worked(1000);
            }
        });
        return nb::make_tuple(give(std::move(nodes), kNodes), give(std::move(weights), kNodes));
    });
    m.def(
        "piecewise",
        [](Column x, double width, bool octaves, double origin, Grid table, std::vector<size_t> terms,
           nb::ndarray<double, nb::ndim<2>, nb::device::cpu> out) {
            const size_t n = x.size();
            require(!terms.empty() && std::accumulate(terms.begin(), terms.end(), size_t{0}) == table.shape(1));
            for (size_t count : terms) require(count == 1 || count == kMoments);
            require(out.shape(0) == terms.size() && out.shape(1) == n && (n < 2 || out.stride(1) == 1));
            const auto on = [&](auto lattice) {
                return piecewise(lattice, origin, table.data(), table.shape(0), terms, x.data(), n, out.data(), out.stride(0));
            };
            return unlocked([&] { return octaves ? on(Octaves(width)) : on(Linear(width)); });
        },
        "x"_a, "width"_a, "octaves"_a, "origin"_a, "table"_a, "terms"_a, "out"_a.noconvert());
    m.def(
        "exp_within",
        [](Array<double, 2> a, Column peaks, Array<const int64_t, 1> first, Array<const int64_t, 1> stop) {
            require(peaks.size() == a.shape(0) && first.size() == a.shape(0) && stop.size() == a.shape(0));
            unlocked([&] { exp_within(a.data(), a.shape(0), a.shape(1), peaks.data(), first.data(), stop.data()); });
        },
        "log_kernel"_a.noconvert(), "peaks"_a, "first"_a, "stop"_a);
    m.def(
        "condense",
        [](Column x, Column sigma, Weights weights, Column atoms, Column masses, double least) {
            require(sigma.size() == x.size() && masses.size() == atoms.size() && x.size() < (size_t{1} << 31));
            const double* w = pointer(weights, x.size());
            Condensed c = unlocked([&] {
                return Condenser(atoms.data(), masses.data(), atoms.size()).run(x.data(), sigma.data(), w, x.size(), least);
            });
            return nb::make_tuple(give(std::move(c.marginal)), give(std::move(c.x)), give(std::move(c.sigma)),
                                  give(std::move(c.factors)));
        },
        "x"_a, "sigma"_a, "weights"_a.none(), "atoms"_a, "masses"_a, "least"_a);
    m.def(
        "tabulate",
        [](std::vector<Column> columns, Weights weights, size_t limit) {
            const auto data = pointers(columns);
            const size_t n = columns[0].size();
            const double* w = pointer(weights, n);
            Table t = unlocked([&] {
                return (data.size() == 1 ? tabulate<1> : data.size() == 2 ? tabulate<2> : tabulate<0>)(data, w, n, limit);
            });
            return nb::make_tuple(give(std::move(t.first)), give(std::move(t.weights)));
        },
        "columns"_a, "weights"_a.none(), "limit"_a);
    m.def(
        "recombine",
        [](std::vector<Column> axes, Weights weights, size_t degree, double fineness, size_t room) {
            const auto data = pointers(axes);
            const double* w = pointer(weights, axes[0].size());
            // NumPy asks for huge pages, which spare a tenth of the time.
            const size_t size = scratch_size(data.size() + (w != nullptr), axes[0].size());
            const auto memory = nb::cast<Array<double, 1>>(nb::module_::import_("numpy").attr("empty")(size));
            Subset s = unlocked([&] { return recombine(data, w, axes[0].size(), degree, fineness, room, memory.data()); });
            return nb::make_tuple(give(std::move(s.index)), give(std::move(s.weights)));
        },
        "axes"_a, "weights"_a.none(), "degree"_a, "fineness"_a = 1.0, "room"_a = 0);
    m.def("log_bands", [](Column scale, double step, Array<double, 2> out) {
        const size_t n = scale.size();
        require(out.shape(0) == 2 && out.shape(1) == n);
        unlocked([&] { log_bands(scale.data(), n, step, out.data(), out.data() + n); });
    });
}

}  // namespace core
