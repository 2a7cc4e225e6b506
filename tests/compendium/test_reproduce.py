"""`l1lab reproduce` and validation, run for real on a toy notebook."""

import json
import os
import re
import shutil
import signal
import sys
from pathlib import Path

import nbformat
import pandas as pd
import psutil
import pytest
import toy
from toy import RESULTS, edit, lines, wait_for

from l1lab.cli import main
from l1lab.compendium._parameters import parse
from l1lab.compendium._trials import release_workers, run_trials

SHARED = Path("/dev/shm")
AS_ON_WINDOWS = """\
import builtins, io

def translating(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, *rest, real=io.open, **more):
    if newline is None and "b" not in mode and "r" not in mode:
        newline = "\\r\\n"
    return real(file, mode, buffering, encoding, errors, newline, *rest, **more)

builtins.open = io.open = translating
"""


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = toy.checkout(tmp_path_factory.mktemp("stored"))
    code, output = toy.run(folder, "reproduce", "--jobs", "1")
    assert code == 0, output
    assert "not reproduced" in output  # the scorecard's header
    shutil.copy(folder / "executed/01_toy.ipynb", folder / "notebooks")
    return folder


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "copy")


def validate(folder):
    return toy.run(folder, "--nbval", "--nbval-current-env", "-p", "no:cacheprovider", "notebooks", module="pytest")


def test_a_run_keeps_figures_numbers_and_provenance(stored):
    assert {path.name for path in (stored / "figures/toy").iterdir()} == {"fig1.png", "fig1.pdf"}
    assert list(pd.read_csv(stored / RESULTS / "claims.csv").verdict) == ["reproduced"]
    record = json.loads((stored / RESULTS / "provenance.json").read_text())
    assert record["parameters"]["lam"] == 0.05
    assert {"seed", "versions", "platform", "commit"} <= record.keys()
    assert str(stored) not in (stored / "notebooks/01_toy.ipynb").read_text()


def test_validation_passes_and_writes_nothing(folder):
    before = toy.snapshot(folder)
    code, output = validate(folder)
    assert code == 0, output
    assert toy.snapshot(folder) == before


def test_an_altered_number_in_a_notebook_fails(folder):
    shown = f"{pd.read_csv(folder / RESULTS / 'trials.csv').query('m == 20').l1.mean():.3g}"
    edit(folder / "notebooks/01_toy.ipynb", f"| {shown} |", f"| {float(shown) + 0.1:.3g} |")
    code, output = validate(folder)
    assert code == 1
    assert "Cell outputs differ" in output


@pytest.mark.parametrize("tags", [[], ["nbval-ignore-output"]])
def test_an_altered_number_in_a_csv_is_one_failure_that_names_the_table(folder, tags):
    notebook = nbformat.read(path := folder / "notebooks/01_toy.ipynb", 4)
    table, last = notebook.cells[-2:]
    table.metadata.tags = tags
    table.source = table.source.replace("show(", "after_the_table = True\nshow(")
    last.source = f"assert after_the_table\n{last.source}"
    nbformat.write(notebook, path)
    frame = pd.read_csv(folder / RESULTS / "trials.csv")
    frame.loc[3, "l1"] *= 1 + 1e-6
    frame.to_csv(folder / RESULTS / "trials.csv", index=False)
    code, output = validate(folder)
    assert code == 1
    assert "1 failed, 3 passed" in output
    assert "toy/trials.csv differs from its reference: column l1 differs in 1 rows" in output


def test_a_missing_table_and_a_table_too_many_each_fail_once(folder):
    (folder / RESULTS / "trials.csv").rename(folder / RESULTS / "other.csv")
    output = validate(folder)[1]
    assert "2 failed, 2 passed" in output
    assert "toy/trials.csv differs from its reference: none is stored" in output
    assert "no longer produces the stored other.csv" in output


def test_a_slightly_wrong_solver_fails_and_never_meets_stale_trials(folder):
    edit(folder / "lib/l1lab/methods/_fpc.py", "step_g, step * t)", "step_g, 1.0001 * step * t)")
    code, output = validate(folder)
    assert code == 1
    assert "differs from its reference" in output
    before = (folder / RESULTS / "trials.csv").read_text()
    assert toy.run(folder, "reproduce", "--jobs", "1")[0] == 0
    assert (folder / RESULTS / "trials.csv").read_text() != before


def test_results_do_not_depend_on_the_number_of_workers(folder):
    assert toy.run(folder, "reproduce", "--jobs", "2", "--out", "other")[0] == 0
    assert (folder / "other" / RESULTS / "trials.csv").read_text() == (folder / RESULTS / "trials.csv").read_text()


