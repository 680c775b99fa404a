"""Every compiled kernel that can run here, against its NumPy twin and against the definition."""

import os
import subprocess
import sys

import numpy as np
import pytest
from comparisons import assert_allclose, assert_array_equal
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pyrebayes import native
from pyrebayes.native import twins

CORES = list(native.available())
every_core = pytest.mark.parametrize("core", [native.load(name) for name in CORES], ids=CORES)
compiled = pytest.mark.parametrize("core", [native.load(name) for name in CORES[:-1]], ids=CORES[:-1])


def test_the_compiled_kernels_were_built():
    if CORES == ["numpy"] and os.environ.get("PYREBAYES_REQUIRE_ALL") != "1":
        pytest.skip("the package was installed without a C++ compiler")
    assert "baseline" in CORES


@pytest.mark.skipif(CORES == ["numpy"], reason="the package was installed without a C++ compiler")
def test_the_widest_instructions_are_those_that_numpy_finds():
    has = np._core._multiarray_umath.__cpu_features__
    widest = "avx512" if has.get("AVX512_SKX") else "avx2" if has.get("AVX2") and has.get("FMA3") else "baseline"
    # macOS grants the widest registers only on first use, which the kernels do not wait for.
    assert CORES[0] in {widest, "avx2" if sys.platform == "darwin" else widest}


def test_the_import_passes_over_entries_of_sys_path_that_are_not_text():
    code = "import sys, pathlib; sys.path += [pathlib.Path('..'), b'x-packages', None]; import pyrebayes.native as n"
    assert subprocess.check_output([sys.executable, "-c", f"{code}; print(n.CORE)"], text=True).strip() == native.CORE


def spread_out(rng, n=5000):
    return np.r_[rng.normal(size=n), 50 * rng.standard_cauchy(n), 1e9, -1e18, 0.0, -0.0, 3.0]


@compiled
def test_profile(core, rng):
    x = np.r_[spread_out(rng), np.nan, np.inf, np.nan]
    assert core.profile(x, 77) == twins.profile(x, 77)


#: R's NA is a signalling NaN, which some processors' maximum does not pass over.
R_NA = np.array([0x7FF00000000007A2], dtype=np.uint64).view(float)[0]
EDGES = [np.inf, -np.inf, np.nan, R_NA, 0.0, -0.5, 2.0**52 - 0.5, -(2.0**52) - 1, 2.0**53 + 2, 5e-324, -1.7e308]


@compiled
@pytest.mark.parametrize("edge", EDGES)
def test_profile_of_awkward_values_in_every_lane(core, edge):
    with np.errstate(invalid="ignore"):
        for n in range(1, 20):
            for x in np.full(n, edge), *np.where(np.eye(n, dtype=bool), edge, 3 - np.arange(n) / 2):
                assert core.profile(x, 2**40) == twins.profile(x, 2**40), x


@every_core
def test_checksum_adds_and_sees_order_and_sign(core, rng):
    x = rng.integers(0, 5, 1000).astype(float)
    whole = core.profile(x, 0)[-1]
    assert (core.profile(x[:333], 0)[-1] + core.profile(x[333:], 333)[-1]) % 2**64 == whole
    assert len({whole, *(core.profile(other, 0)[-1] for other in (np.sort(x), -x, np.roll(x, 1), x + 1))}) == 5


