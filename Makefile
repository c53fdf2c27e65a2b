PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test lint test-bounds bench results pretrained

demo: .venv/core
	@$(BIN)/hypermatch evaluate ride pair-cost --episodes 20

test: .venv/full
	$(BIN)/python -m pytest --numprocesses 2

lint: .venv/full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The suite again, with every index in a kernel checked. The files left out add no kernel.
test-bounds: .venv/full
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR="$(CURDIR)/.venv/bounds" \
		$(BIN)/python -m pytest --numprocesses 2 \
		$(addprefix --ignore tests/test_,ray.py docs.py package.py command.py)

# TRIPS names the New York file of docs/results.md; without it, the city rows are left out.
bench: .venv/full
	@$(BIN)/python -m benchmarks $(if $(TRIPS),--trips "$(TRIPS)")

results: .venv/full
	@$(BIN)/python -m benchmarks.results

pretrained: .venv/full
	$(BIN)/hypermatch train random random:n=400 \
		ride ride:n=150 ride:n=300 ride:d=12 ride:k=2 city:n=500,d=100 \
		--algo hindsight --steps 256000 --seed 0 --resume -o runs/pretrained
	cp runs/pretrained/config.json runs/pretrained/weights.safetensors agents/shipped/

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/full: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[agents,ray,dev]"
	@touch $@ .venv/core
