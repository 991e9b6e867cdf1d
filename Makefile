# Every target does its own set-up, in .venv and (for R) .r-env.

PYTHON ?= python3
PYTEST_ARGS ?=

BIN := .venv/bin
# Most modules of the tools are never imported, so each is compiled on its first use.
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
unexport PYTHONDONTWRITEBYTECODE
# Outside a git checkout ruff ignores .gitignore, and R's environment holds Python files.
RUFF := $(BIN)/ruff --config 'extend-exclude = [".r-env"]'
BUILD_INPUTS := pyproject.toml setup.py $(shell find hdcate -name '*.p[yx][xd]' -o -name '*.h')
PACKAGE := .venv/.package-installed
DEV_TOOLS := .venv/.dev-tools-installed

# glibc otherwise hands memory back after every small fit, and faults it in again.
test test-python test-slow coverage-study hazards: export MALLOC_TOP_PAD_ = 100000000
# An idle thread that spins would take its core from the other process.
test test-python test-slow: export OMP_WAIT_POLICY = passive
test test-python test-slow: export OPENBLAS_THREAD_TIMEOUT = 4
# Two workers already fill two cores. The other targets keep their threads.
test: export OMP_NUM_THREADS = 1
PYTEST := $(BIN)/python -m pytest -n 2 --dist worksteal

.PHONY: help demo test test-python fuzz learner-sweep lint bench bench-streaming coverage-study r clean
.PHONY: test-slow hazards docs examples wheel modelsummary tools
.NOTPARALLEL:

help:
	@echo "make demo            the effect of smoking on birth weight, by mother's age"
	@echo "make test            the tests; installs R if it is needed"
	@echo "make test-slow       the long tests, such as those that simulate coverage or build a wheel"
	@echo "make test-python     the tests that need no R"
	@echo "make fuzz            a minute of damaged input for the parsers"
	@echo "make learner-sweep   every learner of scikit-learn, LightGBM and XGBoost"
	@echo "make lint            ruff, mypy and the layers of imports"
	@echo "make bench           the benchmarks"
	@echo "make bench-streaming the benchmarks of Parquet and Dask; needs 9 GB of disk"
	@echo "make coverage-study  the simulation study of the bands"
	@echo "make hazards         the default call of every design under every hazard"
	@echo "make docs            the manual, as a site in site/"
	@echo "make examples        refresh the output and the figures that the manual shows"
	@echo "make wheel           the sdist and a Linux wheel in dist/, each tried in a fresh environment"
	@echo "make modelsummary    check that R's modelsummary prints a fit"
	@echo "make tools           only set up the package and the tools of its tests"
	@echo "make r               only set up R and rpy2"
	@echo "make clean           remove the environments and everything built"

demo: $(PACKAGE)
	$(BIN)/hdcate demo

test: $(DEV_TOOLS) r
	HDCATE_REQUIRE_R=1 $(PYTEST) -m "not slow" $(PYTEST_ARGS)

test-slow: $(DEV_TOOLS) r
	$(PYTEST) -m slow $(PYTEST_ARGS)

test-python: $(DEV_TOOLS)
	$(PYTEST) -m "not r and not slow" $(PYTEST_ARGS)

fuzz: $(DEV_TOOLS)
	$(BIN)/python -m tests.fuzz

learner-sweep: $(DEV_TOOLS)
	$(BIN)/python -m tests.learner_sweep

lint: $(DEV_TOOLS)
	$(RUFF) check .
	$(RUFF) format --check .
	$(BIN)/mypy hdcate
	$(BIN)/lint-imports --no-cache --no-logo

bench: $(DEV_TOOLS)
	$(PIP) --editable ".[bench]"
	$(BIN)/python -m benchmarks

bench-streaming: $(DEV_TOOLS)
	$(PIP) --editable ".[bench]"
	$(BIN)/python -m benchmarks.streaming
	$(BIN)/python -m benchmarks.aggregated

coverage-study: $(DEV_TOOLS)
	$(BIN)/python -m studies
	$(BIN)/python -m studies.adaptive

hazards: $(DEV_TOOLS)
	$(BIN)/python -m studies.hazards

docs: $(DEV_TOOLS)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

examples: $(DEV_TOOLS) r
	$(BIN)/python -m tests.manual

wheel: $(PACKAGE)
	$(PIP) --editable ".[wheel]"
	scripts/build_wheel.sh

modelsummary: $(PACKAGE)
	scripts/install_r.sh modelsummary broom
	mkdir -p build/r
	export PATH="$$PWD/.r-env/bin:$$PATH" R_LIBS=build/r RETICULATE_PYTHON="$$PWD/$(BIN)/python" && \
		R CMD INSTALL --library=build/r r_bridge && Rscript --vanilla tests/r/modelsummary.R

tools: $(DEV_TOOLS)

r: | $(BIN)/pip
	scripts/install_r.sh

clean:
	rm -rf .venv .r-env build dist site *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
	rm -f $(foreach kind,c so pyd,hdcate/*.$(kind) hdcate/_compiled/*.$(kind))
	find . -name __pycache__ -type d -prune -exec rm -rf {} +

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
		echo "hdcate needs Python 3.11 or later. Name one: make PYTHON=python3.12 ..." >&2; exit 1; }
	$(PYTHON) -m venv .venv

$(PACKAGE): $(BUILD_INPUTS) | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

$(DEV_TOOLS): $(BUILD_INPUTS) | $(BIN)/pip
	$(PIP) --editable ".[dev]"
	@touch $@ $(PACKAGE)
