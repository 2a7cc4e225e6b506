"""The steps of docs/adding-a-paper.md work, in a copy of the project. Each runs what its make target does."""

import re
import shutil

import toy
from toy import ROOT, edit

from l1lab import methods
from l1lab.compendium._claims import read_claims
from l1lab.compendium._layout import notebooks

NEEDED = ["lib", "tests", "docs", "notebooks", "data"]


def succeeds(folder, module, *words):
    code, output = toy.run(folder, *words, module=module)
    assert code == 0, output
    return output


def test_the_template_is_no_part_of_the_project():
    """Delete this test if you keep the template's name for a paper of your own."""
    assert "niht" not in [*notebooks(), *dir(methods)]


def test_the_template_becomes_a_sixth_paper(tmp_path):
    for name in NEEDED:
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("README.md", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)

    shutil.copytree(ROOT / "template", tmp_path, dirs_exist_ok=True)
    page = (ROOT / "docs/adding-a-paper.md").read_text(encoding="utf-8")
    (export,) = re.findall(r"`(from l1lab.methods.\w+ import \w+)`", page)
    edit(tmp_path / "lib/l1lab/methods/__init__.py", "__all__ = [", f'{export}\n\n__all__ = ["niht",')

    # make figures SCALE=full, and make references
    succeeds(tmp_path, "l1lab", "reproduce", "niht", "--scale", "full", "--jobs", "1")
    succeeds(tmp_path, "l1lab", "reproduce", "niht", "--fresh", "--references", "--jobs", "1")
    shutil.copy(tmp_path / "executed/11_niht.ipynb", tmp_path / "notebooks")
    succeeds(tmp_path, "docs/generate.py")
    assert list(read_claims(tmp_path, "niht", "default").verdict) == ["reproduced", "reproduced"]
    assert "[niht](notebooks/11_niht.ipynb) | Blumensath" in (tmp_path / "README.md").read_text(encoding="utf-8")
    assert "the scale of A does not matter" in (tmp_path / "docs/findings.md").read_text(encoding="utf-8")

    # make validate, and what make test has to say of the new paper
    own = ["notebooks/11_niht.ipynb", "tests/methods/test_niht.py", "lib/l1lab/methods/_niht.py"]
    shared = ["tests/core/test_inputs.py", "tests/compendium/test_claims.py", "tests/project/test_package.py"]
    shared += ["tests/project/test_cell_rules.py"]
    output = succeeds(tmp_path, "pytest", "-v", "--nbval", "--nbval-current-env", "-k", "niht", *own, *shared)
    for name in own + shared:
        assert re.search(rf"^{name.removesuffix('.ipynb')}.* PASSED", output, re.M), name

    # make exercises
    assert succeeds(tmp_path, "tests/exercises.py", "niht").count(": right") == 2
    edit(tmp_path / "notebooks/11_niht.ipynb", "assert distance > ", "assert distance < ")
    code, output = toy.run(tmp_path, "niht", module="tests/exercises.py")
    assert (code, output.count("WRONG: assert distance < 0.3")) == (1, 1)

    # make faults
    output = succeeds(tmp_path, "tests/plant_faults.py", "niht")
    assert re.findall(r"turned: (\w+)", output) == ["Scaling", "Recovery"]
