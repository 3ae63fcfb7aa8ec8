PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test lint docs benchmarks

demo: $(READY)
	$(BIN)/kolmogorian compare examples/kramers.toml --particles 3 --tolerance 2e-4 --samples 1e6 --seed 0
	$(BIN)/kolmogorian compare examples/euler_bardina.toml --particles 3 --samples 1e6 --seed 0

# One thread a worker: the workers already fill the cores.
test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/python .ci/private_imports.py pl_kolmogorian

# From nothing each time, so that every tutorial runs and every warning is seen.
docs: $(READY)
	rm -rf build/docs build/tutorials docs/tutorials
	OMP_NUM_THREADS=1 $(BIN)/sphinx-build -W --keep-going docs build/docs

benchmarks: $(READY)
	$(BIN)/python -m pip install --quiet torch==2.13.0 --editable ".[benchmarks]"
	set -e; for script in benchmarks/[a-z]*.py; do $(BIN)/python $$script; done

$(READY): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet torch==2.13.0 --editable ".[test,lint,docs]"
	touch $@
