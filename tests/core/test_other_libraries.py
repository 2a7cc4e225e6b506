"""Values, operators and thread pools of other libraries. Stand-ins have the attributes that matter."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse.linalg
from oracles import error

import l1lab
from l1lab._core import threads
from l1lab.generators import gaussian_matrix

M = gaussian_matrix(12, 20, 0)
b = M[:, :2].sum(axis=1)


class Tensor:
    """Like an array of xarray or torch, it is neither a NumPy array nor a number."""

    def __init__(self, value):
        self.shape, self.item = np.shape(value), np.asarray(value).item


class SigPyOperator:
    def __init__(self, M, oshape, ishape):
        self.M, self.oshape, self.ishape = M, oshape, ishape

    def __call__(self, x):
        assert list(x.shape) == self.ishape
        return (self.M @ x.ravel()).reshape(self.oshape)

    @property
    def H(self):
        return SigPyOperator(self.M.T, self.ishape, self.oshape)


class ODLOperator:
    """Its adjoint belongs to inner products that are weighted by the volume of a cell."""

    def __init__(self, M, range, domain):
        self.M, self.range, self.domain = M, range, domain

    def __call__(self, x):
        assert x.shape == self.domain.shape
        return SimpleNamespace(asarray=lambda: (self.M @ x.ravel()).reshape(self.range.shape))

    @property
    def adjoint(self):
        return ODLOperator(self.M.T * self.range.cell / self.domain.cell, self.domain, self.range)


def space(shape, cell):
    one = SimpleNamespace(norm=lambda: (cell * np.prod(shape)) ** 0.5)
    return SimpleNamespace(shape=shape, size=np.prod(shape), cell=cell, one=lambda: one)


def test_an_array_of_one_entry_is_a_number():
    given = l1lab.lasso(M, b, Tensor(0.1), max_iter=Tensor(500), nonneg=Tensor(True))
    assert np.array_equal(given.x, l1lab.lasso(M, b, 0.1, max_iter=500, nonneg=True).x)


@pytest.mark.parametrize("lam", [Tensor([0.1, 0.2]), Tensor(True), Tensor(1j), Tensor("0.1"), np.ma.masked])
def test_other_arrays_are_not(lam):
    with pytest.raises((TypeError, ValueError), match="lam must be"):
        l1lab.methods.ista(M, b, lam)


@pytest.mark.parametrize(
    ("library", "A"),
    [("SigPy", SigPyOperator(M, [3, 4], [4, 5])), ("ODL", ODLOperator(M, space((3, 4), 0.5), space((4, 5), 0.01)))],
)
def test_the_message_for_a_foreign_operator_has_code_that_wraps_it(library, A):
    with pytest.raises(TypeError, match=library) as refusal:
        l1lab.lasso(A, b, 0.1)
    wrapped = eval(str(refusal.value).split("wrap it as ")[1], {"A": A, "np": np, "scipy": scipy})
    assert error(l1lab.lasso(wrapped, b, 0.1).x, l1lab.lasso(M, b, 0.1).x) < 1e-6


def test_a_blas_whose_threads_cannot_be_counted_is_left_alone(monkeypatch):
    monkeypatch.setattr(threads, "_libraries", lambda: [SimpleNamespace(num_threads=None, set_num_threads=pytest.fail)])
    assert l1lab.lasso(M, b, 0.1).converged
