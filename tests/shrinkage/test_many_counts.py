"""The shorter ways that fits and tables take when counts are many."""

import numpy as np
import pytest
from comparisons import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import pyrebayes as rb


def test_the_table_is_each_rows_own_among_equal_silent_and_missing_rows():
    rng, n = np.random.default_rng(0), 6000
    trials = np.floor(rng.lognormal(2, 1.5, n))
    y = rng.binomial(trials.astype(int), rng.beta(2, 5, n)) * 1.0
    y[::97] = np.nan
    fit = rb.Bmix(y, trials, prior="conjugate", na_rm=True)
    mean, total = fit.prior.mean(), fit.prior.mean() * (1 - fit.prior.mean()) / fit.prior.std() ** 2 - 1
    exact = stats.beta(mean * total + y, (1 - mean) * total + trials - y)
    expected = np.column_stack([exact.mean(), exact.std(), *map(exact.ppf, (0.5, 0.025, 0.975))])
    assert_allclose(fit.posterior(level=0.95), expected, rtol=1e-10, equal_nan=True)


def test_a_fit_that_starts_from_a_sample_ends_at_the_peak_for_all_rows():
    rng, n = np.random.default_rng(0), 12_000
    exposure = 10 ** rng.uniform(2, 5, n)
    y = rng.poisson(exposure * rng.lognormal(0, 0.6, n))
    fit = rb.Poismix(y, exposure=exposure, prior="conjugate", compress=None)

    def loss(logs):
        shape, rate = np.exp(logs)
        return -stats.nbinom.logpmf(y, shape, rate / (rate + exposure)).mean()

    shape, rate = np.exp(optimize.minimize(loss, [1, 1], method="Nelder-Mead", options={"xatol": 1e-7}).x)
    assert_allclose([fit.prior.mean(), fit.prior.std() ** 2], [shape / rate, shape / rate**2], rtol=1e-5)


def test_covariates_that_do_not_matter_leave_the_fit_to_all_rows():
    rng, n = np.random.default_rng(0), 20_000
    trials = rng.integers(1, 200, n)
    y = rng.binomial(trials, rng.beta(2, 12, n))
    fit = rb.shrink(y, trials=trials, covariates=rng.normal(size=n))
    assert_allclose(fit.posterior(), rb.Bmix(y, trials, prior="auto").posterior(), rtol=1e-9)


@pytest.mark.parametrize("zeros", ["null", "null by group", "small rates"])
def test_zeros_are_nulls_unless_a_covariate_explains_them(zeros):
    rng, n = np.random.default_rng(0), 20_000
    z, group, trials = rng.normal(size=n), rng.random(n) < 0.4, rng.integers(20, 300, n)
    share = {"null": 0.4, "null by group": np.where(group, 0.7, 0.2), "small rates": 0.0}[zeros]
    centre = -1.5 + 0.5 * z - 5 * group * (zeros == "small rates")
    truth = special.expit(rng.normal(centre, 0.4)) * (rng.random(n) >= share)
    y = rng.binomial(trials, truth)
    table = rb.shrink(y, trials=trials, covariates={"z": z, "group": np.where(group, "a", "b")}).posterior()

    u = np.linspace(-2, 2, 81)[:, None]
    t = special.expit(centre + u)
    chances = (1 - share) * special.softmax(-0.5 * (u / 0.4) ** 2) * stats.binom.pmf(y, trials, t)
    bayes = (chances * t).sum(axis=0) / (chances.sum(axis=0) + share * (y == 0))
    assert np.mean((table["mean"] - truth) ** 2) < 1.01 * np.mean((bayes - truth) ** 2)
    assert_array_equal(np.median(table["median"][y == 0]) == 0, zeros != "small rates")
