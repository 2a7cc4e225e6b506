"""Run the exercises of the named notebooks, or of all, and check what their answers say.

The first lines of an answer's block may set parameters. The notebook runs with those, down to the exercises, and then
comes the rest of the block. Blocks with the same settings share a run, and each has its own copy of the variables.
"""

import ast
import sys
import tempfile
from collections import defaultdict

import nbformat
from cell_rules import exercises
from nbformat.v4 import new_code_cell

from l1lab.compendium import _layout, _parameters
from l1lab.compendium._execute import NotebookFailed, execute

CHECK = """\
# {title}
try:
    exec({code!r}, dict(globals()))
except Exception as error:
    import traceback

    line = traceback.extract_tb(error.__traceback__)[1].lineno
    print("WRONG:", {code!r}.splitlines()[line - 1].strip(), "->", repr(error))
"""


def split(block, parameters):
    """The settings with which a block begins, and the rest of it."""
    settings, statements = {}, ast.parse(block).body
    while isinstance(first := statements[0], ast.Assign) and (name := ast.unparse(first.targets[0])) in parameters:
        settings[name] = ast.literal_eval(statements.pop(0).value)
    return settings, "\n".join(map(ast.unparse, statements))


def check(path):
    """Yield a line on each block of each answer, and whether it is right."""
    notebook = nbformat.read(path, 4)
    runs = defaultdict(list)
    for place, title, blocks in exercises(notebook):
        if not blocks:
            yield f"{title} has no answer to check", False
        for block in blocks:
            settings, code = split(block, _parameters.defaults(notebook))
            runs[repr(settings)].append((place, title, code))
    for settings, answers in runs.items():
        part = nbformat.read(path, 4)
        checks = [new_code_cell(CHECK.format(title=title, code=code)) for _, title, code in answers]
        part.cells = part.cells[: answers[-1][0]] + checks
        try:
            with tempfile.TemporaryDirectory() as folder:
                part = execute(path, part, ast.literal_eval(settings), {"L1LAB_OUT": folder, "L1LAB_COMPARE": ""})
        except NotebookFailed as failure:
            if failure.interrupted:
                raise KeyboardInterrupt from None
            yield f"{answers[0][1]} with {settings}: {failure}", False
            continue
        for (_, title, _), cell in zip(answers, part.cells[-len(answers) :], strict=True):
            printed = "".join(output.get("text", "") for output in cell.outputs).strip()
            yield f"{title} with {settings}: {printed or 'right'}", "WRONG:" not in printed


def main(names):
    paths, wrong = _layout.notebooks(), 0
    if unknown := set(names) - set(paths):
        return f"no notebook is called {', '.join(unknown)}; there are {', '.join(paths)}"
    for name in names or paths:
        for line, right in check(paths[name]):
            print(f"{name}, {line}", flush=True)
            wrong += not right
    return f"{wrong} answers are wrong" if wrong else None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
