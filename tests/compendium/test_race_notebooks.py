"""The two notebooks with a race, after a reader has entered methods of their own."""

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest

from l1lab.compendium import _layout

NAME = r"=50% $x_1^ & \input{a}"


def landweber(A, b, eps):
    x = np.zeros(A.shape[1])
    while True:
        x = x + 0.1 * (A.H @ (b - A @ x))
        yield x


def broken(A, b, eps):
    raise ValueError("my mistake")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a notebook's cells, with more code after each that assigns a name in `after`, and none that holds `skip`."""
    monkeypatch.setenv("L1LAB_OUT", str(tmp_path))
    monkeypatch.setenv("L1LAB_JOBS", "1")

    def run(name, after, skip):
        variables = {"__name__": "__main__", "mine": {NAME: landweber, "broken": broken}}
        for cell in nbformat.read(_layout.notebooks()[name], 4).cells:
            if cell.cell_type == "code" and not skip(cell.source):
                exec(cell.source, variables)
                exec("\n".join(code for key, code in after.items() if f"\n{key} = " in cell.source), variables)
        return variables

    with plt.rc_context({"backend": "agg"}):
        yield run
    plt.close("all")


def test_names_stay_text_and_a_broken_method_costs_only_its_rows(run, tmp_path, capsys):
    after = {"budget": "budget, repeats, n = 20, 1, 20", "ENTRANTS": "ENTRANTS |= mine"}
    run("your_method", after, skip=lambda source: "def reweighted" in source)
    assert "broken on bregman: failed: ValueError('my mistake')" in capsys.readouterr().out
    folder = tmp_path / "data/results/your_method"
    table = pd.read_csv(folder / "race.csv").set_index("method")
    assert table.error.isna().sum() == table.error["broken"].isna().sum() == 5
    assert table.error[f"'{NAME}"].size == 5
    latex = (folder / "race.tex").read_text()
    assert r"bregman & =50\% \$x\_1\textasciicircum{} \& \textbackslash{}input\{a\} & 0 & 20 &" in latex
    assert "bregman & broken & 0 & 0 & failed &" in latex


def test_the_comparison_takes_more_methods_than_it_has_colours(run, tmp_path, capsys):
    more = f"METHODS |= {{'broken': mine['broken']}} | dict.fromkeys('abc', mine[{NAME!r}])"
    race = ["seed = 0", "Study(", "PROBLEMS", "METHODS"]
    after = {"budget": "budget, repeats = 40, 1", "METHODS": more}
    run("comparison", after, skip=lambda source: not any(word in source for word in race))
    printed = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in printed] == ["broken"] * 6
    folder = tmp_path / "data/results/comparison"
    assert pd.read_csv(folder / "race.csv").method.isin([*"abc"]).sum() == 18
    assert pd.read_csv(folder / "which_method_when.csv")["never certified"].str.endswith("a, b, c").all()
