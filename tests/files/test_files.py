"""Files as people save them give the right numbers, or an error that names the cause."""

import contextlib
import gzip
import io
import itertools
import os
import pickle
import re
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from l1lab.files import read_array, read_problem, write_array
from l1lab.files._read import read_labels

rng = np.random.default_rng(0)
A, b = rng.standard_normal((6, 9)), rng.standard_normal(6)
SPARSE = sp.csc_array(A * (A > 0.3))
MATRICES = {
    "wide": A,
    "square": A[:, :6],
    "complex": A + 1j * A[::-1],
    "single": A.astype(np.float32),
    "integer": (10 * A).astype(np.int16),
    "logical": A > 0,
    "sparse": SPARSE,
    "sparse complex": SPARSE * (1 - 2j),
    "sparse logical": SPARSE > 0,
    "sparse zero": sp.csc_array(A.shape),
}
SAMPLES = Path(__file__).parent / "samples"
TABLE = np.array([[1.5, -2, 300], [-0.25, 4, 0.5], [7, 0, 1234.5]])
CLEAN = "1.5,-2,300\n-0.25,4,0.5\n7,0,1234.5\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
LABELLED = "r1,1.5,-2,300\nr2,-0.25,4,0.5\nr3,7,0,1234.5\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(content, name="data.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def assert_problem(found, matrix=A, vector=b):
    assert_array_equal(dense(found[0]), dense(matrix))
    assert_array_equal(found[1], vector, strict=True)


def save73(name, variables):
    """MATLAB's version 7.3: HDF5 behind a header, with transposed arrays and a class on each."""

    keys = itertools.count()

    def stored(values):
        if values.dtype.kind == "c":
            return np.rec.fromarrays([values.real, values.imag], names="real,imag")
        return values.astype(np.uint8) if values.dtype == bool else values

    def references(file, values):
        pool, links = file.require_group("#refs#"), np.empty(values.shape, h5py.ref_dtype)
        for place in np.ndindex(values.shape):
            key = str(next(keys))
            put(pool, key, values[place])
            links[place] = pool[key].ref
        return links.T

    def put(parent, key, value):
        if isinstance(value, dict):
            item, kind = parent.create_group(key), "struct"
            for field in value:
                put(item, field, value[field])
        elif isinstance(value, np.ndarray) and (value.dtype == object or value.dtype.names):
            if value.dtype.names:
                item, kind = parent.create_group(key), "struct"
                for field in value.dtype.names:
                    item[field] = references(parent.file, value[field])
            else:
                item, kind = parent.create_dataset(key, data=references(parent.file, value)), "cell"
        elif isinstance(value, str):
            item, kind = parent.create_dataset(key, data=np.array([[ord(c)] for c in value], np.uint16)), "char"
        else:
            kind = {"bool": "logical", "float32": "single", "int16": "int16"}.get(value.dtype.name, "double")
            if sp.issparse(value):
                item = parent.create_group(key)
                item.attrs["MATLAB_sparse"], item["jc"] = np.uint64(value.shape[0]), value.indptr.astype(np.uint64)
                if value.nnz:
                    item["data"], item["ir"] = stored(value.data), value.indices.astype(np.uint64)
            else:
                item = parent.create_dataset(key, data=stored(np.atleast_2d(value).T), compression="gzip")
        item.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(name, "w", userblock_size=512) as file:
        for key, value in variables.items():
            put(file, key, value)
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


MATLAB = {
    "6": scipy.io.savemat,
    "7": lambda name, variables: scipy.io.savemat(name, variables, do_compression=True, oned_as="column"),
    "7.3": save73,
}


def test_importing_l1lab_does_not_load_the_readers():
    code = "import sys, l1lab; sys.exit('l1lab.files' in sys.modules or 'h5py' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


# Binary formats


@pytest.mark.parametrize("version", MATLAB)
@pytest.mark.parametrize("kind", MATRICES)
def test_matlab(version, kind):
    MATLAB[version]("P.MAT", {"Phi": MATRICES[kind], "data": b, "note": "sixsix", "sigma": np.array(0.1)})
    found = read_problem("P.MAT")
    assert_problem(found, MATRICES[kind])
    assert sp.issparse(found[0]) == kind.startswith("sparse")
    assert found[0].dtype == (complex if "complex" in kind else float)


@pytest.mark.parametrize("kind", ["wide", "complex", "single", "integer", "sparse", "sparse complex", "sparse zero"])
def test_matlab_version_4(kind):
    scipy.io.savemat("p.mat", {"A": MATRICES[kind], "b": b, "note": "text"}, format="4")
    assert_problem(read_problem("p.mat"), MATRICES[kind])


