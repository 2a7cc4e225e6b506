"""Message passing and L-BFGS are the textbook's iterations, and each solves its problems alone."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import complex_gaussian, error
from test_solve import only, solve

from l1lab._core.problem import checked
from l1lab.generators import gaussian_matrix, random_dct, sparse_signal
from l1lab.operators import partial_fourier
from l1lab.solve._stages import message_passing, quasi_newton

DENOISERS = {
    message_passing.SOFT: lambda v, t: np.sign(v) * np.maximum(abs(v) - t, 0),
    message_passing.GARROTE: lambda v, t: np.where(abs(v) > t, v - t**2 / v.conj(), 0),
}


@pytest.mark.parametrize("power", DENOISERS)
@pytest.mark.parametrize("matrix", [gaussian_matrix, complex_gaussian])
def test_message_passing_has_the_onsager_term_of_its_denoiser(matrix, power, monkeypatch):
    monkeypatch.setattr(message_passing, "SETTLED", 0)
    A, eta = matrix(200, 500, 0), DENOISERS[power]
    A /= np.linalg.norm(A, axis=0)
    b = A @ sparse_signal(500, 20, 1)
    problem = checked(A, b)
    problem.A.gain = 1.0  # in place of its estimate
    amp = message_passing._AMP(problem)
    x, z = np.zeros(500), b
    for _ in range(4):
        v, t = x + A.conj().T @ z, 2 * np.linalg.norm(z) / 200**0.5
        directions = [1e-7, 1e-7j] if np.iscomplexobj(A) else [1e-7]
        divergence = np.mean([((eta(v + h, t) - eta(v - h, t)) / (2 * h)).real.sum() for h in directions])
        x = eta(v, t)
        z = b - A @ x + divergence / 200 * z
        amp.iterate(*amp.candidates(t), t, power)
        assert error(amp.x, x) < 1e-6
        assert error(amp.z, z) < 1e-6


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("options", [{}, {"nonneg": True}, {"eps": 0.05}, {"lam": 0.003}])
@pytest.mark.parametrize(
    "A", [random_dct(512, 2048, 0), partial_fourier(2048, np.random.default_rng(0).random(2048) < 0.25)]
)
def test_message_passing_alone_earns_the_certificate(A, options, weighted, monkeypatch):
    x = abs(sparse_signal(2048, 40, 1, decades=1))
    weights = np.where((x == 0) & (np.arange(2048) < 50), np.inf, np.linspace(0.8, 1.2, 2048))
    only(monkeypatch, message_passing)
    result = solve(A, A @ x, weights=weights if weighted else None, **options)
    assert result.converged
    assert result.n_matvec < 200
    assert error(result.x, x) < (0.05 if options.keys() & {"eps", "lam"} else 1e-8)


@pytest.mark.parametrize("groups", [None, np.arange(12) // 3])
def test_the_two_loops_multiply_by_the_matrix_of_bfgs(groups):
    rng, lam, identity = np.random.default_rng(0), 0.7, np.eye(12)
    A, (x, g, *steps) = gaussian_matrix(20, 12, 1), rng.standard_normal((5, 12))
    penalty_hessian = np.zeros((12, 12))
    for group in [] if groups is None else np.split(np.arange(12), 4):
        size = np.linalg.norm(x[group])
        penalty_hessian[np.ix_(group, group)] = lam / size * (np.eye(3) - np.outer(x[group], x[group]) / size**2)
    H = np.linalg.inv(identity / 0.3 + penalty_hessian)
    for s in steps:
        y = (A.T @ A + penalty_hessian) @ s
        V = identity - np.outer(y, s) / (s @ y)
        H = V.T @ H @ V + np.outer(s, s) / (s @ y)

    problem = replace(checked(A, np.ones(20), lam=lam), groups=groups)
    face = quasi_newton._Face(problem, x, g, lam, problem.penalty.sizes(x) > 0)
    pairs = [(s, A.T @ A @ s) for s in reversed(steps)]
    assert error(quasi_newton._two_loop(face, pairs, np.full(12, 0.3)), H @ face.q) < 1e-12
