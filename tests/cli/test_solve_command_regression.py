"""`l1lab solve` with --lam cv, --intercept and --standardize."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from matplotlib.figure import Figure

import l1lab
from l1lab.cli import main
from l1lab.compendium import plot_solution

rng = np.random.default_rng(0)
NAMES = ["age", "bmi", "dose", "height", "income", "salt"]
A = rng.normal([50, 26, 20, 170, 40_000, 8], [12, 4, 6, 9, 12_000, 2], (120, 6))
b = 90 + A @ [0, 1.2, -0.8, 0, 0, 1.5] + rng.normal(0, 2, 120)
TABLE, BOTH = ["t.csv", "--target", "y"], ["--intercept", "--standardize"]


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(A, columns=NAMES).assign(y=b).to_csv("t.csv", index=False)

    def run(*words):
        code, (text, errors) = main(["solve", *words]), capsys.readouterr()
        return code, json.loads(text) if "--json" in words else text + errors

    return run


def test_a_tall_table_is_told_the_options(solve):
    code, report = solve(*TABLE, "--json")
    assert (code, report["status"], report["intercept"], report["cv"]) == (1, "infeasible", None, None)
    assert "--lam cv --intercept --standardize" in report["message"]


def test_the_cross_validated_model_is_in_the_tables_units(solve):
    code, report = solve(*TABLE, "--lam", "cv", *BOTH, "--json", "--out", "x.csv", "--plot", "x.svg")
    cv = l1lab.lasso_cv(A, b, intercept=True, standardize=True)
    x = pd.read_csv("x.csv", index_col="name").x
    assert (code, report["lam"], report["cv"]["lam_1se"]) == (0, pytest.approx(cv.lam), pytest.approx(cv.lam_1se))
    assert x.to_numpy() == pytest.approx(cv.x, rel=1e-6)
    assert {entry["name"]: entry["x"] for entry in report["selected"]} == pytest.approx(dict(x[x != 0]))
    assert np.linalg.norm(A @ x + report["intercept"] - b) == pytest.approx(report["residual_norm"])
    assert "Cross-validation" in Path("x.svg").read_text(encoding="utf-8")
    text = solve(*TABLE, "--lam", "cv", *BOTH)[1]
    assert f"--lam {cv.lam_1se:.4g}" in text
    assert f"intercept = {cv.intercept:.6g}" in text


@pytest.mark.parametrize("fit", [["--lam", "100"], ["--eps", "27"]])
def test_a_fixed_lam_or_eps_on_dense_and_sparse_files(solve, fit):
    scipy.io.savemat("s.mat", {"A": sp.csc_array(A), "b": b})
    posed = {fit[0][2:]: float(fit[1]), "weights": np.r_[A.std(axis=0), 0], "tol": 1e-7}
    for source in (TABLE, ["s.mat"]):
        code, report = solve(*source, *fit, *BOTH, "--json", "--out", "x.npy", "--plot", "x.png")
        x = np.load("x.npy")
        assert (code, list(np.flatnonzero(x))) == (0, [1, 2, 5])
        assert l1lab.certify(np.c_[A, np.ones(120)], b, np.r_[x, report["intercept"]], **posed)


def test_each_target_has_its_intercept(solve):
    two = [*TABLE, "--target", "height"]
    assert solve(*two, "--lam", "1e9", *BOTH, "--json")[1]["intercept"] == pytest.approx([b.mean(), A[:, 3].mean()])
    assert solve(*two, "--lam", "cv", *BOTH, "--joint")[0] == 0
    code, text = solve(*two, "--lam", "cv")
    assert (code, "joint" in text) == (2, True)


def test_an_uncertified_fold_fails_the_command(solve, monkeypatch):
    cv = replace(l1lab.lasso_cv(A, b), converged=False, inside=False)
    monkeypatch.setattr(l1lab, "lasso_cv", lambda *problem, **options: cv)
    code, text = solve(*TABLE, "--lam", "cv")
    assert (code, "stopped short" in text, "end of the grid" in text) == (1, True, True)


@pytest.mark.parametrize("lam", [0.3, 100.0])
def test_a_plot_refuses_a_lasso_without_its_lam(lam):
    with pytest.raises(ValueError, match="give the lam"):
        plot_solution(Figure(), A, b, l1lab.lasso(A, b, lam))


def test_a_plot_refuses_total_variation():
    with pytest.raises(ValueError, match="on Dx"):
        plot_solution(Figure(), np.eye(120), b, l1lab.total_variation(np.eye(120), b, 120, lam=1.0), lam=1.0)
