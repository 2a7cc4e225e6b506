"""The pictures of a solved problem, for `l1lab solve --plot` and the notebook `your_problem`."""

import warnings
from collections.abc import Sequence
from typing import IO, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.wrap import as_linear_map
from l1lab._regression import LassoCV
from l1lab.compendium import _style
from l1lab.compendium._tables import below
from l1lab.result import Result

MANY = 5000  # more marks than this are drawn as pixels, which keeps PDF and SVG files small
NAMED = 30  # so many names fit on an axis


def plot_solution(
    figure: Figure,
    A: Any,
    b: Any,
    result: Result,
    *,
    lam: float | None = None,
    weights: Any = None,
    nonneg: bool = False,
    real: bool = False,
    groups: Any = None,
    joint: bool = False,
    title: str = "",
    names: Sequence[str] = (),
    targets: Sequence[str] = (),
    cv: LassoCV | None = None,
) -> None:
    """Draw the solution, the residual and the certificate on an empty `figure`.

    `lam`, `weights`, `nonneg`, `real`, `groups` and `joint` are those that the solver was given. `names` and `targets`
    name the columns of A and of b. They and `title` are shown as they are, never as TeX. With `cv`, a fourth picture
    shows its error curve. A result with `analysis`, as from `total_variation`, is refused.
    """
    if result.analysis_dual is not None:
        raise ValueError("plot_solution draws penalties on x, and this result has one on Dx")
    A = as_linear_map(A)
    m, n = A.shape
    x = result.x.reshape(n, -1)
    if len(names) not in (0, n) or len(targets) not in (0, x.shape[1]):
        raise ValueError(
            f"names and targets must have {n} and {x.shape[1]} entries, not {len(names)} and {len(targets)}"
        )
    residual = check.numeric("b", b).reshape(m, -1) - A.each(x)
    top, middle, bottom, *extra = figure.subplots(4 if cv else 3)
    figure.suptitle(title, parse_math=False, usetex=False, wrap=False)

    _stems(top, x, "x", targets)
    size = " × ".join(map(str, result.x.shape))
    top.set(xlabel="column of A", title=f"Solution: {np.count_nonzero(x)} nonzeros of {size}")
    if len(names):
        _name_columns(top, x, names)
    _stems(middle, residual, "b − Ax", targets, legend=False)
    middle.set(xlabel="row of A", title=f"Residual: norm {result.residual_norm:.3g}")

    pull = A.each(result.dual.reshape(m, -1), adjoint=True)
    pull = np.maximum(pull.real, 0) if nonneg else pull.real if real else pull
    codes = np.arange(n) if groups is None else np.unique(np.ravel(groups), return_inverse=True)[1]
    bounds = np.ones((n, 1)) if weights is None else check.numeric("weights", weights).reshape(-1, 1)
    if len(bounds) < n:  # one for each group
        bounds = bounds[codes]
    bounds = bounds if lam is None else np.where(np.isinf(bounds), 1.0, lam) * bounds
    shown = bounds > 0  # a column with no penalty has no bound to reach
    share, used = _norms(pull / np.where(shown, bounds, 1), codes, joint), _norms(x != 0, codes, joint) > 0
    # Basis pursuit's dual vector touches its bound. The lasso's is lam times as long.
    if lam is None and result.converged and (shown & used).any() and abs(share[shown].max() - 1) > 0.01 + result.gap:
        raise ValueError("the certificate does not fit: give the lam, weights and other options that the solver had")
    part = "group" if groups is not None else "row of x" if joint else "x"
    for chosen, style, label in [(shown & ~used, ".", f"{part} is zero"), (shown & used, "D", f"{part} is not zero")]:
        bottom.plot(np.nonzero(chosen)[0], share[chosen], style, label=label, rasterized=chosen.sum() > MANY)
    bottom.axhline(1, color="black", lw=0.8, ls="--", label="bound")
    verdict = "Certificate" if result.converged else "Not certified"
    gap = below(result.gap, 1e-9, digits=2)
    bottom.set(xlabel="column of A", ylabel="share of the dual bound", title=f"{verdict}: gap {gap}")
    bottom.set(xlim=top.get_xlim(), ylim=(-0.05, 1.4), yticks=[0, 0.5, 1])
    if len(names) and n <= NAMED:
        _name_columns(bottom, x, names)
    bottom.legend(loc="upper center", ncols=3, borderaxespad=0.1)
    if cv:
        plot_errors(extra[0], cv)


