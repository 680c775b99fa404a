"""The kernels for counts and their rates, on every instruction set, against their definitions and their twins."""

import mpmath
import numpy as np
import pytest
from comparisons import assert_allclose, assert_array_equal
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from pyrebayes import native
from pyrebayes.families.base import Family
from pyrebayes.families.binomial import Binomial
from pyrebayes.families.poisson import Poisson
from pyrebayes.families.shapes import BETA, GAMMA
from pyrebayes.inputs.rows import Rows
from pyrebayes.priors.bumps import Bumps
from pyrebayes.priors.mixtures import Mixtures

CORES = list(native.available())
every_core = pytest.mark.parametrize("core", [native.load(name) for name in CORES], ids=CORES)
compiled = pytest.mark.parametrize("core", [native.load(name) for name in CORES[:-1]], ids=CORES[:-1])
both_kinds = pytest.mark.parametrize("bounded", [True, False], ids=["beta", "gamma"])


@mpmath.workdps(60)
def exact_marginal(bounded, *values):
    (x, size, c, w), log = map(mpmath.mpf, values), mpmath.loggamma
    a, s = c / w**2, w**-2
    common = log(a + x) - log(a) - log(x + 1)
    if bounded:
        return float(
            common + log(size + 1) - log(size - x + 1) + log(s - a + size - x) - log(s - a) - log(s + size) + log(s)
        )
    return float(common + a * mpmath.log(s / (s + size)) + x * mpmath.log(size / (s + size)))


@compiled
@both_kinds
@pytest.mark.parametrize("own", [False, True], ids=["one prior", "a prior a row"])
@pytest.mark.parametrize("decades", [2, 12])
def test_marginals_keep_their_digits_for_any_count_and_shape(core, bounded, own, decades):
    rng, n = np.random.default_rng(decades), 37
    c = special.expit(rng.uniform(-2, 2, (6, n if own else 1)) * decades)
    w, size = 10 ** rng.uniform(-0.6 * decades, 1, c.shape), np.ceil(10 ** rng.uniform(0, decades, n))
    x = rng.binomial(size.astype(int), np.broadcast_to(c, (6, n))[rng.integers(0, 6, n), np.arange(n)]) * 1.0
    x[:3] = 0, size[1], 0.3 * size[2]  # a rule's nodes need not be whole
    across, down = np.empty((6, n)), np.empty((n, 6)).T
    for out in across, down:
        core.count_marginals(bounded, x[None], size[None], c, w, out)
    assert_array_equal(across, down)
    exact = np.vectorize(exact_marginal)(bounded, x, size, c, w)
    # Rounding a centre moves a count's deviation from it by that share of the count.
    assert (np.abs(across - exact) <= 1e-13 * (1 + np.abs(exact)) + 1e-15 * np.sqrt(size * (1 + np.abs(exact)))).all()


@both_kinds
@pytest.mark.parametrize("size", [40.0, np.arange(30.0, 49.0)], ids=["shared", "own"])
def test_the_families_marginals_are_scipys_in_either_layout(bounded, size):
    family, x = Binomial() if bounded else Poisson(), np.arange(19.0)
    rows, c, w = Rows(dict(zip(family.columns, (x, size), strict=True))), np.c_[[0.1, 0.6]], np.c_[[0.5, 0.02]]
    a, s = c / w**2, w**-2
    exact = stats.betabinom.logpmf(x, size, a, s - a) if bounded else stats.nbinom.logpmf(x, a, s / (s + size))
    assert_allclose(family.log_marginal(rows, c, w), exact, rtol=1e-11)
    assert_allclose(family.log_marginal(rows.take((slice(None), None)), c[:, 0], w[:, 0]), exact.T, rtol=1e-11)
    with np.errstate(all="ignore"):
        assert_allclose(Family.log_marginal(family, rows, c, w), exact, rtol=1e-11)


