"""The rules of docs/adding-a-paper.md that make a notebook safe by hand, checked without running it.

    python tests/cell_rules.py notebooks/00_start_here.ipynb

Cells count from 0. A *shared* name is one that a cell reads from another.
"""

import ast
import re
import sys
from collections import defaultdict

import nbformat
from IPython.core.inputtransformer2 import TransformerManager

from l1lab.compendium._history import LOADS, STORES, variables
from l1lab.compendium._parameters import defaults

MUTATORS = {"append", "extend", "insert", "pop", "remove", "clear", "update", "setdefault", "sort", "reverse", "fill"}
FUNCTIONS = (ast.FunctionDef, ast.Lambda, ast.ClassDef)


def names(statement, operations):
    if operations == STORES and isinstance(statement, ast.ClassDef):
        return {statement.name}
    return variables(compile(ast.Module([statement], []), "", "exec"), operations)


def root(node):
    """The x of x.a[0].b"""
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return getattr(node, "id", None)


def mutated(statement):
    """The global variables whose content the statement changes."""
    found = set()
    for node in ast.walk(statement):
        match node:
            case ast.Attribute(ctx=ast.Store() | ast.Del()) | ast.Subscript(ctx=ast.Store() | ast.Del()):
                found.add(root(node))
            case ast.AugAssign(target=target):
                found.add(root(target))
            case ast.Expr(ast.Call(ast.Attribute(value, method))) if method in MUTATORS:
                found.add(root(value))
            case ast.Call(ast.Attribute(value), keywords=keywords) if any(k.arg == "inplace" for k in keywords):
                found.add(root(value))
            case ast.Delete(targets):
                found.update(map(root, targets))
    return found & (names(statement, LOADS) | names(statement, ("DELETE_NAME",)))


def loops(node):
    """The loops of a statement, outside its functions."""
    if isinstance(node, ast.For | ast.While):
        yield node
    elif not isinstance(node, FUNCTIONS):
        for child in ast.iter_child_nodes(node):
            yield from loops(child)


def inputs(statements):
    """The names that a cell reads before it has assigned them. A function reads only once it is called."""
    everything = set().union(*(names(statement, STORES) for statement in statements))
    found, assigned = set(), set()
    for statement in statements:
        loads, stores = names(statement, LOADS), names(statement, STORES)
        if isinstance(statement, FUNCTIONS):
            found |= loads - everything
        elif hasattr(statement, "body"):
            found |= loads - assigned - stores
        else:
            found |= loads - assigned
        assigned |= stores
    return found


def code_cells(notebook):
    """The statements of each code cell, by its place in the notebook."""
    plain = TransformerManager().transform_cell
    return {i: ast.parse(plain(cell.source)).body for i, cell in enumerate(notebook.cells) if cell.cell_type == "code"}


def name_faults(notebook):
    cells = code_cells(notebook)
    assigners, changers, readers = defaultdict(list), defaultdict(list), defaultdict(set)
    for i, statements in cells.items():
        for statement in statements:
            for name in names(statement, STORES):
                assigners[name].append((i, statement))
            for name in mutated(statement):
                changers[name].append(i)
        for name in inputs(statements):
            readers[name].add(i)

    shared = sorted(set(readers) & set(assigners))
    for name in shared:  # it grows: whoever calls a shared function reads what that reads
        for _, statement in assigners[name]:
            if any(isinstance(node, FUNCTIONS) for node in ast.walk(statement)):
                code = compile(ast.Module([statement], []), "", "exec")
                for late in sorted(variables(code, ("LOAD_GLOBAL",)) & set(assigners) - set(shared)):
                    shared.append(late)
                    readers[late] |= readers[name]

    for name in shared:
        places = [i for i, _ in assigners[name]]
        first, statement = assigners[name][0]
        read = f"`{name}` is read by cells {sorted(readers[name])}"
        if len(places) > 1:
            yield f"{read}, so assign it once, and not in cells {places}"
        elif min(readers[name]) <= first:
            yield f"{read}, before cell {first} assigns it"
        elif any(name in names(loop, STORES) for loop in loops(statement)):
            yield f"{read}, so cell {first} must assign it in one step, and not in a loop"
        elif isinstance(statement, ast.Import | ast.ImportFrom):
            continue
        elif changers[name]:
            yield f"{read}, so assign it whole, and do not change it in cells {sorted(set(changers[name]))}"
        elif re.match(r"\w+ = (study\.rng|[\w.]*default_rng)\([^()]*\)$", ast.unparse(statement)):
            yield f"{read}, but each cell must make its own random generator"


def parameter_faults(notebook):
    """What would keep plain papermill from setting a parameter, or the `Study` from knowing of it."""
    cells, parameters = code_cells(notebook), set(defaults(notebook))
    first = min(cells)
    for line in notebook.cells[first].source.splitlines():
        if line.count("=") > 1 and not line.startswith("#"):
            yield f"papermill cannot read a parameter's line with a second '=': {line}"
    for statement in (statement for i in cells if i > first for statement in cells[i]):
        if ast.unparse(statement).startswith("study = Study("):
            passed = {word.arg for word in statement.value.keywords if word.arg == getattr(word.value, "id", 0)}
            if missing := sorted(parameters - passed):
                yield f"pass each parameter to Study as name=name: {', '.join(missing)}"
            return
        if early := sorted(names(statement, LOADS) & parameters):
            yield f"make the Study, which gives papermill's values their types, before using {', '.join(early)}"
    yield "no cell has study = Study(...)"


def exercises(notebook):
    """For each exercise, the place of its cell, its title, and the Python blocks of its answer."""
    for i, cell in enumerate(notebook.cells):
        if cell.cell_type == "markdown":
            for title, text in re.findall(r"\*\*(Exercise \d+)(.*?)(?=\*\*Exercise \d|\Z)", cell.source, re.S):
                answer = re.search(r"\n\n<details><summary>Answer</summary>\n\n(.*?)\n\n</details>", text, re.S)
                yield i, title, re.findall(r"^```python\n(.*?)^```$", answer[1] if answer else "", re.S | re.M)


def exercise_faults(notebook):
    found = list(exercises(notebook))
    if not found:
        yield "no paragraph begins with **Exercise 1.**"
    for _, title, blocks in found:
        checks = [any(isinstance(node, ast.Assert) for node in ast.walk(ast.parse(block))) for block in blocks]
        if not checks or not all(checks):
            yield f"{title} needs an answer that unfolds, with an assert in each of its Python blocks"


def faults(notebook):
    return [*name_faults(notebook), *parameter_faults(notebook), *exercise_faults(notebook)]


if __name__ == "__main__":
    lines = [f"{path}: {fault}" for path in sys.argv[1:] for fault in faults(nbformat.read(path, 4))]
    sys.exit("\n".join(lines) or None)
