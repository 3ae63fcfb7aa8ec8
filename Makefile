PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test lint benchmarks

demo: $(READY)
	$(BIN)/kolmogorian compare examples/triad.toml --cutoff 3 --seed 0
	$(BIN)/kolmogorian compare examples/euler_bardina.toml --particles 3 --seed 0

# One thread a worker: the workers already fill the cores.
test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: $(READY)
	set -e; for script in benchmarks/[a-z]*.py; do $(BIN)/python $$script; done

$(READY): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet torch==2.13.0 --editable ".[test,lint]"
	touch $@