@compiled
@both_kinds
def test_moved_bumps_are_shifted_and_stretched_on_their_line(core, bounded):
    rng, out = np.random.default_rng(0), np.empty((2, 4, 21))
    places, spreads = np.array([-300.0, -2, 0.5, 300]), rng.random(4)
    centre, spread, blur = moves = np.array([rng.normal(size=21), rng.lognormal(0, 0.3, 21), rng.random(21)])
    core.moved_bumps(bounded, places, spreads, moves, out)
    shape = BETA if bounded else GAMMA
    assert_allclose(out[0], shape.at_line(centre + spread * places[:, None]), rtol=1e-13)
    assert_allclose(out[1], np.hypot(spread * spreads[:, None], blur) * shape.stretch(out[0]), rtol=1e-14)


@every_core
@both_kinds
def test_dispersed_counts_have_scipys_likelihood_and_its_slopes(core, bounded):
    rng, n = np.random.default_rng(0), 45
    size, squares, masses = np.ceil(rng.lognormal(3, 2, n)), np.array([1.0, 6, 50]), np.array([0.7, 0.2, 0.1])
    x, odds, blur = rng.binomial(size.astype(int), 0.1) * 1.0, rng.normal(size=n), rng.random(n) / 100
    centre, log_spread, link = rng.normal(-2, 1, n), rng.normal(-1, 1, n), special.expit if bounded else np.exp

    def terms(centre, log_spread):
        mean, shape = link(centre), 1 / (squares[:, None] * np.exp(2 * log_spread) + blur)
        if bounded:
            chances = stats.betabinom.pmf(x, size, shape / (1 - mean), shape / mean)
        else:
            chances = stats.nbinom.pmf(x, shape, shape / (shape + mean * size))
        return np.vstack([np.exp(odds) * (x == 0), masses[:, None] * chances])

    out, fitted = np.empty((7, n)), np.array([link(centre), np.exp(2 * log_spread), blur, odds])
    core.dispersed_counts(bounded, x[None], size[None], fitted, squares, np.log(masses), out)
    constant = bounded * (special.gammaln(size + 1) - special.gammaln(size - x + 1)) - special.gammaln(x + 1)
    exact = terms(centre, log_spread)
    assert_allclose(out[0] + constant, np.log(exact.sum(axis=0)), atol=1e-10)
    assert_allclose(out[3:], exact / exact.sum(axis=0), atol=1e-10)
    for found, (a, b) in zip(out[1:3], 1e-4 * np.eye(2), strict=True):
        up, down = terms(centre + a, log_spread + b), terms(centre - a, log_spread - b)
        assert_allclose(found, np.log(up.sum(axis=0) / down.sum(axis=0)) / 2e-4, atol=1e-6, rtol=1e-6)


def described(core, bounded, atoms, chances, c, w, shares, levels):
    out = np.empty((len(levels) + 3, shares.shape[1]))
    (core.describe_betas if bounded else core.describe_gammas)(atoms, chances, c, w, shares, levels, out)
    return out


def lesser_tail(bounded, t, c, w, upper):
    a, b = c / w**2, (1 - c) / w**2
    if bounded:
        return (special.betaincc if upper else special.betainc)(a, b, np.minimum(t, 1))
    return (special.gammaincc if upper else special.gammainc)(a, t / w**2)


@compiled
@both_kinds
@pytest.mark.parametrize("level", [1e-30, 1e-6, 0.025, 0.3, 0.5, 0.8, 0.975, 1 - 1e-9])
def test_one_bumps_quantiles_are_good_to_twelve_digits(core, bounded, level):
    a, b = (each.reshape(1, -1) for each in np.meshgrid(np.geomspace(0.2, 1e5, 61), np.geomspace(0.2, 1e6, 23)))
    c, w = (a / (a + b), (a + b) ** -0.5) if bounded else (a / b, b**-0.5)
    found = described(core, bounded, np.empty((0, 1)), np.empty((0, 1)), c, w, np.ones_like(c), [level])[2]
    ends = [lesser_tail(bounded, found * (1 + nudge), c[0], w[0], level > 0.5) for nudge in (-1e-12, 1e-12)]
    assert (np.min(ends, axis=0) <= min(level, 1 - level)).all()
    assert (np.max(ends, axis=0) >= min(level, 1 - level)).all()


