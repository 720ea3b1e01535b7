ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
else
PYTHON ?= python3
SCRIPTS := bin
endif
BIN := .venv/$(SCRIPTS)
OLD := .venv/oldest/$(SCRIPTS)
# Python does the work of touch and find, which Windows lacks.
TOUCH := $(PYTHON) -c "import pathlib, sys; pathlib.Path(sys.argv[1]).touch()"
QUICK := tests/release tests/cli tests/scores tests/study/test_runner.py tests/study/test_verdicts.py \
	tests/study/test_own_classes.py tests/files/test_periods.py tests/test_labels_and_masks.py \
	tests/files/test_gauges.py tests/files/test_grid_netcdf.py tests/realdata/test_mapping.py \
	tests/realdata/test_validation.py tests/realdata/test_simulation.py

.PHONY: demo test test-oldest check bench findings docs

demo: .venv/run.stamp .venv/compiled
	"$(BIN)/synthrain" run first-look --until-decided

test test-oldest: export OPENBLAS_NUM_THREADS := 1
test: .venv/test.stamp .venv/compiled
	"$(BIN)/pytest" -n auto --dist worksteal

# The quick tests and the demo, on the oldest version of each library that pyproject.toml allows.
test-oldest: export NUMBA_CACHE_DIR := $(CURDIR)/.venv/oldest/compiled
test-oldest: .venv/oldest/stamp .venv/compiled
	"$(OLD)/pytest" -n auto --dist worksteal $(QUICK)
	"$(OLD)/python" -c "import synthrain, tempfile; synthrain.run('first-look', out=tempfile.mkdtemp(), replicates=10)"

check: .venv/test.stamp
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

bench: .venv/bench.stamp .venv/compiled
	"$(BIN)/python" -m benchmarks

# Runs for hours, resumes, and writes the figures into the manual and the README.
findings: .venv/run.stamp .venv/compiled
	"$(BIN)/python" -X utf8 -m findings

docs: .venv/docs.stamp
	"$(BIN)/python" -X utf8 -m synthrain.study.definition.catalog > docs/reference.md
	"$(BIN)/python" -X utf8 -m docs.bibliography > docs/bibliography.md
	"$(BIN)/sphinx-build" --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/html

extras_run :=
extras_test := [formats,cluster,testing,dev]
extras_docs := [testing,docs]
extras_bench := [bench]

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

# numba's cache of a kernel outlives changes to the functions that it calls in other files.
.venv/compiled: $(wildcard estimators/*.py estimators/*/*.py) | .venv/pyvenv.cfg
	$(PYTHON) -c "import pathlib; [file.unlink() for top in ('estimators', 'synthrain', '.venv/oldest/compiled') for file in pathlib.Path(top).rglob('*.nb[ic]')]"
	$(TOUCH) $@

.venv/%.stamp: pyproject.toml | .venv/pyvenv.cfg
	"$(BIN)/python" -m pip install --quiet --editable ".$(extras_$*)"
	$(TOUCH) $@

.venv/oldest/stamp: pyproject.toml | .venv/pyvenv.cfg
	$(PYTHON) -m venv .venv/oldest
	$(PYTHON) .ci/oldest.py > .venv/oldest/constraints.txt
	"$(OLD)/python" -m pip install --quiet --constraint .venv/oldest/constraints.txt --editable ".[testing]" pytest-xdist
	$(TOUCH) $@
