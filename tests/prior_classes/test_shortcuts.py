"""What spares the fit of an average its work must leave its answer alone."""

import numpy as np
import pytest
from comparisons import assert_allclose
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pyrebayes as rb
from pyrebayes import solvers
from pyrebayes.families.normal import Normal
from pyrebayes.families.shapes import NORMAL
from pyrebayes.inputs.rows import Rows
from pyrebayes.prior_classes import descent, members
from pyrebayes.prior_classes.ladders import lattice, rungs, with_null
from pyrebayes.prior_classes.observations import Observations


def observed(x, se, weights=None):
    total = len(x) if weights is None else weights.sum()
    return Observations(Normal(), NORMAL, Rows({"x": x, "sigma": se}, weights), total, solvers.Settings(aim=1e-11))


def among(rng, n, shares, *draws):
    return np.choose(rng.choice(len(shares), n, p=shares), [np.broadcast_to(each, n) for each in draws])


EFFECTS = {
    "sparse": lambda rng, n: among(rng, n, [0.85, 0.15], 0.0, rng.laplace(0, 2, n)),
    "a peak that is split": lambda rng, n: among(rng, n, [0.43, 0.42, 0.15], 0.8, -0.8, rng.laplace(0, 2, n)),
    "a small lump": lambda rng, n: among(rng, n, [0.8, 0.18, 0.02], 0.0, rng.laplace(0, 2, n), 3.0),
    "a peak beside 0": lambda rng, n: among(rng, n, [0.85, 0.075, 0.075], 0.3, 3.0, -3.0),
    "a comb": lambda rng, n: 3 * np.round(rng.normal(0, 3, n)),
    "wide": lambda rng, n: rng.gamma(2, 1000, n),
    "far apart": lambda rng, n: among(rng, n, [0.5, 0.5], rng.normal(-40, 1, n), rng.normal(30, 20, n)),
}


@pytest.mark.parametrize("name", EFFECTS)
def test_an_average_is_the_same_as_if_every_rung_were_fitted(name, monkeypatch):
    rng = np.random.default_rng(5)
    se = np.exp(rng.uniform(-0.7, 0.7, 20_000))
    x = rng.normal(EFFECTS[name](rng, se.size), se)
    quick = rb.HGmix(x, se, prior="auto").posterior(x[:2000], sigma=se[:2000])
    for shortcut in ("outclass", "outfit"):
        monkeypatch.setattr(descent.Rivals, shortcut, lambda *_: False)
    monkeypatch.setattr(Observations, "blurred", lambda data, _: data)
    whole = rb.HGmix(x, se, prior="auto").posterior(x[:2000], sigma=se[:2000])
    assert_allclose(quick["mean"] / se[:2000], whole["mean"] / se[:2000], atol=0.03)
    assert_allclose(quick["lfsr"], whole["lfsr"], atol=0.02)


@pytest.mark.parametrize("name", [name for name in EFFECTS if name != "wide"])
def test_probes_find_much_of_what_centred_normals_miss_and_little_more(name, rng):
    se = np.exp(rng.uniform(-0.7, 0.7, 20_000))
    data = observed(rng.normal(EFFECTS[name](rng, se.size), se), se)
    widths = rungs(data.finest, 200)
    centred = members.free_masses(data, "", *with_null(0 * widths, widths))
    free = members.free_masses(data, "", *with_null(*lattice(data, 0.3, 0.0)))
    gain = free.height - centred.height - (free.size - centred.size) / 2
    assert 0.4 * gain - 5 < descent.missed(data, centred) < 1.2 * gain + 10


@pytest.mark.parametrize(("null_rows", "blended"), [(0.0, False), (3.0, False), (3.0, True)])
def test_tiles_give_the_optimum_and_the_scores_of_the_whole_matrix(null_rows, blended, rng, monkeypatch):
    se = 10 ** rng.uniform(-2, 1, 3000)
    x = np.append(rng.normal(among(rng, 2999, [0.2, 0.8], 0.0, rng.gamma(2, 30, 2999)), se[1:]), 5e3)
    data = observed(x, se, rng.integers(1, 4, 3000).astype(float))
    centres, widths = with_null(*lattice(data, 2.0, 0.0))
    blend = np.kron(np.eye(centres.size), [[0.5], [0.5]])[1:-1] if blended else None
    if blended:
        blend[0, 0], blend[-1, -1] = 1, 1
        centres, widths = (np.repeat(each, 2)[1:-1] for each in (centres, widths))
        centres = centres + np.arange(centres.size) % 2
    whole = members._dense(data, centres, widths, null_rows, blend)
    monkeypatch.setattr(members, "_LARGE", 0)
    tiled = members._tiled(data, centres, widths, null_rows, blend)
    assert data.runs.reach(centres, widths).mean() < 0.8
    assert_allclose(tiled.logs, whole.logs, atol=1e-7)
    assert_allclose(tiled.leverages, whole.leverages, atol=1e-5)

    matrix = stats.norm.pdf(x[:, None], centres, np.hypot(se[:, None], widths))
    matrix = matrix @ blend if blended else matrix
    gradient = data.counts / (matrix @ tiled.masses) @ matrix
    gradient[0] += null_rows and null_rows / tiled.masses[0]
    assert_allclose(tiled.logs, np.log(matrix @ tiled.masses), atol=1e-10)
    assert gradient.max() / (data.total + null_rows) < 1 + 1e-10


@pytest.mark.parametrize("null_rows", [0.0, 3.0])
def test_wide_cells_score_a_rung_as_the_rows_do(null_rows, rng):
    se = np.exp(rng.uniform(-2, 2, 20_000))
    data = observed(rng.normal(among(rng, se.size, [0.1, 0.9], 0.0, rng.gamma(2, 300, se.size)), se), se)
    components = with_null(*lattice(data, 80.0, 0.0))
    rough, exact = (members.free_masses(each, "", *components, null_rows) for each in (data.blurred(80.0), data))
    assert rough.held_out.size < 0.3 * exact.held_out.size
    assert_allclose([rough.score, rough.height, rough.size], [exact.score, exact.height, exact.size], rtol=0, atol=0.01)


def test_a_run_keeps_every_bump_if_a_row_is_far_from_them_all():
    data = observed(np.r_[np.zeros(5), -300.0, -30.0], np.ones(7))
    ((tile, shifts),) = data.runs.tiles(np.array([0.0, 50.0, -320.0]), np.full(3, 0.1))
    logs = stats.norm.logpdf(data.rows.x[tile.rows, None], [0.0, 50.0, -320.0], np.hypot(1, 0.1))
    assert_allclose(shifts, logs.max(axis=1))


@given(seed=st.integers(0, 10**6), decades=st.sampled_from([0.0, 1.0, 12.0, 100.0]), share=st.floats(1e-4, 0.8))
def test_the_width_that_is_seen_solves_its_equation(seed, decades, share):
    se = 10 ** (decades * np.random.default_rng(seed).uniform(-1, 1, 40))
    with np.errstate(all="ignore"):
        width = observed(np.zeros(40), se).width_seen_by(40 * share)
    assert_allclose((np.hypot(1, se / width) ** -4).sum(), 40 * share, rtol=1e-8)
