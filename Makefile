PYTHON ?= python3
VENV ?= .venv
INSTALL ?= -r requirements.txt
JOBS ?= 2

BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: book test lint lab student pdf tex stress bench clean

# Without --all, Sphinx would keep pages that the package no longer gives.
book: $(READY)
	$(BIN)/jupyter-book build . -W -n --keep-going --all

test: book
	OMP_NUM_THREADS=1 $(BIN)/pytest --nbval --nbval-current-env -n $(JOBS) --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: $(READY)
	$(BIN)/jupyter lab book

student: $(READY)
	$(BIN)/python book/notebooks.py student

pdf: tex book
	$(BIN)/python book/pdf.py

tex: $(READY)
	$(BIN)/python book/pdf.py --check-tex

stress: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.stress --jobs $(JOBS) $(ARGS)

bench: $(READY)
	$(BIN)/python -m tests.benchmarks $(ARGS)

clean:
	rm -rf _build

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c "import sys; sys.exit('robfilt needs Python 3.11 or newer: try make PYTHON=python3.11' if sys.version_info < (3, 11) else 0)"
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet $(INSTALL)
	touch $@
