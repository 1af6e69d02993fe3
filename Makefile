# Each target first makes .venv and installs what it needs.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all lint docs

demo: .venv/.netexp .venv/.kernels
	@$(BIN)/netexp demo

# Bytecode is written as it is needed, which is quicker than having pip compile everything.
unexport PYTHONDONTWRITEBYTECODE

# The tests already fill the cores, so linear algebra gets one thread in each.
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test: .venv/.suite .venv/.kernels
	$(PYTEST) -m "not slow"

# The quick tests, and then the slow statistical ones.
test-all: test
	$(PYTEST) -m slow

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("netexp needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12 demo")'
	$(PYTHON) -m venv .venv

# numba sees a change in a kernel's own file, but not in one that the kernel calls.
.venv/.kernels: $(wildcard netexp/kernels/*.py) | $(BIN)/pip
	@rm -f netexp/kernels/__pycache__/*.nb[ic]
	@touch $@

.venv/.netexp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e ".[plot,formats]"
	@touch $@

.venv/.suite .venv/.dev: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile -e ".[$*]"
	@touch $@ .venv/.suite .venv/.netexp
