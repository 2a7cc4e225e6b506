"""The package as a whole: its imports, its declared versions and its wheel."""

import ast
import os
import pickle
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import nbformat
import pytest
import yaml
from packaging.requirements import Requirement

import l1lab

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
LAYERS = [
    *["_core.checks", "_core.threads", "prox", "operators", "result", "_core.linear_map", "_core.wrap"],
    *["_core.penalty", "_core.problem", "_core.span", "_core.free", "_core.balance", "_core.certificate"],
    *["_core.driver", "_core.__init__", "generators"],
    *["methods", "solve", "_regression", "__init__", "compendium", "files", "cli", "__main__"],
]


def python(*words, **options):
    return subprocess.run([sys.executable, *words], check=True, capture_output=True, text=True, **options).stdout


def test_importing_loads_only_numpy_and_scipy():
    loaded = python("-c", "import sys, l1lab; print(*sys.modules)").split()
    others = {Requirement(text).name for text in PROJECT["dependencies"]} - {"numpy", "scipy"}
    assert "scipy" in loaded
    assert not {*others, "pywt", "IPython"} & set(loaded)


def layer_of(parts):
    """The layer of a module of l1lab, from the parts of its name. Each file of _core is a layer of its own."""
    name = ".".join(parts[: 2 if parts[0] == "_core" else 1])
    return name if name in LAYERS else "__init__"


def test_imports_run_one_way():
    package = ROOT / "lib" / "l1lab"
    for path in package.rglob("*.py"):
        layer = layer_of(path.relative_to(package).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for top, *below in (f"{prefix}{alias.name}.".split(".") for alias in node.names):
                    if top == "l1lab":
                        assert LAYERS.index(layer_of(below)) <= LAYERS.index(layer), path
                    assert layer == "compendium" or top not in ("matplotlib", "papermill", "joblib", "pandas"), path


def test_a_certificate_that_was_pickled_under_its_first_module_name_loads():
    assert pickle.loads(b"cl1lab._certificate\nCertificate\n.") is l1lab.Certificate


def test_the_conda_environment_lists_what_pyproject_does():
    """Only `make conda` can show that conda-forge has these names."""
    *from_conda, last = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))["dependencies"]
    wanted = {"python" + PROJECT["requires-python"], "make", "pip", *EXTRAS["lab"], *EXTRAS["test"]}
    wanted |= {text.split(";")[0] for text in PROJECT["dependencies"]}
    on_conda_forge = {text.replace("jupyter-client", "jupyter_client") for text in wanted - set(last["pip"])}
    assert set(from_conda) == on_conda_forge
    assert set(last["pip"]) - wanted == {"-e ."}


def test_the_lock_pins_every_requirement_and_names_no_index():
    lock = (ROOT / "requirements.lock").read_text(encoding="utf-8")
    pins = dict(re.findall(r"^([\w.-]+)==(\S+)", lock, re.M))
    for requirement in map(Requirement, sum(EXTRAS.values(), PROJECT["dependencies"])):
        assert pins[requirement.name] in requirement.specifier
    assert "://" not in lock


def test_the_version_is_the_same_everywhere():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert l1lab.__version__ == PROJECT["version"] == citation["version"]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_outputs(path):
    """nbval passes whatever a cell without an execution count prints."""
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not [output for cell in cells for output in cell.outputs if output.get("name") == "stderr"]


def test_the_wheel_runs_a_notebook_from_any_folder(tmp_path):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {"l1lab/py.typed", "l1lab/bundled/data/published/bregman/table1.csv"} <= set(archive.namelist())
        archive.extractall(tmp_path / "installed")
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(tmp_path / "installed")}}
    assert python("-c", "import l1lab; print(l1lab.__file__)", **options).startswith(str(tmp_path))
    python("-m", "l1lab", "reproduce", "your_problem", **options)
    assert (tmp_path / "figures" / "your_problem" / "fig_solution.png").exists()
