# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
# Of the benchmark: tiny, quick or full.
SIZE := full

# On a machine with no C++ compiler, Clang comes from the package ziglang.
ifeq ($(shell command -v g++ || command -v clang++ || command -v c++ || echo $$CXX),)
COMPILER := ziglang
export CXX := "$(CURDIR)/$(BIN)/python" -m ziglang cc
endif

.PHONY: demo test lint bench docs gallery

demo: .venv/has-base
	$(BIN)/gpusticky sweep diffusion-a --out demo

test: .venv/has-test
	$(BIN)/pytest -q -n auto --maxprocesses 8 -m "not extended" $(TESTS)

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

bench: .venv/has-bench
	$(BIN)/python -m bench --size $(SIZE) $(PARTS)

docs: .venv/has-docs
	$(BIN)/mkdocs build --strict

gallery: .venv/has-base
	$(BIN)/python scripts/draw_gallery.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e . $(COMPILER)
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[$*]" $(COMPILER)
	@touch $@
