PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test audit lint bench clean

demo: .venv/run .venv/kernels
	rm -rf build/demo
	$(BIN)/swingdesk init build/demo
	$(BIN)/swingdesk value build/demo/deal.toml

# One process a core, so more threads would only get in each other's way.
test: .venv/dev .venv/kernels
	SWINGDESK_THREADS=$${SWINGDESK_THREADS:-1} OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadfile

# The tests again, on kernels that check every index, and with junk in fresh memory.
audit: .venv/dev
	rm -rf build/audit
	MALLOC_PERTURB_=16 NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(CURDIR)/build/audit $(MAKE) test

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev .venv/kernels
	set -e; for script in benchmarks/bench_*.py; do $(BIN)/python $$script; done

# Also drops the compiled kernels.
clean:
	rm -rf build dist
	find src -name __pycache__ -prune -exec rm -rf {} +

# numba rebuilds a kernel when its own file changes, but not when a helper in another file does.
.venv/kernels: $(shell grep -rlE '^@(inlined|_operation)' src --include='*.py') | $(BIN)/python
	find src -name '*.nb[ci]' -delete
	touch $@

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
