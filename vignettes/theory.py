# %% [markdown]
# # The theory, checked
#
# **The prior could be anything. How much accuracy does that freedom cost?**
#
# Very little, if the aim is the density of the data. Measure the error of a fitted density f by the squared
# Hellinger distance from the true one, f₀:
#
#     H² = ∫ (√f(x) - √f₀(x))² dx.
#
# A correct model with a few parameters gets H² of order 1/n. Yan Zhang, in "Fast computation and theoretical
# guarantees for the NPMLE in exponential family mixtures", proves a bound of order (log n)²/n for both models
# below. It holds for any fit whose log-likelihood is within a multiple of (log n)² of the maximum, so it covers
# compressed fits.
#
# | model | true prior | priors searched |
# |---|---|---|
# | Gaussian, x ~ N(t, 1) | t uniform on [-2, 2] | all of them, by `v="auto"` |
# | chi-square, x ~ t χ²(4) / 4 | log t uniform, for t in [1/2, 4] | 300 points in [1/4, 8] |
#
# The theorem for the chi-square model needs an interval that is known to hold the prior, hence that grid. Both true
# densities have closed forms.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import pyrebayes as rb

quick = os.environ.get("PYREBAYES_QUICK") == "1"
sizes, repeats = (10 ** np.arange(3, 6), 20) if quick else (10 ** np.arange(3, 8), 30)
rng = np.random.default_rng(1)


def hellinger(fit, points, truth):
    return np.trapezoid((np.sqrt(fit.marginal(points)) - np.sqrt(truth)) ** 2, points)


def gaussian(n):
    fit = rb.GLmix(rng.normal(rng.uniform(-2, 2, n)), v="auto")
    at = np.linspace(-12, 12, 2001)
    truth = (stats.norm.sf(abs(at) - 2) - stats.norm.sf(abs(at) + 2)) / 4
    return hellinger(fit, at, truth), fit.gap


def chi_square(n):
    variances = 0.5 * 8 ** rng.random(n)
    fit = rb.ChiSqmix(variances * rng.chisquare(4, n) / 4, df=4, v=np.geomspace(0.25, 8, 300))
    at = np.geomspace(1e-6, 200, 4001)
    truth = (stats.chi2.sf(4 * at / 4, 4) - stats.chi2.sf(4 * at / 0.5, 4)).clip(0) / (at * np.log(8))
    return hellinger(fit, at, truth), fit.gap


models = {"Gaussian": gaussian, "chi-square": chi_square}
runs = pd.DataFrame(
    [(name, n, *simulate(n)) for name, simulate in models.items() for n in sizes for _ in range(repeats)],
    columns=["model", "n", "H2", "gap"],
)
mean = runs.pivot_table(index="n", columns="model", values="H2")
print(f"mean squared Hellinger distance over {repeats} samples")
print(mean.to_string(float_format="{:.2e}".format))
print(f"\nthe largest gap of any fit is {runs.gap.max():.1e}; (log n)^2 is at least {np.log(sizes[0]) ** 2:.0f}")

# %% alt="Squared Hellinger distance against n for both models, between the parametric rate and the paper's rate"
fig, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, name in zip(axes, models, strict=True):
    own, first = runs[runs.model == name], mean[name].iloc[0]
    bound = np.log(sizes) ** 2 / sizes
    ax.loglog(own.n, own.H2, ".", color="0.75", label="one sample")
    ax.loglog(sizes, mean[name], "o-", label="mean")
    ax.loglog(sizes, first * bound / bound[0], "--", color="C1", label=r"$(\log n)^2 / n$")
    ax.loglog(sizes, first * sizes[0] / sizes, ":", color="black", label="$1 / n$")
    ax.set(title=name, xlabel="n")
axes[0].set_ylabel("squared Hellinger distance")
axes[0].legend()
plt.show()

# %% [markdown]
# Both reference curves are drawn through the first mean, since the theory gives no constant. The error falls a little
# more slowly than 1/n, and no more slowly than the bound. In numbers, these are the slopes on the log scales:

# %%
curves = mean.assign(**{"1 / n": 1 / sizes, "(log n)^2 / n": np.log(sizes) ** 2 / sizes})
slopes = np.log(curves).apply(lambda curve: np.polyfit(np.log(sizes), curve, 1)[0])
print(slopes.round(2).rename_axis(None).to_string())

# %% [markdown]
# ## What this does and does not show
#
# - For these two priors the rate is nearly parametric, and the gaps show that compression used almost none of the
#   tolerance that the theorem allows. A simulation agrees with a bound; it cannot prove one, and this range of n
#   cannot settle the power of the logarithm.
# - The result is about the density of the **data**. The prior itself is learned far more slowly, because very
#   different priors give almost the same density.
# - The theorems need light tails. Expect a slower rate from a heavy-tailed prior.
