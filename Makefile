PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

PYTEST = -m pytest -n 2 --dist loadgroup --no-loadscope-reorder
LOWEST = $(VENV)/lowest
BENCHMARKS = features flux_function galaxy
FURTHER = solver response low_rank deviance environment sky cascade many_nuclei sampling evidence scan

.PHONY: fit test test-slow test-all lint test-shared test-install test-lowest benchmark benchmark-further docs

fit: $(VENV)/.run  ## The Auger fit, into out/auger.
	$(BIN)/uhecr-jax fit fits/auger_evolving.toml --out out/auger --overwrite

test: $(VENV)/.dev  ## The quick tests.
	$(BIN)/python $(PYTEST) -m 'not slow'

test-slow: $(VENV)/.dev  ## The others, with the manual's examples and the notebooks.
	$(BIN)/python $(PYTEST) -m slow

test-all: test test-slow  ## Both.

lint: $(VENV)/.dev  ## Style, types and the direction of imports.
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

test-shared: $(VENV)/.dev  ## The tests on other people's files, which are not in this repository.
	$(BIN)/pytest -n 2 --dist loadfile tests_shared

test-install: $(VENV)/.dev  ## A wheel and a git URL, each installed in a clean environment.
	$(BIN)/python tools/check_installs.py

test-lowest: $(VENV)/.dev  ## Each command, on the lowest versions that pyproject.toml allows.
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable '.[test]'
	env -u TEST_CACHE $(LOWEST)/bin/python $(PYTEST) -k 'not slow or test_plugins or test_command' \
		tests/released/test_stored.py tests/extending/test_plugins.py \
		tests/parameters tests/response/test_staleness.py tests/sources/test_histories.py \
		tests/data/test_reading.py tests/sampling/test_command.py \
		tests/paper/test_trajectories.py

benchmark: $(VENV)/.dev  ## The table of every feature in docs/speed.md, and the batches.
	failed=; for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || failed="$$failed $$name"; done; \
		test -z "$$failed" || { echo "These benchmarks failed:$$failed"; exit 1; }

benchmark-further:  ## Its other figures: single parts, and other libraries.
	$(MAKE) benchmark BENCHMARKS='$(FURTHER)'

docs: $(VENV)/.dev  ## The manual, into site/.
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# uv is several times faster than pip, but does not read its settings, such as a mirror.
$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable '.[dev]' \
		|| $(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.run
