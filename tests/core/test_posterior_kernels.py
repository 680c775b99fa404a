"""The kernels behind posterior tables, on every instruction set, against their definitions."""

import mpmath
import numpy as np
import pytest
from comparisons import assert_allclose, assert_array_equal
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from pyrebayes import native
from pyrebayes.native.threads import ordered_map

CORES = list(native.available())
every_core = pytest.mark.parametrize("core", [native.load(name) for name in CORES], ids=CORES)
compiled = pytest.mark.parametrize("core", [native.load(name) for name in CORES[:-1]], ids=CORES[:-1])
NONE = np.empty((0, 1))


def noisy_rows(rng, n, values):
    x, sigmas, chances = rng.normal(0, 4, n), rng.lognormal(0, 1, (values, n)), rng.dirichlet(np.ones(values), n).T
    return x, sigmas, chances, (x, 1 / sigmas, np.log(chances / sigmas / np.sqrt(2 * np.pi)))


@every_core
@pytest.mark.parametrize(("n", "values", "own"), [(1, 1, False), (37, 1, False), (64, 3, True), (21, 2, False)])
def test_posteriors_are_bayes_rule(core, n, values, own):
    rng = np.random.default_rng(n)
    x, sigmas, chances, rows = noisy_rows(rng, n, values)
    atoms, (centres, widths) = np.array([[-1.0], [0.0]]), rng.lognormal(0, 1, (2, 3, n if own else 1))
    masses = rng.dirichlet(np.ones(5), n if own else 1).T
    on_atoms, bumps, scales = np.empty((2, n)), np.empty((3, 3 * values, n)), np.empty((2, n))
    prior = atoms, np.log(masses[:2]), centres, widths, np.log(masses[2:])
    core.normal_posteriors(*rows, *prior, on_atoms, bumps, scales)

    s, p = sigmas[:, None], chances[:, None]
    narrow = (p * masses[:2] * stats.norm.pdf(x, atoms, s)).sum(axis=0)
    wide = (p * masses[2:] * stats.norm.pdf(x, centres, np.hypot(s, widths))).reshape(-1, n)
    density, precision = narrow.sum(axis=0) + wide.sum(axis=0), s**-2 + widths**-2
    assert_allclose(np.exp(scales[0]) * scales[1], density, rtol=1e-12)
    assert_allclose(on_atoms, narrow / density, rtol=1e-11, atol=1e-290)
    expected = [(x / s**2 + centres / widths**2) / precision, precision**-0.5, wide / density]
    assert_allclose(bumps, [each.reshape(-1, n) for each in expected], rtol=1e-11)


@every_core
@pytest.mark.parametrize(("columns", "values"), [(1, 1), (16, 1), (37, 3)])
def test_the_matrix_is_the_marginal_densities(core, columns, values):
    rng = np.random.default_rng(columns)
    x, sigmas, chances, rows = noisy_rows(rng, 50, values)
    centres, widths = rng.normal(0, 3, columns), rng.lognormal(1, 1, columns) * (np.arange(columns) != 3)
    matrix = np.empty((50, columns))
    top, most = core.normal_matrix(*rows, centres, widths, matrix).T
    expected = (chances[..., None] * stats.norm.pdf(x[:, None], centres, np.hypot(sigmas[..., None], widths))).sum(0)
    assert_allclose(matrix, expected / expected.max(axis=1, keepdims=True), rtol=1e-11, atol=1e-150)
    assert_allclose(np.exp(top) * most, expected.max(axis=1), rtol=1e-11)


