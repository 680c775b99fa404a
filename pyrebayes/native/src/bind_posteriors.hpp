// Bindings of the kernels that apply Bayes' rule and summarise what it gives.
#pragma once

#include <memory>
#include <mutex>
#include <shared_mutex>

#include "bind.hpp"
#include "describe.hpp"
#include "ranks.hpp"
#include "regression.hpp"

namespace core {

using Strided = nb::ndarray<const double, nb::ndim<2>, nb::device::cpu>;
using Out = Array<double, 2>;

// An array with a column for each of n distributions, or one for all.
inline Strip strip(const Strided& a, size_t n) {
    require(a.shape(1) == n || a.shape(1) == 1);
    return {a.data(), a.shape(0), n, a.stride(0), a.shape(1) == 1 ? 0 : a.stride(1)};
}

inline Components components(const Strided& centres, const Strided& widths, const Strided& shares, size_t n) {
    require(widths.shape(0) == centres.shape(0) && shares.shape(0) == centres.shape(0));
    return {strip(centres, n), strip(widths, n), strip(shares, n)};
}

inline Noisy noisy(const Column& x, const Strided& rates, const Strided& heights) {
    const size_t n = x.size();
    require(rates.shape(0) && rates.shape(0) == heights.shape(0));
    return {{x.data(), 1, n, 0, 1}, strip(rates, n), strip(heights, n)};
}

// Has Python's `map` run the jobs. They use this stack, so none may outlast the call, even after repeated Ctrl-C.
template <class Job>
void run_jobs(const nb::callable& map, size_t count, Job job) {
    struct Gate {
        std::shared_mutex lock;
        bool open = true;
    };
    const auto gate = std::make_shared<Gate>();
    const auto shut = [](Gate* g) { std::unique_lock lock(g->lock); g->open = false; };
    const std::unique_ptr<Gate, decltype(shut)> guard(gate.get(), shut);
    nb::gil_scoped_acquire acquire;
    const auto one = [gate, &job](size_t index) {
        nb::gil_scoped_release release;
        std::shared_lock lock(gate->lock);
        if (gate->open) job(index);
    };
    map(nb::cpp_function(one), count);
}

template <class Bumps>
void describe_arrays(Strided atoms, Strided chances, Strided centres, Strided widths, Strided shares, Vector levels,
                     Out out) {
    const size_t n = out.shape(1);
    require(out.shape(0) == levels.size() + 3 && atoms.shape(1) == 1 && atoms.shape(0) + centres.shape(0) > 0);
    const Components points = components(atoms, atoms, chances, n), bumps = components(centres, widths, shares, n);
    unlocked([&] { describe<Bumps>(points, bumps, levels, out.data()); });
}

inline void bind_posteriors(nb::module_& m) {
    m.def("normal_posteriors", [](Column x, Strided rates, Strided heights, Strided atoms, Strided atom_logs,
                                  Strided centres, Strided widths, Strided logs, Out on_atoms, Array<double, 3> bumps,
                                  Out scales) {
        const size_t n = x.size();
        require(on_atoms.shape(0) == atoms.shape(0) && on_atoms.shape(1) == n && scales.size() == 2 * n);
        require(bumps.shape(0) == 3 && bumps.shape(1) == rates.shape(0) * centres.shape(0) && bumps.shape(2) == n);
        const Components points = components(atoms, atoms, atom_logs, n), wide = components(centres, widths, logs, n);
        const Noisy rows = noisy(x, rates, heights);
        unlocked([&] { normal_posteriors(rows, points, wide, on_atoms.data(), bumps.data(), scales.data()); });
    });
    m.def("normal_matrix", [](Column x, Strided rates, Strided heights, Column centres, Column widths, Out out) {
        require(centres.size() && widths.size() == centres.size());
        require(out.shape(0) == x.size() && out.shape(1) == centres.size());
        const Noisy rows = noisy(x, rates, heights);
        Vector scales(2 * x.size());
        unlocked([&] { normal_matrix(rows, centres.data(), widths.data(), centres.size(), out.data(), scales.data()); });
        return give(std::move(scales), 2);
    });
    m.def("normal_mixtures", [](Column x, Strided rates, Strided heights, Strided centres, Strided widths, Strided masses,
                                Out out) {
        require(centres.shape(0) && out.shape(1) == x.size());
        const Noisy rows = noisy(x, rates, heights);
        const Components priors = components(centres, widths, masses, out.shape(0));
        unlocked([&] { normal_mixtures(rows, priors, out.data()); });
    });
    m.def("working_prior", [](Strided known, Strided variances, Strided chances, Strided fitted, Grid shape, bool anchored,
                              double extra, Out out) {
        const size_t n = out.shape(1);
        require(known.shape(0) == 4 && fitted.shape(0) == 3 && chances.shape(0) == variances.shape(0));
        require(shape.shape(0) == 3 && out.shape(0) == 4 + shape.shape(1));
        const Strip rows = strip(known, n), values = strip(variances, n), odds = strip(chances, n), roles = strip(fitted, n);
        unlocked([&] { working_prior(rows, values, odds, roles, view(shape), anchored, extra, out.data()); });
    });
    m.def("grams", [](std::vector<Column> columns, Grid weights) {
        const auto basis = pointers(columns);
        require(weights.shape(0) && weights.shape(1) == columns[0].size());
        return give(unlocked([&] { return grams(basis, view(weights)); }), basis.size());
    });
    m.def("normal_sums", [](Column x, Column rates, Column heights, Column weights, Column t, double leeway) {
        const size_t n = x.size();
        require(rates.size() == n && heights.size() == n && weights.size() == n && t.size());
        return give(unlocked([&] {
            return normal_sums(x.data(), rates.data(), heights.data(), weights.data(), n, t.data(), t.size(), leeway);
        }));
    });
    m.def("normal_tails", [](Strided t, Strided centres, Strided widths, Strided shares, bool upper) {
        const size_t n = centres.shape(1) == 1 ? t.shape(1) : centres.shape(1);
        require(t.shape(0) == 1);
        const Strip at = strip(t, n);
        const Components bumps = components(centres, widths, shares, n);
        Vector out(n);
        unlocked([&] { normal_tails(at, bumps, upper, out.data()); });
        return give(std::move(out));
    });
    m.def("describe", describe_arrays<NormalBumps>);
    m.def(
        "running_means",
        [](Column values, Weights weights, Array<double, 1> out, nb::callable map) {
            require(out.size() == values.size());
            const double* w = pointer(weights, values.size());
            unlocked([&] {
                running_means(values.data(), w, values.size(), out.data(), [&](size_t count, auto job) {
                    run_jobs(map, count, job);
                });
            });
        },
        "values"_a, "weights"_a.none(), "out"_a.noconvert(), "map"_a);
}

}  // namespace core
