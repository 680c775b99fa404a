\name{data-sets}
\alias{bball}
\alias{flies}
\alias{Gosset}
\alias{Guvenen}
\alias{Norberg}
\alias{psychtest}
\alias{tacks}
\alias{tannenbaum}
\alias{velo}
\title{The Data Sets of REBayes}
\description{
This package holds no data. Where REBayes is installed, its data sets can be used by name once this package is
attached, and REBayes's help describes them. \code{data(tacks)} warns that it finds nothing, and \code{tacks} is there
all the same; \code{data(tacks, package = "REBayes")} is quiet.
}