@pytest.mark.parametrize("version", MATLAB)
def test_structs(version):
    MATLAB[version]("p.mat", {"one": {"A": SPARSE, "b": b}, "two": {"deep": {"A": A}, "b": sp.csc_array(b[:, None])}})
    with pytest.raises(ValueError, match=r"several pairs.*two\.deep\.A \(6 x 9\)"):
        read_problem("p.mat")
    assert_problem(read_problem("p.mat:one", "p.mat:one"), SPARSE)
    assert_problem(read_problem("p.mat:one"), SPARSE)
    assert_problem(read_problem("p.mat:two.deep.A", "p.mat:two.b"))


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("testhdf5_7.4_GLNX86.mat", "testdouble"),
        ("testdouble_6.1_SOL2.mat", "testdouble"),
        ("testdouble_4.2c_SOL2.mat", "testdouble"),
    ],
)
def test_files_written_by_matlab(name, variable):
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / name
    if not path.exists():
        pytest.skip("this SciPy comes without its test data")
    np.testing.assert_allclose(read_array(f"{path}:{variable}"), np.arange(9) * np.pi / 4)


def cell(*rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for i, j in np.ndindex(array.shape):
        array[i, j] = rows[i][j]
    return array


@pytest.mark.parametrize("version", MATLAB)
def test_cell_arrays_and_struct_arrays(version):
    runs = np.array([[(A, b), (3 * A, 3 * b)]], [("A", object), ("b", object)])
    inside = {"C": cell(["note", 2 * A], [SPARSE, cell([b, {"M": 4 * A}])]), "runs": runs, "s": {"c": cell([A, b])}}
    MATLAB[version]("p.mat", {**inside, "Phi": A, "data": b})
    assert_problem(read_problem("p.mat"))  # what a cell holds does not compete
    for name, matrix in {"C{2}": SPARSE, "C{3}": 2 * A, "C{1, 2}": 2 * A, "C{4}{2}.M": 4 * A, "s.c{1}": A}.items():
        assert_problem(read_problem(f"p.mat:{name}", "p.mat:C{2,2}{1}"), matrix)
    assert_problem(read_problem("p.mat:runs(2)"), 3 * A, 3 * b)
    assert_problem(read_problem("p.mat:s.c"))
    MATLAB[version]("nest.mat", {"C": cell([A, cell([b])])})
    with pytest.raises(ValueError, match="Choose one"):
        read_array("nest.mat:C")
    for name, cause in {
        "C{0}": "from 1",
        "C{5}": "no item 5",
        "C{1}": "text",
        "C(2)": r"C\{2\}",
        "C{1,3}": "2 x 2",
    }.items():
        with pytest.raises(ValueError, match=cause):
            read_array(f"p.mat:{name}")


@pytest.mark.parametrize("version", MATLAB)
def test_labels_in_a_cell_array(version):
    MATLAB[version]("g.mat", {"g": cell(["left", "right", "left"])})
    assert read_labels("g.mat", 3, [], None)[0].tolist() == ["left", "right", "left"]


@pytest.mark.parametrize("version", ["v6", "v7"])
def test_files_written_by_octave(version):
    """Octave declares too many bytes for a short text, and so for all that holds one. See samples/README.md."""
    matrix, vector = np.arange(1, 16).reshape(5, 3).T / 4, np.array([1.5, -2, 3])
    p, first, inner, cells, every = (
        SAMPLES / f"octave-{n}-{version}.mat" for n in ["p", "first", "inner", "cells", "all"]
    )
    for path in [p, first, inner, every]:
        assert_problem(read_problem(path), matrix, vector)
    assert_problem(read_problem(f"{cells}:C{{3}}", f"{cells}:C{{4}}{{1}}"), matrix, vector)
    assert_array_equal(read_array(f"{cells}:runs(2).A"), 2 * matrix)
    for name, expected in {"SZ": matrix * (1 - 2j), "SL": matrix > 1, "I": np.eye(3), "R": [1, 2, 3]}.items():
        assert_array_equal(dense(read_array(f"{every}:{name}")), expected)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("place", [8, 16, 28, 48, 56, 72])
def test_a_damaged_variable_does_not_block_the_others(compressed, place):
    parts = []
    for variables in [{"cfg": {"u": b, "v": "text"}}, {"A": A, "b": b}]:
        scipy.io.savemat("p.mat", variables, do_compression=compressed)
        parts.append(bytearray(Path("p.mat").read_bytes()))
    parts[0][128 + place : 132 + place] = b"\xff\xff\x00\x00"
    assert_problem(read_problem(saved(parts[0] + parts[1][128:], "p.mat")))


@pytest.mark.parametrize("version", ["6", "7"])
def test_a_file_cut_short_gives_what_is_named_and_whole(version):
    MATLAB[version]("p.mat", {"A": A, "b": b, "log": A.T @ A})
    assert_problem(read_problem(saved(Path("p.mat").read_bytes()[:-30], "cut.mat")))
    MATLAB[version]("p.mat", {"A": A, "noise": 2 * b, "data": b})
    with pytest.raises(ValueError, match="cut short"):  # the lost vector may have been b
        read_problem(saved(Path("p.mat").read_bytes()[:-30], "cut.mat"))


def test_a_damaged_member_of_an_archive_does_not_block_the_others():
    np.savez("p.npz", A=A, b=b)
    with zipfile.ZipFile("p.npz", "a") as archive:
        archive.writestr("log.npy", "not an array")
    assert_problem(read_problem("p.npz"))


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_npz(form):
    sp.save_npz("A.npz", SPARSE.asformat(form))
    np.save("b.npy", b[None])
    assert_problem(read_problem("A.npz", Path("b.npy")), SPARSE)


def test_big_endian_fortran_npy():
    np.save("A.npy", np.asfortranarray(A).astype(">f8"))
    assert_array_equal(read_array("A.npy"), A, strict=True)


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def test_nothing_is_unpickled():
    np.savez("p.npz", A=np.array([Trap()]), other=A, b=b)
    np.save("A.npy", np.array([Trap()]))
    for name in ["p.npz", "A.npy", saved(pickle.dumps(Trap()), "p.npy")]:
        with pytest.raises(ValueError, match="pickl"):
            read_problem(name)
    assert not os.path.exists("unpickled")


def test_huge_headers_are_refused_and_do_not_hide_other_arrays():
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    np.savez("p.npz", A=A, b=b)
    with zipfile.ZipFile("p.npz", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("huge.npy", header.getvalue())

    scipy.io.savemat("p.mat", {"s": {"huge": np.ones((7, 11))}, "A": A, "b": b})
    data = Path("p.mat").read_bytes().replace(struct.pack("2i", 7, 11), struct.pack("2i", 10**6, 10**6))
    end = 136 + struct.unpack("i", data[132:136])[0]
    packed = zlib.compress(data[128:end])
    saved(data[:128] + struct.pack("2i", 15, len(packed)) + packed + data[end:], "p.mat")

    save73("p73.mat", {"A": A, "b": b})
    with h5py.File("p73.mat", "a") as file:
        file.create_dataset("huge", (10**6, 10**6), float, compression="gzip").attrs["MATLAB_class"] = "double"

    market = f"%%MatrixMarket matrix coordinate real general\n{10**12} 5 1\n1 1 1\n"
    for source in [
        saved(header.getvalue(), "A.npy"),
        "p.npz:huge",
        "p.mat:s.huge",
        "p73.mat:huge",
        saved(gzip.compress(market.encode()), "A.mtx.gz"),
        saved(gzip.compress(b"1,2")[:-4] + struct.pack("<I", 4 * 10**9), "A.csv.gz"),
    ]:
        with pytest.raises(ValueError, match="the limit"):
            read_array(source)
    for name in ["p.npz", "p.mat", "p73.mat"]:
        assert_problem(read_problem(name))


@pytest.mark.parametrize("save", [scipy.io.savemat, save73, lambda name, variables: sp.save_npz(name, variables["A"])])
@pytest.mark.parametrize("part", ["indices", "indptr"])
def test_corrupt_sparse_indices(save, part):
    broken = SPARSE.copy()
    assert broken.has_sorted_indices  # now cached, so that no writer follows the bad index
    getattr(broken, part)[2] = 10**6
    save("A.npz", {"A": broken})
    with pytest.raises(ValueError, match="indices of the sparse matrix are damaged"):
        read_array("A.npz")


FULL = sp.csc_array(np.arange(1.0, 13).reshape(3, 4))
BAD_INDICES = {  # the array, a place in it, and the value there
    "a pointer far out": ("indptr", 2, 10**6),
    "a pointer that falls": ("indptr", 2, 1),
    "a negative pointer": ("indptr", 1, -3),
    "a first pointer above 0": ("indptr", 0, 1),
    "a last pointer too large": ("indptr", 4, 13),
    "a last pointer of 0": ("indptr", 4, 0),
    "a negative last pointer": ("indptr", 4, -1),
    "a row too large": ("indices", 5, 3),
    "a negative row": ("indices", 5, -1),
}


@pytest.mark.parametrize("fault", BAD_INDICES)
@pytest.mark.parametrize("name", ["A", "s.A", "C{2}"])
@pytest.mark.parametrize("version", ["6", "7", "7.3"])
def test_malformed_sparse_matrices(version, name, fault):
    part, place, value = BAD_INDICES[fault]
    sound, broken = getattr(FULL, part), getattr(FULL, part).copy()
    broken[place] = value
    variables = {"A": {"A": FULL}, "s.A": {"s": {"A": FULL}}, "C{2}": {"C": cell([b, FULL])}}[name]
    dtype = np.uint64 if version == "7.3" else np.int32
    (save73 if version == "7.3" else scipy.io.savemat)("p.mat", variables)
    data = Path("p.mat").read_bytes().replace(sound.astype(dtype).tobytes(), broken.astype(dtype).tobytes())
    if version == "7":
        packed = zlib.compress(data[128:])
        data = data[:128] + struct.pack("2i", 15, len(packed)) + packed
    with pytest.raises(ValueError, match="indices of the sparse matrix are damaged"):
        read_array(f"{saved(data, 'p.mat')}:{name}")


@pytest.mark.parametrize("starts", [[0, 3, 6, 9, 10], [0, 0, 0, 0, 0]])
@pytest.mark.parametrize("version", ["6", "7.3"])
def test_the_spare_room_of_a_sparse_matrix_may_hold_anything(version, starts):
    dtype = np.uint64 if version == "7.3" else np.int32
    MATLAB[version]("p.mat", {"A": FULL})
    data = Path("p.mat").read_bytes().replace(FULL.indptr.astype(dtype).tobytes(), np.array(starts, dtype).tobytes())
    expected = np.where(starts[-1] > np.arange(12).reshape(4, 3).T, FULL.toarray(), 0)
    assert_array_equal(read_array(saved(data, "p.mat")).toarray(), expected)


@pytest.mark.parametrize("form", [np.array, sp.csc_array])
@pytest.mark.parametrize("version", [*MATLAB, "4"])
def test_an_infinite_imaginary_part_leaves_the_real_part_alone(version, form):
    matrix = np.array([[complex(1, np.inf), 2], [complex(-np.inf, 3), 4j]])
    MATLAB.get(version, lambda *arguments: scipy.io.savemat(*arguments, format="4"))("p.mat", {"A": form(matrix)})
    found = dense(read_array("p.mat"))
    assert_array_equal([found.real, found.imag], [matrix.real, matrix.imag])


@pytest.mark.parametrize("kind", MATRICES)
def test_an_array_cut_short_anywhere_is_never_misread(kind):
    matrix = MATRICES[kind][:2, :2]
    scipy.io.savemat("p.mat", {"A": matrix})
    data = Path("p.mat").read_bytes()
    for size in range(128, len(data)):
        with contextlib.suppress(ValueError):
            assert_array_equal(dense(read_array(f"{saved(data[:size], f'{size}.mat')}:A")), dense(matrix))
            assert size > len(data) - 8  # only padding is lost


def test_indices_that_swallow_the_rest_of_a_sparse_matrix():
    matrix = sp.csc_array(np.eye(4, dtype=bool))  # its indices, tags and values make 16 integers
    scipy.io.savemat("p.mat", {"A": matrix})
    data = Path("p.mat").read_bytes()
    for size in range(20, 80, 4):
        for extra in (0, 8):
            damaged = bytearray(data.replace(struct.pack("3i", 5, 16, 0), struct.pack("3i", 5, size, 0)) + bytes(extra))
            damaged[132:136] = struct.pack("i", len(damaged) - 136)
            with pytest.raises(ValueError, match="damaged"):
                read_array(f"{saved(damaged, f'{size}-{extra}.mat')}:A")


def test_a_compressed_variable_needs_no_end_marker_but_all_its_data():
    scipy.io.savemat("p.mat", {"A": A})
    data = Path("p.mat").read_bytes()

    def unended(content, name):
        stream = zlib.compressobj()
        packed = stream.compress(content) + stream.flush(zlib.Z_SYNC_FLUSH)
        return saved(data[:128] + struct.pack("2i", 15, len(packed)) + packed, name)

    assert_array_equal(read_array(unended(data[128:], "whole.mat")), A)
    assert_array_equal(scipy.io.loadmat("whole.mat")["A"], A)
    for source in [unended(data[128:-8], "short.mat"), unended(data[128:] + bytes(40), "long.mat")]:
        with pytest.raises(ValueError, match="cut short or damaged"):
            read_array(source)


@pytest.mark.parametrize(("part", "change"), [("jc", [0, 3, 6.5, 9, 12]), ("ir", [0, 1, 2]), ("data", [1.0])])
def test_sparse_parts_of_the_wrong_type_or_length(part, change):
    save73("p.mat", {"A": FULL})
    with h5py.File("p.mat", "a") as file:
        del file["A"][part]
        file["A"][part] = change
    with pytest.raises(ValueError, match="indices of the sparse matrix are damaged"):
        read_array("p.mat")


@pytest.mark.parametrize("index", [0, -1, 5, 1.5, np.nan, 2**32 + 1])
@pytest.mark.parametrize("column", [0, 1])
def test_malformed_sparse_matrices_of_version_4(index, column):
    table = np.array([[1, 1, 2.5], [2, 3, 4], [3, 4, 0]])  # two entries, and the shape
    table[1, column] = index
    data = struct.pack("<5i", 2, 3, 3, 0, 2) + b"A\0" + table.astype("<f8").tobytes("F")
    with pytest.raises(ValueError, match="indices of the sparse matrix are damaged"):
        read_array(saved(data, "p.mat"))


def test_version_4_cut_short():
    scipy.io.savemat("p.mat", {"A": A, "b": b}, format="4")
    saved(Path("p.mat").read_bytes()[:-8], "cut.mat")
    assert_array_equal(read_array("cut.mat:A"), A)
    with pytest.raises(ValueError, match=r"cut\.mat:b: the file is cut short"):
        read_problem("cut.mat")


def test_every_array_in_the_files_that_scipy_has_from_matlab():
    paths = sorted((Path(scipy.io.matlab.__file__).parent / "tests" / "data").glob("*.mat"))
    for path in filter(lambda path: re.match(r"test(sparse|complex|matrix|3d|minus|bool)|logical", path.name), paths):
        for name, *_ in scipy.io.whosmat(path):
            expected = dense(scipy.io.loadmat(path)[name])
            assert_array_equal(dense(read_array(f"{path}:{name}")).reshape(expected.shape), expected)


def test_hdf5_links_to_other_files_are_not_followed():
    save73("other.mat", {"b": b})
    save73("p.mat", {"A": A})
    with h5py.File("p.mat", "a") as file:
        file["b"] = h5py.ExternalLink("other.mat", "b")
    with pytest.raises(ValueError, match="only one array"):
        read_problem("p.mat")


@pytest.mark.parametrize("version", MATLAB)
def test_damaged_matlab_files_raise_value_errors(version):
    MATLAB[version]("p.mat", {"s": {"A": SPARSE[:2, :3] * 1j}, "b": b[:2]})
    data = Path("p.mat").read_bytes()
    for size in range(1, len(data) - 8, len(data) // 20):
        with pytest.raises(ValueError, match=r"cut\.mat"):
            read_problem(saved(data[:size], "cut.mat"))


def test_damaged_tag():
    scipy.io.savemat("p.mat", {"A": A, "b": b})
    data = Path("p.mat").read_bytes().replace(struct.pack("2i", 9, A.nbytes), struct.pack("2i", 99, A.nbytes))
    with pytest.raises(ValueError, match=r"p\.mat:A: the array is damaged"):
        read_problem(saved(data, "p.mat"))


# Matrix Market


@pytest.mark.parametrize("matrix", [A, SPARSE, SPARSE * (1 - 2j), A.T @ A, sp.csc_array(A.T @ A), MATRICES["integer"]])
def test_matrix_market(matrix):
    scipy.io.mmwrite("A.mtx", matrix, comment="made here", precision=17)
    head, comment, body = Path("A.mtx").read_text().split("\n", 2)
    fortran = "\r\n".join([head.upper(), comment, "", body.replace("e", "D")])
    for name in ["A.mtx", saved(fortran.encode("utf-16"), "B.MTX")]:
        assert_array_equal(dense(read_array(name)), dense(matrix))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("coordinate real general\n3 1\n2 7.5", [0, 7.5, 0]),
        ("coordinate real\n% note\n3 1 1\n2 1 7.5", [0, 7.5, 0]),
        ("coordinate complex general\n3 2\n3 1 -2\n1 4 0", [4, 0, 1 - 2j]),
        ("coordinate pattern general\n3 1\n3", [0, 0, 1]),
        ("coordinate integer general\n2 0", [0, 0]),
        ("array real general\n3\n0\n7.5\n0", [0, 7.5, 0]),
        ("array integer general\n2 1\n4\n-5", [4, -5]),
    ],
)
def test_matrix_market_vectors(text, expected):
    assert_array_equal(read_array(saved(f"%%MatrixMarket vector {text}", "b.mtx")), np.add(expected, 0.0), strict=True)


@pytest.mark.parametrize(("entry", "cause"), [("2 7,5", "line 3 .* vector"), ("4 7.5", "out of bounds")])
def test_bad_matrix_market_vectors(entry, cause):
    with pytest.raises(ValueError, match=cause):
        read_array(saved(f"%%MatrixMarket vector coordinate real general\n3 1\n{entry}", "b.mtx"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("real general\n2 2 1\n1 1 1,5", "line 3"),
        ("real general\n%\n2 2 1\n\n1 1 1.5 2.5", "line 5"),
        ("integer general\n2 2 1\n1 1 1.5", "line 3"),
        ("real general\n2 2 2\n1 1 1", "promises 2 entries, but it has 1"),
        ("real general\n2 2 1\n3 1 1", "out of bounds"),
        ("real symmetric\n2 2 2\n2 1 1\n1 2 1", "one triangle"),
    ],
)
def test_bad_matrix_market(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_array(saved(f"%%MatrixMarket matrix coordinate {text}", "A.mtx"))


# Text

FORMS = {
    "clean": CLEAN,
    **{code: ("größe,é,c\n" + CLEAN).encode(code) for code in ["utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"]},
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "cyrillic": ("один,два,три\n" + CLEAN).encode("cp1251"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    **{f"delimiter {mark!r}": CLEAN.replace(",", mark) for mark in ["\t", " ", "   ", ";", "|", ", ", ",\t", " \t"]},
    **{f"decimal comma {mark!r}": GERMAN.replace(";", mark) for mark in ";\t "},
    "quoted decimal comma": '"1,5",-2,300\n"-0,25",4,"0,5"\n7,0,"1234,5"',
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "german thousands": GERMAN.replace("1234,5", "1.234,5"),
    "french thousands": GERMAN.replace("1234,5", "1\u202f234,5"),
    "title": "Results of run 3, May 2024\n\n" + CLEAN,
    "padded title": "Run 3,,\n,,\na,b,c\n" + CLEAN,
    "title of two words": "My data\n" + CLEAN.replace(",", " "),
    "title with a number": "Run 3\n" + CLEAN.replace(",", " "),
    "excel's sep": "sep=;\n" + GERMAN,
    "comments": "# 3 3 3\n% note\n" + CLEAN + "# end",
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "empty margins": "".join(f",{line},\n" for line in CLEAN.split()),
    "row labels": LABELLED,
    "header and row labels": "name,a,b,c\n" + LABELLED,
    "numbers over row labels": ",400,410,425\n" + LABELLED,
    "odd row labels": LABELLED.replace("r2", "20 °C"),
    "dates": LABELLED.replace("r", "2024-01-0"),
    "R": '"V1" "V2" "V3"\n' + LABELLED.replace(",", " "),
    "fortran": "0.15D+01 -2.d0 3.0+002\n-.25 +4 5E-1\n7. 0 1.2345D3",
    "minus sign": CLEAN.replace("-", "\u2212"),
    "pandas": pd.DataFrame(TABLE).to_csv(),
    "pandas, named index": pd.DataFrame(TABLE).to_csv(index_label="id"),
    "pandas, named columns": pd.DataFrame(TABLE, [7, 2, 5], list("abc")).to_csv(),
    "pandas, german": pd.DataFrame(TABLE).to_csv(sep=";", decimal=","),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(form):
    assert_array_equal(read_array(saved(FORMS[form], "A.CSV")), TABLE, strict=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1+2i,3\n-4i,5e-1-6.5e+0j", [[1 + 2j, 3], [-4j, 0.5 - 6.5j]]),
        ("1 + 2i   3 - 1i\n0.5 - 2i   4 + 0i", [[1 + 2j, 3 - 1j], [0.5 - 2j, 4]]),
        ("1 + 2i\n3 - 4i", [1 + 2j, 3 - 4j]),
        (" (1.0e+00+2.0e+00j)  (3+-4j)", [1 + 2j, 3 - 4j]),
        ("1,5+2,5i;3\n4;5", [[1.5 + 2.5j, 3], [4, 5]]),
        ("1 2 3\n4 5 6", [[1, 2, 3], [4, 5, 6]]),
        ("100,200,300", [100, 200, 300]),
        ("0,1,1\n1,0,1\n1,1,0", [[0, 1, 1], [1, 0, 1], [1, 1, 0]]),
        ("0\n1\n2\n3\n4\n5", range(6)),
        ("True,False\nFALSE,TRUE", np.eye(2)),
        ("b\n1,05\n2\n-3,5", [1.05, 2, -3.5]),
        ("1,2.5\n3,4.5", [[1, 2.5], [3, 4.5]]),
        ('Run 3\n""\nb\n1.5\n2', [1.5, 2]),
        ("1\nInf", [1, np.inf]),
    ],
)
def test_spellings(text, expected):
    assert_array_equal(read_array(saved(text)), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3\n\n4,5\n6,7,8", "line 3 has 2 cells, but other lines have 3"),
        ("1.5,2\n4,5,6\n6,7,8", "line 1 has 2 cells"),
        ("a,1.5\nb,5,6\nc,7,8", "line 1 has 2 cells"),
        ("1,2,3\n4,,6", "line 2, column 2 is empty"),
        ("1\t2\t3\n4\t\t6\n7\t8\t9", "line 2, column 2 is empty"),
        ("1,2,3\n4,5,\n", "line 2, column 3 is empty"),
        (",1,2\n3,4,5\n6,7,8", "line 1, column 1 is empty"),
        ("a,b,c\n1.5,2,\n3,4.5,", "line 2, column 3 is empty"),
        ('1.5\n""\n2.5', "line 2, column 1 is empty"),
        ("1,2,3\n#N/A,5,6", "line 2, column 1 has a missing value"),
        ("NA,2,3\nNA,5,6", "line 1, column 1 has a missing value"),
        ("NaN,NaN,NaN\n4,5,6", "line 1, column 1 has a missing value"),
        ("1,oops,3\n4,5,6", "line 1, column 2: 'oops'"),
        ("oops,2,3\n4,5,6\n7,8,9", "line 1, column 1: 'oops'"),
        ("b\nabout 1.5\n2\n3", "line 2"),
        ("5%,2,3\n6%,5,6", "line 1, column 1: '5%'"),
        ("1,(2.5),3\n4,5,6", "line 1, column 2"),
        ("1.0e+03 *\n1.5 2.5\n3.5 4.5", "line 1, column 2"),
        ("1,5;2\n2.5;3", "line 2, column 1.*decimal mark"),
        ("1,5\n2,7", "one number or two"),
        ("1,234\n5,678", "thousands"),
        ("1,234\t5\n6\t7", "thousands"),
        ("1.234;5\n6;7", "thousands"),
        ("1 -2i\n3 +4i", "half of one"),
        (LABELLED + "Total,8.25,2,1535", "line 4 is a summary"),
        ("id,400,410,425\n" + LABELLED, "--header"),
        ("# name: A\n# type: matrix\n1 2\n3 4", "save -v7"),
        ("", "no rows of numbers"),
        ("a,b\n", "no rows of numbers"),
        (bytes(range(256)), "not text"),
    ],
)
def test_bad_text(text, cause):
    with pytest.raises(ValueError, match=rf"^data\.csv: .*{cause}"):
        read_array(saved(text))


def test_the_decimal_option_settles_a_doubt():
    assert_array_equal(read_array(saved("1,5\n2,7"), decimal=","), [1.5, 2.7])
    assert_array_equal(read_array("data.csv", decimal="."), [[1, 5], [2, 7]])


@pytest.mark.parametrize("values", [A, A[:, :6], (A > 0).astype(int)], ids=["wide", "square", "binary"])
@pytest.mark.parametrize(("header", "index"), [(True, True), (True, False), (False, True), (False, False)])
def test_what_pandas_writes_is_never_taken_for_data(values, header, index):
    pd.DataFrame(values).to_csv("A.csv", header=header, index=index)
    pd.Series(b).to_csv("b.csv", header=header, index=index)
    if header == index:
        assert_problem(read_problem("A.csv", "b.csv"), values)
    else:
        option = "header" if header else "index"
        with pytest.raises(ValueError, match=f"--{option} to drop it"):
            read_problem("A.csv", "b.csv")
        assert_problem(read_problem("A.csv", "b.csv", **{option: True}), values)
    assert_problem(read_problem("A.csv", "b.csv", header=header, index=index), values)


@pytest.mark.parametrize("column", [np.arange(1, 7), [17, 3, 8, 40, 2, 11], np.linspace(0, 0.5, 6)])
def test_a_first_column_that_may_be_labels(column):
    pd.DataFrame(A, column).add_prefix("c").to_csv("A.csv", index_label="t")
    with pytest.raises(ValueError, match="--index"):
        read_array("A.csv")
    assert_array_equal(read_array("A.csv", index=True), A)
    assert_array_equal(read_array("A.csv", index=False), np.c_[column, A])


@pytest.mark.parametrize(
    ("text", "expected"),
    [("1,5\n2,7\n3", [1.5, 2.7, 3]), ("0\n2.5\n1.5", [0, 2.5, 1.5]), ("0\n2.5\n1.5\n3.5", [2.5, 1.5, 3.5])],
)
def test_the_size_of_a_settles_doubts_about_b(text, expected):
    assert_problem(read_problem(saved(CLEAN), saved(text, "b.csv")), TABLE, expected)


@pytest.mark.parametrize("text", ["0,15\n1,23\n2,7", "1,234\n2,345\n3,456", "1.5\n2.5\n4.5\n3.5"])
def test_the_size_of_a_does_not_settle_everything(text):
    with pytest.raises(ValueError, match=r"b\.csv"):
        read_problem(saved(CLEAN), saved(text, "b.csv"))


# Finding A and b


@pytest.mark.parametrize(
    "arrays",
    [
        {"A": A, "B": 2 * A, "b": b, "y": 2 * b},
        {"Phi": A, "Psi": np.eye(9), "y": b, "noise": 2 * b},
        {"arr_0": b[:, None], "arr_1": A, "arr_2": np.ones(9)},
    ],
)
def test_found_by_name_or_shape(arrays):
    np.savez_compressed("p.npz", **arrays)
    assert_problem(read_problem("p.npz"))


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"M": A, "u": b, "v": b}, r"holds M \(6 x 9\), u \(6\), v \(6\).*as in p.npz:M p.npz:u"),
        ({"A": A.T, "b": b, "other": np.ones(9)}, "Is A transposed"),
        ({"A": A[:, :6], "x_true": b}, "found no matrix A with a vector b"),
        ({"A": A, "b": A[:, :2].T}, "Is b transposed"),
        ({"A": b[:, None], "b": A}, "Is the order A, then b"),
        ({"A": np.ones((6, 2, 2)), "b": b}, "two dimensions"),
        ({"A": np.ones((0, 0)), "b": b}, "empty"),
        ({"A": A, "b": np.array(["x"] * 6)}, "holds text"),
        ({"A": A, "b": b * np.nan}, "p.npz:b: b contains NaN"),
        ({"A": A}, "second file"),
        ({"\x1b[2J": A, "u": b, "v": b}, r"holds \\x1b\[2J"),
    ],
)
def test_not_found(arrays, cause):
    np.savez("p.npz", **arrays)
    with pytest.raises(ValueError, match=cause):
        read_problem("p.npz")


