# Times mixsqp from the data to the masses, for rivals.py.
# Arguments: a folder with x, sigma and grid as raw doubles; the mode; the number of runs.
# Writes the median seconds and the masses to the file "result" in that folder.
suppressPackageStartupMessages(library(mixsqp))
arguments <- commandArgs(trailingOnly = TRUE)
place <- function(name) file.path(arguments[1], name)
doubles <- function(name) readBin(place(name), "double", file.size(place(name)) / 8)
x <- doubles("x")
sigma <- doubles("sigma")
grid <- doubles("grid")

likelihood <- function(at) dnorm(outer(at, grid, "-"), sd = sigma)
masses <- function(A, w = rep(1, nrow(A))) mixsqp(A, w, control = list(verbose = FALSE))$x
work <- switch(arguments[2],
  data = function() masses(likelihood(x)),
  matrix = local({
    A <- likelihood(x)
    function() masses(A)
  }),
  bins = function() {
    edges <- seq(min(x), max(x), length.out = 301)
    counts <- tabulate(findInterval(x, edges, all.inside = TRUE), 300)
    middles <- (edges[-1] + edges[-301]) / 2
    masses(likelihood(middles[counts > 0]), counts[counts > 0])
  }
)

invisible(masses(dnorm(outer(x[1:50], grid[1:20 * 14], "-")))) # loads what mixsqp needs before the clock starts
set.seed(1)
seconds <- numeric(as.integer(arguments[3]))
for (run in seq_along(seconds)) seconds[run] <- system.time(result <- work())[["elapsed"]]
writeBin(c(median(seconds), result), place("result"))
