# Every target sets up its own virtual environment first. `make help` lists them.

PYTHON ?= python3
VENV ?= .venv
MICROMAMBA ?= micromamba
BIN = $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

# Given on the command line only, as in: make figures PAPERS=bregman SCALE=full PARAMS="-p seed 3"
PAPERS =
SCALE = default
PARAMS =
OUT =
BENCH =
VARIANTS = 1 2
WORKERS = 2
VERSIONS =

PYTEST = $(BIN)/pytest -q -n $(WORKERS) --dist loadfile
NBVAL = $(PYTEST) --nbval --nbval-current-env
NOTEBOOKS = $(if $(PAPERS),$(PAPERS:%=notebooks/*_%.ipynb),notebooks)
OLDEST = $(VENV)-oldest
CONDA_ENV = $(VENV)-conda

.DEFAULT_GOAL := help
.PHONY: help figures lesson quick test validate exercises rerun arithmetic oldest conda references faults lint lab bench site

help: ## list these targets
	@awk -F':.*## ' '/^[a-z]+:.*## / {printf "make %-11s %s\n", $$1, $$2}' Makefile

figures: $(VENV)/.base ## run the notebooks; takes PAPERS, SCALE=full, PARAMS="-p seed 3" and OUT
	@set -f; $(BIN)/l1lab reproduce $(PAPERS) --scale $(SCALE) $(if $(OUT),--out "$(OUT)") $(PARAMS)

lesson: $(VENV)/.base ## run Part 1 alone, and write under runs/lesson; takes PAPERS, PARAMS and OUT
	@set -f; $(BIN)/l1lab reproduce $(PAPERS) --lesson $(if $(OUT),--out "$(OUT)") $(PARAMS)

quick: $(VENV)/.test ## run the doctests, the unit tests that are not marked slow, and the first notebook
	$(NBVAL) -m "not slow" tests lib notebooks/00_start_here.ipynb

test: $(VENV)/.test $(VENV)/.dask ## run the unit tests, the doctests and nbval
	$(NBVAL) notebooks tests lib

validate: $(VENV)/.test ## rerun the notebooks and compare them with the stored references; takes PAPERS
	$(NBVAL) $(NOTEBOOKS)

exercises: $(VENV)/.test ## run each exercise and check what its answer says; takes PAPERS
	$(BIN)/python tests/exercises.py $(PAPERS)

rerun: $(VENV)/.test ## rerun cells out of order and interrupt them, in a kernel; takes PAPERS
	$(BIN)/python tests/rerun.py $(PAPERS)

arithmetic: $(VENV)/.test ## validate with the rounding of other machines; takes PAPERS and VARIANTS="1 2 3"
	$(BIN)/python tests/arithmetic/run.py $(VARIANTS) -- $(NBVAL) $(NOTEBOOKS)

oldest: ## run `test` at the lower bounds of pyproject.toml, on Python 3.11; with PAPERS, `validate`
	@$(MAKE) --no-print-directory $(if $(PAPERS),validate,test) VENV=$(OLDEST) VERSIONS=--oldest

conda: BIN = $(CONDA_ENV)/bin
conda: $(CONDA_ENV)/.built ## build environment.yml with micromamba, and run `validate` in it; takes PAPERS
	$(MICROMAMBA) run -p "$(abspath $(CONDA_ENV))" $(NBVAL) $(NOTEBOOKS)

references: $(VENV)/.base ## rerun the notebooks and store them as the new references; takes PAPERS
	$(BIN)/l1lab reproduce $(PAPERS) --fresh --references
	for name in $(or $(PAPERS),'*'); do cp executed/[0-9][0-9]_$$name.ipynb notebooks/; done
	$(BIN)/python docs/generate.py

faults: $(VENV)/.test ## plant faults in the papers' methods and check that the verdicts turn; takes PAPERS
	$(BIN)/python tests/plant_faults.py $(PAPERS)

lint: $(VENV)/.test ## run ruff on all code and mypy on the source
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: $(VENV)/.lab ## open the notebooks in JupyterLab
	$(BIN)/jupyter lab notebooks/00_start_here.ipynb --ServerApp.root_dir=.

bench: $(VENV)/.bench ## time the solvers beside their peers; BENCH picks suites
	$(BIN)/python -m benchmarks $(BENCH)

site: $(VENV)/.site ## build the static site in site/
	$(BIN)/python docs/build_site.py

$(CONDA_ENV)/.built: environment.yml
	$(MICROMAMBA) create -q -y -p "$(abspath $(CONDA_ENV))" -f environment.yml
	@touch $@

$(VENV)/.base: pyproject.toml requirements.lock
	@$(PYTHON) install.py $(VERSIONS) --venv $(VENV)
	@touch $@

$(addprefix $(VENV)/.,test dask lab bench site): $(VENV)/.%: $(VENV)/.base
	@$(BIN)/python install.py $(VERSIONS) --venv $(VENV) $*
	@touch $@
