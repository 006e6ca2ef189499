# Each target does its own set-up, in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --constraints constraints.txt

.PHONY: map test bench studies

map: .venv/.base
	$(BIN)/hpcmimo run jobs/floor-map.toml -o results/floor-map.zarr --backend dask

test: .venv/.dev
	.ci/petsc .venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest -n 2 --dist loadgroup

studies: .venv/.base
	$(BIN)/python docs/studies.py

bench: .venv/.dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python benchmarks/all.py

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/uv
	@echo "Installing hpcmimo into .venv"
	$(INSTALL) --compile-bytecode --editable .
	@touch $@

.venv/.dev: .venv/.base
	$(INSTALL) --compile-bytecode --editable '.[mpich,slurm,dxf]' --group dev
	@touch $@
