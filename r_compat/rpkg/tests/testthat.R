library(testthat)
library(pyrebayes)

if (pyrebayes_available() || Sys.getenv("PYREBAYES_REQUIRE_ALL") == "1") {
  test_check("pyrebayes")
} else {
  message("No tests were run: the Python side was not found. See ?pyrebayes_setup.")
}
