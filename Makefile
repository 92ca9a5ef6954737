PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
CONDA_MICROPYTHON := command -v micromamba >/dev/null \
	&& micromamba create -qy -p "$(CURDIR)/.venv/micropython" -c conda-forge micropython=1.29.0 \
	&& ln -sf ../micropython/bin/micropython $(BIN)/micropython
BENCHES := $(patsubst tests/bench/bench_%.py,%,$(wildcard tests/bench/bench_*.py))

# Tests start hundreds of processes. Each would compile the sources again, and start threads for
# matrices that are too small to gain by them.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile

.PHONY: demo test test-long test-chip lint faults bench lock clean

demo: $(READY)
	$(BIN)/flexmeter demo $(ARGS)

test: $(READY)
	$(PYTEST) -m "not long and not chip" $(ARGS)

test-long: $(READY)
	$(PYTEST) -m "long and not chip" $(ARGS)

# Needs Debian on x86-64. The first run builds MicroPython for the emulator.
test-chip: $(READY)
	tests/chip/emulator/build >/dev/null
	$(PYTEST) -m chip $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

faults: $(READY)
	PYTHONPATH=tests $(BIN)/python -m faults $(ARGS)

bench: $(addprefix bench-,$(BENCHES))

bench-%: $(READY)
	@PYTHONPATH=tests $(BIN)/python tests/bench/bench_$*.py $(ARGS)

# Needs uv. The lock holds names and versions only.
lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --quiet -o requirements.lock

clean:
	rm -rf .venv .mypy_cache .ruff_cache .pytest_cache .hypothesis .import_linter_cache dist

$(READY): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "flexmeter needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv; the first time takes a minute or two."
	$(BIN)/pip install --quiet -r requirements.lock -e .
	@$(CONDA_MICROPYTHON) || $(BIN)/pip install --quiet -e '.[micropython]'
	touch $@
