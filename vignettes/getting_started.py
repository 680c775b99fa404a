# %% [markdown]
# # Getting started
#
# **I have thousands of noisy estimates. Can they improve each other?**
#
# Each estimate is `x[i] ~ N(effect[i], 1)`. If we knew the distribution of the effects, Bayes' rule would give the
# best guess at each one. Empirical Bayes learns that distribution, the *prior*, from the estimates themselves. The
# nonparametric maximum likelihood estimate (NPMLE) does so with no assumed shape and nothing to tune.
#
# The data here is simulated, so that we can check the answer. Most effects are 0, and a fifth lie near 3.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pyrebayes as rb

rng = np.random.default_rng(1)
n = 20_000
effect = np.where(rng.random(n) < 0.8, 0, rng.normal(3, 0.5, n))
x = rng.normal(effect)

fit = rb.GLmix(x)
print(fit)

# %% [markdown]
# ## Shrink
#
# `fit.dy` holds each row's posterior mean. Compare it with the raw estimates, and with James and Stein's rule,
# which pulls every estimate towards the average by the same factor.

# %%
linear = x.mean() + (1 - (n - 3) / (n * x.var())) * (x - x.mean())
guesses = pd.DataFrame({"raw estimate": x, "James-Stein": linear, "NPMLE": fit.dy})
errors = guesses.sub(effect, axis=0).pow(2).mean()
print(errors.round(3).to_frame("mean squared error"))

# %% [markdown]
# ## Read the prior
#
# `fit.x` is a grid of possible effects and `fit.y` is the prior's mass at each. Only a few points, the *atoms*,
# get any.

# %%
print(fit.atoms().round(3))

# %% alt="The fitted prior's atoms, its marginal density over a histogram of the data, and the posterior mean"
fig, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
for ax, kind, title in zip(axes, ["prior", "marginal", "bayes"], ["The prior", "The fit", "The rule"], strict=True):
    fit.plot(kind, ax).set_title(title)
plt.show()

# %% [markdown]
# The prior finds both groups, and the density that it implies follows the histogram. The rule bends, as no linear
# rule can: it takes small estimates almost to 0 and leaves those near 3 alone.
#
# `posterior` gives more than the mean, for the rows that were fitted or for new ones. `lower` and `upper` bound
# a 95% interval. At x = 2 the row could belong to either group, and the interval says so.

# %%
new = pd.Series([0.5, 2.0, 4.0], index=["x = 0.5", "x = 2", "x = 4"])
print(fit.posterior(new)[["mean", "sd", "lower", "upper"]].round(2))

# %% [markdown]
# To list the rows that have a positive effect, use `select`. Do not read that from the posterior's sign: the atom that
# stands for the zeros lands near 0, but seldom on it.

# %%
chosen = fit.select(threshold=0, fdr=0.1).selected
print(f"{chosen.sum():,} rows are selected at a rate of 10%, and {np.mean(effect[chosen] <= 0):.1%} of them are false")

# %% [markdown]
# ## Read the gap
#
# The fit was solved on a few weighted nodes in place of the rows, which is why it is
# [fast](compression.md). `fit.gap` bounds the cost: no other prior on this grid can raise the log-likelihood of the
# **full data** by more. A difference of about 1 starts to matter statistically, and the default holds the gap under
# 0.01. Here is the slow fit, as a check.

# %%
slow = rb.GLmix(x, compress=None)
print(f"{n:,} rows were replaced by {len(fit.rule.weights)} nodes")
print(f"logLik {fit.logLik:.4f} with a gap of {fit.gap:.1e}; without compression, {slow.logLik:.4f}")
print(f"the posterior means differ by at most {np.abs(fit.dy - slow.dy).max():.1e}")

# %% [markdown]
# ## What this does and does not show
#
# - The error falls **on average over the rows**. A rare effect that is unlike the others can be made worse.
# - The atoms are not the true effects. The NPMLE is discrete even where the truth is smooth, as it is here near 3,
#   and another sample would give other atoms. Trust broad features, and the posterior means.
# - A small gap says that the likelihood was maximised, not that the model is right. If the noise is not normal with
#   the `sigma` that you gave (1 by default), the prior absorbs the mistake.
# - `lower` and `upper` treat the fitted prior as true, so they can be too close together. `fit.confint()` gives
#   intervals for the posterior mean that allow for the error in the prior: see [Inference](../docs/inference.md).
#
# Next: [estimates that have their own standard errors](standard_errors.md), or [counts](counts.md).
