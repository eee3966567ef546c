PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := build/lowest
QUICK := -q -n 4 --dist worksteal
SPU := build/spu
SPU_BASE ?= python3.11

.PHONY: demo test lint lowest sealed sockets rates units verdicts modes studies faults chaos models dask realisation properties nudged bench growth clean

demo: $(VENV)/.has-package
	mkdir -p build
	$(BIN)/sylvnet demo --report build/demo.html

test: $(VENV)/.has-test
	$(BIN)/pytest $(QUICK)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The test of packaging is the slowest, and `make test` runs it.
lowest: $(LOWEST)/.has-test
	$(LOWEST)/bin/pytest $(QUICK) --ignore tests/project/test_install.py

sockets rates units verdicts faults models dask realisation: $(VENV)/.has-test
	$(BIN)/pytest -q -s -m long --timeout 3600 tests/*/test_*$@.py

chaos: $(VENV)/.has-test
	$(BIN)/pytest -q -s -m long --timeout 3600 tests/network/test_chaos.py tests/network/test_meeting.py tests/network/test_namespaces.py

studies: $(VENV)/.has-test
	$(BIN)/pytest -q -s -m long --timeout 3600 tests/*/test_stud*.py

modes: $(VENV)/.has-test
	$(BIN)/pytest -q -s -m long --timeout 3600 tests/jobs/test_modes.py

sealed: $(VENV)/.has-test
	$(BIN)/pytest -q -s -m long --timeout 3600 tests/sealed tests/jobs/test_marginal.py

properties: $(VENV)/.has-test
	SYLVNET_ALL_EXAMPLES=1 $(BIN)/pytest -q tests/methods/test_properties.py
	$(BIN)/pytest -q -m long --timeout 3600 tests/jobs/test_pencils.py tests/methods/test_coarse.py tests/methods/test_graph_cuts.py

nudged: $(VENV)/.has-test
	for seed in 1 2 3 4; do SYLVNET_NUDGE=$$seed $(BIN)/pytest -q -n 2 --dist worksteal -p nudge \
		tests/analysis tests/api tests/cli tests/flows tests/jobs tests/methods tests/sealed || exit 1; done

bench: $(VENV)/.has-bench $(SPU)/.has-spu
	$(BIN)/python benchmarks/peers.py
	SPU_PYTHON=$(SPU)/bin/python $(BIN)/python benchmarks/sealed.py
	$(BIN)/python benchmarks/on_dask.py

growth: $(VENV)/.has-test
	$(BIN)/python benchmarks/growth.py

clean:
	rm -rf $(VENV) build *.egg-info

$(VENV)/.has-package: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sylvnet needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(LOWEST)/.has-test: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install -q --no-compile --only-binary :all: -r $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install -q --no-compile --no-deps -e .
	touch $@

# SPU needs numpy 1, and Python 3.10 or 3.11.
$(SPU)/.has-spu:
	$(SPU_BASE) -m venv --clear $(SPU)
	$(SPU)/bin/pip install -q spu==0.9.5
	touch $@

$(VENV)/.has-%: $(VENV)/.has-package
	$(BIN)/pip install -q -e '.[$*]'
	touch $@
