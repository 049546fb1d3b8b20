PYTHON ?= python3
BIN := .venv/bin
CRTOOL := $(BIN)/crtool
READY := .venv/.ready
PEER_pymc := pymc==5.28.5 nutpie==0.16.8
PEER_particles := particles==0.4
DEMO := outputs/demo

.PHONY: install demo test lint docs wheel bench

install: $(READY)

$(READY): pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements-dev.txt
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@

demo: $(READY)
	$(CRTOOL) simulate users=strangers participants=12 steps=400 --output $(DEMO)/people.csv
	$(CRTOOL) infer --trajectory $(DEMO)/people.csv --output $(DEMO)/report.html
	$(CRTOOL) train-cr --output $(DEMO)/policies.h5
	$(CRTOOL) simulate memory.theta=0.4 steps=100 seed=1 --output $(DEMO)/user.h5
	$(CRTOOL) simulate -m memory=decay,retrieval 'memory.theta=[0,0.4,0.7,1]' steps=2000 --output $(DEMO)/behaviours
	$(CRTOOL) infer --trajectory $(DEMO)/user.h5 --output $(DEMO)/posterior.h5
	$(CRTOOL) plot $(DEMO)/policies.h5 --output $(DEMO)/learning.png
	$(CRTOOL) plot $(DEMO)/user.h5 --figure maze --output $(DEMO)/maze.png
	$(CRTOOL) plot $(DEMO)/behaviours --output $(DEMO)/behaviours.png
	$(CRTOOL) plot $(DEMO)/posterior.h5 --output $(DEMO)/posterior.png
	$(CRTOOL) plot $(DEMO)/posterior.h5 --figure belief --output $(DEMO)/belief.png

# One worker more than a small machine has cores, since the browser tests mostly wait.
test: $(READY)
	OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 3 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/mkdocs build

wheel: $(READY)
	$(BIN)/python -m build --wheel

# PyMC pins an older Numba, and particles an older NumPy, so each gets an environment of its own.
.venv/peer-%/.ready: | $(READY)
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet $(PEER_$*)
	touch $@

bench: $(READY) .venv/peer-pymc/.ready .venv/peer-particles/.ready
	$(BIN)/pip install --quiet -c requirements-dev.txt 'stable-baselines3>=2.6,<3' questplus==2023.1
	CRTOOL_PYMC_PYTHON=$(CURDIR)/.venv/peer-pymc/bin/python \
	  CRTOOL_PARTICLES_PYTHON=$(CURDIR)/.venv/peer-particles/bin/python $(BIN)/python -m benchmarks $(ONLY)

include paper.mk docs/pictures.mk
