# Each target sets up what it needs in .venv. PYTHON picks the interpreter: 3.11 to 3.13.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check

.PHONY: demo test lint broker

demo: .venv/installed
	$(BIN)/stream-callout demo

test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict stream_callout connectors

broker: .venv/installed-dev
	$(BIN)/python -m tests.services.kafka_broker

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing stream-callout into .venv"
	@$(INSTALL) --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	@echo "Installing stream-callout and its tools for tests and lint into .venv"
	@$(INSTALL) --quiet --editable '.[test,lint]'
	@touch $@ .venv/installed
