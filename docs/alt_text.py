"""Describe a cell's figures in words, from the code that draws them: its comment, titles and axis labels."""

import ast
import re

ROLES = {
    "title": "Titles",
    "suptitle": "Titles",
    "xlabel": "Horizontal axis",
    "ylabel": "Vertical axis",
    "label": "Labels",
}


def describe(code: str, section: str, count: int) -> list[str]:
    """A text for each of the `count` figures of a cell, which stands under the heading `section`."""
    comment = re.match(r"# Plots?: (.*)", code)
    subject = f"Plot of {comment[1].rstrip('.')}" if comment else "Plot"
    parts = _figures(code)
    if len(parts) != count:  # a loop or a function draws them, so no label can be given to one figure
        parts = [[]] * count
    texts = []
    for number, statements in enumerate(parts, 1):
        opening = f"{subject} ({number} of {count})" if count > 1 else subject
        labels = [f"{role}: {'; '.join(found)}" for role, found in _labels(statements).items() if found]
        texts.append(". ".join([opening, f"Section: {section}", *labels]) + ".")
    return texts


def _figures(code: str) -> list[list[ast.stmt]]:
    """The statements of each figure. They end where ``study.figure`` keeps it."""
    try:
        statements = ast.parse(code).body
    except SyntaxError:  # IPython's own syntax
        return []
    parts: list[list[ast.stmt]] = [[]]
    for statement in statements:
        parts[-1].append(statement)
        if ast.unparse(statement).startswith("study.figure("):
            parts.append([])
    return parts[:-1] or parts


def _labels(statements: list[ast.stmt]) -> dict[str, list[str]]:
    """The texts that are given as ``title=...`` or ``set_title(...)``, and likewise for the other roles."""
    labels: dict[str, list[str]] = {role: [] for role in ROLES.values()}
    for call in (call for statement in statements for call in _calls(statement)):
        given = [(keyword.arg, keyword.value) for keyword in call.keywords]
        if isinstance(call.func, ast.Attribute) and call.args:
            given.append((call.func.attr.removeprefix("set_"), call.args[0]))
        for name, value in given:
            if name in ROLES and (text := _words(value)) and text not in labels[ROLES[name]]:
                labels[ROLES[name]].append(text)
    return labels


def _calls(node: ast.AST) -> list[ast.Call]:
    """All but those under an ``if``, which may not have run."""
    if isinstance(node, ast.If):
        return []
    inside = [call for child in ast.iter_child_nodes(node) for call in _calls(child)]
    return [node, *inside] if isinstance(node, ast.Call) else inside


def _words(value: ast.expr) -> str:
    """A fixed text without its TeX marks. Of one that is computed, only a whole opening phrase is known."""
    if isinstance(value, ast.JoinedStr) and isinstance(value.values[0], ast.Constant):
        text = re.sub(r"(^|[,:])[^,:]*$|\([^)]*$", "", str(value.values[0].value))
    else:
        text = value.value if isinstance(value, ast.Constant) and isinstance(value.value, str) else ""
    return " ".join(re.sub(r"[$\\{}]", "", text.replace(r"\|", "‖")).split())