def test_changed_parameters_arrive_typed_and_leave_the_references_alone(folder):
    before = toy.snapshot(folder)
    words = ["-p", "lam", "1e-1", "-p", "fail", "false", "-p", "sizes", "[10, 20]", "--scale", "full", "--jobs", "1"]
    assert toy.run(folder, "reproduce", *words)[0] == 0
    (record,) = folder.glob("runs/lam=0.1,sizes=_10,_20_-*/data/results/full/toy/provenance.json")
    assert json.loads(record.read_text())["parameters"] == {"lam": 0.1, "sizes": [10, 20], "fail": False}
    code, output = toy.run(folder, "reproduce", *words, "--out", ".")
    assert code == 2
    assert "stored references" in output
    assert toy.snapshot(folder) == before


def test_a_failed_run_names_the_cell_and_keeps_earlier_results(folder):
    edit(folder / "notebooks/01_toy.ipynb", "fail = False", "fail = True")
    edit(folder / "notebooks/01_toy.ipynb", "lam = 0.05", "lam = 0.06")
    before = toy.snapshot(folder)
    code, output = toy.run(folder, "reproduce", "--jobs", "1")
    assert code == 1
    assert "01_toy.ipynb failed in cell [4]" in output
    assert "asked to fail" in output
    assert toy.snapshot(folder) == before


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_resumes(folder, how):
    log = folder / "log"
    words = ["reproduce", "--jobs", "1", "--out", "long", "-p", "pause", "0.25", "-p", "log", str(log)]
    process = toy.start(folder, *words)
    wait_for(lambda: len(lines(log)) >= 4)
    for victim in psutil.Process(process.pid).children(recursive=True) if how == signal.SIGKILL else []:
        victim.kill()
    process.send_signal(how)
    output = process.communicate(timeout=60)[0]
    assert process.returncode != 0
    assert how == signal.SIGKILL or "01_toy.ipynb was interrupted in cell [4]" in output
    assert not (folder / "long/data").exists()

    log.unlink()
    assert toy.run(folder, *words)[0] == 0
    assert 0 < len(lines(log)) <= 12 - 3
    assert (folder / "long" / RESULTS / "trials.csv").read_text() == (folder / RESULTS / "trials.csv").read_text()


def test_a_collapsed_cell_stays_collapsed(stored):
    cell = nbformat.read(stored / "executed/01_toy.ipynb", 4).cells[-1]
    assert cell.metadata == {"tags": ["hide-input"], "jupyter": {"source_hidden": True}}


def test_editing_only_the_prose_keeps_the_trials(folder):
    words = ["reproduce", "--jobs", "1", "--out", "long", "-p", "log", "log"]
    assert toy.run(folder, *words)[0] == 0
    edit(folder / "notebooks/01_toy.ipynb", "# A toy", "# A better title")
    assert toy.run(folder, *words)[0] == 0
    assert "# A better title" in (folder / "long/executed/01_toy.ipynb").read_text()
    assert len(lines(folder / "log")) == 12  # those of the first run


def test_an_output_that_cannot_be_replaced_leaves_the_old_results_whole_and_keeps_the_new(folder):
    edit(folder / "notebooks/01_toy.ipynb", "lam = 0.05", "lam = 0.06")
    (folder / RESULTS / "provenance.json").unlink()
    (folder / RESULTS / "provenance.json/notes.txt").parent.mkdir()
    (folder / RESULTS / "provenance.json/notes.txt").write_text("mine")
    before = toy.snapshot(folder)
    code, output = toy.run(folder, "reproduce", "--jobs", "1", "--references")
    assert code == 1
    assert f"cannot write {Path(RESULTS, 'provenance.json')}" in output
    assert "Traceback" not in output
    assert toy.snapshot(folder) == before
    kept = Path(re.search(r"kept in (.*)\. Give", output)[1])
    assert json.loads((kept / RESULTS / "provenance.json").read_text())["parameters"]["lam"] == 0.06
    assert (kept / "figures/toy/fig1.png").exists()


def test_paths_are_never_templates_and_lines_end_in_lf_as_on_windows(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "{thesis} {0} } [é] $x %s 'q'")
    (folder / "lib/sitecustomize.py").write_text(AS_ON_WINDOWS)
    (folder / "{cwd}").symlink_to(sys.prefix)  # Jupyter would fill this in
    python = folder / "{cwd}" / Path(sys.executable).relative_to(sys.prefix)
    code, output = toy.run(folder, "reproduce", "--jobs", "1", "--out", "{a}:b", "-p", "log", "{log}", python=python)
    assert code == 0, output
    assert b"\r\n" in (folder / "{log}").read_bytes()  # a file that asks for nothing else
    for name in (f"{RESULTS}/trials.csv", f"{RESULTS}/claims.csv"):
        assert (folder / "{a}:b" / name).read_bytes() == (stored / name).read_bytes()
    for name in (f"{RESULTS}/provenance.json", "executed/01_toy.ipynb"):
        assert b"\r" not in (folder / "{a}:b" / name).read_bytes()


def leftovers(pid):
    """The semaphores and shared memory of a process, which joblib names after it."""
    return [path.name for path in SHARED.iterdir() if re.search(rf"(loky-|memmapping_folder_){pid}\D", path.name)]


