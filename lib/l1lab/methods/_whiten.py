"""Whitening: turn correlated noise into the white noise that the l2 misfit assumes."""

from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.sparse.linalg import LinearOperator

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.linear_map import peak
from l1lab._core.problem import checked

ASYMMETRY = 1e-8  # relative; a covariance computed in double precision is symmetric to far better than this


def whiten(A: Any, b: Any, covariance: Any) -> tuple[Any, Array]:
    """Return (WA, Wb), in which noise with this m × m `covariance` R has become white with variance 1.

    W is the inverse of R's Cholesky factor, so ‖W(Ax − b)‖ = ‖R^(−1/2)(Ax − b)‖. The unknown x is
    unchanged: pass the pair to any solver. WA is dense if A is, and otherwise a `LinearOperator`.

    >>> whiten([[2.0, 4.0], [3.0, 0.0]], [2.0, 6.0], [[4.0, 0.0], [0.0, 9.0]])[1]
    array([1., 2.])
    """
    problem = checked(A, b)
    A, b = problem.A, problem.b
    m = b.size
    R = check.numeric("covariance", covariance)
    if R.shape != (m, m):
        raise ValueError(f"covariance must have shape {(m, m)}, as A has {m} rows, not {R.shape}")
    check.finite("covariance", R)
    if peak(R - R.conj().T) > ASYMMETRY * peak(R):
        raise ValueError("covariance must be symmetric, or Hermitian if it is complex")
    try:
        L = cholesky(R, lower=True)
    except LinAlgError:
        raise ValueError("covariance must be positive definite") from None

    def W(v: Array, trans: str = "N") -> Array:
        return solve_triangular(L, v, trans=trans, lower=True, check_finite=False)

    if isinstance(A.matrix, np.ndarray):
        return W(A.matrix), W(b)
    dtype = np.result_type(L, complex if A.is_complex else float)
    operator = LinearOperator(
        A.shape,
        lambda x: W(A(np.ravel(x).astype(np.result_type(x, float)))),
        lambda y: A.H(W(np.ravel(y), "C")),
        dtype=dtype,
    )
    return operator, W(b)
