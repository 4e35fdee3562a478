PYTHON ?= python3
ARGS ?= demo --out results/demo --overwrite
BIN := .venv/bin

.PHONY: setup demo test lint lock

setup:
	@command -v "$(PYTHON)" >/dev/null || \
		{ echo "Set-up needs $(PYTHON) (Debian, Ubuntu: apt install python3)." >&2; exit 2; }
	@"$(PYTHON)" scripts/set_up.py

demo: setup
	$(BIN)/rain up $(ARGS)

test: setup
	$(BIN)/pytest

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Regenerates the locks with uv, keeping the pins that still fit. LOCK_ARGS=--upgrade moves them.
lock:
	for ros in ros-wheels ros-sourced; do \
		uv pip compile --quiet --universal --python-version 3.10 --no-annotate --extra dask \
			--custom-compile-command "make lock" --output-file requirements/$$ros.txt \
			$(LOCK_ARGS) pyproject.toml requirements/tools.in requirements/$$ros.in || exit; \
	done
