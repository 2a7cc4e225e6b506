"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import scipy.sparse as sp
from numpy.lib import format as npy

from l1lab.files import _sparse
from l1lab.files._entry import Entries, Entry, cause, check_size

PICKLED = (
    "it holds pickled objects, not an array of numbers. "
    "Unpickling can run code, so save plain arrays, and a sparse matrix with scipy.sparse.save_npz"
)


def npz_entries(path: Path, archive: zipfile.ZipFile) -> Entries:
    entries = {name[:-4]: entry(partial(archive.open, name)) for name in archive.namelist() if name.endswith(".npy")}
    if not entries:
        raise ValueError("it is a zip archive, but not a NumPy file or an Excel workbook; save it as .xlsx or CSV")
    if not ({"format", "shape", "data"} <= entries.keys() and entries["format"].words):
        return entries.items()
    parts = entries.values()  # of one matrix, from scipy.sparse.save_npz
    if any(part.suspect for part in parts):
        raise ValueError("a part of its sparse matrix is damaged, or over the limit")
    stored = max(math.prod(part.shape or ()) for part in parts)
    shape = tuple(map(int, entries["shape"].load()))
    return [("", Entry(shape, lambda: _sparse.checked(sp.load_npz(path)), stored))]


def entry(opened: Callable[[], IO[bytes]]) -> Entry:
    def fetch() -> Any:
        with opened() as stream:
            return npy.read_array(stream, allow_pickle=False)

    try:
        with opened() as stream:
            read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = read_header(stream)
        if dtype.kind in "biufc":
            return Entry(shape, fetch)
        check_size((), math.prod(shape) * dtype.itemsize // 8)
    except Exception as error:
        return Entry(fault=cause(error), suspect=True)
    if dtype.kind in "SU":
        return Entry(kind="text", words=lambda: fetch().astype(str).ravel().tolist())
    return Entry(kind="pickled objects", fault=PICKLED) if dtype.hasobject else Entry(kind="records or dates")
