# %% [markdown]
# # How compression works
#
# **How can a few dozen points stand in for all my data, and when can they not?**
#
# The log-likelihood is a sum of `log g(x[i])`, where `g` is the mixture's density. Whatever the prior, `log g` is
# smooth, so it is close to a polynomial, and the sum of a polynomial depends only on the data's moments. A Gauss rule
# is J weighted nodes with the same first 2J - 1 moments as the data. Fitting those nodes is Algorithm 1 of Yan Zhang,
# "Fast computation and theoretical guarantees for the NPMLE in exponential family mixtures".
#
# We use the paper's data, and two harder sets. All have standard normal noise.

# %%
import os
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pyrebayes as rb

n = 3_000 if os.environ.get("PYREBAYES_QUICK") == "1" else 100_000
rng = np.random.default_rng(1)
means = {"the paper's": rng.uniform(-2, 2, n), "wide": rng.uniform(-30, 30, n), "skewed": rng.lognormal(0, 1, n)}
data = {name: rng.normal(values) for name, values in means.items()}

x = data["the paper's"]
rule = rb.gauss_rule(x, 25)
for power in [1, 2, 10, 48]:
    print(f"moment {power:2}: data {np.mean(x**power):.10g}, rule {rule.weights @ rule.nodes**power:.10g}")

# %% [markdown]
# ## The rule, drawn over the data
#
# Each of the 25 nodes is drawn at its weight divided by the space around it, which makes it a density.

# %% alt="A 25-node Gauss rule drawn over a histogram of each of the three data sets"
fig, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
for ax, (name, values) in zip(axes, data.items(), strict=True):
    nodes, weights = rb.gauss_rule(values, 25)
    spacing = np.gradient(nodes)
    ax.hist(values, 100, density=True, color="0.8", label="data")
    ax.stem(nodes, weights / spacing, basefmt=" ", label="weight / spacing")
    ax.set(title=f"{name}: nodes about {weights @ spacing:.1f} apart", xlabel="x", ylabel="density")
axes[-1].legend()
plt.show()

# %% [markdown]
# The noise has standard deviation 1. On the paper's data the nodes are closer than that, so a mixture can hardly tell
# them from the data. On the other two they are further apart, and the fit mistakes them for clusters.
#
# ## The loss against J
#
# The *loss* is the log-likelihood, on the full data, that a fit gives up against the uncompressed fit on the same
# grid. The default, `compress="auto"`, cuts the line into panels narrower than the noise and puts a small Gauss rule
# on each.

# %%
rows = []
for name, values in data.items():
    best = rb.GLmix(values, compress=None, max_gap=1e-6)
    for compress in [3, 5, 8, 12, 18, 25, 35, 50, 70, 100, 150, "auto"]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = rb.GLmix(values, compress=compress)
        rows.append([name, compress, len(fit.rule.weights), best.logLik - fit.logLik, fit.gap, bool(caught)])
losses = pd.DataFrame(rows, columns=["data", "compress", "nodes", "loss", "gap", "warned"])
print(losses[losses["compress"].isin([25, 100, "auto"])].to_string(index=False, float_format="{:.2g}".format))

# %% alt="Log-likelihood lost against the number of nodes, for one global rule and for the default"
fig, axes = plt.subplots(1, 3, figsize=(11, 3.6), sharex=True, sharey=True, layout="constrained")
for ax, name in zip(axes, data, strict=True):
    part = losses[losses["data"] == name]
    single, auto = part[part["compress"] != "auto"], part[part["compress"] == "auto"]
    ax.loglog(single.nodes, single.loss.clip(lower=1e-6), "o-", label="loss, one rule")
    ax.loglog(single.nodes, single.gap.clip(lower=1e-6), ":", color="C0", label="its gap")
    ax.loglog(auto.nodes, auto.loss.clip(lower=1e-6), "*", color="C1", markersize=13, label='loss, "auto"')
    ax.axhline(0.01, color="0.5", linewidth=0.8, label="0.01")
    ax.set(title=name, xlabel="nodes")
axes[0].set_ylabel("log-likelihood (floor at 1e-6)")
axes[0].legend()
plt.show()

# %% [markdown]
# On the paper's data the loss has vanished by its choice of J = 25. Wide or skewed data needs several times as many
# nodes, and nothing tells you beforehand how many. `"auto"` spends more nodes, which are cheap, and stays under 0.01
# on all three.
#
# You do not need the uncompressed fit to find this out. `gap` is an upper bound on the loss, often a generous one, and
# a fit whose gap is more than the theory allows says so:

# %%
with warnings.catch_warnings(record=True, action="always") as caught:
    rb.GLmix(data["wide"], compress=12)
print(f"{caught[0].category.__name__}: {caught[0].message}")

# %% [markdown]
# ## The paper's comparison
#
# The paper sets its method against an interior-point method (IPM) and an augmented Lagrangian method (ALM), both on
# the full data. Each time below is that of one whole call, on the machine that built this page.

# %%
methods = {
    "IPM": {"compress": None, "solver": "ipm"},
    "ALM": {"compress": None, "solver": "alm"},
    "J = 25, then IPM": {"compress": 25, "solver": "ipm"},
    "the defaults": {},
}
rows = {}
for name, options in methods.items():
    rb.GLmix(x[:200], **options)  # so that no import is timed
    start = time.perf_counter()
    fit = rb.GLmix(x, **options)
    rows[name] = [time.perf_counter() - start, fit.logLik, np.sum((fit.dy - means["the paper's"]) ** 2)]
race = pd.DataFrame.from_dict(rows, orient="index", columns=["seconds", "logLik", "sum of squared errors"])
race["speed-up"] = race.seconds[["IPM", "ALM"]].min() / race.seconds
print(f"n = {n:,}; the speed-up is over the faster of IPM and ALM")
print(race.round({"seconds": 4, "logLik": 3, "sum of squared errors": 2, "speed-up": 1}))

# %% [markdown]
# ## What this does and does not show
#
# - The four methods reach the same log-likelihood and the same squared error. Only the time differs.
# - IPM and ALM are this package's own versions, not the programs that the paper timed, and one run is a rough
#   measure. `python benchmarks/paper.py` repeats it on ten data sets.
# - The loss and the gap compare priors on one grid, here of 300 points. Neither says that the grid is fine enough;
#   `v="auto"` does without one.
# - Rows with their own standard errors need a rule in two dimensions, and their gap takes passes over the data. See
#   [The method](../docs/method.md).
