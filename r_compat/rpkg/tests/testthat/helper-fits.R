set.seed(1)
x <- rnorm(200, c(0, 3))
id <- rep(1:40, each = 5)
trials <- rpois(200, 4) + 3
successes <- rbinom(200, trials, c(0.3, 0.7))
variances <- c(1, 3) * rchisq(200, 6) / 6

# A small fit of every mixture, and new data for it.
every_fit <- list(
  GLmix = list(GLmix(x), 1:2),
  HGmix = list(HGmix(x, sqrt(variances)), list(x = 1:2, sigma = 1:2)),
  HLmix = list(HLmix(x, sigma = 2), 1:2),
  TLmix = list(TLmix(x, df = 4), 1:2),
  Tncpmix = list(Tncpmix(x, v = 50, df = 9), 1:2),
  BDGLmix = list(BDGLmix(x), 1:2),
  ChiSqmix = list(ChiSqmix(variances, 6), 1:2),
  GVmix = list(GVmix(variances, 7), 1:2),
  Gammamix = list(Gammamix(variances, shape = 3), 1:2),
  Pmix = list(Pmix(trials, support = c(2, Inf)), 3:4),
  Poismix = list(Poismix(successes, exposure = trials), 1:2),
  Bmix = list(Bmix(successes, trials), list(x = 1:2, k = 5)),
  Umix = list(Umix(variances), 1:2),
  Cosslett = list(Cosslett(x, x > rnorm(200, 1.5, 2)), list(x = 1:2, y = 0:1)),
  Weibullmix = list(Weibullmix(variances, alpha = 1.5, lambda = 0.5), 1:2),
  Gompertzmix = list(Gompertzmix(variances, alpha = 0.1, theta = 0.5), 1:2),
  B2mix = list(
    B2mix(cbind(successes, rev(successes)), cbind(trials, rev(trials)), 8, 9), list(x = diag(2), k = matrix(5, 2, 2))
  ),
  BPmix = list(BPmix(successes, trials, 9), list(x = 1:2, m = 5)),
  NPmix = list(NPmix(x, trials, 20, 6), list(x = 1:2, m = 5)),
  GLVmix = list(GLVmix(x, variances, 7), list(t = 1:2, s = 1:2, m = 7)),
  WGLVmix = list(WGLVmix(x, id), list(y = 1:6, id = gl(2, 3))),
  WTLVmix = list(WTLVmix(x, id, u = 20, v = 25), list(y = 1:6, id = gl(2, 3))),
  WLVmix = list(WLVmix(x, id, u = 20, v = 25), list(y = 1:6, id = gl(2, 3)))
)

posterior_mean <- function(A, fit) as.vector(A %*% (fit$x * fit$y) / (A %*% fit$y))
