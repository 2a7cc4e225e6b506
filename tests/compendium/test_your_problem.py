"""The notebook `your_problem` on a user's table."""

import re

import nbformat
import numpy as np
import pandas as pd
import pytest

from l1lab.compendium import _layout
from l1lab.compendium._execute import NotebookFailed, execute


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the notebook on a table in ordinary units. Returns what it printed, and its x.csv."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    A = rng.normal([50, 26, 20, 170, 40_000, 8], [12, 4, 6, 9, 12_000, 2], (120, 6))
    table = pd.DataFrame(A, columns=["age", "bmi", "dose", "height", "income", "salt"])
    table.assign(y=90 + A @ [0, 1.2, -0.8, 0, 0, 1.5] + rng.normal(0, 2, 120)).to_csv("t.csv", index=False)

    def run(**settings):
        path, settings = _layout.notebooks()["your_problem"], {"problem": "t.csv", "target": "y", **settings}
        cells = execute(path, nbformat.read(path, 4), settings, {"L1LAB_OUT": "out", "L1LAB_COMPARE": ""}).cells
        printed = "".join(output.get("text", "") for cell in cells for output in cell.get("outputs", []))
        return printed, pd.read_csv("out/data/results/your_problem/x.csv", index_col="name")

    return run


def test_the_defaults_and_the_suggested_settings_lead_to_the_true_columns(run):
    printed, kept = run()
    assert kept.x[["bmi", "dose", "salt"]].tolist() == pytest.approx([1.2, -0.8, 1.5], abs=0.2)
    eps = re.search(r"one standard error: .* eps = (.*), intercept = True, standardize = True", printed)[1]
    kept = run(eps=float(eps), intercept=True, standardize=True)[1]
    assert list(kept.index[kept.x != 0]) == ["bmi", "dose", "salt"]


def test_a_failed_fit_is_marked_and_the_options_are_advised(run):
    printed, kept = run(eps=1.0)
    assert list(kept) == ["x (NOT SOLVED)"]
    assert all(text in printed for text in ["NOT SOLVED: infeasible", "Set intercept = True", "Set standardize = True"])


def test_a_missing_file_names_the_folder(run, tmp_path):
    with pytest.raises(NotebookFailed, match=f"starts from .*{tmp_path.name}"):
        run(problem="absent.csv")
