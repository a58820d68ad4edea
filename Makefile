PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test test-long docs outputs lint wheel paper bench soak ablation peers

run: $(VENV)/.run
	@mkdir -p out
	$(BIN)/transcribe solve sir --plot out/plan.png --csv out/plan.csv --save out/plan.json
	@echo "The plan is drawn in out/plan.png."

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup -m "not long"

test-long: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup -m long

docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs out/site

outputs: $(VENV)/.dev
	$(BIN)/python tests/manual.py --write README.md docs/*.md

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Install a built wheel where the checkout cannot be seen, and follow the manual there.
wheel:
	set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; \
	$(PYTHON) -m venv "$$work/env"; \
	pip="$$work/env/bin/python -m pip --quiet --disable-pip-version-check"; \
	$$pip wheel --no-deps --wheel-dir "$$work" .; \
	$$pip install "$$(echo "$$work"/*.whl)[dask,sbml]"; \
	test "$$(find "$$work/env" -path '*/transcribe/py.typed' -o -path '*/epicampaign/py.typed' | wc -l)" -eq 2; \
	"$$work/env/bin/python" tests/manual.py README.md docs/*.md

paper: $(VENV)/.run
	$(BIN)/python -m benchmarks.paper

bench: $(VENV)/.run
	YAPSS_PYTHON=$(abspath $(wildcard $(VENV)-yapss/bin))$(if $(wildcard $(VENV)-yapss/bin),/python) $(BIN)/python -m benchmarks $(ONLY)

soak: $(VENV)/.run
	$(BIN)/python -m benchmarks.soak $(SEEDS)

ablation: $(VENV)/.run
	$(BIN)/python -m benchmarks.ablation $(SEEDS)

# Optional rivals for `make bench`. yapss pins an older CasADi, so it gets an environment of its own.
peers: $(VENV)/.run
	$(BIN)/python -m pip install --quiet numba rockit-meco EoN
	$(PYTHON) -m venv $(VENV)-yapss
	$(VENV)-yapss/bin/python -m pip install --quiet yapss

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[dev]"
	@touch $@ $(VENV)/.run
