PYTHON ?= python3
BIN := .venv/bin
EXAMPLES := $(wildcard examples/*.py)
# The quasars' table is not shipped.
ifeq ($(wildcard $(GAMEJAX_DATA)/calibrated/quasars_lusso2020.txt),)
EXAMPLES := $(filter-out examples/quasars.py,$(EXAMPLES))
endif
NOTEBOOKS := $(wildcard notebooks/*.ipynb)

# Two jobs run side by side, and idle BLAS threads would spin on each other's core.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: install demo test test-slow release-check lint examples notebooks manual wheel-check $(EXAMPLES) $(NOTEBOOKS)

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade pip
	$(BIN)/pip install --quiet --editable '.[all]'
	touch $@

demo: install
	$(BIN)/gamejax infer cc --out results/demo-infer --overwrite
	$(BIN)/gamejax fit cc --out results/demo --overwrite

test: install
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not slow'

test-slow: install
	XLA_FLAGS= $(BIN)/pytest -q -n 2 --dist worksteal -m slow

# What is too long for each change. Most of its time is compilation, which uses one core.
release-check: install
	$(MAKE) -j2 --output-sync notebooks examples manual
	$(MAKE) test-slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

examples: $(EXAMPLES)
notebooks: $(NOTEBOOKS)

examples/reproduce_paper.py: ARGUMENTS = --seeds 1
$(EXAMPLES): install
	MPLBACKEND=agg $(BIN)/python $@ $(ARGUMENTS)

# To store new outputs in them: make notebooks ARGUMENTS=--inplace
$(NOTEBOOKS): install
	TQDM_DISABLE=1 $(BIN)/jupyter-execute $(ARGUMENTS) $@

manual: install
	$(BIN)/python tests/run_manual.py docs/*.md

wheel-check:
	PYTHON=$(PYTHON) bash .ci/wheel-check
