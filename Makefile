PYTHON ?= python3
BIN := .venv/bin

PARALLEL := -n auto --maxprocesses 4 --dist loadfile
# A path through every layer, for each commit.
QUICK := tests/numerics tests/data tests/empirical tests/test_released.py tests/fitting/test_fit.py \
	tests/studies/test_study.py tests/selection tests/joint/test_joint.py tests/test_package.py \
	-k "not strict_promotion and not no_setting_of_jax"

.PHONY: run test test-quick test-versions lint bench gpu-check

run: .venv/installed
	$(BIN)/jaxcop analyze --dataset loss-alae

test: .venv/installed-dev
	$(BIN)/python -m pytest $(PARALLEL)

test-quick: .venv/installed-dev
	$(BIN)/python -m pytest $(PARALLEL) $(QUICK)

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
