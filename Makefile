PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo quick test lint wheel-check dashboard-check bench bench-plants docs pins

demo: .venv/.installed
	$(BIN)/patrank demo

test: .venv/.dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

quick: .venv/.dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not slow" --no-runs -rf

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: .venv/.installed
	bash .ci/wheel

dashboard-check: .venv/.dev .venv-superset/.installed
	$(BIN)/python -m pytest -q tests/superset/check_dashboard.py

bench: .venv/.installed
	$(BIN)/python -m benchmarks.bep_models
	$(BIN)/python -m benchmarks.kernel
	$(BIN)/python -m benchmarks.tariffs
	$(BIN)/python -m benchmarks.planning
	$(BIN)/python -m benchmarks.fleet --large
	$(BIN)/python -m benchmarks.versions
	$(BIN)/python -m benchmarks.report
	$(BIN)/python -m benchmarks.memory

# It needs the public logs in PATRANK_REAL_DATA.
bench-plants: .venv/.installed
	$(BIN)/python -m benchmarks.plant_faults

docs: .venv/.installed
	$(BIN)/python -m schemas.manual docs

pins:
	rm -rf .venv
	sed -i.old '2,$$d' constraints.txt && rm constraints.txt.old
	$(MAKE) .venv/.dev
	$(BIN)/python -m pip freeze --exclude-editable >> constraints.txt

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "The pinned packages have wheels for Python 3.11 to 3.14: try make PYTHON=python3.13")'
	@$(PYTHON) -c 'import platform as p, sys; sys.exit((p.system(), p.machine()) == ("Darwin", "x86_64") and "The pinned packages have no wheels for an Intel Python on macOS: see Platforms in docs/service.md")'
	$(PYTHON) -m venv .venv
	@echo "Installing; the first time this takes a few minutes."
	$(INSTALL) -c constraints.txt -e .
	$(BIN)/python -m compileall -q patrank.py schemas pipeline flows
	@touch $@

# The tests open the warehouse with the oldest DuckDB that has a wheel for this Python. They do
# without the EPANET toolkit where it has none, and say so.
.venv/.dev: .venv/.installed
	$(INSTALL) -c constraints.txt -e '.[dev]'
	-$(INSTALL) -c constraints.txt --only-binary :all: owa-epanet
	rm -rf .venv/duckdb1
	for version in '==1.0.0' '==1.1.3' '<2'; do \
	  $(INSTALL) --only-binary :all: --no-deps --target .venv/duckdb1 "duckdb$$version" && break; \
	done
	@touch $@

# Superset's dependencies clash with ours, so it has an environment of its own.
.venv-superset/.installed: tests/superset/requirements.txt
	$(PYTHON) -m venv --clear .venv-superset
	.venv-superset/bin/python -m pip install --quiet --disable-pip-version-check --no-deps -r $<
	@touch $@
