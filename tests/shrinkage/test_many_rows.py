"""The search for trends on many rows, where it takes a subsample and a faster way to the peak."""

import numpy as np
import pytest
from comparisons import assert_allclose, assert_array_equal
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import pyrebayes as rb
from pyrebayes.shrinkage import regression
from pyrebayes.shrinkage.design import DesignMatrix
from pyrebayes.shrinkage.normal_model import NormalModel


@pytest.mark.parametrize("seed", [0, 1, 42])
def test_rows_that_were_simulated_from_a_usual_seed_are_not_chosen_by_it(seed):
    rng, n = np.random.default_rng(seed), 100_000
    z = rng.random(n) - 0.5
    effects = 8 * np.maximum(z, 0) + rng.normal(0, 0.3, n)
    fit = rb.shrink(rng.normal(effects), covariates=z)
    assert np.mean((fit.dy - effects) ** 2) < 1.05 * 0.09 / 1.09


@given(seed=st.integers(0, 10**6), n=st.integers(1, 700), share=st.sampled_from([0.2, 0.6, 1.0]))
def test_a_design_multiplies_as_its_matrix_does(seed, n, share):
    rng = np.random.default_rng(seed)
    indicators = np.eye(4)[rng.integers(0, 4, n)]
    bases = [rng.normal(size=(n, 5)), csr_array(indicators), rng.normal(size=(3, n)).T]
    whole, used = np.hstack([bases[0], indicators, bases[2]]), rng.random(12) < share
    design, slopes, weights = DesignMatrix(bases, used), rng.normal(size=(3, 12)) * used, rng.random((2, n))
    assert_allclose(design.times(slopes), slopes @ whole.T, atol=1e-12)
    assert_allclose(design.sums(weights) * used, weights @ whole * used, atol=1e-11)
    grams, both = np.einsum("pi,ia,ib->pab", weights, whole, whole), np.outer(used, used)
    assert_allclose(design.grams(weights) * both, grams * both, atol=1e-10)


@pytest.mark.parametrize("anchored", [False, True])
@pytest.mark.parametrize("shape", [regression.ONE_PEAK, regression.ANY_SHAPE], ids=["one peak", "any shape"])
def test_the_faster_way_climbs_as_high_as_em_and_finds_the_true_slopes(anchored, shape, rng, monkeypatch):
    n = regression.MANY + 1
    z = rng.normal(size=(n, 1))
    effects = (3 + z[:, 0] + np.exp(0.4 * z[:, 0]) * rng.standard_t(6, n)) * (rng.random(n) > 0.4 * anchored)
    model = NormalModel(rng.normal(effects, 0.5), np.full((1, n), 0.5), np.ones((1, n)), np.ones(n))

    def fitted():
        return regression.regress(model.under(anchored, shape), [regression.Block(z, [np.ones(1)])], False)

    fast = fitted()
    monkeypatch.setattr(regression, "MANY", n)
    assert fast.score > fitted().score - 1
    assert_allclose([role[0][0] for role in fast.slopes], [1, 0.4, 0], atol=0.06)


@pytest.mark.parametrize("df", [None, 5])
def test_a_long_table_is_that_of_its_rows_taken_a_few_at_a_time(df, rng):
    se = rng.uniform(0.5, 2, 9000)
    x = rng.normal(rng.laplace(0, 3, 9000) * (rng.random(9000) < 0.1), se)
    se *= np.sqrt(rng.chisquare(df, 9000) / df) if df else 1
    fit, few = rb.shrink(x, se, df=df), slice(0, None, 10)
    assert fit.prior.null_mass > 0.5
    alone = fit.posterior(x[few], se=se[few], **{"df": df} if df else {})
    assert_array_equal(fit.posterior().to_numpy()[few, :3], alone.to_numpy()[:, :3])
    assert_allclose(fit.posterior().to_numpy()[few, :6], alone.to_numpy()[:, :6], rtol=1e-12)
