\name{RLR}
\alias{RLR}
\title{Logistic Regression with an L1 Penalty}
\description{
Minimises minus the logistic log-likelihood plus lambda times the L1 norm of D b. No intercept is added.
}
\usage{
RLR(X, Y, D, lambda, \dots)
}
\arguments{
  \item{X}{the design matrix.}
  \item{Y}{0 or 1, or two columns of counts.}
  \item{D}{the matrix of the penalty, dense or sparse.}
  \item{lambda}{the weight of the penalty.}
  \item{\dots}{\code{rtol}, \code{verb} and \code{control}.}
}
\value{
A list with \code{coef}, \code{logLik} and \code{status}.
}
\examples{
if (pyrebayes_available()) withAutoprint({
  X <- matrix(rnorm(300), 100)
  RLR(X, rbinom(100, 1, plogis(2 * X[, 1])), diag(3), 5)$coef
})
}
