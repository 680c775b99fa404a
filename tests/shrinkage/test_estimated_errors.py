"""`shrink` with `df`."""

import numpy as np
import pytest
from comparisons import assert_allclose, assert_frame_equal
from scipy import stats

import pyrebayes as rb
from pyrebayes.families.scale_mixture import ScaleMixture
from pyrebayes.families.shapes import INVERSE_GAMMA
from pyrebayes.priors.prior import mixture
from pyrebayes.shrinkage import noise


@pytest.mark.parametrize("df", [1, 2.3, 4, 30, 47.5, 1e5])
def test_the_error_is_a_mixture_of_students(df):
    centres, masses, d0 = np.array([0.5, 3]), np.array([0.6, 0.4]), np.array([12.0, 4.0])
    se, x = np.geomspace(0.3, 4, 9)[:, None], np.array([0, 1, 2.5, 5])
    shares = masses * stats.f.pdf(se**2 / centres, df, d0) / centres
    shares, scale = shares / shares.sum(axis=1, keepdims=True), np.sqrt((d0 * centres + df * se**2) / (d0 + df))
    typical = (shares * scale).sum(axis=1)
    rule = noise.scales(mixture(centres, masses, np.sqrt(2 / d0), INVERSE_GAMMA), se[:, 0], np.full(9, df))
    for z in x:
        right = (shares * stats.t.pdf(z * typical[:, None], d0 + df, scale=scale)).sum(axis=1)
        got = ScaleMixture().log_kernel(ScaleMixture.rows(z * typical, *rule, None), np.zeros(1))
        assert_allclose(np.exp(got), right, rtol=0.005)


def sample(seed, n):
    rng = np.random.default_rng(seed)
    sigma, effect = np.sqrt(8 / rng.chisquare(8, n)), np.where(rng.random(n) < 0.9, 0, rng.normal(0, 5, n))
    return effect, rng.normal(effect, sigma), sigma * np.sqrt(rng.chisquare(4, n) / 4)


def test_signs_and_intervals_mean_what_they_say():
    effect, x, se = sample(0, 6000)
    wrong = {}
    for df in (None, 4):
        table = rb.shrink(x, se, df=df).posterior(level=0.9)
        called = table.svalue <= 0.05
        wrong[df] = np.mean(np.sign(table["mean"][called]) != np.sign(effect[called]))
    assert called.sum() > 200
    assert wrong[4] < 0.08 < 0.2 < wrong[None]
    assert np.mean((table.lower <= effect) & (effect <= table.upper)) > 0.87


def test_posteriors_agree_with_integration_and_survive_saving(tmp_path):
    _, x, se = sample(1, 300)
    fit = rb.shrink(x, se, df=4, prior=rb.Prior([0, 1], [0.7, 0.3], sd=[0, 3]))
    variances = rb.ChiSqmix(se**2, 4, prior="auto").prior
    t = variances.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    chance = stats.gamma.pdf(se**2, 2, scale=t / 2)
    null, slab = 0.7 * chance * stats.norm.pdf(x, 0, t**0.5), 0.3 * chance * stats.norm.pdf(x, 1, (9 + t) ** 0.5)
    total = (null + slab).sum(axis=0)
    assert_allclose(fit.dy, (slab * (t + 9 * x) / (9 + t)).sum(axis=0) / total, atol=0.02, rtol=0.01)
    assert_allclose(fit.select(alternative="two-sided").lfdr, null.sum(axis=0) / total, atol=0.01)
    fit.save(tmp_path / "fit.json")
    assert np.isfinite(fit.posterior()).all(axis=None)
    assert_frame_equal(rb.load(tmp_path / "fit.json").posterior(x, se=se), fit.posterior())


def test_many_degrees_of_freedom_are_known_errors():
    _, x, se = sample(2, 300)
    known = rb.shrink(x, se, prior="conjugate").dy
    for df in (np.inf, np.where(np.arange(300) % 2, np.inf, 1e7)):
        assert_allclose(rb.shrink(x, se, df=df, prior="conjugate").dy, known, atol=2e-3)


def test_covariates_and_df_together():
    rng = np.random.default_rng(3)
    z, df = rng.normal(size=800), rng.integers(3, 9, 800)
    effect = rng.normal(5 + 2 * z, 0.7)
    fit = rb.shrink(rng.normal(effect), np.sqrt(rng.chisquare(df) / df), df=df, covariates=z)
    table = fit.posterior(level=0.9)
    assert fit.mattered == {"z1": ("centre",)}
    assert np.mean((table["mean"] - effect) ** 2) < 1.15 * 0.49 / 1.49
    assert np.mean((table.lower <= effect) & (effect <= table.upper)) > 0.85
    assert 0 <= fit.gap < 10


def test_constant_rows_bend_no_trend(rng):
    se, effects = rng.lognormal(-1, 0.3, 4000), rng.normal(0, 1.5, 4000) * (rng.random(4000) < 0.1)
    x = rng.normal(effects, se)
    fit = rb.shrink(np.r_[x, np.zeros(80)], np.r_[se, np.full(80, 1e-12)])
    assert not fit.mattered
    assert abs(fit.discoveries().selected.sum() - rb.shrink(x, se).discoveries().selected.sum()) < 10


@pytest.mark.parametrize("unit", [1e-80, 1e80])
def test_estimated_errors_in_extreme_units_give_the_same_answers(unit, rng):
    x, se = rng.normal(0, 2, 300), np.sqrt(rng.chisquare(4, 300) / 4)
    assert_allclose(rb.shrink(unit * x, unit * se, df=4).dy / unit, rb.shrink(x, se, df=4).dy, atol=0.01)
