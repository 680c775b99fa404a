import numpy as np
import pytest
from comparisons import assert_allclose, assert_array_equal
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.chebyshev import chebvander

import pyrebayes as rb

DATA = {
    "normal": lambda rng, n: rng.normal(size=n),
    "uniform": lambda rng, n: rng.uniform(size=n),
    "skewed": lambda rng, n: rng.lognormal(sigma=2, size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "outlier": lambda rng, n: np.r_[rng.normal(size=n - 1), 1e9],
    "clusters": lambda rng, n: rng.choice([0, 1, 50], n) + 1e-3 * rng.normal(size=n),
    "rounded": lambda rng, n: rng.normal(size=n).round(3),
}


def chebyshev(values, like, degree):
    return chebvander(2 * (values - like.min()) / np.ptp(like) - 1, degree)


@pytest.mark.parametrize("J", [1, 2, 25, 100])
@pytest.mark.parametrize("kind", DATA)
def test_gauss_rule_matches_its_moments(kind, J, rng):
    x = DATA[kind](rng, 30_000)
    nodes, weights = rb.gauss_rule(x, J)
    assert nodes.size == J
    assert (weights > 0).all()
    want = chebyshev(x, x, 2 * J - 1).mean(axis=0)
    assert_allclose(weights @ chebyshev(nodes, x, 2 * J - 1), want, rtol=0, atol=1e-8)


def test_gauss_rule_of_a_weighted_gauss_hermite_rule_is_gauss_hermite():
    points, masses = np.polynomial.hermite_e.hermegauss(60)
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    assert_allclose(rb.gauss_rule(points, 9, masses), [nodes, weights / weights.sum()], atol=1e-12)


def test_an_outlier_leaves_the_other_nodes_to_the_bulk(rng):
    x = rng.normal(size=20_000)
    assert_allclose(rb.gauss_rule(np.r_[x, 1e9], 9).nodes[:8], rb.gauss_rule(x, 8).nodes, atol=1e-5)


@pytest.mark.parametrize("scale", ["identity", "log"])
def test_few_distinct_values_give_their_table(scale):
    rule = rb.gauss_rule([3, 0.1, 3, 7, 9], 3, weights=[1, 2, 1, 4, 0], scale=scale)
    assert_array_equal(rule, [[0.1, 3, 7], [0.25, 0.25, 0.5]])


def test_log_scale_matches_the_moments_of_the_logs(rng):
    x = rng.lognormal(sigma=3, size=5000)
    nodes, weights = rb.gauss_rule(x, 6, scale="log")
    want = chebyshev(np.log(x), np.log(x), 11).mean(axis=0)
    assert_allclose(weights @ chebyshev(np.log(nodes), np.log(x), 11), want, atol=1e-9)


@given(st.lists(st.tuples(st.integers(-50, 50), st.integers(1, 4)), min_size=1, max_size=30), st.integers(1, 8))
def test_weights_are_repeats(pairs, J):
    x, counts = np.array(pairs).T
    assert_allclose(rb.gauss_rule(x, J, counts), rb.gauss_rule(np.repeat(x, counts), J), atol=1e-9)


@pytest.mark.parametrize("degree", [0, 1, 6, 20])
@pytest.mark.parametrize("second", ["uniform", "skewed", "three values", "constant", "on a curve"])
def test_tchakaloff_rule_is_a_positive_subset_with_the_same_moments(second, degree, rng):
    x, masses = rng.normal(size=5000), rng.random(5000)
    other = {"three values": rng.choice([1, 2, 5], 5000), "constant": np.ones(5000), "on a curve": x**2}
    points = np.c_[x, other[second] if second in other else DATA[second](rng, 5000)]
    nodes, weights = rb.tchakaloff_rule(points, degree, masses)
    assert len(nodes) <= (degree + 1) * (degree + 2) // 2
    assert (weights > 0).all()
    assert set(map(tuple, nodes)) <= set(map(tuple, points))

    def moments(at, mass):
        one, two = (chebyshev(at[:, k], np.r_[points[:, k], 0], degree) for k in (0, 1))
        return np.flipud(np.tril(np.flipud((one.T * mass) @ two)))

    assert_allclose(moments(nodes, weights), moments(points, masses / masses.sum()), atol=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rb.gauss_rule([1, 2], 0), "J must be a positive integer"),
        (lambda: rb.gauss_rule([1, 2], 2.5), "J must be a positive integer"),
        (lambda: rb.gauss_rule([1, 0], 2, scale="log"), "x must be positive.*position 1"),
        (lambda: rb.gauss_rule([1, 2], 2, scale="sqrt"), "scale must be"),
        (lambda: rb.tchakaloff_rule([1, 2, 3], 2), "n by 2"),
        (lambda: rb.tchakaloff_rule([[1, 2], [3, np.nan]], 2), "points.*position 1"),
        (lambda: rb.tchakaloff_rule(np.arange(20_000).reshape(-1, 2), 90), "over the limit"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_rule_from_many_blocks_keeps_the_moments(rng):
    points, weights = rng.random((3_000_000, 2)), rng.random(3_000_000)
    rule = rb.tchakaloff_rule(points, 7, weights)
    assert len(rule.weights) <= 36
    kept, whole = ((each @ [1, -0.6] + 0.2) ** 7 for each in (rule.nodes, points))
    assert rule.weights @ kept == pytest.approx(np.average(whole, weights=weights), rel=1e-11)
