PYTHON ?= python3
UV_VERSION := 0.13.15
UV := .tools/bin/uv
BIN := .venv/bin
WORKSPACE ?= demo

.PHONY: setup demo test quick lint benchmark schemas check-install check-published check-wine

setup: .venv/.installed

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/python -m pip install --quiet uv==$(UV_VERSION)

.venv/.installed: pyproject.toml uv.lock | $(UV)
	$(UV) sync --quiet --locked --python .tools/bin/python
	@$(BIN)/python -m compileall -q src/sojourn flows tasks sql
	@touch $@

demo: setup
	@test -d "$(WORKSPACE)/studies" || $(BIN)/sojourn init "$(WORKSPACE)"
	@$(BIN)/sojourn run -w "$(WORKSPACE)" --message "The example workspace"

# The oldest client that the manual promises, with which a test reads every public view.
OLDEST_DUCKDB := .tools/oldest-duckdb/duckdb/__init__.py
$(OLDEST_DUCKDB): | $(UV)
	$(UV) pip install --quiet --python .tools/bin/python --target .tools/oldest-duckdb duckdb==1.4.0

# Each process has a core, so BLAS threads would only wait on each other. And glibc is to keep the
# memory of one large array for the next, since fresh pages take a tenth of a calculation's time.
TEST_SETTINGS := OPENBLAS_NUM_THREADS=1 \
	MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_TOP_PAD_=16777216
# The plugins are named, or else pytest would recompile all of each library that offers one.
# tests/conftest.py sets the groups and their order.
PYTEST := $(TEST_SETTINGS) $(BIN)/pytest --disable-plugin-autoload -p xdist -p hypothesispytest \
	-n 2 --dist loadgroup --no-loadscope-reorder

test: setup $(OLDEST_DUCKDB)
	$(PYTEST)

quick: setup $(OLDEST_DUCKDB)
	$(PYTEST) -m "not (server or browser or example or slow)"

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=src $(BIN)/lint-imports

benchmark: setup
	$(UV) sync --quiet --locked --group benchmark --python .tools/bin/python
	@for script in benchmarks/*.py; do echo "== $$script"; $(BIN)/python $$script || exit 1; done

schemas: setup
	@for kind in basis product study stress; do $(BIN)/sojourn schema $$kind > schemas/$$kind.json || exit 1; done

# Not part of CI: it downloads 3,012 tables, and takes some minutes.
check-published: setup
	$(UV) sync --quiet --locked --group published --python .tools/bin/python
	$(BIN)/python checks/published_tables.py

# Not part of CI: it needs Wine, and takes some minutes. For options: make check-wine ARGS=--help
check-wine: setup
	UV="$(CURDIR)/$(UV)" $(BIN)/python checks/wine.py $(ARGS)

check-install: setup
	UV="$(CURDIR)/$(UV)" PYTHON="$(CURDIR)/.tools/bin/python" .ci/check-install
