# Needs only Python 3.11 and make. Each target installs what it lacks into .venv.
PYTHON ?= $(shell command -v python3.11 || echo python3)
VENV ?= .venv
# Further flags, as in: make serve ARGS="--port 9000"
ARGS ?=

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
RUNTIME := $(VENV)/.installed
DEV := $(VENV)/.installed-dev

.PHONY: help install demo serve test lint bench openapi release-api
.NOTPARALLEL:

help:
	@echo "make demo     take a synthetic mortgage book through the whole job"
	@echo "make serve    serve the HTTP API on http://127.0.0.1:8000"
	@echo "make install  install the development tools too"
	@echo "make test     run the tests"
	@echo "make lint     check style, types and the direction of imports"
	@echo "make bench    time Loantide beside its rivals"
	@echo "make openapi  regenerate openapi/openapi.json"

install: $(DEV)

demo: $(RUNTIME)
	@$(BIN)/loantide demo $(ARGS)

serve: $(RUNTIME)
	@$(BIN)/loantide serve $(ARGS)

# With a process on each core, further BLAS threads would only wait on one another.
test: $(DEV)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup $(ARGS)

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(DEV)
	$(BIN)/python -m benchmarks $(ARGS)

# Through a scratch file, so that a failure leaves the committed one whole.
openapi: $(RUNTIME)
	$(BIN)/python -m loantide_service.openapi.document > $(VENV)/openapi.json
	@mkdir -p openapi
	mv $(VENV)/openapi.json openapi/openapi.json

release-api: openapi
	$(BIN)/python -m loantide_service.openapi.release openapi/released.json
	$(BIN)/python -m tests.contract.surface

# pip is made last, so an environment that was only half made is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Loantide needs Python 3.11 or later. Name it, as in: make demo PYTHON=/path/to/python3.11" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(RUNTIME): pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Loantide into $(VENV). The first time takes a minute or two."
	@$(INSTALL) --editable .
	@touch $@

$(DEV): pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Loantide and its development tools into $(VENV). The first time takes a minute or two."
	@$(INSTALL) --editable '.[dev]'
	@touch $(RUNTIME) $@
