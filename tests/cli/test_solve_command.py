"""`l1lab solve`: its answers, outputs and exit codes."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
import scipy.io
from matplotlib.figure import Figure
from oracles import complex_gaussian, error, highs

import l1lab
from l1lab.cli import _solve_command, main
from l1lab.compendium import example_file, plot_solution
from l1lab.files import read_array, read_problem
from l1lab.generators import gaussian_matrix, planted

A, b, x, _ = planted(gaussian_matrix(20, 40, 0), 3, 1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("p.mat", {"A": A, "b": b})


@pytest.fixture
def solve(capsys):
    def run(*words):
        return main(["solve", *words]), *capsys.readouterr()

    return run


@pytest.mark.parametrize("out", ["x.npy", "x.mat", "x.csv"])
def test_solves_and_writes(solve, out):
    code, text, errors = solve("p.mat", "--out", out)
    assert (code, errors) == (0, "")
    assert error(read_array(out), x) < 1e-7
    assert all(part in text for part in ["p.mat:A, 20 x 40", "p.mat:b", "solved", "3 of 40", "residual", "gap", "time"])


@pytest.mark.parametrize("matrix", [gaussian_matrix(20, 40, 0), complex_gaussian(20, 40, 0)], ids=["real", "complex"])
@pytest.mark.parametrize("option", ["eps", "lam"])
def test_json_from_two_text_files(solve, matrix, option):
    problem = planted(matrix, 3, 1, **{option: 0.1})
    np.savetxt("A.txt", problem.A)
    np.savetxt("b.txt", problem.b)
    code, text, _ = solve("A.txt", "b.txt", f"--{option}", "0.1", "--json", "--out", "x.npy")
    report = json.loads(text)
    assert (code, report["status"], report["shape"], report[option]) == (0, "solved", [20, 40], 0.1)
    assert report["residual_norm"] == pytest.approx(np.linalg.norm(problem.A @ problem.x - problem.b), rel=1e-4)
    assert error(np.load("x.npy"), problem.x) < 1e-4


def test_weights_and_nonneg(solve):
    weights = np.random.default_rng(0).uniform(0.1, 3, 40)
    np.savetxt("w.csv", weights)
    np.save("b.npy", A @ weights)
    assert solve("p.mat", "b.npy", "--weights", "w.csv", "--nonneg", "--out", "x.npy")[0] == 0
    assert error(np.load("x.npy"), highs(A, A @ weights, weights, nonneg=True)) < 1e-6


def test_stopping_short_still_writes(solve):
    code, text, errors = solve("p.mat", "--max-iter", "0", "--out", "x.npy", "--json")
    assert (code, json.loads(text)["status"], errors) == (1, "stopped short", "")
    assert np.load("x.npy").shape == (40,)


def test_infeasible(solve):
    np.savez("tall.npz", A=A.T, b=np.ones(40))
    code, text, _ = solve("tall.npz", "--json")
    assert (code, json.loads(text)["status"]) == (1, "infeasible")


def test_json_has_no_infinity(solve, monkeypatch):
    result = replace(l1lab.basis_pursuit(A, b), gap=np.inf, converged=False)
    monkeypatch.setattr(l1lab, "basis_pursuit", lambda *problem, **options: result)
    assert json.loads(solve("p.mat", "--json")[1])["gap"] is None


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("absent.mat", "absent.mat: No such file"),
        ("p.mat:C", "holds A (20 x 40), b (1 x 20)"),
        ("p.mat --eps -1", "eps must be at least 0"),
        ("p.mat --lam nan", "lam must be finite"),
        ("p.mat --method magic", "unknown method"),
        ("p.mat --weights p.mat:b", "weights has 20 entries"),
        ("p.mat:A --target y", "its columns have no names"),
        ("p.mat p.mat:b --target y", "not both"),
        ("p.mat --groups p.mat:b", "20 labels, but A has 40 columns"),
        ("p.mat --out x.xlsx", ".npy, .mat, .csv"),
        ("p.mat --out nowhere/x.npy", "folder does not exist"),
        ("p.mat --out x.npy --plot x.gif", ".png, .pdf, .svg"),
        ("p.mat:A p.mat:b --out ./p.mat", "it is an input"),
    ],
)
def test_bad_input(solve, words, cause):
    before = Path("p.mat").read_bytes()
    code, text, errors = solve(*words.split())
    assert (code, text) == (2, "")
    assert cause in errors
    assert os.listdir() == ["p.mat"]
    assert Path("p.mat").read_bytes() == before


@pytest.mark.parametrize("kind", [OSError, EOFError, ImportError, ZeroDivisionError, np.linalg.LinAlgError])
@pytest.mark.parametrize("step", ["l1lab.basis_pursuit", "l1lab.cli._solve_command._summary"])
def test_an_unexpected_error_has_its_own_code(solve, monkeypatch, step, kind):
    def fail(*arguments, **options):
        raise kind("out of the blue")

    monkeypatch.setattr(step, fail)
    code, text, errors = solve("p.mat")
    assert (code, text) == (3, "")
    assert all(part in errors for part in ["Traceback", "out of the blue", "unexpected error"])


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_under_another_name_is_safe(solve, link):
    link("p.mat", "x.mat")
    assert "it is an input" in solve("p.mat", "--out", "x.mat")[2]


def test_progress_stays_out_of_the_json(solve, monkeypatch):
    monkeypatch.setattr(_solve_command, "QUIET_SECONDS", 0)
    _, text, errors = solve("p.mat", "--json")
    assert json.loads(text)["converged"]
    assert "iteration 1:" in errors


def test_a_file_name_is_not_tex(solve):
    name = "$x_{$ <b> 数.mat"
    os.rename("p.mat", name)
    code, text, errors = solve(name, "--plot", "x.PNG")
    assert (code, errors) == (0, "")
    assert name in text
    assert Path("x.PNG").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("table", ["t.csv", "t.xlsx"])
def test_the_names_of_a_table_reach_every_output(solve, table):
    names, odd = [f"c{j}" for j in range(40)], ["=1+1", "<b>", "$x_{$"]
    for j, name in zip(np.flatnonzero(x), odd, strict=True):
        names[j] = name
    frame = pd.DataFrame(A, [f"s{i}" for i in range(20)], names).assign(y=b, notes="ok")
    frame.to_csv("t.csv")
    with pd.ExcelWriter("t.xlsx", engine="openpyxl") as writer:
        frame.to_excel(writer)
        for cell in writer.sheets["Sheet1"][1][1:]:
            cell.data_type = "s"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        code, text, errors = solve(table, "--target", "y", "--out", "x.csv", "--plot", "x.svg")
    assert (code, errors) == (0, "")
    assert all(f"{names[j]} = {x[j]:.6g}" in text for j in np.flatnonzero(x))
    assert all(part in text for part in ["column y", "line 1, the header", "column 1 (s0, ", "column 43, notes (ok"])
    written = pd.read_csv("x.csv")
    assert written["name"].tolist() == [name.replace("=", "'=") for name in names]
    assert error(written["x"].to_numpy(), x) < 1e-7
    assert set(odd) <= set(ElementTree.parse("x.svg").getroot().itertext())
    report = json.loads(solve(table, "--target", "y", "--json")[1])
    assert (report["names"], report["targets"], len(report["dropped"])) == (names, ["y"], 3)
    assert {entry["name"]: entry["x"] for entry in report["selected"]} == pytest.approx(
        dict(zip(odd, x[x != 0], strict=True))
    )


def test_without_a_target_a_csv_output_is_numbers_alone(solve):
    pd.DataFrame(A).add_prefix("c").to_csv("A.csv", index=False)
    pd.Series(np.ones(40), name="weight").to_csv("w.csv", index=False)
    text = solve("A.csv", "p.mat:b", "--weights", "w.csv", "--out", "x.csv")[1]
    assert "A.csv: line 1, the header (c0, " in text
    assert "w.csv: line 1, the header (weight)" in text
    assert error(np.loadtxt("x.csv"), x) < 1e-7


@pytest.mark.parametrize("options", [{}, {"nonneg": True}, {"weights": np.r_[np.inf, np.linspace(0.5, 2, 39)]}])
def test_the_plotted_certificate_touches_its_bound_on_the_support(options):
    result, figure = l1lab.lasso(A, b, 0.05, **options), Figure()
    plot_solution(figure, A, b, result, lam=0.05, **options)
    off, on, _ = (line.get_ydata() for line in figure.axes[2].lines)
    assert len(on) == np.count_nonzero(result.x) > 0
    assert on == pytest.approx(1, abs=1e-3)
    assert off.max() <= 1 + 1e-9


@pytest.mark.skipif(os.name == "nt", reason="Windows reports a closed pipe as an invalid argument")
@pytest.mark.parametrize("words", [["solve", "p.mat"], ["reproduce", "start_here"]])
def test_a_closed_pipe_ends_the_command_without_a_traceback(words):
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run([sys.executable, "-m", "l1lab", *words], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")


def test_the_example_is_what_its_recipe_makes():
    recipe = example_file().with_name("README.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", recipe, re.S)), {})
    pd.testing.assert_frame_equal(pd.read_csv("table.csv"), pd.read_csv(example_file().with_name("table.csv")))
    for made, stored in zip(read_problem("problem.mat"), read_problem(example_file()), strict=True):
        np.testing.assert_allclose(made, stored, atol=1e-12)
