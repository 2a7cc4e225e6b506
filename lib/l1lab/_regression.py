"""The lasso as a regression model: an intercept, standardized columns, and lam by cross-validation.

Hastie, Tibshirani and Friedman, "The elements of statistical learning", describe all three.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.problem import flattened
from l1lab._core.threads import on_one_thread
from l1lab._core.wrap import as_linear_map
from l1lab.solve import lasso_path
from l1lab.solve._forms import Form

GRID = np.geomspace(1, 1e-8, 160).reshape(4, -1)  # shares of the largest lam, in stretches of two decades
SMALL = 2**22  # entries up to which the solver would make a centred operator dense anyway, and for each lam again


@dataclass(frozen=True, repr=False, eq=False)
class LassoCV:
    """The model ``A @ x + intercept`` in the units of A and b, and the cross-validation that chose it.

    Attributes
    ----------
    lam, x, intercept
        The value with the least held-out error, and the model that it gives on all rows.
    lam_1se, x_1se, intercept_1se
        The same for the largest value whose error is within one standard error of the least. This model is sparser.
    lams : ndarray
        The values that were tried, from the largest down.
    error, standard_error : ndarray
        For each of them, the mean of the held-out rows' squared errors, and the standard error of that mean.
    inside : bool
        Whether `lam` lies inside the grid. At either end, a value beyond it may be better.
    converged : bool
        Whether every solve was certified, in every fold.
    """

    lam: float
    x: Array
    intercept: Any
    lam_1se: float
    x_1se: Array
    intercept_1se: Any
    lams: Array
    error: Array
    standard_error: Array
    inside: bool
    converged: bool

    def __repr__(self) -> str:
        edge = "" if self.inside else ", which is an end of the grid"
        return f"LassoCV: lam = {self.lam:.4g}{edge}; lam_1se = {self.lam_1se:.4g}; converged = {self.converged}"


class Standardized:
    """The `A` and `b` to give a solver, and the way back from its x to a model in the original units.

    With `intercept`, b and the columns of A are centred. With `standardize`, the columns are divided by their standard
    deviations; a constant one is left as it is, or out if there is an intercept. Only `rows` are used. A large sparse
    matrix is centred as an operator, and so is never filled in.
    """

    def __init__(self, A: Any, b: Array, intercept: bool, standardize: bool, rows: Any = slice(None)) -> None:
        A = as_linear_map(A)
        m, n = A.shape
        if intercept and sp.issparse(A.matrix) and m * n <= SMALL:
            A = A.dense
        M = None if A.matrix is None else A.matrix[rows]
        scales = np.ones(n)
        if check.flag("standardize", standardize):
            deviations = _deviations(M)
            varies = deviations > 1e-15 * m**0.5 * A.column_norms  # by more than rounding
            scales = np.where(varies, deviations, np.inf if intercept else 1)

        def centred(v: Array) -> Array:
            return v - v.mean(axis=0) if intercept else v

        def forward(x: Array) -> Array:
            return centred(A(x / scales)[rows])

        def adjoint(y: Array) -> Array:
            padded = np.zeros(m, y.dtype)
            np.add.at(padded, rows, centred(y))
            return A.H(padded) / scales

        self._original = A, b, rows, scales, check.flag("intercept", intercept)
        self.b = centred(b[rows])
        if M is None or (intercept and sp.issparse(M)):
            self.A = LinearOperator((len(self.b), n), forward, adjoint, dtype=float)
        else:
            self.A = centred(M) / scales if standardize else centred(M)

    def model(self, solution: Array) -> tuple[Array, Any, Array]:
        """x, the intercept, and the residual on every row of the original A. A path's last axis is kept."""
        A, b, rows, scales, has_intercept = self._original
        x = (solution.T / scales).T
        fitted = A.each(x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])
        residual = (b.T - fitted.T).T
        intercept = residual[rows].mean(axis=0) if has_intercept else 0.0
        return x, intercept, residual - intercept


def _deviations(M: Any) -> Array:
    """The standard deviation of each column of a dense or a CSC matrix."""
    if M is None:
        raise ValueError("standardize needs a matrix; for an operator, give the columns' scales as weights")
    if not sp.issparse(M):
        return M.std(axis=0)
    m, stored, means = M.shape[0], np.diff(M.indptr), M.mean(axis=0)
    squares = abs(M)
    squares.data = abs(M.data - means.repeat(stored)) ** 2
    return np.sqrt((squares.sum(axis=0) + (m - stored) * abs(means) ** 2) / m)


