PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench clean

demo: .venv/run
	rm -rf build/demo
	$(BIN)/swingdesk init build/demo
	$(BIN)/swingdesk value build/demo/deal.toml

# glibc then fills fresh memory with junk, which shows up a kernel that reads out of bounds.
test: .venv/dev
	MALLOC_PERTURB_=16 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadfile

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev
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
