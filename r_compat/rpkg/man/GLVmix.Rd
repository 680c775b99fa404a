\name{GLVmix}
\alias{GLVmix}
\alias{WGLVmix}
\alias{WTLVmix}
\alias{WLVmix}
\title{Mixtures of Normal Means and Variances}
\description{
Each group's observations are normal with mean u and variance v / w. \code{GLVmix} and \code{WGLVmix} estimate a joint
prior of (u, v). \code{WTLVmix} and \code{WLVmix} estimate independent priors, apart or in turn.
}
\usage{
GLVmix(t, s, m, u = 30, v = 30, \dots, compress = "auto")
WGLVmix(y, id, w, u = 30, v = 30, \dots, compress = "auto")
WTLVmix(y, id, w, u = 300, v = 300, \dots, compress = "auto")
WLVmix(y, id, w, u = 300, v = 300, eps = 1e-4, maxit = 2, \dots,
       compress = "auto")
}
\arguments{
  \item{t, s, m}{each group's mean, variance and size.}
  \item{y}{the observations.}
  \item{id}{their groups: numbers, text or a factor. Results come in the order of \code{tapply}.}
  \item{w}{their weights; 1 by default.}
  \item{u, v}{each axis of the grid, or its number of points.}
  \item{eps, maxit}{stop when a round gains less than \code{eps}, or after \code{maxit} rounds.}
  \item{\dots}{the fitting options of \link{pyrebayes-package}.}
  \item{compress}{\code{"auto"}; an integer J for the paper's rule; another fit's \code{rule}; or \code{NULL} for none.}
}
\value{
A list with \code{u}, \code{v}, \code{logLik} and \code{status}; the joint masses \code{fuv}, u running fastest, or the
marginal ones \code{fu} and \code{fv}; and the posterior means \code{du} and \code{dv}, which \code{WTLVmix} calls
\code{dx} and \code{dy}.
}
\examples{
if (pyrebayes_available()) withAutoprint({
  id <- gl(100, 10)
  fit <- WGLVmix(rnorm(1000, c(0, 2)[as.integer(id) \%\% 2 + 1]), id)
  head(fit$du)
})
}
