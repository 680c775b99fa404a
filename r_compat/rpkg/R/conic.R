# The estimators that are not mixtures.

medde <- function(x, v = 300, lambda = 0.5, alpha = 1, Dorder = 1, w = NULL, mass = 1, rtol = 1e-6, verb = 0,
                  control = NULL, ...) {
  forward("medde")
}

qmedde <- function(p, medde) forward("qmedde", medde = as_prior)

rmedde <- function(n, medde, smooth = TRUE) forward("rmedde", medde = as_prior, .more = seed())

RLR <- function(X, Y, D, lambda, ...) forward("RLR")

HuberSpline <- function(x, p, grid, kappa = 0, ...) forward("HuberSpline")

HodgesLehmann <- function(grid, G, alpha, type = "Huber", sd = 1, ...) forward("HodgesLehmann", G = as_prior)
