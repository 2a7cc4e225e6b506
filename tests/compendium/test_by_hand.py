"""A notebook's cells, run in the orders in which a person runs them."""

import sys

import pytest
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from nbformat import write
from nbformat.v4 import new_code_cell, new_notebook

from l1lab.compendium import _layout, verdict

CLAIMS = """
[settings]
size = 1
[claims.small]
item = "Small"
place = "1"
statement = "s"
published = "p"
tolerance = "t"
basis = "exact"
"""
PAPER, OTHER = "size = 1\nseed = 0", "size = 5\nseed = 0"
IMPORTS = "from l1lab.compendium import Study, progress, verdict\nstudy = Study('toy', seed=seed, size=size)"
DEFINE = "def measure(): return size"
MEASURE = "value = measure()"
FINDINGS = "study.findings()"
DECIDE = '# The verdict\nstudy.decide("small", verdict(value < 2), measured=f"{value}")'
FINISH = "print(study.finish())"
ALL = [IMPORTS, DEFINE, MEASURE, FINDINGS, DECIDE, FINISH]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs cells after a whole run, and returns the text of the last."""
    (tmp_path / "data/published/toy").mkdir(parents=True)
    (tmp_path / "data/published/toy/claims.toml").write_text(CLAIMS)
    (tmp_path / "notebooks").mkdir()
    write(new_notebook(cells=[*map(new_code_cell, ALL)]), tmp_path / "notebooks/01_toy.ipynb")
    monkeypatch.setattr(_layout, "home", lambda: tmp_path)
    monkeypatch.setenv("L1LAB_OUT", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # the shell replaces it
    shell = InteractiveShell.instance()

    def run(*cells):
        for cell in cells:
            with capture_output() as captured:
                shell.run_cell(cell)
        return captured.stdout + "".join(output.data.get("text/plain", "") for output in captured.outputs)

    run(PAPER, *ALL)
    yield run
    InteractiveShell.clear_instance()


def test_the_imports_and_the_findings_can_be_rerun(run):
    first = run(FINISH)
    assert "1 of the 1 claims hold as published" in run(IMPORTS, FINDINGS)
    assert run(IMPORTS, FINISH) == run(DECIDE, FINISH) == first


@pytest.mark.parametrize(
    "cells",
    [
        [OTHER, MEASURE],
        [OTHER, MEASURE, PAPER],
        [OTHER, *ALL, PAPER, IMPORTS],
        [OTHER, MEASURE, PAPER, "1 / 0\n" + MEASURE],
        ["size = 5\n" + MEASURE, "size = 1"],
    ],
)
def test_half_changed_settings_blame_no_paper_until_all_cells_run(run, cells):
    for text in (run(*cells, DECIDE), run(FINISH)):
        assert "with your settings" in text
        assert "Run all cells" in text
        assert "not reproduced" not in text
    assert "1 of the 1 claims hold as published" in run(PAPER, *ALL, FINDINGS)


def test_wholly_changed_settings_are_yours(run):
    assert "With your settings (size = 5), 0 of the 1" in run(OTHER, *ALL, FINDINGS)


def test_an_undecided_claim_names_its_cell(run):
    assert "Run the cell that begins: # The verdict" in run(OTHER, IMPORTS, FINISH)


def test_nan_gives_no_verdict(run):
    assert "No verdict on Small" in run("value = float('nan')", DECIDE)
    assert "1 of the 1 claims hold" in run(FINISH, FINDINGS)
    with pytest.raises(ValueError, match="NaN"):
        verdict(float("nan"))


def test_a_progress_bar_shows_by_hand_only(run, monkeypatch):
    loop = "for _ in progress(range(3), 'steps'): pass"
    assert "steps:   0%" in run(loop)
    monkeypatch.setenv("L1LAB_COMPARE", "somewhere")
    assert run(loop) == ""
