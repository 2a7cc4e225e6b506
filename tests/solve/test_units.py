"""Libraries of monomials, whose columns differ by many decades."""

import itertools

import numpy as np
import pytest
from oracles import proves
from scipy.integrate import solve_ivp
from test_solve import solve

import l1lab


def lorenz_library(degree, units):
    def flow(_, v):
        return [10 * (v[1] - v[0]), v[0] * (28 - v[2]) - v[1], v[0] * v[1] - 8 / 3 * v[2]]

    states = solve_ivp(flow, (0, 10), [-8, 7, 27], t_eval=np.linspace(0, 10, 2000), rtol=1e-8).y
    powers = [p for p in itertools.product(range(degree + 1), repeat=3) if sum(p) <= degree]
    A = np.column_stack([np.prod((states.T * units) ** np.array(p), axis=1) for p in powers])
    noise = np.random.default_rng(0).standard_normal(2000)
    return A, flow(0, states)[1] + noise, np.linalg.norm(noise)


@pytest.mark.parametrize("degree", [4, 5])
def test_monomials_in_plain_units_are_certified(degree):
    A, b, noise = lorenz_library(degree, [1, 1, 1])
    for options in ({"eps": noise}, {"lam": 2.0}):
        assert proves(A, b, solve(A, b, **options), tol=1e-8, **options)


def test_monomials_are_certified_whatever_the_last_bits():
    A, b, _ = lorenz_library(5, [1, 1, 1])
    rng = np.random.default_rng(1)
    for _ in range(20):
        assert solve(A * (1 + 2e-16 * rng.standard_normal(A.shape)), b, lam=2.0).converged


def test_monomials_in_wild_units_name_the_scales_and_a_remedy_that_works():
    A, b, _ = lorenz_library(5, [0.01, 1, 100])
    with pytest.warns(l1lab.ConvergenceWarning, match=r"columns range from .* to .*e\+1\d.* weights"):
        solve(A, b, lam=2)
    assert solve(A, b, lam=2, weights=np.linalg.norm(A, axis=0)).converged


@pytest.mark.parametrize("fit", [{"lam": 1.0}, {"eps": 1.0}], ids=str)
def test_a_weight_whose_square_underflows_stops_short_without_a_crash(fit):
    rng = np.random.default_rng(0)
    A, weights = rng.standard_normal((20, 30)), np.r_[1e-300, np.ones(29)]
    with pytest.warns(l1lab.ConvergenceWarning):
        result = (l1lab.lasso if "lam" in fit else l1lab.basis_pursuit)(
            A, 5 * A[:, 0] + A[:, 1], weights=weights, **fit
        )
    assert result.status == "stopped short"
