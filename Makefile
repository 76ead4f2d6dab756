# Every target sets up what it needs in .venv. `make test VENV=DIR` uses another folder.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test soak lint bench docs gallery atlas small-atlas

demo: $(VENV)/.has-regimap
	$(BIN)/regimap run rk_polymorphism -o catalogs/rk_polymorphism.zarr
	$(BIN)/regimap plot catalogs/rk_polymorphism.zarr -o catalogs/rk_polymorphism.png

test: $(VENV)/.has-dev
	$(BIN)/pytest -n 2 --dist worksteal

# The long tests, which `make test` leaves out.
soak: $(VENV)/.has-dev
	$(BIN)/pytest -n 2 -m soak

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

# The manual as a site, in site/. A broken link or anchor fails the build.
docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build --strict

# The manual's pictures, from the commands on its pages. Stores in catalogs/ are used again.
gallery: $(VENV)/.has-regimap
	$(BIN)/python docs/examples.py README.md docs/tutorial.md docs/gallery.md

# Every built-in sweep at full size. If it is stopped, the same command goes on.
atlas: $(VENV)/.has-regimap
	$(BIN)/regimap run $(basename $(notdir $(wildcard sweeps/*.toml)))

# The zipped stores in catalogs/atlas/, which are committed: keep them under 3 MB in all.
small-atlas: small-rk_polymorphism small-ricker_pair_regimes small-torus_coupling \
	small-bazykin_regimes small-rk_basins

axis = --set '$(1)={ start = $(2), stop = $(3), num = $(4) }'
small-rk_polymorphism: SET = $(call axis,R12,0.1,5,200) $(call axis,R22,0.1,5,200) \
	--set 'outputs=["reason", "period", "lyapunov", "genetics", "fate"]'
small-ricker_pair_regimes: SET = $(call axis,a,5,25,81) $(call axis,m,0,1,81) \
	--set 'outputs=["reason", "period", "lyapunov", "sync", "lag", "synchrony"]'
small-torus_coupling: SET = --set 'shape=[16, 16]' --set 'habitat_radius=[1, 2, 3, 4, 5]' \
	--set max_time=6000
small-bazykin_regimes: SET = $(call axis,epsilon,0.01,0.6,40) $(call axis,alpha,0,1,41)
small-rk_basins: SET = $(call axis,q_0,0.01,0.99,100) $(call axis,x_0,0.01,3,100) \
	--set 'outputs=["reason", "period", "lyapunov", "genetics"]'

small-%: $(VENV)/.has-regimap
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	$(BIN)/regimap run $* -o "$$scratch/$*.zarr" $(SET) && \
	$(BIN)/regimap export "$$scratch/$*.zarr" -o catalogs/atlas/$*.zarr.zip

# pip comes last when an environment is made, so a half-made one is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"regimap needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-regimap: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.has-dev $(VENV)/.has-bench $(VENV)/.has-docs: $(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@ $(VENV)/.has-regimap