@pytest.mark.parametrize("name", ["b", "y", "B", "Y"])
def test_b_with_several_columns(name):
    np.savez("p.npz", Phi=A, **{name: A[:, :2]})
    assert_problem(read_problem("p.npz"), A, A[:, :2])


@pytest.mark.parametrize("header", [True, False])
def test_b_with_several_columns_in_a_file_of_its_own(header):
    np.save("A.npy", A)
    pd.DataFrame(A[:, :3]).to_csv("b.csv", header=header, index=False)
    sp.save_npz("b.npz", SPARSE)
    assert_problem(read_problem("A.npy", "b.csv"), A, A[:, :3])
    assert_problem(read_problem("A.npy", "b.npz"), A, SPARSE.toarray())


def test_choosing_by_name():
    np.savez("p.npz", A=A, M=2 * A, b=b)
    assert_problem(read_problem("p.npz:M"), 2 * A)
    for source, cause in {
        "p.npz": "Choose one",
        "p.npz:N": "no array named 'N'",
        "q.npz": "No such",
        ".": "folder",
    }.items():
        with pytest.raises(ValueError, match=cause):
            read_array(source)


# Writing


@pytest.mark.parametrize("name", ["x.npy", "x.NPY", "x.mat", "x.csv"])
@pytest.mark.parametrize("array", [np.r_[0, b, 1e-300], b * (1 - 1e20j), A])
def test_round_trip(name, array):
    write_array(name, array)
    assert_array_equal(read_array(name), array, strict=True)
    assert os.listdir() == [name]


def test_other_readers_understand_the_output():
    write_array("x.mat", b, name="u")
    write_array("x.csv", b + 1j)
    assert_array_equal(scipy.io.loadmat("x.mat")["u"], b[:, None])
    assert_array_equal(np.loadtxt("x.csv", dtype=complex), b + 1j)


def test_a_failed_write_leaves_the_old_file(monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    saved("old", "x.csv")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match="No space left"):
        write_array("x.csv", b)
    assert os.listdir() == ["x.csv"]
    assert Path("x.csv").read_text() == "old"