def running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(not SHARED.is_dir(), reason="only Linux lists semaphores")
@pytest.mark.parametrize(
    ("end", "code"), [("finishes", 0), ("fails", 1), ("is stopped", 130), ("loses its kernel", 1), ("is killed", -9)]
)
def test_parallel_trials_leave_nothing_behind_when_the_run(folder, end, code):
    words = ["--jobs", "2", "-p", "pause", "0.3", "-p", "log", "log", "-p", "fail", str(end == "fails")]
    process = toy.start(folder, "reproduce", *words)
    wait_for(lambda: lines(folder / "log"))
    kernel = psutil.Process(int(lines(folder / "log")[0])).parent()
    family = [kernel, *kernel.children(recursive=True)]
    assert leftovers(kernel.pid)
    if end == "is stopped":
        process.send_signal(signal.SIGINT)
    elif end == "loses its kernel":
        kernel.kill()
    elif end == "is killed":
        process.kill()
        wait_for(lambda: not any(map(running, family)), seconds=60)
    assert process.wait(timeout=120) == code
    assert not leftovers(kernel.pid)
    assert not any(map(running, family))
    assert "leaked" not in process.communicate()[0]


@pytest.mark.skipif(not SHARED.is_dir(), reason="only Linux lists semaphores")
def test_released_workers_leave_nothing_for_a_kill_to_strand_and_start_again(monkeypatch):
    monkeypatch.setenv("L1LAB_JOBS", "2")
    for _ in range(2):
        assert run_trials(lambda rng: {"one": 1}, [({}, 0)], 0, None) == [{"trial": 0, "one": 1}]
        assert leftovers(os.getpid())
        release_workers()
        wait_for(lambda: not leftovers(os.getpid()), seconds=10)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["bregman", "-p", "sede", "1"], "unknown parameter 'sede'"),
        (["bregman", "-p", "seed", "1.5"], "seed must be a whole number"),
        (["bregman", "-p", "tol", "small"], "bregman: seed = 0, tol = 1e-05"),
        (["bregman", "-p", "seed", "-1"], "must not be negative"),
        (["absent.ipynb"], "cannot read the notebook absent.ipynb"),
        (["bregmann"], "choose one of"),
        (["start_here", "--scale", "full"], "only the default scale"),
    ],
)
def test_a_bad_request_runs_nothing(words, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["reproduce", *words]) == 2
    assert expected in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "default", "value"),
    [
        ("1e-3", 0.1, 0.001),
        ("-2", 0.1, -2.0),
        ("1e3", 5, 1000),
        ("False", True, False),
        ("[1, 2e0]", [0.5], [1.0, 2.0]),
        ("1,2", [3], [1, 2]),
        ("[[1, 2.5], [3, 4]]", [[0, 0.5]], [[1.0, 2.5], [3.0, 4.0]]),
        ("7", "name", "7"),
        ("1e-3", None, 0.001),
        ("false", None, False),
        ("omp", None, "omp"),
        ("[1, 2]", [], [1, 2]),
    ],
)
def test_values_take_the_kind_of_their_default(text, default, value):
    assert repr(parse(text, default)) == repr(value)


def test_a_lesson_stops_at_part_2_and_leaves_the_references_alone(folder):
    notebook = nbformat.read(path := folder / "notebooks/01_toy.ipynb", 4)
    notebook.cells.insert(-1, nbformat.v4.new_markdown_cell("The lesson's end.\n\n## Part 2. The audit"))
    nbformat.write(notebook, path)
    before = toy.snapshot(folder)
    code, output = toy.run(folder, "reproduce", "--lesson", "--jobs", "1")
    assert code == 0, output
    assert [path.name for path in (folder / "runs/lesson" / RESULTS).iterdir()] == ["trials.csv"]
    assert nbformat.read(folder / "runs/lesson/executed/01_toy.ipynb", 4).cells[-1].source == "The lesson's end.\n\n"
    assert toy.run(folder, "reproduce", "--lesson", "--out", ".")[0] == 2
    assert toy.snapshot(folder) == before


def test_a_notebook_saved_with_other_parameters_replaces_the_references_only_on_request(folder):
    edit(folder / "notebooks/01_toy.ipynb", "lam = 0.05", "lam = 0.06")
    edit(folder / "notebooks/01_toy.ipynb", 'scale = \\"default', 'scale = \\"full')
    before = toy.snapshot(folder)
    code, output = toy.run(folder, "reproduce", "--jobs", "1")
    assert code == 0, output
    assert "toy was saved with lam=0.06" in output
    assert (folder / "runs/lam=0.06" / RESULTS / "trials.csv").exists()
    assert toy.run(folder, "reproduce", "--out", ".")[0] == 2
    assert toy.snapshot(folder) == before
    assert toy.run(folder, "reproduce", "--jobs", "1", "--references")[0] == 0
    assert json.loads((folder / RESULTS / "provenance.json").read_text())["parameters"]["lam"] == 0.06