@compiled
@pytest.mark.parametrize("octaves", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_panel_moments(core, octaves, weighted, rng):
    x = np.abs(spread_out(rng)) if octaves else spread_out(rng)
    weights = rng.random(x.size) * (rng.random(x.size) < 0.9) if weighted else None
    for got, want in zip(*(k.panel_moments(x, weights, 0.125, octaves) for k in (core, twins)), strict=True):
        assert_allclose(got, want, rtol=1e-13, atol=1e-11)


@every_core
@given(
    points=arrays(float, st.integers(1, 9), elements=st.floats(-1, 1)),
    squeeze=st.sampled_from([1, 0.1, 1e-2, 1e-3, 1e-5, 1e-8]),
    centre=st.sampled_from([-1, -0.3, 0, 0.9]),
    tilt=st.sampled_from([1, 1e-2, 1e-5]),
)
def test_panel_gauss_matches_the_moments_of_any_cluster(core, points, squeeze, centre, tilt):
    points = centre + squeeze * (points - centre)
    masses = tilt ** np.arange(points.size)
    moments = masses @ points[:, None] ** np.arange(8)
    (nodes,), (weights,) = core.panel_gauss(moments[None])
    assert (weights >= 0).all()
    assert (np.abs(nodes) <= 1.25).all()
    assert_allclose(weights @ nodes[:, None] ** np.arange(8), moments, rtol=0, atol=1e-12 * moments[0])


@every_core
def test_panel_gauss_of_the_uniform_is_gauss_legendre(core):
    moments = np.array([[2 / (k + 1) * (k % 2 == 0) for k in range(8)]])
    assert_allclose(np.squeeze(core.panel_gauss(moments)), np.polynomial.legendre.leggauss(4), atol=1e-14)


@compiled
@pytest.mark.parametrize("octaves", [False, True])
def test_piecewise(core, octaves, rng):
    x, table = np.abs(spread_out(rng)), rng.normal(size=(30, 17))
    got, want = np.zeros((2, 3, x.size + 9))  # the rows that are written lie within longer ones
    missed = core.piecewise(x, 0.25, octaves, 0.5, table, [8, 1, 8], got[:, 2:-7])
    assert 0 < missed == twins.piecewise(x, 0.25, octaves, 0.5, table, [8, 1, 8], want[:, 2:-7]) < x.size
    assert_allclose(got, want, atol=1e-13, equal_nan=True)


@compiled
def test_piecewise_of_awkward_values(core, rng):
    x, table = np.tile([*EDGES, -1.0, -0.0, -1e-300, 0.999], 9), rng.normal(size=(8, 8))
    got, want = np.empty((2, 1, x.size))
    with np.errstate(all="ignore"):
        missed = core.piecewise(x, 0.25, False, -1.0, table, [8], got)
        assert missed == twins.piecewise(x, 0.25, False, -1.0, table, [8], want)
    assert_allclose(got, want, atol=1e-13, equal_nan=True)


@compiled
@pytest.mark.parametrize(("width", "high"), [(1, 20), (1, 1100), (1, 10**6), (2, 30), (3, 8)])
def test_tabulate(core, width, high, rng):
    columns = list(np.sort(rng.integers(0, high, (width, 6000)), axis=1 if high == 1100 else 0).astype(float))
    weights = rng.random(6000)
    (first, totals), (want_first, want_totals) = (k.tabulate(columns, weights, 10_000) for k in (core, twins))
    assert_array_equal(first, want_first)
    assert_allclose(totals, want_totals)
    assert len(core.tabulate(columns, None, 5)[0]) == len(twins.tabulate(columns, None, 5)[0]) == 6


@every_core
@pytest.mark.parametrize(("dimension", "degree", "most"), [(1, 7, 8), (2, 5, 21), (3, 3, 20)])
def test_recombine_keeps_each_cells_moments(core, dimension, degree, most, rng):
    axes, masses = rng.uniform(0, 2, (dimension, 3000)), rng.random(3000)
    axes[-1, :1500] = 0.25  # a cell's points may lie on a line
    index, weights = core.recombine(list(axes), masses, degree)
    assert (weights > 0).all()
    cell = (2 ** np.arange(dimension)) @ axes.astype(int)
    assert np.bincount(cell[index]).max() <= most
    polynomial = (1 + rng.normal(size=dimension) @ axes) ** degree
    assert_allclose(np.bincount(cell[index], weights * polynomial[index]), np.bincount(cell, masses * polynomial))


@every_core
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("room", "least", "most"), [(0, 20, 36), (2400, 290, 600), (10**6, 3000, 7000)])
def test_recombine_stops_at_a_cells_share_of_the_room(core, weighted, room, least, most, rng):
    axes, masses = rng.random((2, 20_011)), rng.random(20_011) if weighted else np.ones(20_011)
    index, weights = core.recombine(list(axes), masses if weighted else None, 7, 2, room)
    cell = [1, 2] @ (2 * axes).astype(int)
    assert (weights > 0).all()
    assert least <= np.bincount(cell[index]).min() <= np.bincount(cell[index]).max() <= most
    polynomial = (1 + rng.normal(size=2) @ axes) ** 7
    assert_allclose(np.bincount(cell[index], weights * polynomial[index]), np.bincount(cell, masses * polynomial))


@compiled
@pytest.mark.parametrize("last", [0.5, 2.5, -7.5, 1e9])
def test_recombine_finds_a_cell_that_only_the_last_point_is_in(core, last, rng):
    x, y = rng.random((2, 2**18))
    x[-1] = last
    index, weights = core.recombine([x, y], None, 3)
    assert weights[np.floor(x[index]) == np.floor(last)].sum() == pytest.approx(2**18 if last == 0.5 else 1)
    assert weights @ (x * y)[index] == pytest.approx(x @ y)


@every_core
@pytest.mark.parametrize("size", [0, 1, 17, 1500])
def test_log_bands(core, size, rng):
    scales = np.r_[np.exp(rng.uniform(-700, 700, size)), [0, 5e-324, 1, np.inf, np.nan][:size]]
    core.log_bands(scales, 0.75, out := np.empty((2, scales.size)))
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(out[0], np.log(scales) / 0.75, rtol=2e-15)
        np.testing.assert_allclose(out[1], np.exp(0.75 * np.floor(np.log(scales) / 0.75) + 0.375), rtol=1e-14)


