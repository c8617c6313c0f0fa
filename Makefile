PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-kernels lint bench

demo: .venv/core.installed
	$(BIN)/torchvqa demo

# Threads that spin while they wait would starve the other test processes.
test: .venv/dev.installed
	OMP_WAIT_POLICY=passive $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

# Builds every compiled kernel, which takes about ten minutes.
test-kernels: .venv/dev.installed
	TORCHVQA_BUILD=1 $(BIN)/python -m pytest tests/runtime/compiling

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/dev.installed
	$(BIN)/python -m benchmarks.speed $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable ".[dev]"
	touch $@ .venv/core.installed
