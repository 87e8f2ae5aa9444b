# Each target sets up what it needs in .venv. PYTHON must be 3.11 to 3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PAPER := $(basename $(notdir $(wildcard configs/paper_*.yaml)))

.PHONY: demo test docs lint bench bench-check bench-smoke paper

demo: $(VENV)/.base
	$(BIN)/fastep run configs/quickstart.yaml --out results/quickstart

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

docs: $(VENV)/.docs
	$(BIN)/python -m sphinx -q -E -W --keep-going -b html docs docs/_build/html
	@echo The manual: docs/_build/html/index.html

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.peers
	$(BIN)/python -m pytest -q bench --benchmark-autosave --benchmark-quiet

bench-check: $(VENV)/.peers
	$(BIN)/python -m pytest -q bench --benchmark-quiet -m target --check

bench-smoke: $(VENV)/.dev
	$(BIN)/python -m pytest -q bench --benchmark-disable --figures results/bench-smoke

paper: $(VENV)/.base
	for name in $(PAPER); do $(BIN)/fastep run configs/$$name.yaml || exit; done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fastep needs Python 3.11 or later; try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.docs: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[docs]'
	touch $@

$(VENV)/.dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[cluster,hdf5,dev]'
	touch $@

$(VENV)/.peers: $(VENV)/.dev
	$(BIN)/python -m pip install -q -e '.[peers]'
	touch $@
