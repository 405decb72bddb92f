PYTHON ?= python3
BIN := .venv/bin

# Modules are compiled as they are first used, which is quicker than pip compiling them all.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --no-compile -e

NEWEST_PYTHON := 3.14
LOWEST_PYTHON := 3.11

.PHONY: demo view test test-viewer test-newest test-lowest docs wheel bench

demo: .venv/has-core
	$(BIN)/runtumble demo --out runtumble-demo

view: .venv/has-napari
	$(BIN)/runtumble view

test: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist loadfile

# Real napari, on a virtual screen. It has its own environment, so that `test` shows that nothing
# else needs it, and its own settings, so that a developer's are left alone.
test-viewer: .venvs/viewer/has-napari
	XDG_CONFIG_HOME="$(CURDIR)/.venvs/viewer/config" QT_QPA_PLATFORM=xcb \
		xvfb-run --auto-servernum --server-args="-screen 0 1400x900x24 -noreset" \
		.venvs/viewer/bin/pytest -q tests/viewer/window

.venvs/viewer/has-napari: pyproject.toml
	$(PYTHON) -m venv .venvs/viewer
	.venvs/viewer/bin/python -m pip install --quiet --no-compile --prefer-binary -e ".[napari]" pytest
	touch $@

# Install the wheel into a fresh environment, and run there the tests that touch other libraries.
# The arguments are the environment's name, the version of Python, and more options for pip.
define test-wheel
	python="$$(bash .ci/python $(2))" && "$$python" -m venv --clear .venvs/$(1)
	.venvs/$(1)/bin/python -m pip install --quiet --no-compile --prefer-binary $(3) \
		"$$(echo .venvs/wheel/*.whl)[test]"
	.venvs/$(1)/bin/python -m pip freeze | xargs
	env -u PYTHONPATH .venvs/$(1)/bin/pytest -q -n 2 --dist loadfile @tests/libraries.txt
endef

test-newest: wheel
	$(call test-wheel,newest,$(NEWEST_PYTHON))

test-lowest: wheel
	$(BIN)/python tools/lowest_versions.py > .venvs/lowest.txt
	$(call test-wheel,lowest,$(LOWEST_PYTHON),--constraint .venvs/lowest.txt)

# The site is built afresh, so that the gallery's pictures come from today's code.
docs: .venv/has-docs
	rm -rf docs/generated docs/_build
	$(BIN)/sphinx-build --quiet --fail-on-warning --builder html docs docs/_build
	@echo "Open docs/_build/index.html"

wheel: | $(BIN)/python
	rm -rf .venvs/wheel
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir .venvs/wheel .

bench: .venv/has-bench
	@echo "Ready. Run one at a time: $(BIN)/python benchmarks/NAME.py"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@
