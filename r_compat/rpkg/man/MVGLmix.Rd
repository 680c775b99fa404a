\name{MVGLmix}
\alias{MVGLmix}
\alias{predict.MVGLmix}
\alias{plot.MVGLmix}
\title{Shrink Several Estimates a Row}
\description{
Each row of \code{x} is normal about a vector that is drawn from an unknown prior. The prior is the NPMLE, and its atoms
are free.
}
\usage{
MVGLmix(x, se = NULL, \dots, cov = NULL, weights = NULL, compress = "auto")

\method{predict}{MVGLmix}(object, newdata = NULL, se = NULL, \dots, cov = NULL,
        type = c("mean", "cov", "draws"), size = 1)

\method{plot}{MVGLmix}(x, columns = 1:2, \dots)
}
\arguments{
  \item{x}{an n by d matrix or data frame; for \code{plot}, a fit.}
  \item{se}{standard errors of independent coordinates: a number, d numbers, or n by d. The default is 1, and for new
    rows the fit's if its rows shared them. \code{Inf} marks a missing coordinate, whose \code{x} may be \code{NA}.}
  \item{cov}{in place of \code{se}, a covariance: d by d, or n by d by d with \code{cov[i, , ]} for row i.}
  \item{weights}{one for each row.}
  \item{compress}{\code{"auto"}; \code{NULL} for none; or, with a shared covariance, the total degree of the paper's rule.}
  \item{\dots}{the fitting options of \link{pyrebayes-package}, or graphical parameters.}
  \item{object}{a fit.}
  \item{newdata}{new rows; by default the fit's own. Columns are matched by name. A row with \code{NA} gives \code{NA}.}
  \item{type}{posterior means (n by d), covariances (n by d by d) or draws (n by \code{size} by d).}
  \item{size}{the number of draws for each row.}
  \item{columns}{the two columns to draw, by name or position.}
}
\value{
A list of the atoms \code{x} (m by d), their masses \code{y}, each row's marginal density \code{g}, \code{logLik}, the
posterior means \code{dy} (n by d), \code{status} and \code{gap}. In one or two dimensions \code{gap} bounds what any
other prior could add to \code{logLik}. Beyond that it is an estimate, from the highest point that a search found.
}
\examples{
if (pyrebayes_available()) withAutoprint({
  effects <- sample(c(0, 3), 500, TRUE)
  fit <- MVGLmix(cbind(a = rnorm(500, effects), b = rnorm(500, -effects)))
  fit
  predict(fit, cbind(a = 3, b = NA), se = c(1, Inf))
  plot(fit)
})
}
