\name{dhuber}
\alias{dhuber}
\alias{hubereps}
\title{Huber's Least Favourable Density}
\description{
The density is 1 - heps times the normal within k of its centre, with exponential tails of rate k. \code{hubereps} gives
the contamination e that solves 2 phi(k) / k - 2 Phi(-k) = e / (1 - e).
}
\usage{
dhuber(x, mu = 0, sigma = 1, k = 1.642, heps = hubereps(k))
hubereps(k)
}
\arguments{
  \item{x}{points.}
  \item{mu, sigma}{the location and the scale.}
  \item{k, heps}{the corner and the contamination.}
}
\value{
A vector.
}
\examples{
if (pyrebayes_available()) withAutoprint({
  dhuber(0:3)
})
}
