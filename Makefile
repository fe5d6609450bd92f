PYTHON ?= python3
OUT ?= runs/demo
PUMS ?= $(VRA_TEST_DATA)/pums2018
MARKS ?= not slow and not notebooks
BIN := .venv/bin

.PHONY: run test test-notebooks lint lab notebooks course book reports benchmark

run: .venv/installed  ## Estimate the synthetic nation, or FILES="...", into OUT
	$(BIN)/vra run $(FILES) --out "$(OUT)"

test: .venv/installed-dev  ## MARKS=slow runs the few tests that take minutes each
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder -m "$(MARKS)"

test-notebooks:  ## The tests that execute whole notebooks, or build the book
	$(MAKE) test MARKS="notebooks and not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: .venv/installed  ## Open the guide to the notebooks, on this environment's kernel
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter lab --LabApp.default_url=/lab/tree/notebooks/README.md \
		--LabApp.app_settings_dir="$(CURDIR)/.jupyter" $(LAB)

notebooks: .venv/installed  ## Bring each .ipynb into line with its .py source
	$(BIN)/jupytext --quiet --to ipynb --update notebooks/*.py $(wildcard notebooks/course/[0-9]*.py)

course: .venv/installed  ## Execute the lessons that have changed, into reports/course
	$(BIN)/python reports/lessons.py

book: .venv/installed-book  ## The course, the manual and the reference, as one site that needs no network
	@$(BIN)/python reports/lessons.py --check
	rm -rf build/book build/doctrees build/jupyter_execute
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/book --doctree-dir build/doctrees . build/book
	@echo "Open build/book/index.html"

reports: .venv/installed  ## Rebuild reports/; PUMS names the folder of 2018 person zips
	$(BIN)/python reports/build.py "$(PUMS)"

benchmark: .venv/installed-dev  ## Speed and memory; PARTS may name some, such as start or fits
	$(BIN)/python -m tests.benchmarks $(PARTS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	@echo "Installing into .venv, which takes a few minutes the first time."
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-book: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[book]"
	@touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[book,dev]"
	@touch $@ .venv/installed .venv/installed-book
