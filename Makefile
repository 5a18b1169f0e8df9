PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs wheels wine

demo: .venv/installed
	$(BIN)/wdnopt size examples/two-loop/problem.toml --out out/demo

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2

# mypy does not follow the package-dir mapping, so it checks a copy laid out as installed.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && \
	cp -r wdnopt "$$tree" && cp -r models heuristics "$$tree/wdnopt" && cd "$$tree" && \
	"$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" --cache-dir "$(CURDIR)/.mypy_cache" -p wdnopt

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

# Every supported system and Python must be able to install wdnopt without a compiler.
wheels: .venv/installed-dev
	$(BIN)/python .ci/wheels.py

# Runs `size`, `front` and `verify` on a Windows Python. It takes minutes, and so is not part of CI.
wine: .venv/installed-dev
	.ci/wine

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[fast]"
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[dev]"
	touch $@ .venv/installed
