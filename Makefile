PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PACKAGES := base blocks graphs compile systems report cli

.PHONY: demo test lint typecheck bench clean

demo: $(VENV)/.has-base
	$(BIN)/shoal run rov-secure --out runs/rov-secure

test: $(VENV)/.has-test
	$(BIN)/pytest -n auto --dist loadfile -q

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# The folders are packages only under the name shoal, so mypy reaches them through a link of that name.
typecheck: $(VENV)/.has-lint
	@folder=$$(mktemp -d) && ln -s "$(CURDIR)" "$$folder/shoal" && cd "$$folder" && \
	$(BIN)/mypy --config-file "$(CURDIR)/pyproject.toml" $(PACKAGES:%=-p shoal.%); \
	status=$$?; rm -rf "$$folder"; exit $$status

bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/speed.py

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(VENV)/bin/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".$(if $(filter base,$*),,[$*])"
	@touch $@

clean:
	rm -rf $(VENV) build *.egg-info .pytest_cache .ruff_cache .hypothesis
