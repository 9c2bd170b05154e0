PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint test-mpi bench clean

demo: $(VENV)/ready
	$(BIN)/python scenarios/wave_packet.py

test: $(VENV)/ready-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

test-mpi: $(VENV)/ready-test $(VENV)/ready-mpi
	$(BIN)/python -m pytest -q tests/mpi

lint: $(VENV)/ready-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/ready
	$(BIN)/python benchmarks/run.py

clean:
	rm -rf $(VENV) build dist *.egg-info

$(VENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -e .
	touch $@

$(VENV)/ready-%: $(VENV)/ready
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
