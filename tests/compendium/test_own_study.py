"""A user's notebook and module in a folder of their own, under `l1lab reproduce` and under plain papermill."""

import errno
import json
import subprocess
from pathlib import Path

import nbformat
import pandas as pd
import pytest
import toy
from nbformat.v4 import new_code_cell, new_notebook

from l1lab.cli import main
from l1lab.compendium import Study
from l1lab.compendium._trials import release_workers

PARAMETERS = "%matplotlib inline\nseed: int = 0\nrepeats = 2**1\nlabel = None\nflag = True\nsizes = [1, 2]\ntol = 0.1"
STUDY = """\
from l1lab.compendium import Study

study = Study("mine", seed=seed, repeats=repeats, label=label, flag=flag, sizes=sizes, tol=tol)


def trial(rng):
    import mine  # so only a worker ever loads it

    with open("log", "a") as log:
        log.write("trial\\n")
    return {"value": mine.value}


study.table("rows", study.trials(trial, repeats))
study.finish()
"""
RESULTS = "data/results/mine"


def write(path, parameters, *sources):
    cells = [new_code_cell(parameters, metadata={"tags": ["parameters"]}), *map(new_code_cell, sources)]
    kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study").mkdir()
    (tmp_path / "study/mine.py").write_text("value = 1")
    write(tmp_path / "study/mine.ipynb", PARAMETERS, STUDY)
    return tmp_path


def record(out):
    return json.loads((out / RESULTS / "provenance.json").read_text())


def test_trials_are_kept_until_a_module_changes_and_the_users_commit_is_recorded(folder):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], ["commit", "-m", "Begin"]):
        subprocess.run([*git, *words], check=True, capture_output=True)
    commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    for value, trials, edits in [(1, 2, ""), (1, 2, ""), (22, 4, "+edits")]:
        if edits:
            (folder / "study/mine.py").write_text(f"value = {value}")
        assert main(["reproduce", "study/mine.ipynb", "--jobs", "2"]) == 0
        assert list(pd.read_csv(f"{RESULTS}/rows.csv").value) == [value, value]
        assert len(toy.lines(folder / "study/log")) == trials
        assert record(folder)["study_commit"] == commit + edits


def test_workers_do_not_keep_a_module_that_was_edited(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder / "study")
    monkeypatch.setenv("L1LAB_JOBS", "2")
    release_workers()
    for value in (1, 22):
        (folder / "study/mine.py").write_text(f"value = {value}")
        assert set(Study("mine", seed=0).trials(lambda rng: {"value": __import__("mine").value}, 8).value) == {value}
    release_workers()


def test_plain_papermill_takes_what_reproduce_takes(folder, monkeypatch):
    given = {"seed": "1e1", "repeats": "3", "label": "omp", "flag": "false", "sizes": "[3, 4]", "tol": "1e-3"}
    words = [word for pair in given.items() for word in ("-p", *pair)]
    assert main(["reproduce", "study/mine.ipynb", "--jobs", "1", *words]) == 0
    (ours,) = folder.glob("runs/flag=False,label=omp,repeats=3,seed=10,sizes=*")
    monkeypatch.setenv("L1LAB_OUT", str(folder / "plain"))
    code, output = toy.run(folder / "study", "mine.ipynb", "out.ipynb", *words, module="papermill")
    assert code == 0, output
    expected = {"repeats": 3, "label": "omp", "flag": False, "sizes": [3, 4], "tol": 0.001}
    for out in (ours, folder / "plain"):
        assert (record(out)["seed"], record(out)["parameters"]) == (10, expected)
    code, output = toy.run(folder / "study", "mine.ipynb", "out.ipynb", "-p", "flag", "no", module="papermill")
    assert code == 1
    assert "parameter flag must be true or false" in output


def test_a_parameters_cell_that_is_not_python_names_its_line(folder, capsys):
    write("bad.ipynb", "seed = 0\nk = = 3")
    assert main(["reproduce", "bad.ipynb"]) == 2
    assert "line 2 of the parameters cell" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("method", "name", "number"), [("write_text", "short.ipynb", errno.ENOSPC), ("mkdir", "short-", errno.EACCES)]
)
def test_a_full_disk_or_a_read_only_folder_is_named(folder, capsys, monkeypatch, method, name, number):
    real = getattr(Path, method)

    def failing(path, *arguments, **options):
        if path.name.startswith(name):
            raise OSError(number, "refused", *[str(path)][: number == errno.EACCES])  # a full disk names no file
        return real(path, *arguments, **options)

    write("short.ipynb", "k = 1")
    monkeypatch.setattr(Path, method, failing)
    assert main(["reproduce", "short.ipynb"]) == 1
    message = capsys.readouterr().err
    assert "cannot write" in message
    assert name in message
