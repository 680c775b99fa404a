import math

import numpy as np
import pytest

import pyrebayes as rb


def test_the_formula():
    # B = 6, so the logarithm's argument is 3 * 1000 * 6 * (6 + 2) / 0.5.
    assert rb.gauss_order(1000, 3, 2, 2, max_gap=0.5, constant=3) == math.ceil(12 * math.log(288_000))
    assert rb.gauss_order(1, 1, 1, 0, max_gap=100) == 1


def test_the_order_meets_its_gap(rng):
    x, grid = rng.normal(rng.uniform(-1, 1, 5000)), np.linspace(-1, 1, 40)
    order = rb.gauss_order(x.size, np.abs(x).max(), 1, 0.5, max_gap=1e-3)
    assert order < 200
    assert rb.GLmix(x, grid, compress=None).logLik - rb.GLmix(x, grid, compress=order).logLik < 1e-3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 0}, "n must"),
        ({"x_max": 0.1}, "at least 1"),
        ({"kappa_max": -1}, "kappa_max"),
        ({"constant": 0}, "constant"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        rb.gauss_order(**{"n": 10, "x_max": 2, "theta_max": 2, "kappa_max": 2, **change})
