PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml CMakeLists.txt $(wildcard pyrebayes/native/src/*)

.PHONY: demo test lint

demo: .venv/.installed
	$(BIN)/pyrebayes demo

test: .venv/.test
	$(BIN)/pytest -n auto

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# rpy2 builds only where R is installed. Without it the tests that need R skip.
.venv/.test: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test,lint$(if $(shell command -v R),$(comma)r)]"
	touch $@ .venv/.installed

comma := ,
