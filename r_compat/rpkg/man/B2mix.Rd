\name{B2mix}
\alias{B2mix}
\alias{BPmix}
\alias{NPmix}
\title{Two-Way Mixtures with Counts}
\description{
The nonparametric maximum likelihood estimate of a joint prior of (u, v). In \code{B2mix} they are the chances of two
binomials. In \code{BPmix} and \code{NPmix}, m is Poisson with mean u, and x is binomial with m trials of chance v, or
normal with mean v and variance 1 / m.
}
\usage{
B2mix(x, k, u = 40, v = 40, weights = NULL, \dots, compress = "auto")
BPmix(x, m, v = 50, weights = NULL, \dots, compress = "auto")
NPmix(x, m, v = 50, u = 50, weights = NULL, \dots, compress = "auto")
}
\arguments{
  \item{x}{the observations; in \code{B2mix}, a matrix of two columns.}
  \item{k}{the trials, a matrix of two columns.}
  \item{m}{the sample sizes.}
  \item{u, v}{each axis of the grid, or its number of points.}
  \item{weights}{one for each observation; equal by default.}
  \item{\dots}{the fitting options of \link{pyrebayes-package}.}
  \item{compress}{\code{"auto"}; an integer J for the paper's rule; another fit's \code{rule}; or \code{NULL} for none.}
}
\value{
A list with \code{u}, \code{v}, the masses \code{y}, \code{g}, \code{logLik} and \code{status}. In \code{B2mix}, u runs
fastest and \code{dy} is the posterior mean of u times v. In the others v runs fastest.
}
\examples{
if (pyrebayes_available()) withAutoprint({
  m <- rpois(500, 8) + 1
  plot(BPmix(rbinom(500, m, c(0.2, 0.7)), m))
})
}
