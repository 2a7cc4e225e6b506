"""The examples of the README and the manual run as they are printed.

The Python blocks of a page share their variables. Each `l1lab solve` line of a shell block runs in its turn, and must
succeed unless it ends in a comment such as "# exit code 2".
"""

import re
import runpy
import shlex
import shutil
import textwrap
from pathlib import Path

import pytest

from l1lab.cli import main

ROOT = Path(__file__).resolve().parents[2]


def examples(page):
    """The page's Python blocks and solve commands in order, each with the number of its first line."""
    text = page.read_text(encoding="utf-8")
    text = re.sub(r"^````.*?^````$", lambda quoted: "\n" * quoted[0].count("\n"), text, flags=re.S | re.M)
    for block in re.finditer(r"^ *```(\w*)\n(.*?)^ *```$", text, re.S | re.M):
        start = text.count("\n", 0, block.start(2)) + 1
        if block[1] == "python":
            yield "python", start, textwrap.dedent(block[2])
        elif block[1] == "sh":
            for number, line in enumerate(block[2].splitlines(), start):
                if line.strip().startswith("l1lab solve "):
                    yield "sh", number, line


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if any(examples(page))]


def test_examples_are_found():
    assert {kind for kind, _, _ in examples(ROOT / "docs" / "your-problem.md")} == {"python", "sh"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data" / "example", tmp_path / "data" / "example")
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "__main__"}
    for kind, number, code in examples(page):
        if kind == "python":
            exec(compile("\n" * (number - 1) + code, str(page), "exec"), variables)
        else:
            expected = re.search(r"# exit code (\d)", code)
            found = main(shlex.split(code, comments=True)[1:])
            assert found == (int(expected[1]) if expected else 0), f"{page.name}, line {number}"


@pytest.mark.parametrize("name", ["README.md", "docs/findings.md"])
def test_the_scorecard_and_the_findings_are_those_of_the_stored_claims(name):
    pages = runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]()
    assert pages[ROOT / name] == (ROOT / name).read_text(encoding="utf-8"), "run .venv/bin/python docs/generate.py"
