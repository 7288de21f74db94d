VENV ?= .venv
OUT ?= results/experiment
ENGINE ?= auto
export VENV
BIN := $(VENV)/bin

.PHONY: experiment test lint bench virtual setup lock

experiment: setup  ## Compare the policies on real TCP; run again, it does only what is missing
ifneq ($(filter auto virtual,$(ENGINE)),)
	@scripts/setup.sh virtual || [ $(ENGINE) = auto ]
endif
	@$(BIN)/testbed experiment --engine $(ENGINE) --out "$(OUT)"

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
