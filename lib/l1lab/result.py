"""The answer that every solver returns."""

from dataclasses import dataclass, field
from html import escape

import numpy as np

from l1lab._core.checks import Array

INFEASIBLE = "infeasible: no x meets the constraint"


class ConvergenceWarning(UserWarning):
    """A solver stopped before its stop rule was met."""


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A solution, and the evidence for it.

    For several right-hand sides, `x` and `dual` have a column for each. Then `converged` covers all of them,
    `gap` is the worst, `residual_norm` is the Frobenius norm, and the counts are sums.

    Attributes
    ----------
    x : ndarray
        The solution.
    dual : ndarray
        A dual-feasible vector y. It bounds the optimum from below; see `l1lab.certify`.
    converged : bool
        Whether the stop rule was met. In `basis_pursuit` and `lasso` that rule is the certificate.
    gap : float
        Relative distance between the objective at `x` and the bound from `dual`.
    residual_norm : float
        The l2 norm of ``A @ x - b``.
    n_iter : int
        Iterations taken.
    n_matvec : int
        Applications of the whole of A or its adjoint, the checks before and after included.
    message : str
        Why the solver stopped.
    analysis_dual : ndarray or None
        With an analysis operator D, the vector u with Aᴴy = Dᴴu that completes the proof.
    """

    x: Array
    dual: Array
    converged: bool
    gap: float
    residual_norm: float
    n_iter: int
    n_matvec: int
    message: str
    analysis_dual: Array | None = field(default=None, kw_only=True)

    @property
    def status(self) -> str:
        """One of "solved", "infeasible" and "stopped short". Unlike the wording of `message`, these stay."""
        return "solved" if self.converged else "infeasible" if INFEASIBLE in self.message else "stopped short"

    def _rows(self) -> dict[str, str]:
        return {
            "converged": str(self.converged),
            "message": self.message,
            "x": f"{np.count_nonzero(self.x)} nonzeros of {self.x.size}, l1 norm {np.abs(self.x).sum():.6g}",
            "residual_norm": f"{self.residual_norm:.3g}",
            "gap": f"{self.gap:.2g}",
            "n_iter": str(self.n_iter),
            "n_matvec": str(self.n_matvec),
        }

    def __repr__(self) -> str:
        return "\n".join(f"{name:>13}: {text}" for name, text in self._rows().items())

    def _repr_html_(self) -> str:
        row = '<tr><th>{}</th><td style="text-align:left">{}</td></tr>'
        return f"<table>{''.join(row.format(k, escape(v)) for k, v in self._rows().items())}</table>"


@dataclass(frozen=True, repr=False, eq=False)
class LassoPath:
    """The lasso's solutions for many values of lam. Each array has a last axis that runs over `lams`.

    Attributes
    ----------
    lams : ndarray
        The values, in the order in which they were given.
    x : ndarray
        The solutions, of shape (n, len(lams)).
    dual, converged, gap, residual_norm, analysis_dual
        As in `Result`, for each value.
    n_matvec : int
        Applications of the whole of A or its adjoint, for all values together.
    """

    lams: Array
    x: Array
    dual: Array
    converged: Array
    gap: Array
    residual_norm: Array
    n_matvec: int
    analysis_dual: Array | None = None

    def __repr__(self) -> str:
        span = f"{self.lams.size} values of lam from {self.lams[0]:.3g} to {self.lams[-1]:.3g}"
        return f"LassoPath: {span}, {self.converged.sum()} certified"
