"""The public solvers, and the public check of anyone's answer."""

from dataclasses import replace
from typing import Any

import numpy as np

from l1lab._core import checks as check
from l1lab._core.certificate import Certificate, judge
from l1lab._core.checks import Array
from l1lab._core.driver import Callback
from l1lab._core.problem import Problem
from l1lab._core.threads import on_one_thread
from l1lab._core.wrap import as_linear_map
from l1lab.operators import Shape, _grid, gradient
from l1lab.result import LassoPath, Result
from l1lab.solve._forms import Form
from l1lab.solve._named import BASIS_PURSUIT, LASSO
from l1lab.solve._run import Runner


@on_one_thread
def basis_pursuit(
    A: Any,
    b: Any,
    *,
    eps: float = 0.0,
    weights: Any = None,
    nonneg: bool = False,
    groups: Any = None,
    analysis: Any = None,
    real: bool = False,
    joint: bool = False,
    method: str = "auto",
    tol: float = 1e-9,
    max_iter: int | None = None,
    x0: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Minimize ‖x‖₁ subject to ‖Ax − b‖₂ ≤ eps, and prove that the answer is optimal.

    Parameters
    ----------
    A : array, sparse matrix or operator
        Real or complex. An operator is anything with ``shape``, ``matvec`` and ``rmatvec``.
    b : array
        One entry for each row of A. A matrix of k columns poses k problems, and x then has k columns.
    eps : float
        The misfit allowed. For noise of standard deviation σ in each of m entries, about σ√m.
    weights : array, optional
        Minimize Σ weights·|x| instead. A zero frees an entry, and infinity bars it. With `groups`, give
        one for each group in the sorted order of the labels, or one for each entry, equal within a group.
    nonneg : bool
        Keep x real and not negative.
    groups : array, optional
        One label for each penalized entry, in any order. The penalty is then the sum of the groups' l2 norms.
    analysis : array, sparse matrix or operator, optional
        Put the penalty on Dx, for this D. `weights` and `groups` then refer to Dx.
    real : bool
        Keep x real, though A or b is complex.
    joint : bool
        Take a matrix b as one problem: the penalty is the sum of the l2 norms of x's rows, and the misfit is
        the Frobenius norm.
    method : str
        "auto", or a paper's method: "gelma", "bregman", "linearized_bregman", "proximity",
        "rescaled_descent" or "nesta". All are held to the same certificate.
    tol : float
        The largest relative duality gap, and relative infeasibility, that counts as converged.
    max_iter : int, optional
        A limit on the iterations, summed over the solver's stages, for each problem.
    x0 : array, optional
        A starting point, such as the solution of a nearby problem.
    callback : callable, optional
        Called with a copy of each iterate. Returning True stops the solver.

    Returns
    -------
    Result
        `converged` is true only if the certificate holds on your A and b; see `certify`.

    Warns
    -----
    ConvergenceWarning
        If it stops short, in which case it returns its best iterate. If no x meets the constraint,
        the message gives the least eps that would work.

    Examples
    --------
    >>> result = basis_pursuit([[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]], [2.0, 2.0])
    >>> result.x.round(12), result.converged
    (array([0., 0., 2.]), True)
    """
    check.choice("method", method, ["auto", *BASIS_PURSUIT])
    form = Form(
        A, b, eps=eps, x0=x0, weights=weights, nonneg=nonneg, groups=groups, analysis=analysis, real=real, joint=joint
    )
    return Runner(form, method, tol, max_iter).all(callback)


@on_one_thread
def lasso(
    A: Any,
    b: Any,
    lam: float,
    *,
    weights: Any = None,
    nonneg: bool = False,
    groups: Any = None,
    analysis: Any = None,
    real: bool = False,
    joint: bool = False,
    method: str = "auto",
    tol: float = 1e-9,
    max_iter: int | None = None,
    x0: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Minimize ½‖Ax − b‖₂² + lam‖x‖₁, and prove that the answer is optimal.

    There is no intercept and no factor 1/m. From ``lam = max|Aᴴb|`` upwards the answer is 0.
    `method` is "auto", "ista", "fista", "fpc", "gpsr_basic" or "gpsr_bb". The other arguments and the
    result are those of `basis_pursuit`.

    Examples
    --------
    >>> lasso([[1.0, 0.0], [0.0, 1.0]], [3.0, 0.5], 1.0).x.round(12)
    array([2., 0.])
    """
    check.choice("method", method, ["auto", *LASSO])
    form = Form(
        A,
        b,
        lam=check.number("lam", lam),
        x0=x0,
        weights=weights,
        nonneg=nonneg,
        groups=groups,
        analysis=analysis,
        real=real,
        joint=joint,
    )
    return Runner(form, method, tol, max_iter).all(callback)


@on_one_thread
def total_variation(
    A: Any,
    b: Any,
    shape: Shape,
    *,
    eps: float = 0.0,
    lam: float | None = None,
    isotropic: bool = True,
    real: bool = False,
    nonneg: bool = False,
    joint: bool = False,
    tol: float = 1e-6,
    max_iter: int | None = None,
    x0: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Minimize the total variation TV(x) subject to ‖Ax − b‖₂ ≤ eps; or, with `lam`, ½‖Ax − b‖₂² + lam·TV(x).

    x is a signal, image or volume of this `shape`, flattened row by row. TV sums the length of
    `l1lab.operators.gradient` over the samples: its l2 norm if `isotropic`, else its l1 norm. With
    `joint`, the columns of b are channels that share their edges. The other arguments and the result
    are those of `basis_pursuit`.

    Examples
    --------
    >>> total_variation(np.eye(4), [0.0, 0.0, 3.0, 3.0], 4, lam=1.0).x.round(4)
    array([0.5, 0.5, 2.5, 2.5])
    """
    grid = _grid(shape, "shape")
    size = int(np.prod(grid))
    if len(grid) > 3 or size < 2:
        raise ValueError(f"shape must have 1 to 3 dimensions and at least two samples, not {grid}")
    A = as_linear_map(A)
    if A.shape[1] != size:
        raise ValueError(f"shape {grid} has {size} samples, but A has {A.shape[1]} columns")
    if np.shape(x0) == grid and np.size(b) == A.shape[0]:
        x0 = np.ravel(x0)
    groups = np.tile(np.arange(size), len(grid)) if check.flag("isotropic", isotropic) else None
    form = Form(
        A,
        b,
        eps=eps,
        lam=lam,
        x0=x0,
        nonneg=nonneg,
        groups=groups,
        analysis=gradient(grid),
        real=real,
        joint=joint,
        grid=grid,
    )
    return Runner(form, "auto", tol, max_iter).all(callback)


@on_one_thread
def lasso_path(
    A: Any,
    b: Any,
    lams: Any = None,
    *,
    weights: Any = None,
    nonneg: bool = False,
    groups: Any = None,
    analysis: Any = None,
    real: bool = False,
    joint: bool = False,
    tol: float = 1e-9,
    max_iter: int | None = None,
) -> LassoPath:
    """Solve `lasso` for each of `lams`, with a certificate for each, much faster than a loop would.

    `lams` may be in any order. By default they are 100 values that fall geometrically, from the least at which
    every penalized entry is 0 to a hundredth of that. With `analysis` they must be given. A matrix b needs
    `joint`. The other arguments are those of `basis_pursuit`.

    Returns
    -------
    LassoPath
        The solution for ``lams[k]`` is ``x[..., k]``, and ``converged[k]`` says whether it is certified.

    Examples
    --------
    >>> lasso_path(np.eye(2), [3.0, 1.0], [2.0, 0.5]).x.round(12)
    array([[1. , 2.5],
           [0. , 0.5]])
    """
    form = Form(A, b, lam=1.0, weights=weights, nonneg=nonneg, groups=groups, analysis=analysis, real=real, joint=joint)
    if len(form.B) > 1:
        raise ValueError("lasso_path takes several right-hand sides only with joint=True; else call it for each")
    runner = Runner(form, "auto", tol, max_iter)
    start = None
    if lams is None:
        first, start = _beginning(runner)
        lams = first * np.geomspace(1, 0.01, 100)
    lams = check.numeric("lams", lams)
    if lams.ndim != 1 or not lams.size or lams.dtype.kind == "c" or not (np.isfinite(lams) & (lams >= 0)).all():
        raise ValueError("lams must be a list of finite real numbers, none of them negative")
    return runner.path(lams.copy(), start)


def _beginning(runner: Runner) -> tuple[float, Array | None]:
    """The least lam at which every penalized entry is 0, and the free entries there."""
    problem = runner.form.problem
    if problem.analysis is not None:
        raise ValueError("lams must be given with analysis, since no formula says where its path begins")
    if problem.weights is None or problem.weights.all():
        return float(problem.penalty.dual_norm(problem.correlation)) or 1.0, None
    x = runner.one(replace(problem, lam=0.0, weights=np.where(problem.weights > 0, np.inf, 0))).x
    g = problem.A.H(problem.b - problem.A(x))
    return float(problem.penalty.dual_norm(g)) * (1 + 1e-8) or 1.0, x  # the margin covers the error of that fit


@on_one_thread
def certify(
    A: Any,
    b: Any,
    x: Any,
    dual: Any = None,
    *,
    eps: float = 0.0,
    lam: float | None = None,
    weights: Any = None,
    nonneg: bool = False,
    groups: Any = None,
    analysis: Any = None,
    real: bool = False,
    joint: bool = False,
    analysis_dual: Any = None,
    tol: float = 1e-9,
) -> Certificate:
    """Check how close to optimal `x` is, whichever solver it came from.

    The problem is the lasso if `lam` is given, and basis pursuit otherwise. Any vector y, once scaled so
    that |Aᴴy| ≤ weights (times lam, for the lasso), bounds the optimum from below: by Re⟨b, y⟩ − eps‖y‖
    for basis pursuit, and by Re⟨b, y⟩ − ‖y‖²/2 for the lasso. The gap is the distance from that bound.

    With `dual` the check costs a few products with A, and trusts no solver. Without it, the problem is
    solved to find the best y, so that the gap is the true excess of x's objective.

    With `analysis`, the weights bound a second vector u, with Aᴴy = Dᴴu: give it as `analysis_dual`, or the
    problem is solved to find a pair. The other arguments are those of `basis_pursuit`.

    Examples
    --------
    >>> A, b = [[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]], [2.0, 2.0]
    >>> certify(A, b, [0, 0, 2]).optimal, round(certify(A, b, [2, 2, 0]).gap, 9)
    (True, 0.5)
    """
    form = Form(
        A, b, eps=eps, lam=lam, weights=weights, nonneg=nonneg, groups=groups, analysis=analysis, real=real, joint=joint
    )
    tol = check.number("tol", tol)
    if analysis_dual is not None and (analysis is None or dual is None):
        raise ValueError("analysis_dual goes with analysis and dual")
    X = form.inward("x", x, "x", judged=True)
    Y = None if dual is None else form.inward("dual", dual, "b")
    U = None if analysis_dual is None else form.inward("analysis_dual", analysis_dual, "u")
    loosest = 1e-9 if analysis is None else np.inf  # a tight gap can take long with a penalty on Dx
    runner = Runner(form, "auto", np.clip(tol / 10, 1e-12, loosest), None)

    def one(i: int, problem: Problem) -> Certificate:
        y = None if Y is None else Y[i]
        u = None if U is None else U[i]
        if y is None or (u is None and analysis is not None):
            found = runner.one(problem)  # any pair that it reaches gives a true bound
            y, u = found.dual, found.analysis_dual
        proof = judge(problem, X[i], y, tol, u)
        complex_x = X[i].dtype.kind == "c" and form.is_real and X[i].imag.any()
        return replace(proof, optimal=False, gap=np.inf, objective=np.inf) if complex_x else proof

    proofs = [one(i, replace(form.problem, b=row) if i else form.problem) for i, row in enumerate(form.B)]

    def each(name: str) -> Array:
        return np.array([getattr(proof, name) for proof in proofs])

    return Certificate(
        all(proofs),
        float(each("gap").max()),
        float(each("infeasibility").max()),
        float(each("objective").sum()),
        float(each("lower_bound").sum()),
        float(np.linalg.norm(each("residual_norm"))),
        form.outward(each("dual"), "b"),
        None if analysis is None else form.outward(each("analysis_dual"), "u"),
    )
