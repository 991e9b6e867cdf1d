# Every target does its own set-up, in .venv and (for R) .r-env.

PYTHON ?= python3
PYTEST_ARGS ?=

BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# Outside a git checkout ruff ignores .gitignore, and R's environment holds Python files.
RUFF := $(BIN)/ruff --config 'extend-exclude = [".r-env"]'
BUILD_INPUTS := pyproject.toml $(wildcard setup.py hdcate/_kernels.pyx hdcate/*.h)
PACKAGE := .venv/.package-installed
DEV_TOOLS := .venv/.dev-tools-installed

# glibc otherwise hands memory back after every small fit, and faults it in again.
test test-python coverage-study: export MALLOC_TOP_PAD_ = 100000000

.PHONY: help demo test test-python lint bench bench-streaming coverage-study r clean
.NOTPARALLEL:

help:
	@echo "make demo            the effect of smoking on birth weight, by mother's age"
	@echo "make test            all tests; installs R if it is needed"
	@echo "make test-python     the tests that need no R"
	@echo "make lint            ruff and mypy"
	@echo "make bench           the benchmarks"
	@echo "make bench-streaming the benchmarks of Parquet and Dask; needs 9 GB of disk"
	@echo "make coverage-study  the simulation study of the bands"
	@echo "make r               only set up R and rpy2"
	@echo "make clean           remove the environments and everything built"

demo: $(PACKAGE)
	$(BIN)/hdcate demo

test: $(DEV_TOOLS) r
	HDCATE_REQUIRE_R=1 $(BIN)/python -m pytest -n 2 $(PYTEST_ARGS)

test-python: $(DEV_TOOLS)
	$(BIN)/python -m pytest -n 2 -m "not r" $(PYTEST_ARGS)

lint: $(DEV_TOOLS)
	$(RUFF) check .
	$(RUFF) format --check .
	$(BIN)/mypy hdcate

bench: $(DEV_TOOLS)
	$(PIP) --editable ".[bench]"
	$(BIN)/python -m benchmarks

bench-streaming: $(DEV_TOOLS)
	$(PIP) --editable ".[bench]"
	$(BIN)/python -m benchmarks.streaming

coverage-study: $(DEV_TOOLS)
	$(BIN)/python -m studies

r: | $(BIN)/pip
	scripts/install_r.sh

clean:
	rm -rf .venv .r-env build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
	rm -f hdcate/_kernels.c hdcate/*.so hdcate/*.pyd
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