def mixtures(rng, bounded, atoms, bumps, n, place, apart, shape, unlike):
    line = BETA if bounded else GAMMA
    c = line.at_line(rng.normal(place, apart, (bumps, n)))
    w = line.stretch(c) / np.sqrt(shape * rng.lognormal(0, unlike, (bumps, n)))
    places = np.array([0.0, line.at_line(np.array(place)), 1.0 if bounded else 9 * np.exp(place)])[:atoms, None]
    chances, shares = np.split(special.softmax(rng.normal(0, 3, (atoms + bumps, n)), axis=0), [atoms])
    return places, chances, c, w, shares


@compiled
@both_kinds
@given(
    seed=st.integers(0, 10**6),
    atoms=st.integers(0, 3),
    bumps=st.integers(1, 9),
    place=st.sampled_from([-40.0, -9.0, -1.0, 0.0, 4.0]),
    apart=st.sampled_from([0.0, 0.3, 4.0]),
    shape=st.sampled_from([0.003, 0.5, 12.0, 1e3]),
    unlike=st.sampled_from([0.0, 2.0]),
    tail=st.sampled_from([0.4, 0.025, 1e-4, 1e-9]),
)
def test_the_table_of_any_mixture_meets_its_definitions(
    core, bounded, seed, atoms, bumps, place, apart, shape, unlike, tail
):
    levels, rng = [0.5, tail, 1 - tail], np.random.default_rng(seed)
    places, chances, c, w, shares = parts = mixtures(rng, bounded, atoms, bumps, 21, place, apart, shape, unlike)
    mean, sd, *quantiles, lfsr = described(core, bounded, *parts, levels)
    assert_allclose(mean, (chances * places).sum(axis=0) + (shares * c).sum(axis=0), rtol=1e-13)
    own = c * (1 - c) / (w**-2 + 1) if bounded else c * w**2
    variance = (chances * (places - mean) ** 2).sum(axis=0) + (shares * ((c - mean) ** 2 + own)).sum(axis=0)
    assert_allclose(sd, np.sqrt(variance), rtol=1e-12)
    assert_array_equal(lfsr, chances[:1].sum(axis=0))

    def cdf(t):
        return (chances * (places <= t)).sum(axis=0) + (shares * lesser_tail(bounded, t, c, w, False)).sum(axis=0)

    for level, t in zip(levels, quantiles, strict=True):
        slack = 1e-12 * min(level, 1 - level) + 1e-14 * level
        assert ((cdf(t * (1 - 1e-12)) <= level + slack) | (t < 1e-300)).all()
        assert (cdf(t * (1 + 1e-12) + 1e-295) >= level - slack).all()


@compiled
@both_kinds
def test_no_column_depends_on_its_neighbours_even_if_they_are_undefined(core, bounded):
    rng, levels = np.random.default_rng(0), [0.5, 0.025, 0.975]
    places, *parts = mixtures(rng, bounded, 2, 7, 200, -2.0, 1.0, 10.0, 3.0)
    for each in parts:
        each[:, ::17] = np.nan
    table, order = described(core, bounded, places, *parts, levels), rng.permutation(200)
    assert_array_equal(np.isnan(table), np.isnan(parts[0][[0] * 6]))
    shuffled = described(core, bounded, places, *(each[:, order] for each in parts), levels)
    assert np.array_equal(shuffled, table[:, order], equal_nan=True)


@compiled
@both_kinds
def test_the_table_is_that_of_the_general_methods(core, bounded):
    places, chances, *bumps = parts = mixtures(np.random.default_rng(1), bounded, 2, 5, 60, -1.0, 1.0, 20.0, 1.0)
    twin = Mixtures(places, chances, Bumps(BETA if bounded else GAMMA, *bumps))
    expected = [twin.mean(), twin.sd(), *(twin.quantile(np.full(60, level)) for level in (0.5, 0.05))]
    assert_allclose(described(core, bounded, *parts, [0.5, 0.05])[:4], expected, rtol=1e-11)
