# Each target sets up .venv first. Without make, see the README for the same commands.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: figures experiments lab test lint bench notebooks

figures: .venv/base.done
	$(BIN)/qplib figures

experiments: .venv/base.done
	$(BIN)/qplib experiments

lab: .venv/base.done
	$(BIN)/qplib lab

# nbval needs each notebook's cells on one worker, in order.
test: .venv/test.done
	$(BIN)/qplib warm
	$(BIN)/python -m pytest -n 2 --dist loadfile --nbval-lax --nbval-current-env tests notebooks

lint: .venv/test.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/peers.done
	$(BIN)/python tests/benchmarks/run.py $(ONLY)

notebooks: .venv/base.done
	$(BIN)/python tests/notebooks/refresh.py

.venv/base.done: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

.venv/%.done: .venv/base.done
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[$*]"
	touch $@
