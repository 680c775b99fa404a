# Likelihood matrices from R's own densities, for comparing with mixsqp where REBayes is not installed.
# Each kernel gives every row's density at one grid point. Its other arguments are the model's.

normal_kernel <- function(point, x, sigma, ...) dnorm(x, point, sigma)

variance_kernel <- function(point, x, df, ...) dchisq(x * df / point, df) * df / point

poisson_kernel <- function(point, x, exposure, support, ...) {
  mean <- point * (if (is.null(exposure)) 1 else exposure)
  dpois(x, mean) / (if (is.null(support)) 1 else ppois(support[2], mean) - ppois(support[1], mean))
}

kernels <- list(
  GLmix = normal_kernel,
  HGmix = normal_kernel,
  ChiSqmix = variance_kernel,
  GVmix = function(point, x, m, ...) variance_kernel(point, x, m - 1),
  Gammamix = function(point, x, shape, ...) dgamma(x, shape, scale = point),
  Pmix = poisson_kernel,
  Poismix = poisson_kernel,
  Bmix = function(point, x, k, ...) dbinom(x, k, point),
  TLmix = function(point, x, df, ...) dt(x - point, df),
  # dt warns of lost digits far in its tails, where the density does not count.
  Tncpmix = function(point, x, df, ...) suppressWarnings(dt(x, df, ncp = point)),
  HLmix = function(point, x, sigma, k, heps, ...) {
    z <- abs(x - point) / sigma
    (1 - heps) * dnorm(pmin(z, k)) * exp(-k * pmax(z - k, 0)) / sigma
  },
  Umix = function(point, x, ...) dunif(x, 0, point),
  Cosslett = function(point, x, y, ...) as.numeric((x >= point) == y),
  Weibullmix = function(point, x, alpha, lambda, event, ...) {
    scale <- exp(-point / alpha) / lambda
    seen <- rep_len(if (is.null(event)) TRUE else event == 1, length(x))
    ifelse(seen, dweibull(x, alpha, scale), pweibull(x, alpha, scale, lower.tail = FALSE))
  },
  Gompertzmix = function(point, x, alpha, theta, ...) {
    dexp(expm1(alpha * x) / alpha, theta * exp(point)) * exp(alpha * x)
  },
  B2mix = function(point, x, k, ...) dbinom(x[, 1], k[, 1], point[1]) * dbinom(x[, 2], k[, 2], point[2]),
  BPmix = function(point, x, m, ...) dbinom(x, m, point[1]) * dpois(m, point[2]),
  NPmix = function(point, x, m, ...) dnorm(x, point[1], 1 / sqrt(m)) * dpois(m, point[2]),
  GLVmix = function(point, t, s, m, ...) dnorm(t, point[1], sqrt(point[2] / m)) * variance_kernel(point[2], s, m - 1),
  WGLVmix = function(point, y, id, w, ...) {
    as.vector(exp(rowsum(dnorm(y, point[1], sqrt(point[2] / (if (is.null(w)) 1 else w)), log = TRUE), id)))
  }
)

kernel_names <- function() as.list(names(kernels))

# The NPMLE by mixsqp alone. `grid` has a row for each point.
solve_alone <- function(name, arguments, grid, weights, settings) {
  start <- Sys.time()
  grid <- as.matrix(grid)
  A <- do.call(cbind, lapply(seq_len(nrow(grid)), function(j) {
    as.vector(do.call(kernels[[name]], c(list(point = grid[j, ]), arguments)))
  }))
  w <- if (is.null(weights)) rep(1, nrow(A)) else as.vector(weights)
  found <- mixsqp_dual(settings)(A, w = w)
  target <- if (name == "B2mix") grid[, 1] * grid[, 2] else grid[, 1]
  list(
    masses = found$f, g = found$g, logLik = nrow(A) * sum((w * log(found$g))[w > 0]) / sum(w),
    dy = as.vector(A %*% (found$f * target)) / found$g, seconds = as.numeric(Sys.time() - start, units = "secs")
  )
}

solve_matrix <- function(A, d, w, settings) {
  start <- Sys.time()
  c(mixsqp_dual(settings)(A, d, w), seconds = as.numeric(Sys.time() - start, units = "secs"))
}
