"""`shrink` with `trials`, `exposure`, `by`, `keep` and many categories."""

import pickle

import numpy as np
import pandas as pd
import pytest
from comparisons import assert_allclose, assert_frame_equal
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import pyrebayes as rb
from pyrebayes.inputs.rows import Rows
from pyrebayes.shrinkage.groups import RawGroups
from pyrebayes.shrinkage.rates import Events, RateModel, Successes
from pyrebayes.shrinkage.regression import ONE_PEAK


def covered(fit, truth):
    table = fit.posterior(level=0.9)
    return np.mean((table.lower <= truth) & (truth <= table.upper))


def mse(guess, truth):
    return np.mean((guess - truth) ** 2)


def survives(fit, tmp_path, *new, **known):
    from matplotlib.figure import Figure

    fit.save(tmp_path / "fit.json")
    for copy in rb.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert_frame_equal(copy.posterior(*new, **known), fit.posterior(*new, **known))
        assert_frame_equal(copy.trends(), fit.trends())
        assert repr(copy) == repr(fit)
    for kind in "prior", "marginal", "bayes", "trend":
        assert fit.plot(kind, Figure().add_subplot()).lines
    assert 0 <= fit.gap < 10


@pytest.mark.parametrize("kind", ["trials", "exposure"])
def test_rates_are_near_bayes(kind, tmp_path):
    rng, link = np.random.default_rng(0), special.expit if kind == "trials" else np.exp
    size, z, u = rng.integers(0, 200, 600), rng.normal(size=600), np.linspace(-2, 2, 201)[:, None]
    truth, t = link(-3 + 0.6 * z + rng.normal(0, 0.3, 600)), link(-3 + 0.6 * z + u)
    y = rng.binomial(size, truth) if kind == "trials" else rng.poisson(size * truth)
    chances = stats.binom.pmf(y, size, t) if kind == "trials" else stats.poisson.pmf(y, size * t)
    bayes = np.average(t, axis=0, weights=chances * stats.norm.pdf(u, 0, 0.3))
    fit = rb.shrink(y, covariates={"z": z}, **{kind: size})
    assert mse(fit.dy, truth) < 1.1 * mse(bayes, truth)
    assert covered(fit, truth) > 0.85
    slope = fit.trends().query("covariate == 'z' and moves == 'centre'").iloc[0]
    assert abs(slope.estimate - 0.6) < 3 * slope.se < 0.12
    survives(fit, tmp_path, [0, 7], covariates={"z": [0, 1]}, **{kind: [10, 50]})


def test_the_share_of_zero_rates_follows_a_covariate():
    rng = np.random.default_rng(0)
    kind = rng.random(800) < 0.5
    truth = rng.gamma(5, 2, 800) * (rng.random(800) < np.where(kind, 0.8, 0.2))
    fit = rb.shrink(rng.poisson(truth), exposure=1, covariates={"kind": kind})
    assert fit.mattered == {"kind": ("share of nulls",)}
    new = fit.select([0, 0], exposure=0, covariates={"kind": [True, False]})
    assert_allclose(new.lfdr, [0.2, 0.8], atol=0.06)


@pytest.mark.parametrize("family", [Successes(), Events()])
def test_the_working_likelihoods_slopes_are_its_derivatives(family):
    rows = Rows({"estimate": np.array([0.0, 3, 20]), family.size: np.array([5.0, 30, 21])})
    model, at = RateModel(family, rows, True, ONE_PEAK, -0.5), np.random.default_rng(0).normal(-1, 0.5, (3, 3))
    steps = 1e-5 * np.eye(9).reshape(9, 3, 3)
    assert_allclose(
        model.at(at)[1].ravel(), [(model.at(at + h)[0] - model.at(at - h)[0]) / 2e-5 for h in steps], 0, 1e-4
    )


@pytest.mark.parametrize(
    ("first", "arguments", "words"),
    [
        ([1, 2], {"trials": 5, "exposure": 2}, "cannot go with exposure"),
        ([1, 2], {"trials": 5, "se": 2}, "cannot go with se"),
        ([1, 2], {"by": [1, 1], "df": 2}, "cannot go with df"),
        ([1, 2], {"by": [1, 1], "weights": [1, 2]}, "cannot go with weights"),
        ([1, 6], {"trials": 5}, "must not exceed trials"),
        ([0.2, 0.4], {"exposure": 5}, "cannot be fractions"),
        ([1, 2], {"by": [1, 1], "covariates": [3, 4]}, "constant within each group"),
        ([1, 2], {"by": [1, 2]}, "one observation"),
        ([1, 1, 2, 2], {"by": [1, 1, 2, 2]}, "constant within every group"),
        ([1, 2, 3], {"by": ["a", "a", None]}, "by must have no missing"),
        ([1, 2], {"covariates": {"a": [1, 2]}, "keep": "b"}, "keep must name"),
        ([1, 2], {"covariates": {"a": [1, 1]}, "keep": "a"}, "same in every row"),
    ],
)
def test_bad_input_is_named(first, arguments, words):
    with pytest.raises(ValueError, match=words):
        rb.shrink(first, **arguments)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from("abcd"), st.integers(-9, 9)), min_size=1, max_size=30))
