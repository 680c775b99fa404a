# %% [markdown]
# # Coming from REBayes
#
# **I have R scripts that use REBayes. What must I change, and will I get the same answers?**
#
# In R, change the `library` line. In Python, the functions, their arguments and the fields of a fit keep their names.
# Neither needs Mosek.
#
# | R | Python |
# |---|---|
# | `library(pyrebayes)`, for `library(REBayes)` | `import pyrebayes as rb` |
# | `f <- GLmix(x, v = 300, sigma = 1)` | `f = rb.GLmix(x, v=300, sigma=1)` |
# | `f$x`, `f$y`, `f$dy`, `f$logLik` | `f.x`, `f.y`, `f.dy`, `f.logLik`, or `f["dy"]` |
# | `predict(f, z, Loss = 1)` | `rb.predict(f, z, Loss=1)`, or `f.predict(z, Loss=1)` |
# | `plot(f)` | `f.plot()` |
# | `medde(x, lambda = 0.5)` | `rb.medde(x, lambda_=0.5)` |
#
# ## In Python
#
# The data is made of normal quantiles around 0 and 3, and not of random draws, so that R can make the same numbers.

# %%
import os
import shutil
import subprocess
import tempfile

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import pyrebayes as rb
import r_compat

noise = stats.norm.ppf((np.arange(500) + 0.5) / 500)
x = np.concatenate([noise, noise, noise, noise + 3])
f = rb.GLmix(x)
print(f"logLik {f.logLik:.4f}")
print("posterior means", *(f"{mean:.4f}" for mean in rb.predict(f, [0, 1.5, 3])))

# %% [markdown]
# ## In R
#
# The R package ships inside the Python one, and calls it through reticulate. `r_compat.install_r_package()` installs
# it, once. This page puts it in a temporary library and runs the script there.

# %%
script = """
library(pyrebayes)  # was library(REBayes)

noise <- qnorm(ppoints(500))
x <- c(noise, noise, noise, noise + 3)
f <- GLmix(x)
cat("logLik", sprintf("%.4f", f$logLik), fill = TRUE)
cat("posterior means", sprintf("%.4f", predict(f, c(0, 1.5, 3))), fill = TRUE)
"""

status = r_compat.status()
printed_by_r = None
if not (status["R"] and shutil.which("Rscript")):
    print("R is not installed, so the script was not run.")
elif subprocess.run(["Rscript", "-e", "library(reticulate)"], capture_output=True).returncode:
    print("R's package reticulate is not installed, so the script was not run.")
else:
    with tempfile.TemporaryDirectory() as library:
        r_compat.install_r_package(library)
        libraries = os.pathsep.join([library, os.environ.get("R_LIBS", "")])
        environment = {**os.environ, "R_LIBS": libraries}
        printed_by_r = subprocess.check_output(["Rscript", "-"], input=script, text=True, env=environment, cwd=library)
    print(printed_by_r)

# %% [markdown]
# ## Check the answer against R's own solver
#
# Those two run the same code, so they had better agree. For an independent check, `r_compat.cross_validate` fits a
# problem both here and in R. It calls REBayes if that is installed. Otherwise R builds the likelihood matrix from its
# own densities, and the package mixsqp solves it. The first line of the report says which. This needs the extra `[r]`;
# `print(r_compat.status())` lists what is missing.

# %%
rng = np.random.default_rng(1)
z = rng.normal(rng.choice([0, 3], 1000, p=[0.75, 0.25]))

report = None
if status["mixsqp"]:
    report = r_compat.cross_validate("GLmix", z, v=100)
    print(report)
else:
    print("R, rpy2 or mixsqp is not installed, so nothing was compared.")

# %% [markdown]
# Judge by the log-likelihood and the posterior means, and not by the masses. Two solvers can reach almost the same
# likelihood with different priors. To see how far that goes, stop this package's EM solver early:

# %% alt="Two priors that look different, from a converged and an unconverged solver, and their similar Bayes rules"
fits = {"converged": rb.GLmix(z, v=100), "stopped early": rb.GLmix(z, v=100, solver="em", rtol=1e-3)}

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
at = np.linspace(-2, 5, 200)
for (name, fit), style in zip(fits.items(), ["-", "--"], strict=True):
    print(f"{name}: logLik {fit.logLik:.3f}, gap {fit.gap:.2g}")
    left.plot(fit.x, fit.y, style, drawstyle="steps-mid", label=name)
    right.plot(at, fit.predict(at), style, label=name)
left.set(title="The priors", xlabel="effect", ylabel="prior mass")
right.set(title="The rules", xlabel="x", ylabel="posterior mean")
left.legend()
plt.show()

# %% [markdown]
# ## What this does and does not show
#
# - A verdict of `agree` means that both sides maximise the same likelihood, and reach the same maximum to 0.01.
#   `agree, R less converged` means that the likelihood is the same and R's solver stopped lower.
# - It covers one data set, so run `cross_validate` on yours. Keep it small: R solves the uncompressed problem.
# - REBayes normally solves with Mosek, which has never been run against this package. A comparison with mixsqp says
#   nothing about Mosek's speed.
# - In a few places this package answers differently on purpose, as in `predict`'s medians and quantiles. They are
#   listed in [the guide for users of REBayes](../docs/rebayes.md). [R](../docs/r.md) covers installation and the rest
#   of `r_compat`.
