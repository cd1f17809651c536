PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
STUDY ?= loss_sweep

.PHONY: help install run test test-oldest lint format figures reproduce bench docs lock clean

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z%-]+:.*## /{printf "  make %-12s %s\n", $$1, $$2}' Makefile

install: $(READY) ## Create .venv with the pinned requirements; the other targets do so when needed

$(READY): pyproject.toml requirements.txt
	@echo "Setting up $(VENV); the first time takes a few minutes."
	@test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	@$(BIN)/python -m pip install --quiet --requirement requirements.txt
	@$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	@touch $@

run: $(READY) ## Run the loss-allocation study, or another: make run STUDY=fee_sweep
	$(BIN)/p2pstudy run $(STUDY)

test: $(READY) ## Run the tests
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

test-oldest: ## Run the tests on the lowest version of each dependency that pyproject.toml allows (Python 3.11)
	@test -x .venv-oldest/bin/python || $(PYTHON) -m venv .venv-oldest
	@grep -oE '"[a-z][][a-z0-9.-]*>=[0-9.]+' pyproject.toml | sed -E 's/"//; s/\[.*\]//; s/>=/==/' | grep -v hatchling \
		> .venv-oldest/lowest.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/lowest.txt --editable ".[cluster,opendss]" \
		hypothesis psutil pytest pytest-xdist
	.venv-oldest/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ONLY)

lint: $(READY) ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(READY) ## Format the code
	$(BIN)/ruff check --fix --quiet --exit-zero .
	$(BIN)/ruff format .

figures: $(READY) ## Draw every figure of the five papers
	$(BIN)/p2pstudy figures

fig-%: $(READY) ## Draw one paper's figures (fig-losses) or one figure (fig-losses-3)
	$(BIN)/p2pstudy figures $*

reproduce: $(READY) ## Compare with the published claims, into docs/reproduction.md
	$(BIN)/python -m reproduction

bench: $(READY) ## Run every benchmark, or some: make bench ONLY="joint runner"
	$(BIN)/python -m benchmarks $(ONLY)

docs: $(READY) ## Write the reference pages from the code
	$(BIN)/python -m docs.generate

lock: ## Pin the requirements anew (needs uv)
	uv pip compile --quiet pyproject.toml --extra cluster --extra opendss --extra dev --universal \
		--python-version 3.11 --no-header --no-annotate --output-file requirements.txt

clean: ## Remove the environments and caches; outputs/ stays
	rm -rf .venv .venv-* dist .hypothesis .mypy_cache .pytest_cache .ruff_cache .import_linter_cache
