"""From whatever a user passes as a matrix or an operator to a checked `LinearMap`."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.linear_map import LinearMap, from_matrix, norm, probe
from l1lab._core.threads import on_all_threads
from l1lab.operators import _Composable, _Gradient, _OnGrid, _OrthonormalRows


def as_linear_map(A: Any, name: str = "A") -> LinearMap:
    """Check and wrap it. The entries of a dense matrix are left for the caller to check."""
    if isinstance(A, LinearMap):
        return A
    if hasattr(A, "matvec"):
        return _from_ours(A) if isinstance(A, _Composable) and A._chain else _from_operator(A, name)
    if callable(A):
        raise TypeError(_how_to_wrap(A, name))
    if hasattr(A, "dtypes") and hasattr(A, "iloc") and A.ndim == 2:
        A = _from_frame(A, name)
    if sp.issparse(A):
        _check_shape(A.shape, name)
        M = sp.csc_array(A)  # it may share the user's arrays, so nothing below writes to them
        M.data = np.ascontiguousarray(check.numeric(name, M.data))
        if not np.isfinite(M.data).all():
            raise ValueError(f"{name} contains NaN or infinity")
        if not M.has_canonical_format:
            M = M.copy()
            M.sum_duplicates()
        return from_matrix(M)
    dense = check.numeric(name, A)
    _check_shape(dense.shape, name)
    return from_matrix(dense if dense.flags.forc else np.ascontiguousarray(dense))


def factors(source: Any) -> list[_OnGrid]:
    """Our own operators within a product, from left to right."""
    if isinstance(source, _OnGrid):
        return [source]
    return [factor for part in getattr(source, "args", ()) for factor in factors(part)]


def grids(source: Any) -> list[tuple[int, ...]]:
    return [factor.grid for factor in factors(source)]


def _how_to_wrap(A: Any, name: str) -> str:
    """The message for something that can be called, but has no `matvec`."""
    if hasattr(A, "ishape") and hasattr(A, "oshape"):
        kind = "a SigPy operator"
        arguments = (
            "(np.prod({A}.oshape), np.prod({A}.ishape)), lambda x: {A}(x.reshape({A}.ishape)).ravel(), "
            "lambda y: {A}.H(y.reshape({A}.oshape)).ravel()"
        )
    elif hasattr(A, "domain") and hasattr(A, "range"):
        kind = "an ODL operator, whose adjoint is weighted by the volumes of cells"
        arguments = (
            "({A}.range.size, {A}.domain.size), lambda x: {A}(x.reshape({A}.domain.shape)).asarray().ravel(), "
            "lambda y: {A}.adjoint(y.reshape({A}.range.shape)).asarray().ravel() "
            "* {A}.domain.one().norm() ** 2 / {A}.domain.size * {A}.range.size / {A}.range.one().norm() ** 2"
        )
    else:
        kind, arguments = "a function", "shape, matvec, rmatvec"
    return f"{name} is {kind}; wrap it as scipy.sparse.linalg.LinearOperator({arguments.format(A=name)})"


def _check_shape(shape: tuple[int, ...], name: str) -> None:
    if 0 in shape:
        raise ValueError(f"{name} is empty: its shape is {shape}")
    if len(shape) != 2:
        raise ValueError(f"{name} must have two dimensions, but its shape is {shape}")


def _from_frame(frame: Any, name: str) -> Any:
    """A pandas table with any sparse column becomes a sparse matrix, a column at a time."""
    if not any(hasattr(dtype, "fill_value") for dtype in frame.dtypes):
        return frame
    rows, values = [], []
    for _, series in frame.items():
        column = check.numeric(name, np.asarray(series))
        rows.append(np.flatnonzero(column))
        values.append(column[rows[-1]])
    return sp.csc_array((np.concatenate(values), np.concatenate(rows), np.cumsum([0, *map(len, rows)])), frame.shape)


def _from_ours(A: _Composable) -> LinearMap:
    """One of our operators, or a product of them, needs no test and no copies."""

    def through(chain: Iterable[tuple[_OnGrid, bool]], backwards: bool, v: Array) -> Array:
        for factor, flipped in chain:
            v = factor._matvec(v) if flipped == backwards else factor._rmatvec(v)
        return v

    chain = A._chain
    return LinearMap(
        A.shape,
        partial(through, chain[::-1], False),
        partial(through, chain, True),
        A.dtype.kind == "c",
        source=A,
        is_orthonormal=all(
            isinstance(f, _OrthonormalRows) and (not flipped or f.shape[0] == f.shape[1]) for f, flipped in chain
        ),
        norm_bound=2 * len(A.grid) ** 0.5 if isinstance(A, _Gradient) else None,
    )


def _from_operator(A: Any, name: str) -> LinearMap:
    """Wrap anything with shape, matvec and rmatvec, after testing that Re⟨Ax, y⟩ = Re⟨x, Aᴴy⟩."""
    _check_shape(tuple(getattr(A, "shape", ())), name)
    m, n = (int(size) for size in A.shape)
    missing = TypeError(f"{name} has no adjoint: define rmatvec(y), the conjugate transpose of {name} applied to y")
    if not callable(getattr(A, "rmatvec", None)):
        raise missing

    def guarded(method: str, size: int, widen: bool, v: Array) -> Array:
        # Copies both ways: the user's code may overwrite its input, or reuse one output buffer.
        given = v.astype(np.result_type(v, 1j) if widen else v.dtype)
        out = np.asarray(on_all_threads(getattr(A, method), given))
        if out.size != size:
            raise ValueError(f"{name}.{method} returned {out.size} entries, but its shape {(m, n)} needs {size}")
        return out.astype(np.result_type(v, 1j) if out.dtype.kind == "c" else v.dtype).ravel()

    count = 0
    for is_complex in (np.dtype(getattr(A, "dtype", None)).kind == "c", True):  # again, if its outputs are complex
        y, adjoint = probe(m, is_complex, seed=1), partial(guarded, "rmatvec", n, is_complex)
        try:
            AHy = adjoint(y)
        except NotImplementedError:
            raise missing from None
        real_domain = is_complex and bool(AHy.any()) and not AHy.imag.any()
        takes_complex = is_complex and not real_domain
        x, forward = probe(n, takes_complex), partial(guarded, "matvec", m, takes_complex)
        Ax = forward(x)
        count += 2
        if is_complex or "c" not in Ax.dtype.kind + AHy.dtype.kind:
            break
    if not (np.isfinite(Ax).all() and np.isfinite(AHy).all()):
        raise ValueError(f"{name} returned NaN or infinity for a finite vector")
    left, right = np.vdot(y, Ax).item(), np.vdot(AHy, x).item()
    miss = (left - right) / (norm(Ax) + norm(AHy) or 1)  # each product is about as large as these norms
    if abs(miss.real) > 1e-4:
        raise ValueError(
            f"{name}.rmatvec is not the adjoint of {name}.matvec: for random x and y, <y, {name}x> = {left:.6g} but "
            f"<rmatvec(y), x> = {right:.6g}. Look for a missing conjugate or scale factor"
        )
    noise = 0.0
    if abs(miss.real) > 1e-12:  # more than float64 explains: see how far from linear it is
        pairs = (forward(0.3 * x) / 0.3, Ax), (adjoint(0.3 * y) / 0.3, AHy)
        noise = max(norm(again - first) / (norm(first) or 1) for again, first in pairs)
        count += 2
    return LinearMap(
        (m, n),
        forward,
        adjoint,
        is_complex,
        source=A,
        real_linear=real_domain or abs(miss.imag) > 1e-4,
        real_domain=real_domain,
        noise=noise,
        known_echo=(y, AHy),
        count=count,
    )
