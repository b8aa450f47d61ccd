# Every target does its own set-up, in a virtual environment in $(VENV).
PYTHON ?= python3
VENV ?= .venv
PY := $(VENV)/bin/python
# One BLAS thread for each test process, as there is one process for each core.
PYTEST := OPENBLAS_NUM_THREADS=1 $(PY) -m pytest -q -n auto --maxprocesses 8 --dist worksteal

.PHONY: demo test lint properties mutations versions r validation

demo: $(VENV)/has-sklearn
	@$(PY) examples/demo.py

test: $(VENV)/has-test r
	$(PYTEST)

lint: $(VENV)/has-test $(VENV)/has-lint
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

properties: $(VENV)/has-test
	PSPCA_EXAMPLES=5000 $(PYTEST) tests/method/test_properties.py

mutations: $(VENV)/has-test
	$(PY) tools/mutations.py

versions: $(PY)
	$(PY) tools/versions.py

validation: $(VENV)/has-validation $(VENV)/has-rivals r
	@$(PY) -m validation

# R, and the rpy2 that suits it. Without them the R tests skip and say why.
r: $(VENV)/has-sklearn
	sh tools/install-r.sh
	-if rpy2=$$($(PY) -m r_bridge --rpy2-requirement 2>/dev/null); then $(PY) -m pip install -q "$$rpy2"; fi

$(PY):
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(PY)
	$(PY) -m pip install -q -e ".[$*]"
	@touch $@
