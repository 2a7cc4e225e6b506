"""`make rerun` notices what a rerun or an interrupt spoils."""

import nbformat
import rerun
from nbformat.v4 import new_code_cell, new_notebook

CELLS = [
    "import time",
    "half = []\nwhole = [time.sleep(0.1) or half.append(i) for i in range(20)]",
    "print(len(half))",
    "print(len(whole))",
    "print(time.time())",
    "print('end')",
]


def test_half_a_result_and_a_changing_output_are_found(tmp_path):
    nbformat.write(new_notebook(cells=[*map(new_code_cell, CELLS)]), path := tmp_path / "unsafe.ipynb")
    faults = {fault.split(",")[0] for fault in rerun.check(path)}
    assert faults == {"cell 2 changes after an interrupt of cell 1", "cell 4 changes when it is rerun"}