@every_core
@pytest.mark.parametrize("leeway", [0.0, 1e-9])
@pytest.mark.parametrize(
    "t",
    [np.linspace(-15, 16, 300), np.linspace(-9, 9, 5001), 1e5 + np.linspace(-9, 9, 300), np.sinh(np.arange(-4, 4, 0.1))]
    + [np.array(points) for points in ([0.5], [1.0, 1.0], [-1.0, 0.0, 1.0])],
    ids=["even", "fine", "far from 0", "uneven", "one", "tied", "three"],
)
def test_sums_are_never_understated_by_more_than_rounding(core, t, leeway):
    rng = np.random.default_rng(0)
    x, rates = np.median(t) + 3 * rng.standard_t(3, 700), rng.lognormal(0, 1.2, 700)
    heights, weights = rng.normal(0, 3, 700), rng.random(700) / 700
    wide = np.longdouble
    exact = weights @ np.exp(heights[:, None] - ((x[:, None].astype(wide) - t) * rates[:, None]) ** 2 / 2)
    found = core.normal_sums(x, rates, heights, weights, t, leeway)
    assert (found >= exact * (1 - 1e-14) - 4e-18).all()
    assert (found <= exact * (1 + 1e-14 + 2 * leeway) + 1e-140).all()


@every_core
def test_tails_keep_their_digits_far_out(core):
    z = np.r_[np.linspace(-37, 9, 1473), 0, -np.inf, np.inf, -1e300, 1e300]
    exact = np.array([float(mpmath.ncdf(np.clip(each, -50, 50))) for each in z])
    standard = np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1))
    allowed = 1e-15 * (2 + np.minimum(np.abs(z), 50) ** 2) * exact  # z * z is rounded
    assert (np.abs(core.normal_tails(z[None], *standard, False) - exact) <= allowed).all()
    assert (np.abs(core.normal_tails(-z[None], *standard, True) - exact) <= allowed).all()
    assert np.isnan(core.normal_tails(np.array([[np.nan]]), *standard, False)).all()


def described(core, atoms, chances, centres, widths, shares, levels):
    out = np.empty((len(levels) + 3, max(chances.shape[1], shares.shape[1])))
    core.describe(atoms, chances, centres, widths, shares, levels, out)
    return out


@compiled
@given(
    seed=st.integers(0, 10**6),
    atoms=st.integers(0, 3),
    bumps=st.integers(1, 9),
    apart=st.sampled_from([0.0, 1.0, 30.0, 1e4]),
    unlike=st.sampled_from([0.0, 1.0, 6.0]),
    unit=st.sampled_from([1.0, 1e-120, 1e120]),
    tail=st.sampled_from([0.4, 0.025, 1e-4, 1e-9]),
)
def test_the_table_of_any_mixture_meets_its_definitions(core, seed, atoms, bumps, apart, unlike, unit, tail):
    rng, n, levels = np.random.default_rng(seed), 43, [0.5, tail, 1 - tail]
    places = np.sort(np.r_[0.0, rng.normal(0, 1 + apart, 2)][:atoms])[:, None]
    centres, widths = rng.normal(0, apart, (bumps, n)), rng.lognormal(0, unlike, (bumps, n))
    chances, shares = np.split(special.softmax(rng.normal(0, 4, (atoms + bumps, n)), axis=0), [atoms])
    table = described(core, unit * places, chances, unit * centres, unit * widths, shares, levels)
    (mean, sd, *quantiles), lfsr = table[:-1] / unit, table[-1]

    def beneath(t, sign=1):
        smooth = shares * special.ndtr(sign * (t - centres) / widths)
        return smooth.sum(axis=0) + (chances * (sign * places <= sign * t)).sum(axis=0)

    exact = (chances * places).sum(axis=0) + (shares * centres).sum(axis=0)
    variance = (chances * (places - exact) ** 2).sum(axis=0) + (shares * ((centres - exact) ** 2 + widths**2)).sum(0)
    assert_allclose(mean, exact, rtol=0, atol=1e-14 * (1 + apart))
    assert_allclose(sd, np.sqrt(variance), rtol=1e-9)
    assert_allclose(lfsr, np.minimum(beneath(0.0), beneath(0.0, -1)), rtol=1e-11, atol=1e-300)
    for level, t in zip(levels, quantiles, strict=True):
        nudge, leeway = 1e-14 * np.abs(t), 1e-11 * min(level, 1 - level) + 1e-15 * level
        assert (beneath(t - nudge - 1e-100) <= level + leeway).all()
        assert (beneath(t + nudge) >= level - leeway).all()


