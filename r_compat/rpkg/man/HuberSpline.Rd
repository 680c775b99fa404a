\name{HuberSpline}
\alias{HuberSpline}
\alias{HodgesLehmann}
\title{Distributions of Least Fisher Information}
\description{
\code{HuberSpline} finds the one whose distribution function is within kappa of p at x. \code{HodgesLehmann} finds the
marginal of least information among contaminations of a prior G, and its Bayes rule.
}
\usage{
HuberSpline(x, p, grid, kappa = 0, \dots)
HodgesLehmann(grid, G, alpha, type = "Huber", sd = 1, \dots)
}
\arguments{
  \item{x, p}{points, and the probabilities below them.}
  \item{grid}{the points of the result.}
  \item{kappa}{how far the distribution function may be from \code{p}.}
  \item{G}{a fit, or \code{list(x =, y =)}.}
  \item{alpha}{the share that \code{G} keeps.}
  \item{type}{\code{"Huber"} contaminates the marginal, and \code{"Mallows"} the prior.}
  \item{sd}{the standard deviation of the noise.}
  \item{\dots}{\code{rtol} and \code{verb}, and for \code{HodgesLehmann} \code{control}.}
}
\value{
A list with the grid \code{x} and the result \code{y}. \code{HodgesLehmann} adds the contamination \code{h}, Tweedie's rule
\code{d}, and for \code{"Mallows"} the contaminating prior \code{H}.
}
\examples{
if (pyrebayes_available()) withAutoprint({
  plot(HuberSpline(c(-1, 0, 1), pnorm(c(-1, 0, 1)), seq(-5, 5, length.out = 100)))
})
}
