PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check

.PHONY: demo test lint benchmarks docs lock lowest

demo: $(VENV)/installed
	@$(BIN)/alm run with-profits --out results/with-profits
	@$(BIN)/alm run solvency-ii --out results/solvency-ii

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmarks: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks

docs: $(VENV)/installed-dev
	$(BIN)/python docs/write_keys.py
	$(BIN)/python docs/write_figures.py

# Needs uv.
LOCK := uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header --no-annotate
lock:
	$(LOCK) pyproject.toml --extra dev --output-file requirements-dev.lock
	$(LOCK) pyproject.toml --extra build --constraint requirements-dev.lock --output-file requirements.lock

# Needs uv. Runs the examples, and the tests nearest the libraries, at the lower bounds in pyproject.toml.
LOWEST := $(VENV)/lowest
lowest:
	uv venv --quiet --clear --python 3.11 $(LOWEST)
	uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --only-binary :all: \
		--requirement pyproject.toml --extra cluster --extra tables
	uv pip install --quiet --python $(LOWEST) hypothesis openpyxl pytest
	$(LOWEST)/bin/python -m pytest tests/at_lower_bounds.py tests/files tests/optimise \
		tests/compiler/test_cache.py tests/studies/test_cluster.py tests/studies/test_folder.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "alm needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: requirements.lock pyproject.toml | $(BIN)/python
	$(INSTALL) --require-hashes --requirement requirements.lock
	$(INSTALL) --no-deps --no-build-isolation --editable .
	@touch $@

$(VENV)/installed-dev: requirements-dev.lock $(VENV)/installed
	$(INSTALL) --require-hashes --requirement requirements-dev.lock
	@touch $@
