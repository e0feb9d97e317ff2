PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: demo install test test-slow test-compose lint bench soak endurance openapi

demo: install
	$(BIN)/mode3-sim demo

install: .venv/installed
	$(BIN)/mode3 compile

test: .venv/installed-test
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# The tests that compile C++, install packages, start a cluster, resume a campaign or fuzz the API.
test-slow: .venv/installed-test
	$(BIN)/pytest -m slow --numprocesses 2 --dist loadfile

# Builds the image and runs the compose file, on Docker or else on podman.
test-compose: .venv/installed-test
	tests/containers/run $(BIN)/python

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $$(find clients/cpp tests -name '*.hpp' -o -name '*.cc')
	$(BIN)/hadolint Dockerfile

# To time `mode3-sim run` too, name trace files: make bench TRACES="a.xml b.csv"
bench: .venv/installed-test
	$(BIN)/python -m benchmarks.solvers
	$(BIN)/python -m benchmarks.window
	$(BIN)/python -m benchmarks.first_answer
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.stepped
	$(BIN)/python -m benchmarks.flows
	$(BIN)/python -m benchmarks.flows_release
	$(BIN)/python -m benchmarks.store
	$(BIN)/python -m benchmarks.congestion
	$(BIN)/python -m benchmarks.links
	$(BIN)/python -m benchmarks.realtime
	$(BIN)/python -m benchmarks.demo
	$(BIN)/python -m benchmarks.city
	$(if $(TRACES),$(BIN)/python -m benchmarks.traces $(TRACES))

soak: .venv/installed-test
	$(BIN)/python -m benchmarks.soak
	$(BIN)/python -m benchmarks.soak_city
	$(BIN)/python -m benchmarks.kills

# A million windows, unless you name a number: make endurance WINDOWS=20000
endurance: .venv/installed-test
	$(BIN)/python -m benchmarks.endurance $(if $(WINDOWS),--windows $(WINDOWS))

openapi: .venv/installed-test
	$(BIN)/python -m tests.support.openapi

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 15) else "mode3 needs Python 3.11 to 3.14; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

# One stamp for each extra.
.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@ .venv/installed