@compiled
def test_a_row_of_the_table_does_not_depend_on_its_neighbours(core):
    rng = np.random.default_rng(0)
    centres, widths = rng.normal(0, 9, (7, 60)), rng.lognormal(0, 1, (7, 60))
    every = special.softmax(rng.normal(0, 20, (8, 60)), axis=0)
    every[:, 11] = np.nan

    def table(columns):
        parts = (each[:, columns] for each in (every[:1], centres, widths, every[1:]))
        return described(core, np.zeros((1, 1)), *parts, [0.5, 0.025, 0.975])

    whole = table(slice(None))
    assert_array_equal(whole, np.hstack([table([column]) for column in range(60)]), equal_nan=True)
    assert np.isnan(whole).all(axis=0).tolist() == np.isnan(whole).any(axis=0).tolist() == [i == 11 for i in range(60)]


@compiled
def test_atoms_far_from_zero_keep_their_digits(core):
    atoms, chances = 1e12 + np.array([[0.0], [1.0], [2.0]]), np.array([[0.25, 0], [0.25, 1], [0.5, 0]])
    table = described(core, atoms, chances, NONE, NONE, NONE, [0.25, 0.5, 0.51])
    assert (table[[0, 2, 3, 4]] - 1e12).tolist() == [[1.25, 1], [0, 1], [1, 1], [2, 1]]
    assert table[[1, 5]].tolist() == [[0.6875**0.5, 0], [0, 0]]


SPREADS = {
    "even": lambda rng, n: rng.random(n),
    "tied": lambda rng, n: rng.integers(0, 7, n) / 7,
    "all the same": lambda rng, n: np.full(n, 0.3),
    "down to nothing": lambda rng, n: np.exp(-800 * rng.random(n)) * rng.choice([1.0, 1.0, 0.0, -0.0], n),
    "crowded": lambda rng, n: np.where(rng.random(n) < 0.99, 1 - 2.0**-53 * rng.integers(0, 999, n), rng.random(n)),
    "sorted": lambda rng, n: np.sort(rng.beta(9, 1, n)),
    "mostly missing": lambda rng, n: np.where(rng.random(n) < 0.9, np.nan, rng.random(n)),
}