def plot_errors(axes: Axes, cv: LassoCV) -> None:
    """Draw the error curve of `l1lab.lasso_cv`, and its two choices of lam."""
    axes.loglog(cv.lams, cv.error, label="mean ± standard error")
    axes.fill_between(cv.lams, cv.error - cv.standard_error, cv.error + cv.standard_error, alpha=0.2)
    axes.axvline(cv.lam, color="black", ls="--", label="least error")
    axes.axvline(cv.lam_1se, color="black", ls=":", label="within one standard error")
    axes.set(xlabel="lam", ylabel="held-out squared error", title="Cross-validation")
    axes.legend()


def save_solution(file: IO[bytes], kind: str, A: Any, b: Array, result: Result, **options: Any) -> None:
    """Write `plot_solution` as "png", "pdf" or "svg". It needs no display, and leaves the style as it was."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        _style.apply()
        figure = Figure(figsize=(8, (9 if options["names"] else 7.5) + 2 * bool(options["cv"])))
        plot_solution(figure, A, b, result, **options)
        figure.savefig(file, format=kind, dpi=130)


def _norms(values: Array, codes: Array, joint: bool) -> Array:
    """For each entry, the l2 norm of all that are penalized together with it. `codes` numbers each row's group."""
    squares = np.abs(values) ** 2.0
    squares = squares.sum(axis=1, keepdims=True) if joint else squares
    totals = np.zeros_like(squares)
    np.add.at(totals, codes, squares)
    return np.sqrt(totals[codes])


def _stems(axes: Axes, columns: Array, name: str, targets: Sequence[str], legend: bool = True) -> None:
    """A colour for each column, while the palette lasts."""
    (size, k), is_complex = columns.shape, columns.dtype.kind == "c"
    many, apart = np.count_nonzero(columns) > MANY, k <= len(_style.COLOURS)
    marks = []
    for j, values in enumerate(np.hsplit(columns, k if apart else 1)):
        places = np.nonzero(values)[0] + (0.6 * ((j + 0.5) / k - 0.5) if apart else 0)
        heights = np.abs(values[values != 0]) if is_complex else values[values != 0]
        if not many:
            axes.vlines(places, 0, heights, lw=0.8, color=f"C{j}")
        marks += axes.plot(places, heights, ".", color=f"C{j}", rasterized=many)
    if legend and apart and k > 1:
        key = axes.legend(marks, ["b"] * k, loc="upper left", bbox_to_anchor=(1, 1))
        for j, text in enumerate(key.get_texts()):  # set here, since a legend leaves out a label like _a
            text.set(text=_short(targets[j]) if len(targets) else f"column {j} of b", parse_math=False, usetex=False)
    axes.axhline(0, color="black", lw=0.6)
    margin = max(0.5, 0.02 * size)
    axes.set(xlim=(-margin, size - 1 + margin), ylabel=f"|{name}|" if is_complex else name)


def _name_columns(axes: Axes, x: Array, names: Sequence[str]) -> None:
    """Name all the columns, or else those of the largest entries that have room."""
    sizes, n = np.abs(x).max(axis=1), len(names)
    places = list(range(n)) if n <= NAMED else []
    for j in np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), 10 * NAMED)]:
        if all(abs(j - other) >= n / (2 * NAMED) for other in places):
            places.append(j)
    labels = [_short(names[j]) for j in places]
    axes.set_xticks(places, labels, rotation=90, fontsize=8, parse_math=False, usetex=False)


def _short(name: str) -> str:
    name = "".join(c if c.isprintable() else " " for c in str(name))
    return name if len(name) <= 20 else f"{name[:11]}…{name[-8:]}"
