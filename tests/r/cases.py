"""One small simulated call of each mixture function: its name, arguments and keywords."""

import numpy as np


def cases(n=150, points=25, axis=8):
    """`points` is the size of a one-way grid, and `axis` that of each side of a two-way one."""
    rng = np.random.default_rng(5)
    means = rng.choice([0.0, 3.0], n)
    x, sigma = rng.normal(means), rng.uniform(0.7, 1.5, n)
    variances = rng.choice([1.0, 3.0], n) * rng.chisquare(6, n) / 6
    exposure, rates, chances = rng.uniform(0.5, 2, n), rng.choice([1.0, 5.0], n), rng.choice([0.3, 0.7], n)
    trials, sizes = rng.integers(5, 12, (n, 2)), rng.poisson(4, n) + 3
    times = rng.exponential(1 / rng.choice([0.5, 3.0], n))
    groups = n // 3
    ids = np.repeat(np.arange(groups), 6)
    y = rng.normal(means[ids], np.sqrt(rng.choice([1.0, 2.0], groups))[ids])
    one, two = {"v": points}, {"u": axis, "v": axis}
    return {
        "GLmix": ((x,), one),
        "HGmix": ((rng.normal(means, sigma), sigma), one),
        "ChiSqmix": ((variances, 6), one),
        "Poismix": ((rng.poisson(rates),), one),
        "GVmix": ((variances, np.full(n, 7)), one),
        "Gammamix": ((variances,), one | {"shape": 3}),
        "Pmix": ((rng.poisson(rates * exposure),), one | {"exposure": exposure}),
        "Bmix": ((rng.binomial(trials[:, 0], chances), trials[:, 0]), one),
        "TLmix": ((means + rng.standard_t(4, n),), one | {"df": 4}),
        "Tncpmix": ((x / np.sqrt(rng.chisquare(12, n) / 12),), one | {"df": 12}),
        "HLmix": ((x,), one),
        "Umix": ((times[: 2 * points],), {}),
        "Cosslett": ((x, (x >= rng.normal(1.5, 2, n)).astype(float)), one),
        "Weibullmix": ((times**0.5,), one | {"alpha": 2, "lambda_": 1.5}),
        "Gompertzmix": ((np.log1p(times),), one | {"alpha": 1, "theta": 0.5}),
        "BDGLmix": ((x,), {"T": points}),
        "B2mix": ((rng.binomial(trials, chances[:, None]), trials), two),
        "BPmix": ((rng.binomial(sizes, chances), sizes), {"v": axis}),
        "NPmix": ((rng.normal(means, sizes**-0.5), sizes), two),
        "GLVmix": ((x, variances, np.full(n, 7)), two),
        "WGLVmix": ((y, ids), two),
        "WTLVmix": ((y, ids), {"u": points, "v": points}),
        "WLVmix": ((y, ids), {"u": points, "v": points}),
        "KWDual": ((rng.uniform(size=(n, points)) ** 4, rng.uniform(1, 2, points), rng.uniform(size=n)), {}),
    }