def test_moments_are_pandass_and_the_halves_add_up(pairs):
    by, x = map(list, zip(*pairs, strict=True))
    groups, table = RawGroups(x, by, {}, False), pd.Series(x).groupby(by)
    assert_allclose(groups.moments, [table.size(), table.mean(), table.var(ddof=0) * table.size()], atol=1e-9)
    a, b = groups.halves(0)
    between = a.size * b.size / (a.size + b.size) * (a.mean - b.mean) ** 2
    assert_allclose(a.squares + b.squares + between, groups.moments.squares, atol=1e-9)


def test_skew_is_not_taken_for_effects_but_real_ones_are_found():
    rng = np.random.default_rng(0)
    by = np.repeat(np.arange(300), rng.integers(1, 60, 300))
    fit = rb.shrink(10 * rng.lognormal(-1.125, 1.5, by.size), by=by)
    assert np.abs(fit.dy - 10).max() < 3
    assert covered(fit, 10) > 0.9
    truth = np.where(np.arange(300) % 30, 0, 5)
    assert mse(rb.shrink(rng.normal(truth[by], 3), by=by).dy, truth) < 0.4 * np.mean(
        1 / (1 / 0.8 + np.bincount(by) / 9)
    )


def test_unequal_variances_lone_rows_and_constant_groups(tmp_path):
    rng = np.random.default_rng(0)
    by, truth, z = np.repeat(np.arange(400), rng.integers(1, 25, 400)), rng.normal(5, 1, 400), rng.normal(size=400)
    truth += z
    x = rng.normal(truth[by], 3 * rng.lognormal(0, 0.9, 400)[by])
    x[by == 7], x[by == 9] = truth[7], np.nan
    names = np.array([f"g{at:03}" for at in by])
    fit = rb.shrink(x[::-1], by=names[::-1], covariates={"z": z[by][::-1]}, na_rm=True)
    table = fit.posterior()
    assert "own variance" in repr(fit)
    assert list(table.index) == sorted(set(names))
    assert list(table.index[table["mean"].isna()]) == ["g009"]
    assert table.sd.min() > 0.02
    assert covered(fit, truth) > 0.86
    new = {"by": names[by < 3], "covariates": {"z": z[by[by < 3]]}}
    assert_allclose(fit.posterior(x[by < 3], **new)["mean"], table["mean"][:3])
    survives(fit, tmp_path, x[by < 3], **new)


def test_a_kept_covariate_has_least_squares_effects():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"z": rng.normal(0, 5, 1000), "site": rng.choice(["a", "b"], 1000)})
    x = rng.normal(4, 1.5, 1000)
    found = rb.shrink(x, covariates=table, keep=["z", "site"]).trends().set_index("term")
    design = np.column_stack([np.ones(1000), table.z, np.where(table.site == "a", 1, -1)])
    errors = x.std() * np.sqrt(np.linalg.inv(design.T @ design).diagonal()[1:])
    assert_allclose(found.se[["slope", "a"]], errors, 0.1)
    assert (np.abs(found.estimate[["slope", "a"]] - np.linalg.lstsq(design, x)[0][1:]) < 0.4 * errors).all()


def test_many_categories_give_the_best_linear_predictions(tmp_path):
    rng = np.random.default_rng(0)
    level = rng.integers(0, 1500, 4000)
    x = rng.normal(truth := rng.normal(rng.normal(3, 1, 1500)[level], 0.5))
    table = pd.DataFrame({"level": level, "noise": rng.integers(0, 300, 4000)}).astype(str)
    fit = rb.shrink(x, covariates=table)
    centre = 3 + (np.bincount(level, x - 3) / (np.bincount(level) + 1.25))[level]
    assert fit.mattered == {"level": ("centre",)}
    assert mse(fit.dy, truth) < 1.04 * mse(centre + 0.2 * (x - centre), truth)
    assert 0.87 < covered(fit, truth) < 0.93
    survives(fit, tmp_path, [1, 2], covariates=table[:2])


def test_many_categories_that_differ_in_their_share_of_nulls(rng):
    code, se = (rng.random(40_000) ** 2 * 200).astype(int), np.exp(rng.uniform(-0.7, 0.7, 40_000))
    null = special.expit(rng.normal(1, 1.3, 200))[code]
    effects = np.where(rng.random(code.size) < null, 0, rng.normal(0, 3, code.size))
    x = rng.normal(effects, se)
    odds = null / (1 - null) * stats.norm.pdf(x, 0, se) / stats.norm.pdf(x, 0, np.hypot(3, se))
    bayes = x * 9 / (9 + se**2) / (1 + odds)
    fit = rb.shrink(x, se, covariates={"set": pd.Categorical(code)})
    assert fit.mattered == {"set": ("share of nulls",)}
    assert np.mean((fit.dy - effects) ** 2) < 1.015 * np.mean((bayes - effects) ** 2)
