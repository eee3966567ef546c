PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STAGE := build/stage

.PHONY: demo test lint sockets rates verdicts faults chaos models bench growth clean

demo: $(VENV)/.has-package
	$(BIN)/sylvnet demo

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n 3 --dist worksteal

# mypy and import-linter cannot see through the package-dir mapping, so they get the installed layout.
lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(STAGE) && mkdir -p $(STAGE)
	cp -R sylvnet $(STAGE)/ && cp -R schemas nodes coordinator $(STAGE)/sylvnet/
	cd $(STAGE) && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p sylvnet
	cd $(STAGE) && $(abspath $(BIN))/lint-imports ../../pyproject.toml --no-cache

sockets rates verdicts faults chaos models: $(VENV)/.has-test
	$(BIN)/pytest -q -s -m long --timeout 3600 tests/test_$@.py

bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/peers.py

growth: $(VENV)/.has-test
	$(BIN)/python benchmarks/growth.py

clean:
	rm -rf $(VENV) build *.egg-info

$(VENV)/.has-package: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sylvnet needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.has-%: $(VENV)/.has-package
	$(BIN)/pip install -q -e '.[$*]'
	touch $@
