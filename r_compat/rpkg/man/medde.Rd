\name{medde}
\alias{medde}
\alias{qmedde}
\alias{rmedde}
\title{Maximum Entropy Density Estimation}
\description{
\code{medde} estimates a density by maximising a Renyi entropy, under a penalty on roughness or a constraint on shape.
\code{qmedde} and \code{rmedde} give its quantiles and draws.
}
\usage{
medde(x, v = 300, lambda = 0.5, alpha = 1, Dorder = 1, w = NULL, mass = 1,
      rtol = 1e-6, verb = 0, control = NULL, \dots)
qmedde(p, medde)
rmedde(n, medde, smooth = TRUE)
}
\arguments{
  \item{x}{the observations.}
  \item{v}{the grid, or its number of points.}
  \item{lambda}{if positive, the weight of the penalty; otherwise the shape is constrained.}
  \item{alpha}{the order of the entropy: 1 for Shannon's.}
  \item{Dorder}{differences of order \code{Dorder + 1} are penalised or constrained.}
  \item{w}{one for each observation; equal by default.}
  \item{mass}{the integral of the result.}
  \item{rtol, verb, control}{as in \link{pyrebayes-package}.}
  \item{\dots}{\code{na.rm}.}
  \item{p}{probabilities.}
  \item{medde}{a result of \code{medde}.}
  \item{n}{the number of draws, which \code{set.seed} governs.}
  \item{smooth}{add normal noise that restores the sample variance.}
}
\value{
\code{medde} gives a list with the grid \code{x}, the density \code{y} and \code{status}. The others give vectors.
}
\examples{
if (pyrebayes_available()) withAutoprint({
  fit <- medde(rnorm(200), v = 100, lambda = -1)
  plot(fit)
  qmedde(0.5, fit)
})
}
