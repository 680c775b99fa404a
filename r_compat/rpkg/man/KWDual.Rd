\name{KWDual}
\alias{KWDual}
\alias{KWPrimal}
\title{The Kiefer-Wolfowitz Problem for Any Matrix}
\description{
\code{KWDual} maximises the sum of w log u subject to A'u <= d. \code{KWPrimal} solves its dual. With d constant, both
give the masses f that maximise the sum of w log(A f).
}
\usage{
KWDual(A, d, w, \dots)
KWPrimal(A, d, w, \dots)
}
\arguments{
  \item{A}{the likelihood matrix, dense or sparse.}
  \item{d}{the grid's weights; 1 by default.}
  \item{w}{the observations' weights; equal by default.}
  \item{\dots}{the fitting options of \link{pyrebayes-package}, and for \code{KWDual} the order \code{alpha} of a Renyi criterion.}
}
\value{
A list with \code{f}, which sums to 1; \code{g}, which is A (f d); \code{status}; and \code{gap}.
}
\examples{
if (pyrebayes_available()) withAutoprint({
  KWDual(diag(2), c(1, 1), c(0.25, 0.75))$f
})
}
