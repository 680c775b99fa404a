# Finding, or installing, the Python side.

# Changes whenever the two sides would no longer understand each other; r_compat/serve.py has the same number.
protocol <- 1L

own_environment <- function() file.path(tools::R_user_dir("pyrebayes", "data"), "venv")

python_in <- function(environment) {
  file.path(environment, if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
}

# The interpreter to start, or NULL to leave the choice to reticulate.
preferred_python <- function() {
  if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) return(NULL)
  # r_compat.install_r_package() records the interpreter that ran it.
  record <- system.file("python-path", package = "pyrebayes")
  found <- c(if (nzchar(record)) readLines(record, encoding = "UTF-8"), python_in(own_environment()))
  found <- found[file.exists(found)]
  if (length(found)) found[1]
}

python_side <- function(python = NULL) {
  if (!is.null(state$server) && is.null(python)) return(state$server)
  server <- tryCatch({
    if (!is.null(python)) {
      reticulate::use_python(python, required = TRUE)
    } else if (!reticulate::py_available() && !is.null(preferred_python())) {
      # A hint, so that the user's own use_python() or use_virtualenv() still wins.
      reticulate::use_python(preferred_python(), required = FALSE)
    }
    # reticulate takes any pyproject.toml in the working directory for a Poetry project, and complains.
    withCallingHandlers(reticulate::import("r_compat.serve"), warning = function(w) {
      if (grepl("Poetry", conditionMessage(w), fixed = TRUE)) invokeRestart("muffleWarning")
    })
  }, error = function(e) {
    used <- if (reticulate::py_available()) paste(" in", reticulate::py_config()$python) else ""
    fail(paste0(
      "the Python package pyrebayes could not be loaded", used, ": ", trimws(conditionMessage(e)), "\n",
      "Restart R, then set RETICULATE_PYTHON to a Python that has it, or install it with ",
      "pyrebayes_setup(\"path or URL of pyrebayes\")."
    ), "SetupError")
  })
  if (!identical(server$PROTOCOL, protocol)) {
    fail("the R and Python packages pyrebayes do not match; install both from the same source", "SetupError")
  }
  state$server <- server
}

# What pip is given. A bare name is refused: on a package index it could be anyone's code.
pip_source <- function(source) {
  if (is.character(source) && length(source) == 1 && !is.na(source)) {
    if (grepl("^(git[+])?(https?|ssh|file)://", source)) return(source)
    if (file.exists(source)) return(normalizePath(source))
  }
  fail("source must be the path or URL of a checkout, wheel or archive of pyrebayes", "ValueError")
}

# R puts the system's library folder on LD_LIBRARY_PATH. A Python from pyenv or conda would then load the system's
# libpython in place of its own, and lose modules such as ssl. The loader searches that folder last in any case.
python_status <- function(python, arguments, ...) {
  folders <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":", fixed = TRUE)[[1]]
  kept <- folders[!grepl("^/usr(/local)?/lib(64)?(/[^/]*-linux-[^/]*)?/?$", folders)]
  setting <- if (length(kept) < length(folders)) paste0("LD_LIBRARY_PATH=", shQuote(paste(kept, collapse = ":")))
  system2(python, shQuote(arguments), env = as.character(setting), ...)
}

run_python <- function(python, arguments) {
  if (python_status(python, arguments) != 0) {
    fail(paste("this command failed:", python, paste(arguments, collapse = " ")), "SetupError")
  }
}

install_python_side <- function(source, python) {
  source <- pip_source(source)
  if (is.null(python)) {
    python <- python_in(own_environment())
    if (!file.exists(python)) run_python(base_python(), c("-m", "venv", own_environment()))
  }
  run_python(python, c("-m", "pip", "install", source))
  python
}

base_python <- function() {
  recent <- c("-c", "import sys; sys.exit(sys.version_info < (3, 11))")
  for (python in Sys.which(c("python3", "python"))) {
    if (nzchar(python) && python_status(python, recent, stdout = FALSE, stderr = FALSE) == 0) return(python)
  }
  fail("there is no Python 3.11 or newer on the PATH; install one, or name one with python =", "SetupError")
}

pyrebayes_setup <- function(source = NULL, python = NULL) {
  named <- Sys.getenv("RETICULATE_PYTHON")
  if (nzchar(named) && !is.null(python) && !identical(path.expand(python), path.expand(named))) {
    fail(paste0("RETICULATE_PYTHON is set to ", named, "; unset it, or leave out python ="), "SetupError")
  }
  if (!is.null(source)) python <- install_python_side(source, if (nzchar(named)) named else python)
  found <- python_side(if (!nzchar(named)) python)$about()
  message("pyrebayes ", found$version, " in ", found$python)
  invisible(found)
}

pyrebayes_available <- function() tryCatch(!is.null(python_side()), pyrebayes_error = function(e) FALSE)
