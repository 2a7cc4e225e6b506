"""Choose A and b among the arrays of one or two files."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab.files._cells import MISSING, number
from l1lab.files._decode import normalized
from l1lab.files._entry import Entry, Options, check_size, excerpt, printable
from l1lab.files._open import Source, blame, locate
from l1lab.files._variables import Variable, Variables, fitting, listing, only, variables


@dataclass(frozen=True, eq=False)
class Found:
    """A problem, and where it came from.

    Attributes
    ----------
    A, b
        As from `read_problem`.
    A_source, b_source : str
        The file and the variable of each.
    names, targets : list of str
        The names of the columns of A and of b. They are empty unless a `target` was given.
    dropped : list of str
        A description of each title, header and column of labels that was left out.
    """

    A: Any
    b: Array
    A_source: str
    b_source: str
    names: list[str]
    targets: list[str]
    dropped: list[str]


def read_array(
    source: Source, *, header: bool | None = None, index: bool | None = None, decimal: str | None = None
) -> Any:
    """Read one array from a MATLAB, NumPy, Matrix Market, Excel or text file.

    Parameters
    ----------
    source : str or path
        ``FILE``, or ``FILE:NAME`` to choose among several arrays or sheets. A field of a struct is
        ``FILE:NAME.FIELD``, and the second item of a cell array is ``FILE:NAME{2}``.
    header, index : bool, optional
        Whether the first row, or the first column, of numbers in a table holds labels. Labels that
        are words are dropped without being asked; numbers that look like labels raise an error until you say.
    decimal : {".", ","}, optional
        The decimal mark of a text file, where the file does not show it.

    Returns
    -------
    ndarray or scipy.sparse.csc_array
        Of float64 or complex128. A row or a column comes back dense and 1-D.
    """
    with ExitStack() as stack:
        return _array(only(variables(source, stack, _options(header, index, decimal))))


def read_problem(
    source: Source,
    b_source: Source | None = None,
    *,
    target: str | Sequence[str] | None = None,
    header: bool | None = None,
    index: bool | None = None,
    decimal: str | None = None,
) -> tuple[Any, Array]:
    """Read A and b from one file, or A from `source` and b from `b_source`.

    Among several arrays, A is the one named ``A``, and b the one named ``b`` or else ``y``. Without such
    names they are the only matrix and vector whose sizes agree. ``FILE:NAME`` chooses outright. b is 1-D
    unless it has several columns.

    In one table with a header, `target` names the column that is b, or several. The other columns of numbers are A.
    The other options are those of `read_array`. A doubt about the text of b is settled by the size of A.
    """
    found = find_problem(source, b_source, target=target, header=header, index=index, decimal=decimal)
    return found.A, found.b


def find_problem(
    source: Source,
    b_source: Source | None = None,
    *,
    target: str | Sequence[str] | None = None,
    header: bool | None = None,
    index: bool | None = None,
    decimal: str | None = None,
) -> Found:
    """`read_problem`, with the names of the columns and an account of what was dropped."""
    options = _options(header, index, decimal, target)
    if options.targets and b_source is not None:
        raise ValueError("b is either a target column or a second file, not both")
    with ExitStack() as stack:
        if options.targets:
            found = _split(only(variables(source, stack, options)), options.targets)
        else:
            A, b = _pair(source, b_source, stack, options)
            found = Found(A.load(), _array(b, dense=True), str(A), str(b), [], [], A.account() + b.account())
    with blame(found.A_source):
        if not sp.issparse(found.A):
            check.finite("A", found.A)
        elif not np.isfinite(found.A.data).all():
            raise ValueError("A contains NaN or infinity")
    with blame(found.b_source):
        check.finite("b", found.b)
    return found


def read_vector(source: Source, length: int, **options: Any) -> tuple[Any, list[str]]:
    """`read_array`, with doubts settled by the expected `length`; and what was dropped."""
    with ExitStack() as stack:
        variable = only(fitting(source, stack, {length}, Options(**options)))
        return _array(variable), variable.account()


def read_labels(source: Source, count: int, names: list[str], header: bool | None) -> tuple[Array, list[str]]:
    """A label, as a number or a text, for each of `count` columns with these `names`; and what was dropped."""
    with ExitStack() as stack:
        held = variables(source, stack, Options(header, labels=count))
        if len(held) == 1 and held[0].item:
            held = held[0].items()
        is_list = all(v.name.endswith("}") and (v.words or v.length == 1) for v in held)  # a cell array
        chosen = held if is_list else [only(held)]
        labels = [label for variable in chosen for label in _labels(variable)]
    keys = list(chosen[0].names)
    dropped = chosen[0].account()
    with blame(source):
        if keys and len(set(names) & set(labels)) > len(set(names) & set(keys)):
            keys, labels = labels, keys
        if set(names) & set(keys):
            counts = Counter(keys)
            by_name = dict(zip(keys, labels, strict=True))
            if wrong := [name for name in names if counts[name] != 1]:
                raise ValueError(f"each column must have one label, but these have none or several: {excerpt(wrong)}")
            labels = [by_name[name] for name in names]
            keys = sorted(set(keys) - set(names))
        if keys:
            dropped.append(printable(f"{chosen[0]}: names that no column has ({excerpt(keys)})"))
        if len(labels) != count:
            hint = ". If the first is a header, give --header" * (len(labels) == count + 1)
            raise ValueError(f"it has {len(labels)} labels, but A has {count} columns{hint}")
        for i, label in enumerate(labels, 1):
            if MISSING.fullmatch(label) and label.lower() not in ("none", "na"):
                raise ValueError(f"label {i} is missing")
    values = [number(label, ".") for label in labels]
    exact = all(isinstance(value, float) and abs(value) < 2**53 for value in values)
    return np.array(values if exact else labels), dropped


def _labels(variable: Variable) -> list[str]:
    if variable.words:
        with blame(variable):
            return list(map(str.strip, variable.words())) or [""]
    values = _array(variable)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(f"{variable} must be one row or column of labels, with no NaN")
    return list(map(repr, values.tolist()))


def _options(header: Any, index: Any, decimal: Any, target: Any = None) -> Options:
    for name, value in {"header": header, "index": index}.items():
        if not isinstance(value, bool | None):
            raise TypeError(f"{name} must be True, False or None, not {value!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    targets = [] if target is None else target if np.ndim(target) else [target]
    if not all(isinstance(name, str) for name in targets):
        raise TypeError(f"target must be the name of a column, or a list of names, not {target!r}")
    if not all(name.strip() for name in targets):
        raise ValueError("target must be the name of a column, but it is empty")
    return Options(header, index, decimal, tuple(normalized(name).strip() for name in targets))


def _array(variable: Variable, dense: bool = False) -> Any:
    """Its numbers. A row or a column is dense and 1-D."""
    array = variable.load()
    is_vector = variable.length is not None
    if sp.issparse(array) and (dense or is_vector):
        with blame(variable):
            check_size(array.shape)
            array = array.toarray()
    return array.ravel() if is_vector else array


def _split(table: Variable, targets: Sequence[str]) -> Found:
    """Take the columns named `targets` for b, and the others for A."""
    values = table.load()
    names = table.names
    chosen: list[int] = []
    with blame(table):
        if not names:
            raise ValueError("its columns have no names; a target needs a text table or a workbook with a header")
        for target in targets:
            places = [j for j, name in enumerate(names) if name == target]
            places = places or [j for j, name in enumerate(names) if name.casefold() == target.casefold()]
            if len(places) != 1:
                fault = f"{len(places)} columns are" if places else "no column is"
                raise ValueError(f"{fault} named {target!r}; the columns of numbers are {excerpt(names, 30)}")
            if places[0] in chosen:
                raise ValueError(f"the target {target!r} is given twice")
            chosen += places
        if not (others := [j for j in range(len(names)) if j not in chosen]):
            raise ValueError("it has no column of numbers left for A")
    A, b = (check.numeric("it", values.take(part, axis=1)) for part in (others, chosen))
    A_names, b_names = ([names[j] for j in part] for part in (others, chosen))
    several = len(chosen) > 1
    b_source = printable(f"{table}, column{'s' * several} {excerpt(b_names, 10)}")
    return Found(A, b if several else b[:, 0], str(table), b_source, A_names, b_names, table.account())


def _pair(source: Source, b_source: Source | None, stack: ExitStack, options: Options) -> tuple[Variable, Variable]:
    first = variables(source, stack, options)
    matrices = _candidates(first, "A") or list(filter(_is_matrix, _sound(first)))
    if b_source is not None:
        second = fitting(b_source, stack, {v.rows for v in matrices}, options)
    else:
        only_A = len(first) == 1 and locate(source)[1] is not None
        second = variables(first[0].file, stack, options) if only_A else first
        arrays = [v for v in second if v.shape or v.suspect or v.item or v.name in ("b", "y")] or second
        if len(arrays) == 1:
            arrays[0].load()
            raise ValueError(
                f"{arrays[0]} holds only one array ({arrays[0].summary}); "
                "give b as a second file, or name its column with --target (in Python, target=)"
            )
    named = _candidates(second, "b", "y")
    vectors = named or list(filter(_may_be_b, _sound(second)))
    for choice in (vectors, named or _candidates(second, "B", "Y")):
        if pairs := [(A, b) for A in matrices for b in choice if str(A) != str(b) and _fit(A, b)]:
            break
    if len(pairs) == 1:
        return pairs[0]
    if len(matrices) == len(vectors) == 1:
        _explain_misfit(matrices[0], vectors[0])
    held = "; ".join(dict.fromkeys([listing(first), listing(second)]))
    A, b = pairs[0] if pairs else (f"{first[0].file}:NAME", f"{second[0].file}:NAME")
    fault = "several pairs could be A and b" if pairs else "found no matrix A with a vector b to match"
    raise ValueError(f"{fault}: {held}. Name the two, as in {printable(A)} {printable(b)}")


def _sound(held: Variables) -> Variables:
    """Those to choose from by size: none, if one that cannot be read may be the one that is meant."""
    return [] if any(v.suspect for v in held) else held


def _candidates(held: Variables, *names: str) -> Variables:
    """The only variable, or those with the first of `names` that occurs."""
    if len(held) == 1:
        return held
    named = ([v for v in held if v.name.rpartition(".")[2] == name] for name in names)
    return next(filter(None, named), [])


def _is_matrix(entry: Entry) -> bool:
    return entry.rows is not None and entry.length is None


def _may_be_b(variable: Variable) -> bool:
    """Whether it is a vector, and not named like a solution."""
    return bool(variable.length) and not re.search(r"(^|\.)x(0|s|_.*|true|hat)?$", variable.name)


def _fit(A: Entry, b: Entry) -> bool:
    if b.length is not None:
        return A.rows == b.length
    return _is_matrix(A) and A.rows == b.rows


def _explain_misfit(A: Variable, b: Variable) -> None:
    for variable in (A, b):
        if variable.shape is None or 0 in variable.shape:
            variable.load()  # raises, with the reason
    if str(A) == str(b):
        raise ValueError(f"{A} cannot be both A and b")
    if A.rows is None:
        raise ValueError(f"A must have two dimensions, but the shape of {A} is {A.summary}")
    hint = ""
    if b.length is None and A.length:
        hint = ". Is the order A, then b?"
    elif b.length is None and A.rows in (b.shape or ()):
        hint = ". Is b transposed?"
    elif b.length in (A.shape or ()):
        hint = ". Is A transposed?"
    elif b.length in (A.rows - 1, A.rows + 1):
        hint = ". Does one of them have a header of numbers, or a gap?"
    raise ValueError(f"A ({A}) is {A.summary}, so b needs {A.rows} entries or rows, but {b} is {b.summary}{hint}")
