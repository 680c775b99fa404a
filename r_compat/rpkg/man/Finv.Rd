\name{Finv}
\alias{ThreshFDR}
\alias{Finv}
\alias{L1norm}
\alias{traprule}
\title{Thresholds, Distances and Integrals}
\description{
\code{ThreshFDR} is the mean of 1 - v over the rows with stat > lambda. \code{Finv} solves F(x, ...) = y. \code{L1norm}
integrates the distance between two step functions, and \code{traprule} is the trapezoid rule.
}
\usage{
ThreshFDR(lambda, stat, v)
Finv(y, F, interval = c(0, 1), \dots)
L1norm(F, G, eps = 1e-6)
traprule(x, y)
}
\arguments{
  \item{lambda}{the threshold.}
  \item{stat, v}{each row's statistic, and its posterior probability of being a discovery.}
  \item{x, y}{points and the values there; for \code{Finv}, \code{y} is the value to reach.}
  \item{F, G}{a function; for \code{L1norm}, a \code{stepfun} or a prior, which stands for its distribution function.}
  \item{interval}{where to look first. It is widened as needed.}
  \item{\dots}{further arguments of \code{F}.}
  \item{eps}{how far the two functions may differ at either end.}
}
\value{
A number.
}
\examples{
if (pyrebayes_available()) withAutoprint({
  Finv(0.975, pnorm, mean = 1)
  L1norm(ecdf(1:3), ecdf(2:4))
})
}
