"""Every notebook keeps the rules that make it safe by hand, and the check notices each way to break them."""

from pathlib import Path

import cell_rules
import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from papermill.cli import _resolve_type
from papermill.translators import PythonTranslator

from l1lab.compendium import _parameters

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = sorted([*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("template/notebooks/*.ipynb")])


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_keeps_the_rules(path):
    assert cell_rules.faults(nbformat.read(path, 4)) == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_plain_papermill_sees_each_parameter_and_gives_it_the_value_that_reproduce_does(path):
    read = nbformat.read(path, 4)
    defaults = _parameters.defaults(read)
    cell = next(cell for cell in read.cells if "parameters" in cell.metadata.get("tags", []))
    assert [parameter.name for parameter in PythonTranslator.inspect(cell)] == list(defaults)

    texts = {bool: "false", int: "1e2", float: "1e-3", str: "7"}
    given = {name: texts.get(type(value), str(value)) for name, value in defaults.items()}
    variables = {name: _resolve_type(text) for name, text in given.items()}  # what papermill makes of -p
    _parameters.retype(variables, variables | {"In": [cell.source, PythonTranslator.codify(variables)]})
    assert repr(variables) == repr({name: _parameters.parse(text, defaults[name]) for name, text in given.items()})


def notebook(*sources):
    cells = [new_code_cell(source) for source in sources]
    cells[0].metadata.tags = ["parameters"]
    return new_notebook(cells=cells)


@pytest.mark.parametrize(
    ("cells", "fault"),
    [
        (["A = 1", "print(A)", "A = 2"], "assign it once"),
        (["A = 1", "A = A + 1"], "assign it once"),
        (["A = 1", "print(A)", "for A in []: pass"], "assign it once"),
        (["A = 1\ndef f(): return A", "A = 2\nf()"], "assign it once"),
        (["print(A)", "A = 1"], "before cell 1"),
        (["for i in []: last = i", "print(last)"], "not in a loop"),
        (["rows = []\nfor i in []: rows.append(i)", "print(rows)"], "assign it whole"),
        (["rows = {}", "def f(): rows[0] = 1"], "assign it whole"),
        (["rows = f()", "rows.dropna(inplace=True)"], "assign it whole"),
        (["rng = study.rng('a')", "rng.random()"], "its own random generator"),
    ],
)
def test_a_broken_rule_is_named(cells, fault):
    (found,) = cell_rules.name_faults(notebook(*cells))
    assert fault in found


def test_names_that_stay_in_their_cell_are_free():
    first = "rows = []\nfor x in [1]: rows.append(x)\ntable = list(rows)"
    second = "def f(table):\n    table[0] = 1\nrows = [x for x in table]\nx = rows\nx += [1]"
    assert list(cell_rules.name_faults(notebook(first, second))) == []


@pytest.mark.parametrize(
    ("cells", "fault"),
    [
        (["k = 1  # k = 2 is harder", "study = Study('a', k=k)"], "second '='"),
        (["k = 1", "study = Study('a')"], "name=name: k"),
        (["k = 1", "half = k / 2\nstudy = Study('a', k=k)"], "before using k"),
    ],
)
def test_a_parameter_that_papermill_would_miss_is_named(cells, fault):
    (found,) = cell_rules.parameter_faults(notebook(*cells))
    assert fault in found


def test_an_exercise_needs_an_answer_that_checks_something():
    answer = "\n\n<details><summary>Answer</summary>\n\nYes.\n\n```python\n{}\n```\n\n</details>\n\n"
    text = f"**Exercise 1.** A?{answer.format('assert x')}**Exercise 2.** B?{answer.format('x')}**Exercise 3.** C?"
    found = cell_rules.exercise_faults(new_notebook(cells=[new_markdown_cell(text)]))
    assert [fault[:10] for fault in found] == ["Exercise 2", "Exercise 3"]