@every_core
@pytest.mark.parametrize("spread", SPREADS)
@pytest.mark.parametrize(("n", "weighted"), [(0, False), (1, False), (777, True), (140_001, False), (140_001, True)])
def test_running_means(core, spread, n, weighted):
    rng = np.random.default_rng(n)
    values, weights = SPREADS[spread](rng, n), rng.integers(0, 3, n) / 2 if weighted else None
    found, backwards = np.empty(n), np.empty(n)
    core.running_means(values, weights, found, lambda job, count: list(ordered_map(job, range(count))))
    core.running_means(values, weights, backwards, lambda job, count: [job(at) for at in reversed(range(count))])
    assert found.tobytes() == backwards.tobytes()
    assert np.array_equal(np.isnan(found), np.isnan(values))
    present = np.flatnonzero(~np.isnan(values))
    assert (np.diff(found[present[np.argsort(values[present])]]) >= 0).all()
    for row in present[:: 1 + present.size // 60]:
        mass = (values <= values[row]) * (1.0 if weights is None else weights)
        expected = (mass[present] * values[present]).sum() / mass.sum() if mass.any() else values[row]
        assert found[row] == pytest.approx(expected, rel=1e-11, abs=1e-300)


@compiled
def test_a_job_that_comes_after_its_call_has_ended_does_nothing(core):
    jobs, out = [], np.full(200_000, 7.0)

    def interrupted(job, count):
        jobs.append(job)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        core.running_means(np.zeros(out.size), None, out, interrupted)
    jobs[0](0)
    assert (out == 7).all()


@every_core
@pytest.mark.parametrize(("n", "values", "size"), [(1, 1, 1), (37, 3, 1), (50, 1, 6), (33, 2, 3)])
def test_mixtures_are_the_log_marginal_densities_of_each_prior(core, n, values, size):
    rng = np.random.default_rng(n)
    x, sigmas, chances, rows = noisy_rows(rng, n, values)
    centres, widths = rng.integers(-1, 2, (size, 7)) * 2.0, rng.lognormal(0, 1, (size, 1))
    masses, out = rng.dirichlet(np.ones(size), 7).T, np.empty((7, n))
    core.normal_mixtures(*rows, centres, widths, masses, out)
    logs = stats.norm.logpdf(x, centres[:, :, None], np.hypot(sigmas[:, None, None], widths[:, :, None]))
    expected = special.logsumexp(logs, axis=(0, 1), b=chances[:, None, None] * masses[:, :, None])
    assert_allclose(out, expected, rtol=1e-13)


@every_core
def test_a_lone_component_keeps_its_density_however_much_likelier_another_is(core):
    x, out, one = np.array([0.0, 1e5]), np.empty((2, 2)), np.ones((1, 1))
    core.normal_mixtures(x, one, 0 * one, np.array([[0.0, 1e5]]), 0 * one, one, out)
    assert_allclose(out, [[0, -5e9], [-5e9, 0]], atol=1e-15)


@every_core
def test_the_logarithm_keeps_its_digits(core, rng):
    masses, one = (
        np.r_[10 ** rng.uniform(-300, 300, 500), 1 + rng.normal(0, 1e-6, 50), 2**0.5, 1, 2][None],
        np.ones((1, 1)),
    )
    core.normal_mixtures(np.zeros(1), one, 0 * one, 0 * one, 0 * one, masses, out := np.empty((masses.size, 1)))
    assert_allclose(out.T, np.log(masses), rtol=6e-16)


@every_core
@pytest.mark.parametrize(("n", "values", "anchored"), [(1, 1, True), (37, 3, True), (40, 2, False)])
def test_the_working_prior_has_its_likelihood_and_that_has_its_slopes(core, n, values, anchored):
    rng = np.random.default_rng(n)
    (x, sigmas, chances, _), fitted, blur = noisy_rows(rng, n, values), rng.normal(size=(3, n)), rng.random(n)
    shape = np.array([[0, -1, 2], [1, 0.3, 4], [0.5, 0.2, 0.3]])
    null, stray = (chances * stats.norm.pdf(x, 0, sigmas)).sum(axis=0), rng.uniform(1e-4, 1e-3, n)

    def defined(centre, log_spread, odds):
        places, widths = shape[:2, :, None, None] * np.exp(log_spread)
        each = shape[2, :, None] * (
            chances * stats.norm.pdf(x, centre + places, np.sqrt(sigmas**2 + blur + widths**2))
        ).sum(1)
        share = special.expit(odds) * anchored
        total = (1 - share) * each.sum(axis=0) + share * null + stray
        return np.log(total) + 0.1 * np.log(special.expit(odds)) * anchored, (1 - share) * each / total

    known, out = np.array([x, np.log(np.maximum(null, 1e-300)), np.log(stray), blur]), np.empty((7, n))
    core.working_prior(known, sigmas**2, chances, fitted, shape, anchored, 0.1, out)
    assert_allclose(out[[0, 4, 5, 6]], np.vstack(defined(*fitted)), rtol=1e-11)
    slopes = [(defined(*fitted + step)[0] - defined(*fitted - step)[0]) / 2e-6 for step in 1e-6 * np.eye(3)[:, :, None]]
    assert_allclose(out[1:4], slopes, atol=1e-8)


@every_core
@pytest.mark.parametrize(("n", "size", "count"), [(1, 1, 1), (1100, 5, 4), (512, 18, 6)])
def test_grams(core, n, size, count, rng):
    basis, weights = rng.normal(size=(size, n)), rng.normal(size=(count, n))
    expected = np.einsum("pi,ai,bi->pab", weights, basis, basis).reshape(-1, size)
    assert_allclose(core.grams(list(basis), weights), expected, atol=1e-11)
