# Runs REBayes's own functions, on mixsqp where there is no Mosek.

# KWDual's problem. Its multipliers f are the masses of the mixture whose matrix has columns A[, j] / d[j], over d.
mixsqp_dual <- function(settings) {
  settings <- utils::modifyList(list(verbose = FALSE), as.list(settings))
  function(A, d = rep(1, ncol(A)), w = rep(1, nrow(A)), ...) {
    if (!isTRUE(c(list(...)[["alpha"]], 0)[1] == 0)) stop("KWDual with alpha other than 0 needs Mosek")
    A <- as.matrix(A)
    w <- as.vector(w)
    L <- sweep(A, 2, d, "/")[w > 0, , drop = FALSE]
    if (!all(is.finite(L))) stop("the likelihood matrix that R built has entries that are not finite")
    if (!all(rowSums(L) > 0)) stop("the likelihood matrix that R built has a row of zeros")
    # mixsqp takes neither columns of zeros nor a single column quietly.
    used <- colSums(L) > 0
    masses <- as.numeric(used)
    status <- "OPTIMAL"
    if (sum(used) > 1) {
      solved <- mixsqp::mixsqp(L[, used, drop = FALSE], w[w > 0] / sum(w), control = settings)
      masses[used] <- solved$x
      if (!startsWith(solved$status, "converged")) status <- solved$status
    }
    f <- masses / d / sum(masses / d)
    list(f = f, g = as.vector(A %*% (f * d)), status = status)
  }
}

set_dual <- function(dual) {
  space <- asNamespace("REBayes")
  unlockBinding("KWDual", space)
  assign("KWDual", dual, envir = space)
  lockBinding("KWDual", space)
}

rebayes_functions <- function() as.list(sort(c("predict", getNamespaceExports("REBayes"))))

rebayes_formals <- function(name) as.list(names(formals(get(name, asNamespace("REBayes")))))

call_rebayes <- function(name, positional, named, solver, settings) {
  space <- asNamespace("REBayes")
  original <- space$KWDual
  dual <- if (solver == "mixsqp") mixsqp_dual(settings) else original
  solved <- FALSE
  on.exit(set_dual(original))
  set_dual(function(...) {
    solved <<- TRUE
    dual(...)
  })
  # By name and through symbols, so that neither the result nor a message holds the data in a call.
  values <- c(unname(positional), named)
  symbols <- sprintf("argument%d", seq_along(values))
  frame <- list2env(setNames(values, symbols), parent = space)
  start <- Sys.time()
  value <- eval(as.call(c(as.name(name), setNames(lapply(symbols, as.name), names(values)))), frame)
  list(value = value, solved = solved, seconds = as.numeric(Sys.time() - start, units = "secs"))
}
