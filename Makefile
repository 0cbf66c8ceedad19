PYTHON ?= python3
BIN := .venv/bin
# Each target installs only what it needs, at the locked versions.
CORE := .venv/.installed-core
DEV := .venv/.installed-dev
DOCS := .venv/.installed-docs
UV := $(BIN)/uv
# Where Python may not keep bytecode as it goes, every start would compile the libraries again.
BYTECODE := $(if $(PYTHONDONTWRITEBYTECODE),--compile-bytecode)
LOCKED := --quiet --constraint requirements.lock --editable
# uv does not read pip's settings, so behind a mirror only pip may reach an index.
install = $(UV) pip install --python $(BIN)/python $(BYTECODE) $(LOCKED) "$(1)" \
	|| $(BIN)/python -m pip install $(LOCKED) "$(1)"

.PHONY: demo test test-statistical lint floors validate full-validation benchmark benchmark-markers docs lock

demo: $(CORE)
	$(BIN)/dyncomplex run recipes/demo.toml --out results/demo

test: $(DEV)
	$(if $(BYTECODE),$(BIN)/python -m compileall -q pipeline)
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile -m "not statistical"

test-statistical: $(DEV)
	$(BIN)/pytest -q --numprocesses 2 -m statistical

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

floors:
	PYTHON=$(PYTHON) bash .ci/check_floors

validate: $(CORE)
	$(BIN)/dyncomplex validate --out results/validation

full-validation: $(DEV)
	$(BIN)/dyncomplex validate --level full --out results/full-validation
	cp results/full-validation/validation.csv docs/evidence/validation.csv
	$(BIN)/python docs/write_validation.py
	$(BIN)/python docs/write_readme.py

benchmark: $(DEV)
	$(BIN)/python benchmarks/runs.py --write
	$(BIN)/python benchmarks/footprint.py --write
	$(BIN)/python benchmarks/cluster.py --write
	$(BIN)/python benchmarks/variations.py --write
	$(BIN)/python benchmarks/artefacts.py --write
	$(BIN)/python benchmarks/reach.py --write
	$(BIN)/python benchmarks/run.py --write
	$(BIN)/python docs/write_readme.py

benchmark-markers: $(DEV)
	$(call install,.[benchmark])
	$(BIN)/python benchmarks/markers.py --write
	$(BIN)/python benchmarks/features.py --write

docs: $(DOCS)
	for script in docs/write_*.py; do $(BIN)/python $$script || exit; done
	$(BIN)/python -m sphinx -q -W --keep-going docs results/site

lock: | $(UV)
	$(UV) pip compile --quiet pyproject.toml --universal --python-version 3.11 --extra dev \
		--extra docs --no-emit-package dyncomplex --no-annotate --custom-compile-command "make lock" \
		--output-file requirements.lock

$(UV):
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

$(CORE): pyproject.toml requirements.lock | $(UV)
	$(call install,.)
	touch $@

.venv/.installed-%: pyproject.toml requirements.lock | $(UV)
	$(call install,.[$*])
	touch $@ $(CORE)
