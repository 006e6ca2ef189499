# Each target does its own set-up: system packages, and the rest in .venv.
export PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --constraints constraints.txt
IN_VENV := PATH="$(CURDIR)/$(BIN):$$PATH"
EXTRAS := mpich,slurm,dxf,ifc,pdf
# Many tests wait for Slurm or for a timeout, so two cores need three workers to stay busy.
PARALLEL := -n 3 --dist loadgroup

.PHONY: map test quick lint versions bench studies system-all system-git
.NOTPARALLEL:

map: .venv/.base
	$(BIN)/hpcmimo run jobs/office-map.toml -o results/office-map.zarr --backend dask

test: system-all lint
	.ci/openmpi .venv
	.ci/petsc .venv
	$(IN_VENV) pytest $(PARALLEL)

quick: system-git lint
	$(IN_VENV) pytest --quick $(PARALLEL)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

versions: system-git | $(BIN)/uv
	.ci/versions 3.11 lowest $(EXTRAS) $(PARALLEL)
	.ci/versions 3.13 newest $(EXTRAS) $(PARALLEL)

studies: .venv/.base
	$(BIN)/python docs/studies.py

bench: .venv/.dev
	$(BIN)/python -m compileall -q hpcmimo
	$(IN_VENV) python benchmarks/all.py

system-all system-git:
	@.ci/system $(@:system-%=%)

$(BIN)/uv:
	@.ci/system python
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/uv
	@echo "Installing hpcmimo into .venv"
	$(INSTALL) --compile-bytecode --editable .
	$(BIN)/python -m compileall -q hpcmimo
	@touch $@

.venv/.dev: .venv/.base Makefile
	$(INSTALL) --compile-bytecode --editable '.[$(EXTRAS)]' --group dev
	@touch $@
