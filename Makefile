PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

OLDEST_NUMBA := $(shell sed -n 's/.*"numba>=\(.*\)".*/\1/p' pyproject.toml)

# Libraries are installed without bytecode, so the tests' many processes must be free to keep it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo lab docs test lint test-oldest test-slow test-package tables model misses corpus notebooks picture

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: $(VENV)/.installed-dev
	$(BIN)/pip install --quiet --no-compile --editable '.[docs]'
	touch $@

demo: $(VENV)/.installed
	mkdir -p demo
	$(BIN)/evo assess examples/4x1-r2.toml --ebn0 6:12
	$(BIN)/evo optimize examples/4x1-r2.toml --metric sfer --output demo/best.toml
	$(BIN)/evo validate demo/best.toml --metric sfer --precision 0.2 --plot demo/best.png
	@echo "The optimised design is demo/best.toml, and its plot is demo/best.png"

lab: $(VENV)/.installed
	$(BIN)/pip install --quiet --no-compile --editable '.[lab]'
	$(BIN)/jupyter lab notebooks

docs: $(VENV)/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "To read it: $(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal

build/numba-$(OLDEST_NUMBA): | $(VENV)/.installed-dev
	$(BIN)/pip install --quiet --no-compile --target $@ 'numba==$(OLDEST_NUMBA)'

# These examples compile the evolution, the link and the abstraction, and check what each gives.
test-oldest: build/numba-$(OLDEST_NUMBA)
	PYTHONPATH=$< NUMBA_CACHE_DIR=$</kernels $(BIN)/pytest -p no:cacheprovider evo/_verbs/predict.py evo/_verbs/own_arrays.py evo/nr/_bler_tables.py

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -m slow

test-package: $(VENV)/.installed-dev
	$(BIN)/pytest -m slow tests/test_package.py

notebooks: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb

picture: $(VENV)/.installed
	mkdir -p build
	$(BIN)/evo optimize --tx 4 --layers 3 --metric sfer --output build/picture.toml
	$(BIN)/evo validate build/picture.toml --metric sfer --ebn0 5:12 --plot docs/4x1-r2.png

corpus: $(VENV)/.installed
	$(BIN)/python benchmarks/corpus_curves.py

# For a score, give a SEED that has never been run.
misses: $(VENV)/.installed
	$(BIN)/python benchmarks/misses.py --seed $(or $(SEED),1)

# Each step reads the constants that the one before it wrote.
model: $(VENV)/.installed
	$(BIN)/python benchmarks/model.py fit
	$(BIN)/python benchmarks/model.py errors
	$(BIN)/python benchmarks/model.py gaps references

CALIBRATE = $(BIN)/evo calibrate --seed 1

tables: $(VENV)/.installed
	$(CALIBRATE) --code turbo --info-bits 512 --resolution 1e-4 --output transfer_tables/turbo-512.csv
	$(CALIBRATE) --code turbo --info-bits 1024 --resolution 1e-4 --output transfer_tables/turbo-1024.csv
	$(CALIBRATE) --code turbo --info-bits 4096 --resolution 1e-4 --output transfer_tables/turbo-4096.csv
	$(CALIBRATE) examples/codes/punctured-turbo.toml --resolution 1e-4 --output transfer_tables/punctured-turbo-512.csv
	$(CALIBRATE) --code convolutional --resolution 1e-4 --output transfer_tables/convolutional-600.csv
	$(CALIBRATE) --code ldpc --output transfer_tables/ldpc-4096.csv
	$(CALIBRATE) --code nr-ldpc --output transfer_tables/nr-ldpc-1000.csv
	$(CALIBRATE) --code turbo-hadamard --output transfer_tables/turbo-hadamard-4096.csv
	$(BIN)/evo calibrate examples/best-4x1-r4-40.toml --output transfer_tables/turbo-hadamard-6250.csv
	$(BIN)/python benchmarks/surface.py
