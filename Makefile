# Each target sets up .venv first. Without make, see the README for the same commands.
PYTHON ?= python3
BIN := .venv/bin

# The pins yield where they have no wheels, as on a newer Python or an Intel Mac. nafflib, a peer
# in the benchmarks, never has any. With REQUIRE_PINS=1, as in .ci/run, they do not yield.
PIP := $(BIN)/python -m pip install --quiet
install = $(PIP) -c constraints.txt --only-binary :all: --no-binary nafflib -e "$(1)" || { \
	test -z "$(REQUIRE_PINS)" || exit 1; \
	echo "The pinned versions cannot be installed here; taking the newest that can."; \
	$(PIP) --prefer-binary -e "$(1)"; }

# The oldest Python is that of `requires-python` in pyproject.toml. `venv` keeps the interpreter of
# an existing environment, so one that was made by another version of Python is cleared.
create = $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	echo "qplib needs Python 3.11 or later. Name one, as in: make PYTHON=python3.11" >&2; exit 1; }; \
	if [ -f $(1)/pyvenv.cfg ] && [ "$$($(1)/bin/python -V)" != "$$($(PYTHON) -V)" ]; \
	then $(PYTHON) -m venv --clear $(1); else $(PYTHON) -m venv $(1); fi

.PHONY: figures experiments lab test test-oldest lint bench notebooks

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

# The unit tests on the floors in pyproject.toml, and on Colab's IPython.
test-oldest:
	@$(call create,.venv/oldest)
	sed -n 's/^    "\([a-z0-9-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > .venv/oldest/floors.txt
	.venv/oldest/bin/pip install --quiet --prefer-binary -c .venv/oldest/floors.txt ipython==7.34.0 -e ".[test]"
	.venv/oldest/bin/qplib warm
	.venv/oldest/bin/python -m pytest -n 2 --dist loadfile tests/_* tests/stored

lint: .venv/test.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/peers.done
	$(BIN)/python tests/benchmarks/run.py $(ONLY)

notebooks: .venv/base.done
	$(BIN)/python tests/notebooks/refresh.py

.venv/base.done: pyproject.toml constraints.txt
	@$(call create,.venv)
	$(call install,.)
	touch $@

.venv/%.done: .venv/base.done
	$(call install,.[$*])
	touch $@
