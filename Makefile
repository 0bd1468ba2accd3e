PYTHON ?= python3
BIN := .venv/bin

PARALLEL := -n auto --maxprocesses 4 --dist loadfile

.PHONY: run test test-versions lint bench gpu-check

run: .venv/installed
	$(BIN)/jaxcop analyze --dataset loss-alae

test: .venv/installed-dev
	$(BIN)/python -m pytest $(PARALLEL)

test-versions:
	$(PYTHON) .ci/versions.py -- $(PARALLEL) $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy jaxcop

bench: .venv/installed-bench
	$(BIN)/python bench/speed.py $(PARTS)

gpu-check: .venv-gpu/installed
	.venv-gpu/bin/python bench/gpu_check.py $(CASES)

.venv-gpu/installed: pyproject.toml
	$(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/python -m pip install --quiet --editable ".[cuda]"
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
