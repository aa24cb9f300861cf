PYTHON ?= python3
BIN := .venv/bin
# Only `make test` needs PyTorch and libsumo.
EXTRA := $(if $(filter test,$(MAKECMDGOALS)),dev,test)
INSTALL := $(BIN)/python -m pip install --editable
COMPILING := The step "Building editable" compiles the estimator, which takes one or two minutes.

.PHONY: demo lint quick test format

demo: .venv/.installed
	$(BIN)/wavegrid demo

lint: .venv/.installed-$(EXTRA)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

quick: lint
	$(BIN)/pytest -n auto -m "not (broker or browser or data or slow or torch)"

test: lint
	$(BIN)/pytest -n auto

format: .venv/.installed-$(EXTRA)
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "wavegrid needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	@echo 'Installing wavegrid into .venv. $(COMPILING)'
	$(INSTALL) .
	@touch $@

.venv/.installed-test: pyproject.toml | $(BIN)/python
	@echo 'Installing wavegrid and the test tools into .venv. $(COMPILING)'
	$(INSTALL) '.[test]'
	@touch $@ .venv/.installed

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	@echo 'Installing all that the tests need into .venv: about 8 GB, mostly PyTorch. $(COMPILING)'
	$(INSTALL) '.[dev]' --no-compile
	@touch $@ .venv/.installed .venv/.installed-test
