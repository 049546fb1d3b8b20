# `make pictures`: the manual's pictures of simulated data. The including Makefile sets CRTOOL and READY.
# The pictures of real data are the figures that their pages describe, and the others are screenshots.

PICTURES := $(CURDIR)/docs/pictures
WORK := outputs/pictures
IN_WORK := cd $(WORK) && PYTHONPATH=$(CURDIR)/examples $(CURDIR)/$(CRTOOL)

.PHONY: pictures

pictures: $(READY)
	mkdir -p $(WORK)
	$(BIN)/python docs/memory_curves.py $(PICTURES)/memories.png
	$(IN_WORK) infer --trajectory $(CURDIR)/examples/trials.csv env=delayed_response \
	  'env.options=[blue,green,red,yellow]' 'data.columns={participant:Subject,group:Condition}' --output fit.h5
	$(IN_WORK) plot fit.h5 --figure groups --output $(PICTURES)/groups.png
	$(IN_WORK) plot fit.h5 --figure forest --output $(PICTURES)/forest.png
	$(IN_WORK) simulate env=delayed_response memory=plateau memory.plateau=0.4 memory.theta=0.4 \
	  'env.delays=[0,1,2,4,8,32]' participants=20 steps=800 --output study.csv
	$(IN_WORK) infer --trajectory study.csv env=delayed_response --output decay.h5
	$(IN_WORK) plot decay.h5 --figure checks --output $(PICTURES)/checks.png
	$(IN_WORK) simulate env=pairs participants=12 --output games.csv
	$(IN_WORK) infer --trajectory games.csv env=pairs --output games.h5
	$(IN_WORK) plot games.h5 --figure fit --output $(PICTURES)/matches.png
	$(IN_WORK) simulate env=custom env._target_=checklist.task participants=3 --output lists.csv
	$(IN_WORK) infer --trajectory lists.csv env=custom env._target_=checklist.task --output lists.h5
	$(IN_WORK) plot lists.h5 --figure fit --output $(PICTURES)/checklist.png
	$(IN_WORK) simulate users=strangers participants=8 steps=400 --output people.h5
	$(IN_WORK) infer --trajectory people.h5 --output habits.h5
	$(IN_WORK) plot habits.h5 --figure forest --output $(PICTURES)/habits.png
	$(IN_WORK) simulate memory.theta=0.4 steps=400 --output user.h5
	$(IN_WORK) plot user.h5 --figure maze --output $(PICTURES)/maze.png
	$(IN_WORK) infer --trajectory user.h5 --output posterior.h5
	$(IN_WORK) plot posterior.h5 --output $(PICTURES)/posterior.png
	$(IN_WORK) simulate -m memory=decay,retrieval 'memory.theta=[0,0.4,0.7,1]' steps=2000 --output behaviours
	$(IN_WORK) plot behaviours --output $(PICTURES)/behaviours.png
	$(IN_WORK) train-assistant --output assistant.h5
	$(IN_WORK) plot assistant.h5 --output $(PICTURES)/help.png
