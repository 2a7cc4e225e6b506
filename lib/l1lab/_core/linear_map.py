"""One counted form for every kind of A that a user can pass."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh_tridiagonal

from l1lab._core.checks import Array
from l1lab._core.threads import multiply

Apply = Callable[[Array], Array]


def dot(u: Array, v: Array) -> float:
    """The real inner product Re⟨u, v⟩."""
    return float(np.vdot(u, v).real)


def norm(v: Array) -> float:
    """The l2 norm, in one pass."""
    return dot(v, v) ** 0.5


def peak(v: Array) -> float:
    """The largest magnitude."""
    return float(np.abs(v).max())


def probe(size: int, complex_: bool = False, seed: int = 0) -> Array:
    """A fixed pseudo-random vector with entries of variance 1."""
    values = np.random.default_rng([seed, size]).uniform(-(3**0.5), 3**0.5, size * (1 + complex_))
    return values.view(complex) / 2**0.5 if complex_ else values


@dataclass(eq=False)
class LinearMap:
    """``A(x)`` applies A and ``A.H(y)`` its adjoint. Both return a fresh array and add one to `count`.

    A map made from another by wrapping its calls is counted there too.
    """

    shape: tuple[int, int]
    forward: Apply
    adjoint: Apply
    is_complex: bool
    matrix: Any = None  # the dense or CSC matrix behind it, if there is one
    _: KW_ONLY
    source: Any = None  # the operator that the user gave, which may reveal a structure
    block: "LinearMap | None" = None  # for joint recovery: the map that this one applies to each column of X
    real_linear: bool = False  # it is complex, but linear over the reals only
    real_domain: bool = False  # and it takes real vectors only
    noise: float = 0.0  # its relative rounding error, if that was found to be more than float64's
    is_orthonormal: bool = False  # its rows are, by construction
    norm_bound: float | None = None  # a close upper bound on its norm, if one is known
    known_echo: tuple[Array, Array] | None = None  # from the test of its adjoint
    count: int = 0

    def __post_init__(self) -> None:
        self.facts: dict[Any, Any] = {}  # what has been found out about its structure
        self._correlated: tuple[Array, Array] | None = None

    def __call__(self, x: Array) -> Array:
        return self._apply(self.forward, x)

    def H(self, y: Array) -> Array:
        return self._apply(self.adjoint, y)

    def _apply(self, function: Apply, v: Array) -> Array:
        self.count += 1
        if v.dtype.kind == "c" and not self.is_complex:  # a real operator may drop imaginary parts
            return function(v.real.copy()) + 1j * function(v.imag.copy())
        return function(v)

    def each(self, V: Array, adjoint: bool = False) -> Array:
        """A, or its adjoint, on each column of V."""
        apply = self.H if adjoint else self
        if self.matrix is None:
            return np.stack([apply(v.copy()) for v in V.T], axis=1)
        self.count += V.shape[1] - 1
        return apply(V)

    def correlation(self, b: Array) -> Array:
        """Aᴴb. It is kept for the last b, so do not modify either."""
        if self._correlated is None or self._correlated[0] is not b:
            self._correlated = b, self.H(b)
        return self._correlated[1]

    @cached_property
    def echo(self) -> tuple[Array, Array]:
        """A probe y, and Aᴴy. Do not modify them."""
        if self.known_echo:
            return self.known_echo
        y = probe(self.shape[0], self.is_complex)
        return y, self.H(y)

    @cached_property
    def frame(self) -> float | None:
        """The c for which A Aᴴ = c I, or None if there is none. It is 1 for orthonormal rows."""
        if self.is_orthonormal:
            return 1.0
        y, image = self.echo[0], self(self.echo[1])
        c = dot(y, image) / dot(y, y)
        return c if c > 0 and norm(image - c * y) <= max(1e-10, 10 * self.noise) * c * norm(y) else None

    @cached_property
    def row_squares(self) -> Array | None:
        """If A is square and A Aᴴ = diag(c), as for a wavelet basis or a diagonal, that c. Then A⁻¹z = Aᴴ(z/c)."""
        m, n = self.shape
        if m != n:
            return None
        c = self(self.H(np.ones(m))).real
        v, image = self.echo
        return c if c.all() and norm(self(image) / c - v) <= max(1e-10, 10 * self.noise) * norm(v) else None

    @cached_property
    def gain(self) -> float:
        """The root mean square of the columns' norms, from one probe."""
        m, n = self.shape
        return (m / n) ** 0.5 if self.is_orthonormal else norm(self.echo[1]) / n**0.5

    @cached_property
    def overlaps(self) -> Array:
        """One column's inner products with all columns, turned so that its own is first.

        The column lies in the last quarter, among a wavelet basis' finest, and off the borders of an image.
        """
        index = np.array([int(0.7913 * self.shape[1])])
        return np.roll(self.H(self.columns(index)[:, 0]), -index[0])

    @cached_property
    def dense(self) -> "LinearMap":
        """The same map with a dense `matrix`. Its applications count here too."""
        m, n = self.shape
        if self.matrix is not None:
            return from_matrix(self.matrix.toarray() if sp.issparse(self.matrix) else self.matrix, parent=self)
        if n <= m:
            return from_matrix(self.columns(np.arange(n)), parent=self)
        return from_matrix(np.array([self.H(np.eye(1, m, i)[0]).conj() for i in range(m)]), parent=self)

    @cached_property
    def norm(self) -> float:
        """The largest singular value, by Lanczos iteration on A Aᴴ, to about six digits."""
        if self.norm_bound is not None:
            return self.norm_bound
        if self.frame is not None:
            return self.frame**0.5
        q = probe(self.shape[0], self.is_complex)
        q, previous = q / norm(q), np.zeros_like(q)
        diagonal, beside, top = [], [0.0], 0.0
        for _ in range(200):
            w = self(self.H(q)) - beside[-1] * previous
            diagonal.append(dot(q, w))
            w -= diagonal[-1] * q
            last, top = top, eigvalsh_tridiagonal(diagonal, beside[1:])[-1]
            beside.append(norm(w))
            if top - last <= 1e-8 * top or beside[-1] <= 1e-12 * top:
                break
            q, previous = w / beside[-1], q
        return float(top) ** 0.5

    @cached_property
    def column_norms(self) -> Array:
        """The l2 norm of each column: exact for a matrix, a rough estimate from probes for an operator."""
        if self.matrix is None:
            others = (np.abs(self.H(probe(self.shape[0], seed=i))) ** 2 for i in range(2, 9))
            return np.sqrt(sum(others, np.abs(self.echo[1]) ** 2) / 8)
        if sp.issparse(self.matrix):
            M = self.matrix
            return np.sqrt(
                sp.csr_array((np.abs(M.data) ** 2, M.indices, M.indptr), M.shape[::-1]) @ np.ones(M.shape[0])
            )
        return np.sqrt(np.einsum("ij,ij->j", self.matrix.conj(), self.matrix).real)

    def columns(self, indices: Array) -> Array:
        """The chosen columns as a dense array. Each costs an operator one application."""
        if sp.issparse(self.matrix):
            return self.matrix[:, indices].toarray()
        if self.matrix is not None:
            return self.matrix.T[indices].T if self.matrix.flags.f_contiguous else self.matrix.take(indices, 1)
        block = np.empty((self.shape[0], len(indices)), complex if self.is_complex else float, order="F")
        for place, index in enumerate(indices):
            unit = np.zeros(self.shape[1], block.dtype)
            unit[index] = 1
            block[:, place] = self(unit)
        return block


def from_matrix(M: Any, parent: LinearMap | None = None) -> LinearMap:
    """Wrap a dense or sparse matrix that needs no checks. `parent`, of which it is a copy, keeps the count."""
    M = M.tocsc() if sp.issparse(M) else M
    transposed = M.T

    def product(matrix: Any, v: Array) -> Array:
        if parent is not None:
            parent.count += v.size // len(v)
        return multiply(matrix, v)

    def adjoint(y: Array) -> Array:
        return product(transposed, y.conj()).conj()

    return LinearMap(M.shape, partial(product, M), adjoint, M.dtype.kind == "c", M)
