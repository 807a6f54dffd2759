PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= build/lowest

.PHONY: demo test test-lowest audit lint bench clean

demo: .venv/run
	rm -rf build/demo
	$(BIN)/swingdesk init build/demo
	$(BIN)/swingdesk value build/demo/deal.toml

# One process a core, so more threads would only get in each other's way.
test: .venv/dev
	SWINGDESK_THREADS=$${SWINGDESK_THREADS:-1} OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadfile

# The tests on the lowest version of each dependency that pyproject.toml allows. TESTS narrows them.
test-lowest: $(LOWEST)/installed
	SWINGDESK_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels \
		$(LOWEST)/bin/pytest -q $(or $(TESTS),-n auto --dist loadfile)

# The tests again, on kernels that check every index, and with junk in fresh memory.
audit: .venv/dev
	rm -rf build/audit
	MALLOC_PERTURB_=16 NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(CURDIR)/build/audit $(MAKE) test

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/bench
	set -e; for script in benchmarks/bench_*.py; do $(BIN)/python $$script; done

# Also drops the compiled kernels.
clean:
	rm -rf build dist
	find src -name __pycache__ -prune -exec rm -rf {} +

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "swingdesk needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/run: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e .
	$(BIN)/python -m compileall -q src
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[dev]"
	$(BIN)/python -m compileall -q src
	touch $@ .venv/run

.venv/bench: .venv/dev
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[bench]"
	touch $@

$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -nE 's/^ +"([A-Za-z0-9-]+)>=([0-9.]+)",$$/\1==\2/p' pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install -q -c $(LOWEST)/pins.txt -e ".[test]"
	touch $@
