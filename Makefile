# `make run` and `make test` each set up all that they need, in .venv.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# Versions that are known to work. `make CONSTRAINTS=` takes the newest instead.
CONSTRAINTS ?= .ci/constraints.txt
# Through the environment, so that they also bind the tools that build the package.
PINNED := PIP_CONSTRAINT=$(CONSTRAINTS) PIP_BUILD_CONSTRAINT=$(CONSTRAINTS)
# Few of the installed modules are ever imported, so each is compiled at its first use, and kept.
INSTALL := $(PINNED) $(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable
export PYTHONDONTWRITEBYTECODE :=

.PHONY: run test test-long test-installs lint kernels system libiio xvfb clean

run: $(VENV)/.product system
ifeq ($(shell uname)$(DISPLAY)$(WAYLAND_DISPLAY),Linux)
	@$(BIN)/testbed gui --packets 20 --screenshot window.png --force
	@echo "There is no display, so the window was saved as window.png."
else
	$(BIN)/testbed gui --packets 1000
endif

# With -j2, the system's packages install beside Python's, and the kernels compile beside the lint.
test: lint kernels xvfb
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal --doctest-modules testbed tests $(LONG)

# With the long simulations, which would take a slow machine past fifteen minutes.
test-long: LONG := --long
test-long: test

# The wheel, with the newest and the lowest versions that it allows.
test-installs: $(VENV)/.checks xvfb
	$(BIN)/python -m tests.installs

lint: $(VENV)/.checks
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Fills numba's cache, or else each of pytest's workers would compile the same loops.
kernels: $(VENV)/.checks
	$(BIN)/testbed run --packets 1 >/dev/null
	$(BIN)/testbed run vehicle --packets 1 >/dev/null
	$(BIN)/testbed run turbo --packets 1 >/dev/null
	$(BIN)/testbed run stanag-4285 --packets 2 >/dev/null

# After `system`, since only one apt-get can run at a time.
libiio: system
	@command -v iio_attr >/dev/null || sh .ci/install-packages libiio0 libiio-utils || \
		echo "Without libiio, the Pluto tests are skipped."

# A display of its own, for a real window. After `libiio`, for the same reason.
xvfb: libiio
ifeq ($(shell uname),Linux)
	@sh .ci/install-packages $$(command -v xvfb-run >/dev/null || echo xvfb) \
		$$(command -v xauth >/dev/null || echo xauth) \
		$$(DISPLAY=:0 $(BIN)/python gui/testbed_gui/system_libraries.py) || \
		echo "Without Xvfb, the test of a real window is skipped."
endif

system: | $(BIN)/pip
	@sh .ci/install-packages $$($(BIN)/python gui/testbed_gui/system_libraries.py)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or newer is needed; name one with: make PYTHON=python3.12"; exit 2; }
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || sh .ci/install-packages python3-venv
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/.checks: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	$(INSTALL) '.[dev]'
	@touch $@ $(VENV)/.product

clean:
	rm -rf $(VENV) window.png
