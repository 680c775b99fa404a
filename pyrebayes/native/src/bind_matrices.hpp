// Bindings of the kernels that work on a likelihood matrix.
#pragma once

#include "bind.hpp"
#include "bind_posteriors.hpp"
#include "newton.hpp"

namespace core {

inline void bind_matrices(nb::module_& m) {
    bind_posteriors(m);
    m.def(
        "scale_rows",
        [](Array<double, 2> a) {
            Vector shifts(a.shape(0));
            unlocked([&] { scale_rows(a.data(), a.shape(0), a.shape(1), shifts.data()); });
            return give(std::move(shifts));
        },
        "log_kernel"_a.noconvert());
    m.def("parabolas", [](Column x, Column rates, Column heights, Column t, Array<double, 2> out) {
        const size_t n = x.size();
        require(rates.size() == n && heights.size() == n && out.shape(0) == n && out.shape(1) == t.size());
        unlocked([&] { parabolas(x.data(), rates.data(), heights.data(), n, t.data(), t.size(), out.data()); });
    });
    m.def("marginal", [](Grid a, Column masses) {
        require(masses.size() == a.shape(1));
        Vector out(a.shape(0));
        unlocked([&] { marginal(view(a), masses.data(), out.data()); });
        return give(std::move(out));
    });
    m.def("combine_rows", [](Grid a, Column factors) {
        require(factors.size() == a.shape(0));
        Vector out(a.shape(1));
        unlocked([&] { combine_rows(view(a), factors.data(), out.data()); });
        return give(std::move(out));
    });
    m.def("tail_sizes", [](Grid a, Column g, Grid functionals, Column weights) {
        const size_t probes = functionals.shape(1);
        require(functionals.shape(0) == 2 && probes && g.size() == a.shape(0) && weights.size() * probes == g.size());
        Vector by_column(a.shape(1)), by_panel(weights.size());
        unlocked([&] {
            tail_sizes(view(a), g.data(), functionals.data(), probes, weights.data(), by_column.data(), by_panel.data());
        });
        return nb::make_tuple(give(std::move(by_column)), give(std::move(by_panel)));
    });
    m.def("bounded_step", [](Grid hessian, Column gradient, Column start) {
        const size_t k = start.size();
        require(hessian.shape(0) == k && hessian.shape(1) == k && gradient.size() == k);
        Vector step(k);
        unlocked([&] { BoundedStep().solve(hessian.data(), gradient.data(), start.data(), k, step.data()); });
        return give(std::move(step));
    });
    m.def("newton", [](Grid a, Column weights, Column start, double tolerance, size_t most) {
        require(a.size() && weights.size() == a.shape(0) && start.size() == a.shape(1));
        Vector masses(start.data(), start.data() + start.size());
        Vector bounds = unlocked([&] { return Newton(view(a), weights.data(), masses.data()).run(tolerance, most); });
        return nb::make_tuple(give(std::move(masses)), give(std::move(bounds)));
    });
}

}  // namespace core
