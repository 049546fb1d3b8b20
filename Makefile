PYTHON ?= python3
BIN := .venv/bin
CRTOOL := $(BIN)/crtool
READY := .venv/.ready
PEERS := .venv/peers/bin/python
DEMO := outputs/demo
PAPER := outputs/paper
SWEEP := -m hydra/launcher=joblib
GRID := 0,0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,1

.PHONY: install demo test lint wheel bench paper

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

test: $(READY)
	OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(READY)
	$(BIN)/python -m build --wheel

# PyMC pins an older Numba, so it gets an environment of its own.
$(PEERS):
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/pip install --quiet pymc==5.28.5 nutpie==0.16.8

bench: $(READY) $(PEERS)
	$(BIN)/pip install --quiet -c requirements-dev.txt 'stable-baselines3>=2.6,<3' questplus==2023.1
	CRTOOL_PYMC_PYTHON=$(abspath $(PEERS)) $(BIN)/python -m benchmarks $(ONLY)

paper: $(READY)
# The users: eight banks for each memory, Figs. 1 and 2, and the appendix's trajectories.
	$(CRTOOL) train-cr $(SWEEP) memory=retrieval,decay 'policy.seed=range(8)' best=false --output $(PAPER)/banks
	$(CRTOOL) train-cr $(SWEEP) memory=retrieval,decay policy=ppo,exact --output $(PAPER)/returns
	$(CRTOOL) plot $(PAPER)/returns --output $(PAPER)/returns.png
	$(CRTOOL) simulate -m memory=decay,retrieval 'memory.theta=[0,0.4,0.7,1]' steps=2000 --output $(PAPER)/fig2
	$(CRTOOL) plot $(PAPER)/fig2 --figure maze --output $(PAPER)/fig1.png
	$(CRTOOL) plot $(PAPER)/fig2 --output $(PAPER)/fig2.png
	for memory in retrieval decay; do \
	  $(CRTOOL) simulate memory=$$memory 'memory.theta=[$(GRID)]' steps=2000 --output $(PAPER)/$$memory.h5 && \
	  $(CRTOOL) plot $(PAPER)/$$memory.h5 --output $(PAPER)/trajectories-$$memory.png || exit; done
# Inference: Figs. 3 and 4, held-out banks, the seed-free policy, and the sensitivity studies.
	$(CRTOOL) simulate memory=retrieval memory.theta=0.4 user.temperature=3 --output $(PAPER)/user.h5
	$(CRTOOL) infer --trajectory $(PAPER)/user.h5 --output $(PAPER)/fig3.h5
	$(CRTOOL) plot $(PAPER)/fig3.h5 --output $(PAPER)/fig3.png
	$(CRTOOL) evaluate $(SWEEP) memory=retrieval,decay user.temperature=3 \
	  'inference.policy_seeds=[0],[1],[1,2,3,4,5,6,7]' --output $(PAPER)/recovery
	$(CRTOOL) plot $(PAPER)/recovery/0/study.h5 --output $(PAPER)/fig4.png
	for figure in convergence confusion calibration; do \
	  $(CRTOOL) plot $(PAPER)/recovery --figure $$figure --output $(PAPER)/$$figure.png || exit; done
	$(CRTOOL) evaluate $(SWEEP) memory=retrieval,decay policy=exact inference=exact --output $(PAPER)/seed-free
	$(CRTOOL) evaluate $(SWEEP) memory=retrieval user.temperature=1,3,5,10 --output $(PAPER)/temperature
	$(CRTOOL) evaluate memory=retrieval user.temperature=5 user.final_temperature=1 --output $(PAPER)/schedule.h5
	$(CRTOOL) plot $(PAPER)/temperature $(PAPER)/schedule.h5 --output $(PAPER)/temperature.png
	$(CRTOOL) evaluate $(SWEEP) memory=retrieval user.temperature=3 inference.particles=1,5,20,100,400 \
	  --output $(PAPER)/particles
	$(CRTOOL) plot $(PAPER)/particles --output $(PAPER)/particles.png
# Assistance: Figs. 5 and 6, the baselines, and an episode.
	$(CRTOOL) train-assistant $(SWEEP) seed=0,1,2 --output $(PAPER)/assistants
	$(CRTOOL) plot $(PAPER)/assistants/0/assistant.h5 --output $(PAPER)/fig5.png
	$(CRTOOL) plot $(PAPER)/assistants/0/assistant.h5 --figure timing --output $(PAPER)/fig6.png
	$(CRTOOL) plot $(PAPER)/assistants/0/assistant.h5 --figure returns --output $(PAPER)/baselines.png
	$(CRTOOL) plot $(PAPER)/assistants/0/assistant.h5 --output $(PAPER)/episode.gif
# Every number, as tables.
	for table in banks returns recovery seed-free temperature schedule.h5 particles assistants; do \
	  $(CRTOOL) show $(PAPER)/$$table --output $(PAPER)/$${table%.h5}.csv || exit; done
