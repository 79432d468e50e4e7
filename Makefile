# Every target sets up what it needs in $(VENV), at the versions pinned in constraints/.
PYTHON ?= python3
VENV ?= .venv
WORKERS ?= auto
BIN := $(VENV)/bin
# Python 3.11 gets PyMC 5, later ones PyMC 6.
STACK := $(shell $(PYTHON) -c "import sys; print(5 if sys.version_info < (3, 12) else 6)")
PINS := constraints/pymc$(STACK).txt
INSTALL := $(BIN)/python -m pip install --quiet --constraint $(PINS)
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal

.PHONY: install demo test test-thorough test-all test-lowest test-slow lint docs notebooks bench reproduce automatic calibrate defaults convergence measurement trajectories pins

install: $(VENV)/with-dev

demo: $(VENV)/with-core
	$(BIN)/kronmix demo --choose --out kronmix-demo --overwrite

test: $(VENV)/with-dev
	$(PYTEST)

test-thorough: $(VENV)/with-dev
	$(PYTEST) -m "thorough and not slow"

# Both of the above in one session, so that no core waits between them.
test-all: $(VENV)/with-dev
	$(PYTEST) -m "not slow"

# Older packages lie over the pinned ones, so the environment and its compiled kernels are reused.
# It needs Python 3.11: ArviZ 1 asks for a later xarray.
test-lowest: $(VENV)/with-dev $(VENV)/lowest
	PYTHONPATH="$(abspath $(VENV))/lowest" $(PYTEST) -m "not slow and (pymc or not thorough)"

test-slow: $(VENV)/with-dev
	$(PYTEST) -m slow

# mypy and import-linter cannot follow the editable install, so they read a built copy.
lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build && $(INSTALL) --no-deps --target build/installed .
	cd build/installed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --package kronmix
	cd build/installed && $(abspath $(BIN))/lint-imports --config ../../pyproject.toml --no-cache

docs: $(VENV)/with-docs
	$(BIN)/mkdocs build

notebooks: $(VENV)/with-notebooks
	$(BIN)/python -m studies.notebooks

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks $(JOBS)

reproduce: $(VENV)/with-spatial
	$(BIN)/python -m studies.reproduce

automatic: $(VENV)/with-core
	$(BIN)/python -m studies.automatic

calibrate: $(VENV)/with-core
	$(BIN)/python -m studies.calibrate

defaults: $(VENV)/with-core
	$(BIN)/python -m studies.defaults

convergence: $(VENV)/with-spatial
	$(BIN)/python -m studies.convergence

measurement: $(VENV)/with-core
	$(BIN)/python -m studies.measurement

trajectories: $(VENV)/with-core
	$(BIN)/python -m studies.trajectories

# Pins the newest versions that this Python can install.
pins:
	rm -rf build/pins && $(PYTHON) -m venv build/pins
	build/pins/bin/python -m pip install --quiet ".[dev,bench]"
	build/pins/bin/python -m pip list --format freeze --exclude kronmix --exclude pip --exclude setuptools > $(PINS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/lowest: constraints/lowest.txt | $(BIN)/python
	rm -rf $@ && $(BIN)/python -m pip install --quiet --no-deps --target $@ --requirement $<

$(VENV)/with-%: pyproject.toml $(PINS) | $(BIN)/python
	$(INSTALL) --editable ".$(if $(filter core,$*),,[$*])"
	touch $@
