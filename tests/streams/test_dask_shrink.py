"""`shrink` on Dask. The oracle is the fit in memory, which the tests of `shrinkage` hold to theirs."""

import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr, stdtr

import pyrebayes as rb
from pyrebayes.inputs.indexed import in_tree
from pyrebayes.shrinkage import all_levels

dask = pytest.importorskip("dask", reason="needs the [dask] extra")
da = pytest.importorskip("dask.array", reason="needs the [dask] extra")
dd = pytest.importorskip("dask.dataframe", reason="needs the [dask] extra")


def study(rng, n):
    se, z = np.exp(rng.uniform(-0.7, 0.7, n)), rng.normal(size=n)
    effect = np.where(rng.random(n) < 0.8, 0, rng.laplace(0, 2, n))
    columns = {"x": rng.normal(effect, se), "se": se, "z": z, "kind": rng.choice(["a", "b", "c"], n)}
    return pd.DataFrame(columns, index=pd.Index(np.arange(n)[::-1] * 3, name="gene"))


def cuts(n):
    """Uneven, with empty partitions and one of a single row."""
    return [0, 0, 1, n // 7, n // 7, n // 2, n - 3, n, n]


def as_frame(table):
    edges = cuts(len(table))
    parts = [dask.delayed(table.iloc[a:b], traverse=False) for a, b in itertools.pairwise(edges)]
    return dd.from_delayed(parts, meta=table.iloc[:0])


def as_array(values):
    return da.from_array(np.asarray(values), (tuple(np.diff(cuts(len(values)))), *[1] * (np.ndim(values) - 1)))


def refuse(*_, **__):
    raise AssertionError("something was computed")


def assert_same(lazy, fit, se, tolerance=1e-4):
    """The promise is a hundredth of a standard error. Only rounding should differ, but for the svalues' bins."""
    with dask.config.set(scheduler=refuse):
        table, words = lazy.posterior(), repr(lazy)
    assert isinstance(table, dd.DataFrame)
    assert words == repr(fit)
    table, truth = table.compute(), fit.posterior()
    assert list(table) == list(truth)
    pd.testing.assert_index_equal(table.index, truth.index, exact=False)
    assert (table.isna() == truth.isna()).all(axis=None)
    for name in ("mean", "sd", "median", "lower", "upper"):
        assert np.nanmax(np.abs(table[name] - truth[name]).to_numpy() / np.asarray(se)) < tolerance
    if "lfsr" in truth:
        assert (table.lfsr - truth.lfsr).abs().max() < tolerance
        assert (table.svalue - truth.svalue).abs().max() < 1e-3
        assert abs((table.svalue < 0.05).sum() - (truth.svalue < 0.05).sum()) <= 2


def both(table, call, mattered=(), se=None):
    lazy, fit = call(as_frame(table)), call(table)
    assert set(mattered) <= set(fit.mattered)
    assert_same(lazy, fit, table.se if se is None else se)
    return lazy, fit


CALLS = {
    "plain": lambda t: rb.shrink(t.x, t.se),
    "one se": lambda t: rb.shrink(t.x / t.se),
    "one df": lambda t: rb.shrink(t.x, t.se, df=8),
    "df by row": lambda t: rb.shrink(t.x, t.se, df=(t.z.abs() * 4).round() + 4),
    "frequencies": lambda t: rb.shrink(t.x, t.se, weights=(t.z.abs() * 2).round() + 1),
    "uneven weights": lambda t: rb.shrink(t.x, t.se, weights=np.exp(2 * t.z) * 1e-12),
    "missing": lambda t: rb.shrink(t.x.where(t.z < 1), t.se, covariates=t.kind.where(t.z > -1), na_rm=True),
    "silent": lambda t: rb.shrink(t.x, t.se.where(t.z < 2, np.inf)),
    "shared errors": lambda t: rb.shrink(t.x * 1.2 + 0.2 * t.se, t.se, errors="shared"),
    "kept": lambda t: rb.shrink(t.x, t.se, covariates=t[["z", "kind"]], keep="kind", follow_se=False, nulls=False),
    "cut": lambda t: rb.shrink(t.x.where((t.x / t.se).abs() > 2), t.se, min_z=2, na_rm=True),
}


@pytest.mark.parametrize("name", CALLS)
def test_each_argument(rng, name):
    both(study(rng, 4000), CALLS[name])


@pytest.mark.parametrize("n", [300, 140_000])
def test_covariates_on_sorted_rows(rng, n):
    table = study(rng, n)
    table["x"] += table.z + 2 * (table.kind == "b")
    both(table.sort_values("x"), lambda t: rb.shrink(t.x, t.se, covariates=t[["z", "kind"]]), ["z", "kind"])


def test_more_rows_than_a_block(rng):
    table = study(rng, 600_000).sort_values("se")
    both(table, lambda t: rb.shrink(t.x, t.se))


@pytest.mark.parametrize(("length", "block"), [(5, 8), (2**22 + 1, 2**19), (10**8, 2**16), (10**7, 100_000)])
def test_blocks_in_memory_merge_as_dasks_do(length, block):
    from pyrebayes.inputs.indexed import run_length
    from pyrebayes.streams.graphs import computed, tree

    def merge(one, other):
        return f"({one} {other})"

    parts, step, graph = [f"p{at}" for at in range(0, length, block)], run_length(block) // block, {}
    for at in range(0, len(parts), step):
        graph["leaf", at] = (in_tree, parts[at : at + step], merge, 1, block)
    assert in_tree(parts, merge, length, block) == computed(tree(graph, list(graph), merge))[0]


FORMS = {
    "arrays": lambda t: (as_array(t.x), da.from_array(t.se.to_numpy(), 700), as_array(t[["z", "w"]])),
    "unknown chunks": lambda t: (as_frame(t).x.values, as_frame(t).se.values, as_frame(t)[["z", "w"]].values),
    "a mapping": lambda t: (as_array(t.x), t.se.to_numpy(), {"z1": as_frame(t).z, "z2": t.w.to_numpy()}),
    "only covariates": lambda t: (t.x, t.se, as_frame(t.rename(columns={"z": "z1", "w": "z2"}))[["z1", "z2"]]),
    "other frames": lambda t: (as_frame(t).x, dd.from_pandas(t, 3, sort=False).se, t[["z", "w"]].to_numpy()),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_columns(rng, form):
    table = study(rng, 2000).assign(w=rng.random(2000))
    table["x"] += table.z
    x, se, covariates = FORMS[form](table)
    fit = rb.shrink(
        table.x if hasattr(x, "index") else table.x.to_numpy(), table.se, covariates=table[["z", "w"]].values
    )
    assert_same(rb.shrink(x, se, covariates=covariates), fit, table.se)


KINDS = {
    "known": lambda kind: kind.astype(pd.CategoricalDtype(["c", "unused", "b", "a"])),
    "unknown": lambda kind: kind.astype("category"),
    "truth": lambda kind: kind == "b",
    "objects": lambda kind: kind.astype(object),
    "nullable numbers": lambda kind: (kind == "b").astype("Int64"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_categories_that_no_partition_has_all_of(rng, kind):
    table = study(rng, 1500).sort_values("kind")
    table["x"] += 2 * (table.kind == "b")
    lazy, fit = both(table, lambda t: rb.shrink(t.x, t.se, covariates={"kind": KINDS[kind](t.kind)}), ["kind"])
    pd.testing.assert_frame_equal(lazy.trends(), fit.trends())


def schools(rng, n):
    """Of very uneven sizes. The effects are normal, so the best linear predictions are the Bayes rule."""
    code, se = (rng.random(n) ** 3 * 400).astype(int), rng.uniform(0.5, 2, n)
    x = rng.normal(3 + rng.normal(size=400)[code] + 0.7 * rng.normal(size=n), se)
    precision = 1 / (0.49 + se**2)
    centre = 3 + (np.bincount(code, precision * (x - 3)) / (1 + np.bincount(code, precision)))[code]
    best = centre + 0.49 * precision * (x - centre)
    return pd.DataFrame({"x": x, "se": se, "school": [f"s{at}" for at in code], "best": best})


@pytest.mark.parametrize("first_rows", [200_000, 0])
def test_many_categories(rng, monkeypatch, first_rows, tmp_path):
    monkeypatch.setattr(all_levels, "_ROWS", first_rows)
    table = schools(rng, 40_000).sort_values("x")
    lazy, fit = both(table, lambda t: rb.shrink(t.x, t.se, covariates=t.school), ["school"])
    assert np.sqrt(np.mean((fit.dy - table.best) ** 2)) < 0.025
    lazy.save(tmp_path / "fit.json")
    for each in (lazy, rb.load(tmp_path / "fit.json")):
        new = {"se": 1, "covariates": ["s0", "s399"]}
        assert np.allclose(each.predict([0, 5], **new), fit.predict([0, 5], **new))


@pytest.mark.parametrize(("size", "n"), [("trials", 3000), ("exposure", 3000), ("trials", 140_000)])
def test_counts(rng, size, n):
    table = study(rng, n).assign(k=rng.integers(5, 60, n))
    rate = expit(rng.normal(table.z / 2 - 1, 0.4))
    table["y"] = rng.binomial(table.k, rate) if size == "trials" else rng.poisson(table.k * rate)
    se = np.sqrt(rate * (1 - rate) / table.k)
    _, fit = both(table, lambda t: rb.shrink(t.y, covariates=t[["z"]], **{size: t.k}), ["z"], se)
    assert np.mean((fit.dy - rate) ** 2) < 0.7 * np.mean((table.y / table.k - rate) ** 2)


def results(table, tool):
    z, rows = table.x / table.se, np.arange(len(table))
    if tool == "DESeq2":
        p = np.where(rows % 50, 2 * ndtr(-np.abs(z)), np.nan)
        return pd.DataFrame({"baseMean": 9.0, "log2FoldChange": table.x, "lfcSE": table.se, "stat": z, "pvalue": p})
    if tool == "limma":
        return pd.DataFrame({"logFC": table.x, "AveExpr": 5.0, "t": z, "P.Value": 2 * stdtr(7, -np.abs(z)), "B": 0.0})
    test = np.where(rows < len(table) // 3, "AGE", "ADD")
    return pd.DataFrame({"TEST": test, "OR": np.exp(table.x), "LOG(OR)_SE": table.se, "Z_STAT": z})


@pytest.mark.parametrize(("tool", "df"), [("DESeq2", None), ("DESeq2", 9), ("limma", None), ("PLINK", None)])
def test_a_table_of_results(rng, recwarn, tool, df):
    table = study(rng, 3000)
    lazy, fit = both(results(table, tool), lambda t: rb.shrink(t, df=df), se=table.se)
    said = [str(each.message) for each in recwarn]
    assert said[: len(said) // 2] == said[len(said) // 2 :]
    assert any("left out" in each for each in said) == (tool != "limma")
    assert lazy.ratios == fit.ratios == (tool == "PLINK")


def test_a_table_with_df_by_row_and_covariates(rng):
    table = study(rng, 2000).rename(columns={"x": "estimate", "z": "age"})
    df = rng.integers(5, 30, 2000)
    fit = rb.shrink(table, df=df, covariates=table[["age"]])
    for given in (df, as_array(df)):
        frame = as_frame(table)
        assert_same(rb.shrink(frame, df=given, covariates=frame[["age"]]), fit, table.se)


def test_rows_that_a_shuffle_puts_in_any_order(rng):
    table = study(rng, 3000)
    frame = dd.from_pandas(table, 4).shuffle("kind")
    lazy = rb.shrink(frame.x, frame.se)
    joined = frame.assign(mean=lazy.posterior()["mean"]).compute()
    assert np.allclose(joined["mean"], lazy.predict(joined.x.to_numpy(), se=joined.se.to_numpy()))


def test_the_other_methods(rng, tmp_path):
    table = study(rng, 3000).assign(w=lambda t: (t.z.abs() * 2).round())
    table["x"] += table.z * (table.x.abs() > 2 * table.se)
    frame = as_frame(table)
    lazy, fit = (rb.shrink(t.x, t.se, covariates=t[["z", "kind"]], keep="z", weights=t.w) for t in (frame, table))
    assert lazy.logLik == pytest.approx(fit.logLik, abs=1e-6)
    assert lazy.gap == pytest.approx(fit.gap, abs=1e-4)
    assert lazy.check() == fit.check()
    for ask in (lambda f: f.dy, lambda f: f.predict(Loss=1), lambda f: f.Lfdr(cnull=0), lambda f: f.marginal()):
        assert np.allclose(ask(lazy).compute(), ask(fit))
    found, truth = lazy.discoveries(0.1).compute(), fit.discoveries(0.1)
    assert np.allclose(found[["lfdr", "qvalue"]], truth[["lfdr", "qvalue"]], atol=1e-3)
    assert (found.selected != truth.selected).sum() <= 1 < truth.selected.sum()
    assert np.allclose(lazy.posterior_draws(rng=0), fit.posterior_draws(rng=0))
    new = fit.posterior(table.x, se=table.se, covariates=table[["z", "kind"]])
    lazy.save(tmp_path / "fit.json")
    for each in (lazy, fit, rb.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(lazy))):
        assert np.allclose(
            each.posterior(frame.x, se=frame.se, covariates=frame[["z", "kind"]]).compute(), new, atol=1e-3
        )


def test_errors_name_the_cause(rng):
    table = study(rng, 2000).reset_index(drop=True)
    table.loc[[1200, 1999], "z"] = np.nan
    frame = as_frame(table)
    with pytest.raises(ValueError, match=r"covariate z must have no missing.*2 rows fail, the first at position 1200"):
        rb.shrink(frame.x, frame.se, covariates=frame[["z"]])
    with pytest.raises(ValueError, match="'estimate' must not be missing: 2 rows fail, the first at position 1200"):
        rb.shrink(frame[["z", "se"]].rename(columns={"z": "estimate"}))
    with pytest.raises(ValueError, match="covariate z1 has length 1999, but estimate has length 2000"):
        rb.shrink(frame.x, frame.se, covariates=da.ones(1999))
    with pytest.raises(TypeError, match="covariate day holds datetime64 values"):
        rb.shrink(frame.x, frame.se, covariates={"day": dd.to_datetime(frame.se)})
    with pytest.raises(ValueError, match="covariate name has a category for each row"):
        rb.shrink(frame.x, frame.se, covariates={"name": "g" + frame.x.astype(str)})
    with pytest.raises(TypeError, match="by needs the observations in memory"):
        rb.shrink(frame.x, by=frame.kind)
    with pytest.raises(ValueError, match="a table gives its own standard errors"):
        rb.shrink(frame, frame.se)
    with pytest.raises(ValueError, match="nothing to fit"):
        rb.shrink(frame.x * np.nan, na_rm=True)
    fit = rb.shrink(frame.x, frame.se, covariates=frame.kind)
    with pytest.raises(ValueError, match=r"must be a category that the fit had .* not 'x[abc]'"):
        fit.predict(frame.x, se=frame.se, covariates={"kind": "x" + frame.kind})


def test_data_that_changes_between_passes_is_refused():
    x = da.zeros(3000, chunks=1000).map_blocks(lambda block: np.random.default_rng().normal(block), dtype=float)
    with pytest.raises(RuntimeError, match="persist"):
        rb.shrink(x)


def test_memory_does_not_grow_with_the_rows():
    def peak(n):
        rng = da.random.default_rng(0)
        x = rng.normal(0, 2, n, chunks=2**18)
        with dask.config.set(scheduler="synchronous"):
            tracemalloc.start()
            assert 0 < rb.shrink(x).posterior().svalue.mean().compute() < 0.5
            _, most = tracemalloc.get_traced_memory()
            tracemalloc.stop()
        return most

    # Holding one column would add 25 MB.
    assert -peak(2**20) + peak(2**22) < 8e6


def test_a_workers_tasks_share_what_their_function_holds():
    from pyrebayes.streams.graphs import Packed

    table = np.arange(100_000.0)
    sent = pickle.dumps(Packed(lambda: table))
    one, other = pickle.loads(sent), pickle.loads(sent)
    assert one() is other()
    assert np.array_equal(one(), table)
