"""Open a file of any format, known by its content, and list what it holds."""

import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from l1lab.files import _labels, _market, _matlab4, _matlab5, _numpy, _plain, _table
from l1lab.files._decode import read_text
from l1lab.files._dialect import Doubt, Lines, Sheets
from l1lab.files._entry import Entries, Entry, Options, cause, printable

Source = str | os.PathLike[str]
WORKBOOK = re.compile(r"[/\\]?(xl[/\\])?workbook\w*\.xml", re.I)
MATLAB_5 = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # the byte order, by the end of the header
REFUSED = {  # by a pattern for the first bytes
    rb"\x89HDF": "it is plain HDF5, which does not say whether a matrix is stored transposed; save it as .npz or .mat",
    rb"Octave-1-": "it is in Octave's binary format; save it with `save -v7`",
    rb"\x80[\x02-\x05]": "it is a pickle, and unpickling can run code; use numpy.savez",
    rb"\x09[\0\2\4\x08][\4-\x08\x10]\0": "it is in an early format of Excel, such as 2 to 4; save it as .xlsx",
    rb"MATLAB \d\.\d MAT-file": "the file is cut short or damaged",
}


def locate(source: Source) -> tuple[Path, str | None]:
    """Split FILE:NAME. A file whose own name has a colon comes first."""
    whole = os.path.expanduser(source)
    file, _, name = whole.rpartition(":")
    return (Path(file), name) if not os.path.exists(whole) and os.path.isfile(file) else (Path(whole), None)


@contextmanager
def blame(source: object) -> Iterator[None]:
    """Turn any error into a ValueError that names the file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Doubt as doubt:
        raise Doubt(printable(f"{source}: {doubt}"), doubt.option) from None
    except Exception as error:
        raise ValueError(printable(f"{source}: {cause(error)}")) from None


def contents(path: Path, stack: ExitStack, options: Options, wanted: str | None = None) -> Entries:
    """The variables by name, readable until `stack` closes. The only array of a file may have the name "".

    Those that are not `wanted` may be left out.
    """
    if path.exists() and not path.is_file():
        raise ValueError("it is a folder or a pipe, not a file")
    file = stack.enter_context(path.open("rb"))
    start = file.read(128)
    version = start[124:]
    if start.startswith(b"\x93NUMPY"):
        return [("", _numpy.entry(lambda: path.open("rb")))]
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = zipfile.ZipFile(file)
        for part in filter(WORKBOOK.fullmatch, archive.namelist()):
            from l1lab.files import _xlsx

            return _sheets(_xlsx.Workbook(path, archive, part).sheets, options, wanted)
        return _numpy.npz_entries(path, archive)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        from l1lab.files import _xls

        return _sheets(_xls.sheets(path, stack), options, wanted)
    if version in MATLAB_5:
        return _matlab5.Reader(MATLAB_5[version]).entries(np.memmap(file, mode="r").data[128:])
    if version in (b"\x00\x02IM", b"\x02\x00MI"):
        import h5py

        from l1lab.files import _matlab73

        return _matlab73.entries(stack.enter_context(h5py.File(path, "r")))
    if path.suffix.lower() == ".mat" and b"\0\0" in start[:4]:
        return _matlab4.entries(np.memmap(file, mode="r").data)
    for magic, message in REFUSED.items():
        if re.match(magic, start):
            raise ValueError(message)
    return [("", _text(path, options))]


def _text(path: Path, options: Options) -> Entry:
    """The array or the labels of a text file."""
    is_market = re.search(r"\.mtx(\.\w+)?$", path.name, re.I)
    if not (is_market or options.labels) and (table := _plain.from_file(path, options)):
        return table
    text = read_text(path)
    if head := _market.HEAD.match(text):
        return _market.entry(text, head)
    if is_market:  # as a table, its indices would pass for data
        raise ValueError("its first line must start with %%MatrixMarket")
    if options.labels:
        return _labels.entry(Lines(text, None, _labels.delimiter(text, options.labels)), options)
    return _plain.from_text(text, options) or _table.parse(Lines(text, options.decimal), options)


def _sheets(sheets: Sheets, options: Options, wanted: str | None) -> Entries:
    chosen = [wanted] if wanted and wanted in sheets else list(sheets)
    for name in chosen:
        try:
            lines = sheets[name]()
            if options.header is False:
                lines.headers = ()
            read = _labels.entry if options.labels and lines.places else _table.parse
            yield name, read(lines, options)
        except ValueError as error:
            if isinstance(error, Doubt) and len(chosen) == 1:
                raise
            yield name, Entry(fault=str(error), suspect="no rows of numbers" not in str(error))
