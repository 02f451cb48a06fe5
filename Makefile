PYTHON ?= python3
CORES ?= all
# More arguments for Snakemake or pytest, as in: make paper ARGS="--configfile mine.yaml"
# ARGS=--verbose prints the full log.
ARGS ?=
BIN := .venv/bin
# With UV= pip installs. It also takes over if uv fails, since uv does not read pip's settings for mirrors.
UV ?= $(shell command -v uv || command -v $(BIN)/uv)
install = $(if $(UV),"$(UV)" pip install --quiet --compile-bytecode --python $(BIN)/python $(1) ||) $(BIN)/python -m pip install --quiet --quiet --disable-pip-version-check $(1)
# A chargeseg.yaml in this folder would otherwise take the place of the paper's config.
RUN := $(BIN)/chargeseg run $(if $(wildcard chargeseg.yaml),--configfile config/config.yaml) --cores $(CORES)

.PHONY: rts24 paper test test-quick lint docs reference

rts24: .venv/installed
	@$(RUN) rts24 $(ARGS)

paper: .venv/installed
	@$(RUN) $(ARGS)

# A file's tests share their fixtures, so each file goes to one worker. The workers fill every core.
# Where Python may write no bytecode, each job would compile the library.
test: .venv/installed-dev
	@$(BIN)/python -m compileall -q workflow/chargeseg
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --dist loadfile --no-loadscope-reorder $(ARGS)

# No test that starts a command or reads Germany, and two seeds of each comparison with brute force.
test-quick:
	@$(MAKE) --no-print-directory test ARGS="--quick $(ARGS)"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/Snakefile workflow/rules
	$(BIN)/snakemake --lint

# The manual as a site: open site/index.html. A broken link or anchor fails the build.
docs: .venv/installed-dev
	$(BIN)/sphinx-build --fail-on-warning --quiet --fresh-env --conf-dir docs/tools --doctree-dir build/doctrees docs site

# The config's schema, and the references of the config and the API. ARGS=--graph redraws the rule graph.
reference: .venv/installed
	$(BIN)/python docs/tools/generate.py $(ARGS)

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Python 3.11 or later is needed. Try: make PYTHON=python3.11")'
	@echo "Installing into .venv. This happens once, and takes $(if $(UV),under a minute,a few minutes)."
	@$(PYTHON) -m venv .venv
	@$(call install,--requirement envs/requirements.txt)
	@$(call install,--no-deps --editable .)
	@$(BIN)/python -m compileall -q workflow/chargeseg
	@touch $@

.venv/installed-dev: .venv/installed envs/requirements-dev.txt
	@echo "Installing the tools for tests and checks."
	@$(call install,--requirement envs/requirements-dev.txt)
	@touch $@
