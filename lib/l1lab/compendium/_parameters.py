"""A notebook's parameters, and the user's values for them. papermill checks neither names nor types."""

import ast
import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

from IPython.core.inputtransformer2 import TransformerManager


def defaults(notebook: Any) -> dict[str, Any]:
    """What the cell tagged "parameters" assigns."""
    cells = [cell.source for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])]
    try:
        return _assigned(cells[0]) if cells else {}
    except SyntaxError as error:
        raise ValueError(f"line {error.lineno} of the parameters cell is not Python: {error.text}") from None


def _assigned(cell: str) -> dict[str, Any]:
    """The values of a cell's assignments. One that is no literal, such as 2**4, counts as None."""
    found: dict[str, Any] = {}
    for line in ast.parse(TransformerManager().transform_cell(cell)).body:
        match line:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                found[name] = _literal(ast.unparse(value), None)
    return found


def _literal(text: str, otherwise: Any) -> Any:
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError):
        return otherwise


def retype(settings: dict[str, Any], variables: dict[str, Any]) -> None:
    """Give what plain papermill has set the type of its default, in `settings` and in the notebook's `variables`.

    papermill puts its values in a cell of their own, after that of the defaults. It leaves "false" and lists as text.
    """
    for before, cell in itertools.pairwise(variables["In"]):
        if cell.startswith("# Parameters\n"):
            for name, default in _assigned(before).items():
                value = variables.get(name)
                if type(value) is not type(default) and repr(value) == repr(_assigned(cell).get(name)):
                    try:
                        variables[name] = parse(str(value), default)
                    except ValueError:
                        if isinstance(value, str):
                            raise ValueError(f"parameter {name} must be {_kind(default)}, not {value!r}") from None
                    if settings.get(name) is value:
                        settings[name] = variables[name]


def parse(text: str, default: Any) -> Any:
    """Read `text` as a value of the same kind as `default`, or raise ValueError."""
    if isinstance(default, str):
        return text
    text = text.strip()
    if not isinstance(default, int | float | list) or default == []:  # it tells no kind
        return _literal(text, text)
    if isinstance(default, bool):
        return bool(["false", "true"].index(text.lower()))
    if isinstance(default, list):
        inner = text[1:-1] if text[:1] + text[-1:] == "[]" else text
        items = [item.strip("'\"") for item in re.findall(r"\[[^][]*\]|[^\s,]+", inner)]
        if not items:
            raise ValueError(text)
        return [parse(item, max(default, key=lambda v: isinstance(v, float))) for item in items]
    if isinstance(default, int) and text.lstrip("+-").isdigit():
        return int(text)
    value = float(text)
    if not math.isfinite(value) or (isinstance(default, int) and not value.is_integer()):
        raise ValueError(text)
    return type(default)(value)


def resolve(known: Mapping[str, Mapping[str, Any]], given: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """For each notebook in `known`, the given values that it has a parameter for."""
    listing = "\n".join(
        f"  {notebook}: {', '.join(f'{k} = {v!r}' for k, v in values.items() if k != 'scale')}"
        for notebook, values in known.items()
    )
    valid = f"\nThe parameters, with their defaults:\n{listing}"
    chosen: dict[str, dict[str, Any]] = {notebook: {} for notebook in known}
    for name, text in given.items():
        if name == "scale":
            raise ValueError("choose the scale with --scale, not as a parameter")
        if not (owners := [notebook for notebook in known if name in known[notebook]]):
            raise ValueError(f"unknown parameter {name!r}{valid}")
        for notebook in owners:
            default = known[notebook][name]
            try:
                chosen[notebook][name] = parse(text, default)
            except ValueError:
                raise ValueError(f"parameter {name} must be {_kind(default)}, not {text!r}{valid}") from None
        if name == "seed" and chosen[owners[0]][name] < 0:
            raise ValueError(f"parameter seed must not be negative, not {text}")
    return chosen


def _kind(default: Any) -> str:
    kinds = {bool: "true or false", int: "a whole number", float: "a finite number"}
    return kinds.get(type(default), f"a list like {default}")
