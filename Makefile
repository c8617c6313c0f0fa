PYTHON ?= python3
BIN := .venv/bin
# Threads that spin while they wait would starve the other test processes.
PYTEST := OMP_WAIT_POLICY=passive $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-kernels lint docs notebooks bench

demo: .venv/core.installed
	$(BIN)/torchvqa demo

test: .venv/dev.installed
	$(PYTEST) -m "not kernels and not slow"

# Whole commands, launchers, Ray, training runs, fake devices, and the manual's examples.
test-slow: .venv/dev.installed
	$(PYTEST) -m "slow and not kernels"

# The CPU's kernels with bounds checks, the GPU's in Triton's interpreter and compiler, and each
# metric under torch.compile.
test-kernels: .venv/dev.installed
	$(PYTEST) -m kernels tests/kernels tests/metrics

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/dev.installed
	rm -rf build/manual && mkdir -p build/manual
	cp -R README.md CHANGELOG.md CONTRIBUTING.md NOTICE docs notebooks build/manual
	$(BIN)/typer torchvqa.cli utils docs --name torchvqa --output build/manual/docs/commands.md
	$(BIN)/zensical build --strict --clean

notebooks: .venv/dev.installed
	$(BIN)/python -m recipes.notebooks

bench: .venv/dev.installed
	$(BIN)/python -m benchmarks.speed $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable ".[dev]"
# The metrics that the tests wrap need none of the gigabytes that pyiqa depends on.
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --no-deps "pyiqa>=0.1.16"
	touch $@ .venv/core.installed
