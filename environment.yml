# conda env create -f environment.yml && conda activate l1lab
# `make conda` builds it with micromamba, and validates the notebooks in it.
# The other make targets work inside it, and still install the pinned versions into .venv.
name: l1lab
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.15
  - make
  - pip
  - numpy>=2.0
  - scipy>=1.15
  - matplotlib>=3.9
  - pandas>=2.2.2
  - papermill>=2.6
  - nbformat>=5.10
  - ipykernel>=6.29
  - jupyter_client>=8.6
  - psutil>=5.9
  - tqdm>=4.66
  - joblib>=1.4
  - threadpoolctl>=3.5
  - h5py>=3.11
  - pywavelets>=1.7
  - openpyxl>=3.1.3
  - xlrd>=2.0
  - numba>=0.60
  - jupyterlab>=4.2
  - pytest>=8
  - pytest-xdist>=3.6.1
  - nbval>=0.11
  - ruff>=0.8
  - mypy>=1.13
  - hatchling>=1.27
  - cvxpy>=1.6
  - pip:
      - pylops>=2.3
      - -e .
