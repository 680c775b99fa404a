prior <- list(x = 0:4, y = dbinom(0:4, 4, 0.5))

test_that("a bare list is a prior", {
  expect_equal(qKW(prior, c(0.1, 0.5, 0.9)), qbinom(c(0.1, 0.5, 0.9), 4, 0.5))
  expect_equal(bwKW(prior, 2), 2 * sum(abs(0:4 - 2) * prior$y))
  joint <- list(u = 1:3, v = 1:2, fuv = c(0, 0, 1, 0, 0, 0))
  expect_equal(qKW2(joint, 0.5), 3)
  expect_equal(sum(KW2smooth(joint, c(2, 2))$fuv), 1)
  smooth <- KWsmooth(c(prior, note = "kept"), bw = 1, k = 1)
  expect_equal(smooth$y, as.vector(prop.table(dnorm(outer(0:4, 0:4, "-")) %*% prior$y)))
  expect_identical(smooth$note, "kept")
})

test_that("a smoothed fit is still a fit", {
  fit <- KWsmooth(GLmix(x))
  expect_s3_class(fit, "GLmix")
  expect_equal(sum(fit$y) * diff(fit$x[1:2]), 1)
  expect_equal(predict(fit, 1:2), posterior_mean(dnorm(outer(1:2, fit$x, "-")), fit))
  for (name in c("GLVmix", "NPmix", "WTLVmix")) {
    joint <- KW2smooth(every_fit[[name]][[1]], bw = c(2, 2))
    expect_gt(sum(joint_masses(joint) > 0), sum(joint_masses(every_fit[[name]][[1]]) > 0))
    expect_length(predict(joint, every_fit[[name]][[2]]), 2)
  }
})

test_that("set.seed governs the draws", {
  density <- medde(x, v = 60, lambda = -1)
  for (draw in list(function() rKW(2000, prior), function() rmedde(2000, density))) {
    set.seed(3)
    first <- draw()
    expect_false(identical(draw(), first))
    set.seed(3)
    expect_identical(draw(), first)
  }
  expect_equal(var(first), var(x), tolerance = 0.1)
  expect_equal(mean(rKW(4000, prior)), 2, tolerance = 0.05)
})

test_that("Finv calls R functions, and passes their errors on", {
  expect_equal(Finv(0.975, pnorm, mean = 5, sd = 2), qnorm(0.975, 5, 2))
  v <- plogis(3 * x - 4)
  expect_equal(ThreshFDR(Finv(0.1, ThreshFDR, c(0, 3), stat = x, v = v), x, v), 0.1, tolerance = 0.1)
  expect_error(Finv(1, function(x) stop(errorCondition("mine", class = "own"))), class = "own")
  expect_equal(Finv(2, identity), 2)
})

test_that("L1norm takes stepfuns of either continuity", {
  expect_equal(L1norm(ecdf(x), ecdf(x + 0.5)), 0.5)
  expect_equal(L1norm(stepfun(0:1, c(0, 0.25, 1), right = TRUE), stepfun(3, 0:1)), 2.25)
  expect_equal(L1norm(prior, stepfun(2, 0:1)), 0.75)
})

test_that("the small functions agree with R", {
  expect_equal(traprule(0:2, c(0, 1, 4)), 3)
  expect_equal(integrate(dhuber, -Inf, Inf, mu = 1, sigma = 2)$value, 1, tolerance = 1e-4)
  e <- hubereps(1.5)
  expect_equal(e / (1 - e), 2 * dnorm(1.5) / 1.5 - 2 * pnorm(-1.5))
})

test_that("the conic estimators arrive", {
  X <- cbind(1, x)
  y <- successes > 3
  expect_equal(RLR(X, y, Diagonal(2), 1e-8)$coef, unname(coef(glm(y ~ x, family = binomial))), tolerance = 1e-3)
  density <- medde(x, v = 60, lambda = -1)
  expect_identical(class(density), "medde")
  expect_equal(traprule(density$x, density$y), 1, tolerance = 0.01)
  expect_equal(qmedde(0.5, density), median(x), tolerance = 0.25)
  grid <- seq(-6, 9, length.out = 61)
  spline <- HuberSpline(0:1, c(0.3, 0.6), grid)
  expect_equal(sum(spline$y), 1, tolerance = 1e-4)
  expect_s3_class(spline, "density")
  fit <- GLmix(x)
  expect_equal(HodgesLehmann(grid, fit, 0.9)$d, HodgesLehmann(grid, fit[c("x", "y")], 0.9)$d, tolerance = 1e-4)
})

test_that("set-up never hands pip a bare name", {
  expect_error(pyrebayes_setup("pyrebayes==0.1.0"), "path or URL")
  expect_error(pip_source("--index-url=x"), "path or URL")
  expect_identical(pip_source("."), normalizePath("."))
})
