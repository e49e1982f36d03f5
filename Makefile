# Each target does whatever set-up is still missing. See .ci/system-packages for the Debian and Ubuntu packages.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint setup

demo: setup
	$(BIN)/gpmpc demo --out generated/demo
	$(BIN)/gpmpc demo --example crossroads --out generated/crossroads

test: setup .venv/gpytorch
	@bash .ci/system-packages test
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 2 --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup:
	@PYTHON=$(PYTHON) bash .ci/system-packages
	@$(MAKE) --no-print-directory --silent .venv/installed

# Only the tests need these, and they are large.
.venv/gpytorch: .venv/installed
	@echo "Installing GPyTorch and PyTorch into .venv"
	$(BIN)/pip install --quiet --editable ".[gpytorch]" torch==2.13.0
	touch $@

.venv/installed: pyproject.toml
	@echo "Installing gpmpc-codegen and its Python dependencies into .venv"
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
