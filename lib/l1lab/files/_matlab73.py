"""MAT-files of version 7.3. They are HDF5 files, in which MATLAB stores every array transposed."""

import re
from functools import partial
from typing import Any

import h5py
import numpy as np

from l1lab._core.checks import Array
from l1lab.files import _sparse
from l1lab.files._entry import MATLAB_OBJECT, Entries, Entry, Sides, cause, check_size, joined

NUMERIC = re.compile(r"double|single|logical|u?int\d+")


def entries(group: h5py.Group, prefix: str = "", parents: tuple = ()) -> Entries:
    """The variables by name. A field of a struct is named like ``problem.A``."""
    for key in group:
        try:
            if not key.startswith("#") and (item := _member(group, key)) is not None and item not in parents:
                yield from _describe(prefix + key, item, parents)
        except Exception as error:
            yield prefix + key, Entry(fault=cause(error), suspect=True)


def _describe(name: str, item: Any, parents: tuple = ()) -> Entries:
    kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode()
    if "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), len(_member(item, "jc")) - 1)
        yield name, Entry(shape, partial(_from_columns, item, shape), len(_member(item, "data") or ()))
    elif isinstance(item, h5py.Group) and kind == "struct":
        fields = {f".{key}": _member(item, key) for key in item}
        if fields and all(map(_is_references, fields.values())):
            yield name, Entry.container(name, "(%d)", next(iter(fields.values())).shape[::-1], partial(_follow, fields))
        else:
            yield from entries(item, f"{name}.", (*parents, item))
    elif item.attrs.get("MATLAB_empty"):  # its data are its shape
        yield name, Entry((0, 0)) if NUMERIC.fullmatch(kind) else Entry(kind="nothing")
    elif kind == "cell":
        yield name, Entry.container(name, "{%d}", item.shape[::-1], partial(_follow, {"": item}))
    elif kind == "char":
        yield name, Entry(kind="text", words=lambda: ["".join(map(chr, row)) for row in _values(item)])
    elif NUMERIC.fullmatch(kind):
        yield name, Entry(item.shape[::-1], partial(_values, item))
    else:
        yield name, MATLAB_OBJECT


def _follow(fields: dict[str, Any], name: str, place: int) -> Entries:
    """One place of a cell array or a struct array, which store references to their items."""
    for field, references in fields.items():
        item = references.file[references[np.unravel_index(place, references.shape)]]
        if _is_local(item):
            yield from _describe(name + field, item)


def _is_references(item: Any) -> bool:
    """Whether it is a field of a struct array. A cell array holds references too, but it has a class."""
    return isinstance(item, h5py.Dataset) and item.dtype == object and "MATLAB_class" not in item.attrs


def _member(group: h5py.Group, key: str) -> Any:
    """A member whose data lie in this file, or None. HDF5 can point at any other file; MATLAB never does."""
    return group[key] if isinstance(group.get(key, getlink=True), h5py.HardLink) and _is_local(group[key]) else None


def _is_local(item: Any) -> bool:
    return not (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual))


def _values(dataset: h5py.Dataset) -> Array:
    check_size((), dataset.size)
    values = dataset[()].T
    return joined(values["real"], values["imag"]) if values.dtype.names else values


def _from_columns(group: h5py.Group, shape: Sides) -> Any:
    """A sparse matrix. One of zeros has only its column pointers, jc."""
    rows, starts, values = (
        _values(_member(group, key)) if key in group else np.empty(0) for key in ("ir", "jc", "data")
    )
    return _sparse.from_columns(rows, starts, values, shape)