@every_core
@pytest.mark.parametrize(("distinct", "rounded"), [(10, False), (20, False), (30, False), (300, True)])
def test_recombine_keeps_the_moments_of_tied_points(core, distinct, rounded, rng):
    cells = 5 if core is twins else 500
    x, y, masses = np.tile(rng.random((3, cells, distinct)), 8)
    x, y = (np.floor(6 * x) / 6, np.floor(4 * y) / 4) if rounded else (x, y)
    cell = np.repeat(np.arange(cells), x.shape[1])
    index, weights = core.recombine([x.ravel() + cell, y.ravel()], masses.ravel(), 7)
    assert (weights > 0).all()
    assert np.bincount(cell[index]).max() <= 36
    polynomial = (x - 0.7 * y + 0.1) ** 7 + x * y
    kept = np.bincount(cell[index], weights * polynomial.ravel()[index])
    assert_allclose(kept, (masses * polynomial).sum(axis=1), rtol=1e-10)


@compiled
def test_scale_rows(core, rng):
    logs = rng.normal(scale=100, size=(6, 37))
    logs[1], logs[2, 5], logs[3, 30], logs[4, 2] = -np.inf, np.nan, np.inf, -np.inf
    got, want = logs.copy(), logs.copy()
    shifts, want_shifts = core.scale_rows(got), twins.scale_rows(want)
    fine = np.isfinite(want_shifts)
    assert_array_equal(np.isfinite(shifts), fine)
    assert_array_equal(shifts[fine], want_shifts[fine])
    assert_allclose(got[fine], want[fine], rtol=1e-15)


@compiled
@pytest.mark.parametrize("columns", [1, 2, 3, 7, 8, 9, 16, 17, 33])
def test_scale_rows_finds_the_maximum_in_every_lane_and_none_in_an_impossible_row(core, columns):
    logs = np.where(np.eye(columns + 1, columns), -1.7e308, -np.inf)
    shifts = core.scale_rows(logs)
    assert_array_equal(shifts[:-1], -1.7e308)
    assert_array_equal(logs[:-1], np.eye(columns))
    assert not np.isfinite(shifts[-1])


@compiled
def test_parabolas(core, rng):
    arguments, (got, want) = (*rng.normal(size=(3, 11)), rng.normal(size=37)), np.empty((2, 11, 37))
    core.parabolas(*arguments, got)
    twins.parabolas(*arguments, want)
    assert_allclose(got, want, atol=1e-14)


@compiled
def test_products(core, rng):
    matrix, masses, factors = rng.random((1030, 19)), rng.random(19) * (rng.random(19) < 0.5), rng.random(1030)
    assert_allclose(core.marginal(matrix, masses), twins.marginal(matrix, masses))
    assert_allclose(core.combine_rows(matrix, factors), twins.combine_rows(matrix, factors))
    arguments = matrix, np.r_[0.0, factors[1:]], rng.normal(size=(2, 10)), rng.random(103)
    for got, want in zip(core.tail_sizes(*arguments), twins.tail_sizes(*arguments), strict=True):
        assert_allclose(got, want)


@every_core
def test_bounded_step_meets_the_optimality_conditions(core, rng):
    root = rng.normal(size=(60, 40))
    root /= np.linalg.norm(root, axis=0)
    hessian, gradient, start = root.T @ root, rng.normal(size=40), rng.random(40) * (rng.random(40) < 0.5)
    step = core.bounded_step(hessian, gradient, start)
    slack, end = hessian @ step - gradient, start + step
    assert 0 < np.count_nonzero(end > 1e-12) < 40
    assert min(slack.min(), end.min()) > -1e-9
    assert np.abs(slack * end).max() < 1e-9


@compiled
def test_newton(core, rng):
    x, grid = rng.normal(2 * rng.standard_t(3, 800)), np.linspace(-15, 15, 120)
    matrix, weights = np.exp(-0.5 * (x.clip(-20, 20)[:, None] - grid) ** 2), np.full(800, 1 / 800)
    (masses, bounds), (want, _) = (k.newton(matrix, weights, np.zeros(120), 1e-12, 200) for k in (core, twins))
    assert np.log((weights / (matrix @ masses)) @ matrix).max() < 2e-12 < bounds[0]
    assert_allclose(masses, want, atol=1e-6)


@every_core
@pytest.mark.parametrize("entry", [np.nan, 0, np.inf])
def test_newton_refuses_a_row_with_no_finite_maximum(core, entry):
    matrix = np.array([[1, 0.5], [entry, entry]])
    assert np.isnan(core.newton(matrix, np.full(2, 0.5), np.zeros(2), 1e-9, 50)[1]).all()