@on_one_thread
def lasso_cv(
    A: Any,
    b: Any,
    lams: Any = None,
    *,
    intercept: bool = False,
    standardize: bool = False,
    folds: Any = 5,
    seed: Any = 0,
    **options: Any,
) -> LassoCV:
    """Choose the lasso's `lam` by how well it predicts rows that were held out, and fit all rows with it.

    The misfit is a sum over rows, so a fold that trains on a share of the rows takes that share of lam.

    Parameters
    ----------
    A, b
        As for `lasso_path`.
    lams : array, optional
        The values to try. By default they fall from the least that makes x zero, two decades at a time, until the
        least error is behind them, or for eight decades.
    intercept : bool
        Fit a constant too, with no penalty.
    standardize : bool
        Penalize each column as if its standard deviation were 1. Centres and scales come from each fold's training
        rows alone. A must be a matrix.
    folds : int or iterable
        The number of parts into which the rows are dealt at random. Or pairs (training rows, test rows), as indices
        or masks, such as the ``split`` of scikit-learn's splitters gives.
    seed : int or Generator
        Deals the rows.
    **options
        Those of `lasso_path`, such as `weights`, `nonneg`, `groups`, `joint` and `tol`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> A = rng.normal(size=(100, 3)) * [1, 1000, 1]
    >>> b = 50 + 2 * A[:, 0] + 0.1 * rng.normal(size=100)
    >>> model = lasso_cv(A, b, intercept=True, standardize=True)
    >>> np.flatnonzero(model.x_1se), round(model.intercept_1se), model.converged
    (array([0]), 50, True)
    """
    A = as_linear_map(A)
    m, n = A.shape
    splits = _splits(folds, m, seed)
    b = flattened(A, b).squeeze()
    Form(A, b)  # checks the data before centring can spread a NaN
    if (b == b[0]).all():
        raise ValueError("b is constant, so there is nothing to predict")

    whole = Standardized(A, b, intercept, standardize)
    usual = lasso_path(whole.A, whole.b, lams, **options).lams
    curve = np.empty((3, 0))
    converged = True
    for stretch in usual[0] * GRID if lams is None else [np.unique(usual)[::-1]]:
        misses = []
        for train, test in splits:
            part = Standardized(A, b, intercept, standardize, train)
            path = lasso_path(part.A, part.b, stretch * len(train) / m, **options)
            converged &= all(path.converged)
            _, _, residual = part.model(path.x)
            misses.append(residual[test])
        squares = np.abs(np.vstack(misses)) ** 2
        squares = squares.sum(axis=1) if b.ndim > 1 else squares  # for each held-out row and each lam
        curve = np.c_[curve, [stretch, squares.mean(axis=0), squares.std(axis=0, ddof=1) / len(squares) ** 0.5]]

        tried, error, standard_error = curve
        best, last = error.argmin(), len(error) - 1
        close = error <= error[best] + standard_error[best]
        # A level curve can fall again while most columns are still out, as when their units differ widely.
        may_fall = close[last] and np.count_nonzero(path.x[..., -1]) < min(m, n) / 2
        if best < last and not may_fall:
            break

    lam, lam_1se = tried[best], tried[close.argmax()]
    path = lasso_path(whole.A, whole.b, [lam, lam_1se], **options)
    least, sparser = (whole.model(path.x[..., i])[:2] for i in (0, 1))
    converged &= all(path.converged)
    inside = bool(0 < best < last)
    return LassoCV(lam, *least, lam_1se, *sparser, tried, error, standard_error, inside, converged)


def _splits(folds: Any, m: int, seed: Any) -> list[tuple[Array, Array]]:
    """The training rows and the test rows of each fold."""
    if not np.iterable(folds):
        if check.count("folds", folds, at_least=2) > m:
            raise ValueError(f"{folds} folds need at least {folds} rows, but A has {m}")
        fold = np.random.default_rng(seed).permutation(m) % folds
        folds = [(fold != k, fold == k) for k in np.unique(fold)]
    rows = np.arange(m)
    try:
        splits = [(rows[train], rows[test]) for train, test in folds]
        disjoint = all(len(train) and not np.isin(test, train).any() for train, test in splits)
        if disjoint and sum(len(test) for _, test in splits) > 1:
            return splits
    except (TypeError, ValueError, IndexError):
        pass
    raise ValueError(
        f"folds must be a number, or pairs (training rows, test rows) of disjoint lists of A's {m} rows, "
        "which test at least two rows in all"
    )
