"""Solving the Newton equations of the interior-point method,

    Kᵀdu − Aᵀdy = e₁,      A dx + softness·dy = e₂,      H du − K dx = e₃.

H = diag(d²) + Σ v_g v_gᵀ has one block for each cone, and only it and the softness change from step to step.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from l1lab._core.checks import Array
from l1lab._core.threads import multiply
from l1lab.solve._gram import cholesky, solver_of
from l1lab.solve._scaling import membership

Solve = Callable[[Array, Array, Array], tuple[Array, Array, Array]]  # from e₁, e₂, e₃ to dx, dy, du
Factorize = Callable[[Array, Array, float], Solve]  # from d, v and the softness

BAND = 40  # the width up to which a band solver beats a general sparse one
DENSE = 10  # times the root of the matrix's size: a row with more entries is dense, by the usual rule
RIDGE = 1e-13  # keeps the matrix regular where x or y is not unique


def in_y(A: Array, labels: Array) -> Factorize:
    """For a dense A and K = I: eliminate dx and du, which leaves AHAᵀ + softness·I."""
    sums, columns = membership(labels), np.ascontiguousarray(A.T)

    def factorize(d: Array, v: Array, softness: float) -> Solve:
        F = np.vstack([columns * d[:, None], sums * v @ columns, softness**0.5 * np.eye(len(A))])
        # The matrix is FᵀF. Its few long rows would drown the others in that product, so QR adds them afterwards.
        longest = np.argpartition(np.vecdot(F, F), -len(A))[-len(A) :]
        long_rows = F[longest]
        F[longest] = 0
        R: Any = np.linalg.qr(np.vstack([long_rows, cholesky(multiply(F.T, F), ridge=0)]), mode="r")
        solve = solver_of(R)

        def H(u: Array) -> Array:
            return d**2 * u + v * np.bincount(labels, v * u)[labels]

        def steps(e1: Array, e2: Array, e3: Array) -> tuple[Array, Array, Array]:
            dy = solve(e2 + A @ (e3 - H(e1)))
            du = e1 + A.T @ dy
            return H(du) - e3, dy, du

        return steps

    return factorize


def in_x(A: Array, K: Any, labels: Array) -> Factorize:
    """For a large dense A and a softness: eliminate dy and du, which leaves KᵀH⁻¹K + AᵀA/softness."""
    sums, gram = membership(labels), multiply(A.T, A)

    def factorize(d: Array, v: Array, softness: float) -> Solve:
        V = sums * (v / d**2 / np.sqrt(1 + np.bincount(labels, (v / d) ** 2)[labels]))
        inverse = sp.diags_array(d**-2.0) - V.T @ V  # by the Sherman-Morrison formula
        solve = solver_of(cholesky(gram / softness + K.T @ inverse @ K, ridge=0))

        def steps(e1: Array, e2: Array, e3: Array) -> tuple[Array, Array, Array]:
            dx = solve(e1 + A.T @ e2 / softness - K.T @ (inverse @ e3))
            return dx, (e2 - A @ dx) / softness, inverse @ (e3 + K @ dx)

        return steps

    return factorize


def whole(A: Any, K: Any, labels: Array) -> Factorize:
    """Factor all three equations as one sparse matrix, which loses the fewest digits."""
    (m, n), A = A.shape, sp.coo_array(A)
    fixed = sp.block_array([[None, -A.T, K.T], [A, None, None], [-K, None, None]], format="coo")
    pairs = (membership(labels).T @ membership(labels)).tocoo()  # the entries of H
    rows = np.concatenate([fixed.row, np.arange(n + m), n + m + pairs.row])
    columns = np.concatenate([fixed.col, np.arange(n + m), n + m + pairs.col])
    order = reverse_cuthill_mckee(sp.csr_array((np.ones(len(rows)), (rows, columns))), symmetric_mode=True)
    place = np.argsort(order)
    rows, columns = place[rows], place[columns]
    width = int((rows - columns).max())
    # A long column of A, such as a covariate, makes a dense row. Scaled down, it is the last pivot and causes no fill.
    scale = np.where((np.bincount(rows) > DENSE * len(order) ** 0.5) & (order < n), 2.0**-100, 1)

    def factorize(d: Array, v: Array, softness: float) -> Solve:
        H = v[pairs.row] * v[pairs.col] + (pairs.row == pairs.col) * d[pairs.row] ** 2
        values = scale[rows] * np.concatenate([fixed.data, np.full(n, RIDGE), np.full(m, softness or RIDGE), H])
        if width <= BAND:
            band = np.zeros((3 * width + 1, len(order)), order="F")
            band[2 * width + rows - columns, columns] = values
            factors, pivots, _ = dgbtrf(band, width, width, overwrite_ab=True)

            def solve(e: Array) -> Array:
                return dgbtrs(factors, width, width, e, pivots)[0]
        else:
            solve = splu(sp.csc_array((values, (rows, columns)))).solve

        def steps(e1: Array, e2: Array, e3: Array) -> tuple[Array, Array, Array]:
            step = solve(scale * np.concatenate([e1, e2, e3])[order])[place]
            return step[:n], step[n : n + m], step[n + m :]

        return steps

    return factorize
