"""Rates of 0, degenerate conjugates, uneven weights, groups' sizes, rare classes and constant rows."""

import numpy as np
import pytest

import pyrebayes as rb
from pyrebayes.engine.continuous import observations
from pyrebayes.families.normal import Normal
from pyrebayes.inputs.sample import Sample
from pyrebayes.plots.priors import density_points
from pyrebayes.priors.covariates import Covariate
from pyrebayes.priors.trends import Trends
from pyrebayes.shrinkage.subsampling import subsample


@pytest.mark.parametrize("share", [0.3, 1.0])
def test_rates_of_exactly_zero_are_found_only_where_they_are(share):
    rng = np.random.default_rng(0)
    truth = rng.beta(3, 20, 1000) * (rng.random(1000) < share)
    for fit in (
        rb.Poismix(rng.poisson(50 * truth), exposure=50, prior="auto"),
        rb.Bmix(rng.binomial(50, truth), 50, prior="auto"),
    ):
        table, chosen = fit.posterior(level=0.9), fit.select(fdr=0.05).selected
        assert abs(fit.prior.null_mass - (1 - share)) < 0.15
        assert chosen.sum() > 800 * share
        assert np.mean(truth[chosen] == 0) < 0.1
        assert np.mean((table.lower <= truth) & (truth <= table.upper)) > 0.86


def test_a_degenerate_conjugate_prior_says_so():
    with pytest.warns(rb.PriorWarning, match="width 0"):
        rb.HGmix([0.2, 0.25, 0.18, 0.3], 0.3, prior="conjugate").posterior()
    rng = np.random.default_rng(0)
    with pytest.warns(rb.PriorWarning, match="infinite"):
        fit = rb.ChiSqmix(np.exp(3 * rng.normal(size=300)) * rng.chisquare(1, 300), 1, prior="conjugate")
    assert np.isinf(fit.dy).any()


def test_uneven_weights_count_for_kishs_number():
    weights = np.exp(2 * np.random.default_rng(0).normal(size=1000))
    source = Sample(Normal(), {"x": np.arange(1000.0), "sigma": 1}, weights)
    assert observations(source) == pytest.approx(weights.sum() ** 2 / (weights @ weights))


def test_the_variances_follow_the_groups_sizes():
    rng = np.random.default_rng(0)
    size = rng.choice([3, 30], 3000, p=[0.2, 0.8])
    truth, sd = rng.normal(0, 2, 3000) * (rng.random(3000) < 0.1), size**-0.5
    fit = rb.shrink(rng.normal(truth, sd), sd * np.sqrt(rng.chisquare(size - 1) / (size - 1)), df=size - 1)
    found = fit.discoveries().selected
    assert found.sum() > 150
    assert np.mean(truth[found] == 0) < 0.09


def test_the_search_sees_all_of_a_rare_class():
    rare, covariate = np.arange(100_000) % 200 == 0, Covariate("rare", ("no", "yes"))
    source = Sample(Trends((covariate,)).schema(Normal()), {"x": rare * 1.0, "sigma": 1, covariate.column: rare})
    rows = subsample(source, 5000, [covariate]).gather()
    assert rows.x.sum() == 500
    assert len(rows) < 6000


def test_constant_rows_do_not_set_the_priors_detail():
    rng = np.random.default_rng(0)
    se = np.where(np.arange(1000) < 20, 1e-15, 0.3)
    prior = rb.HGmix(rng.normal(0, se), se, prior="auto").prior
    assert prior.widths[prior.widths > 0].min() > 1e-3


def test_the_picture_reaches_rare_effects():
    _, low, high = density_points(rb.Prior([0, 0], [0.9995, 0.0005], sd=[0.01, 4]), np.zeros(1))
    assert low < -8 < 8 < high
