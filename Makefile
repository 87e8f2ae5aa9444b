# The tasks are defined in tasks.py. PYTHON must be 3.11 to 3.13.
PYTHON ?= python3
TASKS := demo test docs lint bench bench-check bench-smoke paper

.PHONY: $(TASKS)

$(TASKS):
	@$(PYTHON) tasks.py $@
