PYTHON ?= python3
CORES ?= all
# More arguments for Snakemake or pytest, as in: make paper ARGS="--configfile mine.yaml"
ARGS ?=
BIN := .venv/bin

.PHONY: rts24 paper test lint

rts24: .venv/installed
	$(BIN)/snakemake rts24 --cores $(CORES) $(ARGS)
	@echo "Open results/rts24/report.html"

paper: .venv/installed
	$(BIN)/snakemake --cores $(CORES) $(ARGS)
	@echo "Open results/report.html"

# The tests already fill every core.
test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Python 3.11 or later is needed. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --requirement envs/requirements.txt
	$(BIN)/python -m pip install --no-deps --editable .
	@touch $@

.venv/installed-dev: .venv/installed envs/requirements-dev.txt
	$(BIN)/python -m pip install --requirement envs/requirements-dev.txt
	@touch $@
