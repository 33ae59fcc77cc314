PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e
# Faster than pip's own compiling: it uses every core, and skips the libraries' tests.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x "site-packages/.*/tests/" .venv/lib || true

.PHONY: demo test check slow

demo: .venv/installed
	$(BIN)/cpue demo --out out/demo

test: .venv/installed-test
	$(BIN)/pytest -n 2 --dist loadfile

check: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

slow: .venv/installed-test
	$(BIN)/pytest -m slow

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	$(COMPILE)
	touch $@

.venv/installed-test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[test]"
	$(COMPILE)
	touch $@ .venv/installed
