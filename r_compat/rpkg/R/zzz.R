# Results keep REBayes's classes, which have no parent but "density", so each class gets the same few methods.
mixture_classes <- c(
  "GLmix", "HLmix", "TLmix", "Tncpmix", "GVmix", "Gammamix", "Pmix", "Bmix", "Umix", "Cosslett", "Weibullmix",
  "Gompertzmix", "B2mix", "BPmix", "GLVmix", "WGLVmix", "WTLVmix", "WLVmix", "HGmix", "ChiSqmix", "Poismix"
)
curve_classes <- c("medde", "HuberSpline", "HodgesLehmann")

.onLoad <- function(libname, pkgname) {
  for (class in c(mixture_classes, curve_classes)) {
    registerS3method("print", class, print_fit)
    registerS3method("plot", class, plot_fit)
    registerS3method("lines", class, lines_fit)
  }
  for (class in mixture_classes) registerS3method("predict", class, predict.GLmix)
}

# Scripts name REBayes's data sets without a package. Where it is installed they are read from it on first use.
.onAttach <- function(libname, pkgname) {
  if (!nzchar(system.file(package = "REBayes"))) return()
  attached <- as.environment(paste0("package:", pkgname))
  lend <- function(name) delayedAssign(name, rebayes_data(name), assign.env = attached)
  lapply(utils::data(package = "REBayes")$results[, "Item"], function(name) lend(force(name)))
}

rebayes_data <- function(name) {
  place <- new.env()
  utils::data(list = name, package = "REBayes", envir = place)
  place[[name]]
}
