// What the bindings share. Every kernel runs without the GIL; pyrebayes.native.twins documents each one.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/vector.h>

#include "matrix.hpp"

namespace core {

namespace nb = nanobind;
using namespace nb::literals;

template <class T, int kRank>
using Array = nb::ndarray<T, nb::ndim<kRank>, nb::c_contig, nb::device::cpu>;
using Column = Array<const double, 1>;
using Grid = Array<const double, 2>;
using Weights = std::optional<Column>;

inline void require(bool condition) {
    if (!condition) throw nb::value_error("array shapes do not agree");
}

template <class T>
auto give(std::vector<T>&& values, size_t columns = 0) {
    auto* held = new std::vector<T>(std::move(values));
    held->reserve(1);
    nb::capsule owner(held, [](void* p) noexcept { delete static_cast<std::vector<T>*>(p); });
    const size_t shape[] = {columns ? held->size() / columns : held->size(), columns};
    return nb::ndarray<nb::numpy, T>(held->data(), columns ? 2 : 1, shape, owner);
}

template <class Work>
auto unlocked(Work work) {
    nb::gil_scoped_release release;
    return work();
}

inline const double* pointer(const Weights& weights, size_t n) {
    require(!weights || weights->size() == n);
    return weights ? weights->data() : nullptr;
}

inline std::vector<const double*> pointers(const std::vector<Column>& columns) {
    require(!columns.empty() && columns[0].size() < (size_t{1} << 31));
    std::vector<const double*> out;
    for (const Column& column : columns) {
        require(column.size() == columns[0].size());
        out.push_back(column.data());
    }
    return out;
}

inline Matrix view(const Grid& a) { return {a.data(), a.shape(0), a.shape(1)}; }

}  // namespace core
