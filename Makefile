PYTHON ?= python3
BIN := .venv/bin
CORE := $(wildcard src_cython/ibm/_core/*)

.PHONY: build demo test lint bench validate

build: .venv/built

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/built

.venv/built: .venv/installed setup.py $(CORE)
	$(BIN)/python setup.py --quiet build_ext --inplace
	touch $@

demo: build
	$(BIN)/ibm check competition --seed 1 --out output/demo --overwrite

test: build
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto

lint: build
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src_cython
	$(BIN)/mypy

bench: build
	$(BIN)/pytest benchmarks

validate: build
	$(BIN)/python -m validation
