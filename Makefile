PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: run gallery test studies lint docs benchmarks

run: $(VENV)/installed
	$(BIN)/python runs/allen_cahn_cahn_hilliard.py
	$(BIN)/python runs/burgers_huxley.py

gallery: $(VENV)/installed
	set -e; for script in runs/[a-z]*.py; do $(BIN)/python $$script; done

test: $(VENV)/installed-dev
	$(PYTEST) -m "not study"

studies: $(VENV)/installed-dev
	$(PYTEST) -m study

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed
	$(BIN)/pip install --quiet --editable ".[docs]"
	$(BIN)/mkdocs build --quiet

# make benchmarks ARGS="--pyritz ../PyRitz"
benchmarks: $(VENV)/installed
	$(BIN)/python runs/benchmarks/run.py $(ARGS)

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
