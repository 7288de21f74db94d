VENV ?= .venv
OUT ?= results/experiment
export VENV
BIN := $(VENV)/bin

.PHONY: experiment test lint bench virtual setup lock

experiment: setup  ## Compare the policies on real TCP; run again, it does only what is missing
	@status=0; for scenario in one-to-one all-to-all lognormal hypercube; do \
	  echo; echo "== $$scenario"; \
	  $(BIN)/testbed compare examples/experiment/$$scenario.toml --out "$(OUT)/$$scenario" --no-report || status=$$?; \
	  [ $$status != 130 ] || exit 130; \
	done; \
	$(BIN)/testbed report "$(OUT)" && exit $$status

test:  ## Run the tests; pass pytest's arguments in ARGS
	@scripts/setup.sh dev
	$(BIN)/pytest $(ARGS)

lint:
	@scripts/setup.sh dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench:  ## Measure speed and memory against peers; name benchmarks in ARGS
	@scripts/setup.sh bench virtual
	$(BIN)/python -m benchmarks $(ARGS)

virtual:  ## Install what --engine virtual needs, and build its kernel
	@scripts/setup.sh virtual
	$(BIN)/testbed doctor --build

setup:
	@scripts/setup.sh

lock:  ## Choose the versions that the other targets install; needs uv
	uv pip compile --quiet --universal --python-version 3.10 --extra dev --no-header --no-annotate --strip-extras \
	  --output-file requirements.lock pyproject.toml
