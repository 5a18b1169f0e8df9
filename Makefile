PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheels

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

# Windows and macOS must be able to install wdnopt without a compiler.
wheels: .venv/installed-dev
	tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && \
	cp -r wdnopt models heuristics pyproject.toml README.md LICENSE "$$tree" && \
	$(BIN)/python -m build --wheel --no-isolation "$$tree" >/dev/null && \
	for platform in win_amd64 macosx_14_0_arm64; do \
		$(BIN)/pip download -q --only-binary :all: --python-version 3.12 --platform $$platform \
			--dest "$$tree/downloads" "$$tree"/dist/*.whl || exit 1; \
	done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[fast]"
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[dev]"
	touch $@ .venv/installed
