PYTHON ?= python3
NEWEST ?= python3.15
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test test-quick lint test-bounds test-lowest test-newest test-libraries
.PHONY: notebook bench results suite learners pretrained

demo: .venv/core
	@$(BIN)/hypermatch evaluate ride pair-cost --episodes 20

test: .venv/full
	$(BIN)/python -m pytest --numprocesses 2

# For the loop of editing: without training, other processes, the manual and the releases.
test-quick: .venv/full
	$(BIN)/python -m pytest --numprocesses 2 -m "not slow"

lint: .venv/full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The suite again, with every index in a kernel checked. The files left out add no kernel.
test-bounds: .venv/full
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR="$(CURDIR)/.venv/bounds" \
		$(BIN)/python -m pytest --numprocesses 2 \
		$(addprefix --ignore tests/test_,ray.py docs.py package.py command.py jit.py lost_work.py)

# The tests that need no extra, on the lowest versions that pyproject.toml admits.
test-lowest: .venv/lowest/ready
	.venv/lowest/bin/python -m pytest --numprocesses 2 \
		$(addprefix --ignore tests/test_,agents.py agents_worst.py docs.py fine_tuning.py \
		models.py protocol.py ray.py sb3.py)

# The tests on the newest Python and libraries. Ray has no build for that Python, and PyTorch
# Geometric 2.8 does not import beside its torch.
test-newest: .venv/newest/ready
	.venv/newest/bin/python -m pytest --numprocesses 2 --ignore tests/test_ray.py -k "not convolved"

# The examples for other libraries, which are no dependencies of ours. It needs Linux's unshare.
test-libraries: .venv/libraries/ready
	.venv/libraries/bin/python -m pytest --numprocesses 2 tests/libraries/check_examples.py

# Runs the tour, and leaves a copy with its outputs in runs/.
notebook: .venv/notebook
	mkdir -p runs && cp examples/tour.ipynb runs/
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter execute --inplace runs/tour.ipynb

# TRIPS names the New York file of docs/results.md; without it, the city rows are left out.
# ROADS names Manhattan's streets, for the dispatcher's rows.
# AGAINST names a commit to compare the first run and stepping with.
bench: .venv/full
	@$(BIN)/python -m benchmarks $(if $(TRIPS),--trips "$(TRIPS)") $(if $(ROADS),--roads "$(ROADS)") \
		$(if $(AGAINST),--against "$(AGAINST)")

results: .venv/full
	@$(BIN)/python -m benchmarks.results $(if $(TRIPS),--trips "$(TRIPS)" --roads "$(ROADS)") \
		$(if $(OTHERS),--others $(OTHERS))

# POLICIES names the only ones to play again.
suite: .venv/core
	$(BIN)/python -m benchmarks.suite $(addprefix --policy ,$(POLICIES))
	$(BIN)/python -m benchmarks.suite --suite v1 --tasks ride-cost,impatient-cost \
		$(addprefix --policy ,$(POLICIES))
	$(BIN)/python -m benchmarks.leaderboard

# Trains the leaderboard's learners. SEEDS is their number.
learners: .venv/full
	$(BIN)/python -m benchmarks.learners $(if $(SEEDS),--seeds $(SEEDS))
	$(BIN)/python -m benchmarks.leaderboard

pretrained: .venv/full
	$(BIN)/hypermatch train random ride ride ride-cost kidney lobby warehouse \
		delivery shuttle teams haulage ride:d=24,wait_cost=0.08 \
		city:n=1000,d=120 city:n=1200 ride:d=16,patience=hidden ride-cost:d=16,patience=hidden \
		$(addprefix agents.training.worlds:,graphs rides villages towns cities cities regions regions) \
		$(addprefix agents.training.markets:,pairs triples groups wide scenarios) \
		$(addprefix agents.training.markets:crowded_,pairs groups) \
		$(addprefix agents.training.markets:impatient_,pairs groups crowds scenarios) \
		$(addprefix agents.training.hasty:,pairs pairs pairs groups groups groups groups) \
		$(addprefix agents.training.hasty:,crowds crowds crowds queues queues scenarios scenarios) \
		--steps 10000000 --seed 0 --jobs 2 --resume -o runs/pretrained
	cp runs/pretrained/config.json runs/pretrained/weights.safetensors agents/shipped/

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/full: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[agents,ray,roads,serve,dev]"
	@touch $@ .venv/core

.venv/notebook: .venv/full
	$(INSTALL) . ipykernel nbclient
	@touch $@

.venv/newest/ready: pyproject.toml | $(BIN)/python
	$(NEWEST) -m venv --clear .venv/newest
	.venv/newest/bin/python -m pip install --quiet --editable ".[agents,roads,serve,dev]"
	@touch $@

.venv/lowest/ready: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv --clear .venv/lowest
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' $< > .venv/lowest/pins.txt
	.venv/lowest/bin/python -m pip install --quiet --constraint .venv/lowest/pins.txt \
		--editable . pytest pytest-xdist
	@touch $@

.venv/libraries/ready: pyproject.toml tests/libraries/requirements.txt | $(BIN)/python
	$(PYTHON) -m venv --clear .venv/libraries
	.venv/libraries/bin/python -m pip install --quiet --editable . -r tests/libraries/requirements.txt
	@touch $@
