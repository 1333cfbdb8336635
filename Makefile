PYTHON ?= python3
BIN := .venv/bin
LOWEST_TESTS := tests/test_api.py tests/test_patient_coordinates.py tests/cli tests/gadgets tests/released tests/results

.PHONY: demo test test-lowest lint docs benchmark clean

demo: .venv/installed
	$(BIN)/spectrodyn demo $(ARGS)

test: .venv/installed
	$(BIN)/spectrodyn warm
	$(BIN)/pytest -n 2 $(ARGS)

# The commands, the service and every kernel, on the lowest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) .ci/lowest.py > build/lowest/constraints.txt
	build/lowest/bin/pip install --quiet --constraint build/lowest/constraints.txt --editable '.[test]'
	NUMBA_CACHE_DIR=$(CURDIR)/build/lowest/kernels build/lowest/bin/spectrodyn warm
	NUMBA_CACHE_DIR=$(CURDIR)/build/lowest/kernels build/lowest/bin/pytest -n 2 $(LOWEST_TESTS)

docs: .venv/installed
	$(BIN)/mkdocs build --strict

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed
	$(BIN)/pip install --quiet --editable '.[benchmark]'
	$(BIN)/python -m benchmarks $(ARGS)

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[test,lint]'
	touch $@

clean:
	rm -rf .venv build dist
