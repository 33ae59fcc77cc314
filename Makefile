PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e
# Faster than pip's own compiling: it uses every core, and skips the libraries' tests.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x "site-packages/.*/tests/" .venv/lib || true
LOWEST := .venv-lowest
NEWEST := .venv-newest
NEWEST_PYTHON ?= python3.13
RELEASE_CHECKS := $(wildcard ../shared/release-1/api.py ../shared/release-2/check.py)
READER_AND_CLI_TESTS := tests/tables tests/logbook tests/cli tests/export tests/output \
	tests/standardise/test_command.py tests/test_settings.py tests/test_storage.py

.PHONY: demo test check docs tutorials slow sweep lowest newest releases

demo: .venv/installed
	$(BIN)/cpue demo --out out/demo

test: .venv/installed-test
	$(BIN)/pytest -n 2 --dist loadfile

check: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning fails the build, as does any error in a notebook.
docs: .venv/installed-docs
	$(BIN)/sphinx-build -q -W --keep-going -c docs -d out/site-cache/pages . out/site

tutorials: .venv/installed-test
	$(BIN)/pytest -n 2 -m slow tests/test_tutorials.py

slow: .venv/installed-test
	$(BIN)/pytest -m slow

sweep: .venv/installed
	$(BIN)/python -m analyses.sweep

lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python -m pytest -n 2 --dist loadfile --disable-warnings $(READER_AND_CLI_TESTS)

newest: $(NEWEST)/installed
	$(NEWEST)/bin/python -m pytest -n 2 --dist loadfile $(READER_AND_CLI_TESTS) \
		tests/results/test_calling.py tests/models/test_formula.py tests/test_docs.py \
		tests/models/test_against_statsmodels.py tests/assessment/test_biomass.py

releases: .venv/installed
	$(if $(RELEASE_CHECKS),,@echo "Skipped: ../shared does not hold the checks of earlier releases.")
	@for check in $(RELEASE_CHECKS); do $(BIN)/python $$check || exit 1; done

$(NEWEST)/installed: pyproject.toml
	$(NEWEST_PYTHON) -m venv --clear $(NEWEST)
	$(NEWEST)/bin/python -m pip install --quiet uv
	$(NEWEST)/bin/uv pip install --quiet --python $(NEWEST) -e . \
		hypothesis openpyxl pytest pytest-xdist statsmodels tomli-w
	touch $@

# uv installs in seconds. It is asked for the bounds exactly, so one that cannot be met fails.
$(LOWEST)/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) -r $(LOWEST)/bounds.txt -e . \
		hypothesis openpyxl pytest pytest-xdist
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	$(COMPILE)
	touch $@

.venv/installed-docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[docs]"
	touch $@

.venv/installed-test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[test]"
	$(COMPILE)
	touch $@ .venv/installed
