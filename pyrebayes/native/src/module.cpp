// The Python module.
#include <chrono>

#include "bind_counts.hpp"
#include "bind_matrices.hpp"
#include "bind_scans.hpp"
#include "bind_vectors.hpp"
#include "processor.hpp"

using namespace core;

static nb::handle this_module;

// Runs Python's signal handlers, and then the module's `checkpoint`, which is how other threads learn to stop.
// Waiting for the GIL can take 5 ms, so it is not asked for often.
void core::checkpoint() {
    using Clock = std::chrono::steady_clock;
    static thread_local Clock::time_point last = Clock::now();
    if (Clock::now() - last < std::chrono::milliseconds(50)) return;
    nb::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals()) throw nb::python_error();
    if (const nb::object hook = nb::getattr(this_module, "checkpoint", nb::none()); !hook.is_none()) hook();
    last = Clock::now();
}

#define CORE_MODULE(name) NB_MODULE(name, m)
CORE_MODULE(CORE_NAME) {
    this_module = m;
    this_module.inc_ref();
    m.def("widest_instructions", widest_instructions);
    bind_scans(m);
    bind_matrices(m);
    bind_vectors(m);
    bind_counts(m);
}
