PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

# The tests and the benchmark start many processes, and each would compile Shoal's source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint typecheck docs lowest bench clean

demo: $(VENV)/.has-base
	$(BIN)/shoal run rov-secure --out runs/rov-secure

test: $(VENV)/.has-test
	$(BIN)/pytest -n auto --dist loadfile -q

# The tests on the lowest versions that pyproject.toml allows, in an environment of their own.
lowest:
	mkdir -p build
	$(PYTHON) .ci/lowest.py > build/lowest.txt
	PIP_CONSTRAINT="$(abspath build/lowest.txt)" $(MAKE) test VENV=build/lowest

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# The folders are a package only under the name shoal, which the editable install gives them: see setup.py.
typecheck: $(VENV)/.has-lint
	cd .editable && $(BIN)/mypy --config-file ../pyproject.toml -p shoal

docs: $(VENV)/.has-docs
	$(BIN)/python docs/build_site.py site

bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/speed.py

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml setup.py | $(VENV)/bin/python
	$(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check -e ".$(if $(filter base,$*),,[$*])"
	@touch $@

clean:
	rm -rf $(VENV) .editable site build *.egg-info .pytest_cache .ruff_cache .hypothesis
