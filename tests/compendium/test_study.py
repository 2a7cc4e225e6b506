"""A `Study` in a script."""

import json

import numpy as np
import pandas as pd
import pytest

from l1lab.compendium import Paired, Study


@pytest.fixture(autouse=True)
def alone(tmp_path, monkeypatch):
    monkeypatch.setenv("L1LAB_OUT", str(tmp_path))
    monkeypatch.setenv("L1LAB_STORE", str(tmp_path / "store"))
    monkeypatch.setenv("L1LAB_JOBS", "1")


def draw(rng, k, method=None):
    return {"number": rng.random(), "by": method}


def test_paired_values_meet_the_problems_that_a_run_without_them_meets():
    study = Study("mine", seed=0)
    apart = study.trials(draw, 3, k=[1, 2], method=["a", "b"])
    paired = study.trials(draw, 3, k=[1, 2], method=Paired(["a", "b"]))
    assert apart.number.nunique() == 12
    assert list(paired.by) == list(paired.method)
    for _, rows in paired.groupby("method"):
        assert list(rows.number) == list(study.trials(draw, 3, k=[1, 2]).number)


def test_half_a_run_leaves_no_record_of_the_run_before(tmp_path):
    whole = Study("mine", seed=0, k=1)
    whole.table("first", pd.DataFrame({"k": [1]}))
    whole.claim("One", "s", published="p", measured="m", tolerance="t", verdict="reproduced")
    whole.finish()
    folder = tmp_path / "data/results/mine"
    assert json.loads((folder / "provenance.json").read_text())["tables"] == ["claims.csv", "first.csv"]
    Study("mine", seed=0, k=2).table("first", pd.DataFrame({"k": [2]}))
    assert [path.name for path in folder.iterdir()] == ["first.csv"]


@pytest.mark.parametrize("value", [1j, np.ones(2, complex)])
def test_a_complex_result_is_refused_for_being_complex(value):
    with pytest.raises(TypeError, match="not complex numbers"):
        Study("mine", seed=0).trials(lambda rng: {"x": value}, 1)
