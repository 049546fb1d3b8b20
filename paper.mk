# `make paper`: every figure and table of docs/reference/paper.md. The including Makefile sets CRTOOL and READY.
#
# The banks are trained first, one on each core. All else needs only them, so it runs side by side, the
# longest first.

PAPER := outputs/paper
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
GRID := 0,0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,1
# As in the paper, each network is trained from scratch and to its last round.
IN_FULL := policy.warm_start=false policy.min_gain=0
ASSISTANTS := paper-assistant-0 paper-assistant-1 paper-assistant-2
PARTS := $(ASSISTANTS) paper-recovery paper-particles paper-returns paper-temperature paper-users paper-assistance

# Every number, as a table.
table = $(CRTOOL) show $(PAPER)/$(1) --output $(PAPER)/$(basename $(1)).csv

.PHONY: paper $(PARTS)

paper: $(READY)
	$(CRTOOL) train-cr -m $(IN_FULL) hydra/launcher=joblib hydra.launcher.n_jobs=$(JOBS) \
	  memory=retrieval,decay 'policy.seed=range(8)' best=false --output $(PAPER)/banks
	$(call table,banks)
	OMP_NUM_THREADS=1 $(MAKE) -j$(JOBS) $(PARTS)

# The best returns, those of the default training, and the policy that needs no seed.
paper-returns:
	$(CRTOOL) train-cr -m memory=retrieval,decay policy=ppo,exact --output $(PAPER)/returns
	$(CRTOOL) plot $(PAPER)/returns --figure returns --output $(PAPER)/returns.png
	$(CRTOOL) evaluate -m memory=retrieval,decay policy=exact inference=exact --output $(PAPER)/seed-free
	$(call table,returns)
	$(call table,seed-free)

# Figs. 1 to 3, and the appendix's trajectories.
paper-users:
	$(CRTOOL) simulate -m $(IN_FULL) memory=decay,retrieval 'memory.theta=[0,0.4,0.7,1]' steps=2000 --output $(PAPER)/fig2
	$(CRTOOL) plot $(PAPER)/fig2 --figure maze --output $(PAPER)/fig1.png
	$(CRTOOL) plot $(PAPER)/fig2 --output $(PAPER)/fig2.png
	for memory in retrieval decay; do \
	  $(CRTOOL) simulate $(IN_FULL) memory=$$memory 'memory.theta=[$(GRID)]' steps=2000 --output $(PAPER)/$$memory.h5 && \
	  $(CRTOOL) plot $(PAPER)/$$memory.h5 --output $(PAPER)/trajectories-$$memory.png || exit; done
	$(CRTOOL) simulate $(IN_FULL) memory=retrieval memory.theta=0.4 user.temperature=3 --output $(PAPER)/user.h5
	$(CRTOOL) infer --trajectory $(PAPER)/user.h5 --output $(PAPER)/fig3.h5
	$(CRTOOL) plot $(PAPER)/fig3.h5 --output $(PAPER)/fig3.png

# Fig. 4, and held-out banks.
paper-recovery:
	$(CRTOOL) evaluate -m $(IN_FULL) memory=retrieval,decay user.temperature=3 \
	  'inference.policy_seeds=[0],[1],[1,2,3,4,5,6,7]' --output $(PAPER)/recovery
	$(CRTOOL) plot $(PAPER)/recovery/0/study.h5 --output $(PAPER)/fig4.png
	for figure in convergence confusion calibration; do \
	  $(CRTOOL) plot $(PAPER)/recovery --figure $$figure --output $(PAPER)/$$figure.png || exit; done
	$(call table,recovery)

paper-temperature:
	$(CRTOOL) evaluate -m $(IN_FULL) memory=retrieval user.temperature=1,3,5,10 --output $(PAPER)/temperature
	$(CRTOOL) evaluate $(IN_FULL) memory=retrieval user.temperature=5 user.final_temperature=1 --output $(PAPER)/schedule.h5
	$(CRTOOL) plot $(PAPER)/temperature $(PAPER)/schedule.h5 --output $(PAPER)/temperature.png
	$(call table,temperature)
	$(call table,schedule.h5)

paper-particles:
	$(CRTOOL) evaluate -m $(IN_FULL) memory=retrieval user.temperature=3 inference.resample=false inference.particles=1,5,20,100,400 \
	  --output $(PAPER)/particles
	$(CRTOOL) plot $(PAPER)/particles --output $(PAPER)/particles.png
	$(call table,particles)

$(ASSISTANTS): paper-assistant-%:
	$(CRTOOL) train-assistant $(IN_FULL) seed=$* --output $(PAPER)/assistants/seed-$*.h5

# Figs. 5 and 6, the baselines, and an episode.
paper-assistance: $(ASSISTANTS)
	$(CRTOOL) plot $(PAPER)/assistants/seed-0.h5 --output $(PAPER)/fig5.png
	$(CRTOOL) plot $(PAPER)/assistants/seed-0.h5 --figure timing --output $(PAPER)/fig6.png
	$(CRTOOL) plot $(PAPER)/assistants/seed-0.h5 --figure returns --output $(PAPER)/baselines.png
	$(CRTOOL) plot $(PAPER)/assistants/seed-0.h5 --output $(PAPER)/episode.gif
	$(CRTOOL) show $(PAPER)/assistants/seed-?.h5 --output $(PAPER)/assistants.csv
