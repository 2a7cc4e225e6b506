"""The peers on the isotropic total variation of images."""

from functools import partial

import numpy as np
import pylops
import pyproximal
import scipy.fft
import skimage
from numpy.linalg import norm

from benchmarks.peers.l1 import ENDLESS
from benchmarks.problems.forms import Picture
from benchmarks.referee import Tuned, Watch, Watched


def pyproximal_primal_dual(p: Picture, tau: float) -> Watched:
    """PyProximal's Chambolle-Pock, given the exact proximity operator of the misfit: AᴴA is a convolution."""
    real, start = np.isrealobj(p.b), p.A.rmatvec(p.b)
    forward, inverse = (scipy.fft.rfft2, scipy.fft.irfft2) if real else (scipy.fft.fft2, scipy.fft.ifft2)
    gain = 1 / (1 + tau * forward(p.A.rmatvec(p.A @ np.eye(1, start.size)[0]).reshape(p.grid)).real)
    D = pylops.Gradient(p.grid, kind="forward", edge=False, dtype=start.dtype)

    class Misfit(pyproximal.ProxOperator):
        def __call__(self, x: np.ndarray) -> float:
            return float(0.5 * norm(p.A @ x - p.b) ** 2)

        def prox(self, x: np.ndarray, _: float) -> np.ndarray:
            return inverse(gain * forward((x + tau * start).reshape(p.grid))).ravel()

    def run(watch: Watch) -> None:
        solver, penalty = pyproximal.optimization.primaldual.PrimalDual, pyproximal.L21(2, p.lam)
        solver(Misfit(), penalty, D, start, tau, 1 / (8 * tau), niter=ENDLESS // 10, callback=watch)  # ‖D‖² < 8

    return Watched(run)


def chambolle(p: Picture) -> Tuned:
    """scikit-image's denoiser."""
    denoise = partial(skimage.restoration.denoise_tv_chambolle, p.b.reshape(p.grid), p.lam, eps=0)
    counts = [round(2 ** (k / 6)) for k in range(48, 100)]  # of iterations, 12% apart
    return Tuned(lambda count: denoise(max_num_iter=count), counts)


def _chambolle_pock(p: Picture, tau: float, watch: Watch) -> None:
    """The primal-dual method of Chambolle and Pock, where A keeps some of the pixels."""
    seen, kept = p.A.rmatvec(p.b).reshape(p.grid), p.A.rmatvec(np.ones(len(p.b))).reshape(p.grid)
    sigma = 1 / (8 * tau)  # ‖D‖² < 8
    pull, gain = tau * seen, 1 / (1 + tau * kept)
    x = ahead = np.where(kept, seen, p.b.mean())
    down, across = u = np.zeros((2, *p.grid))
    while True:
        down[:-1] += sigma * (ahead[1:] - ahead[:-1])
        across[:, :-1] += sigma * (ahead[:, 1:] - ahead[:, :-1])
        u *= p.lam / np.maximum(np.sqrt(down**2 + across**2), p.lam)
        divergence = down + across
        divergence[1:] -= down[:-1]
        divergence[:, 1:] -= across[:, :-1]
        new = gain * (x + tau * divergence + pull)
        x, ahead = new, 2 * new - x
        watch(x)


def chambolle_pock(p: Picture) -> dict[str, Watched]:
    return {f"Chambolle-Pock, step {tau}": Watched(partial(_chambolle_pock, p, tau)) for tau in (1, 3, 0.3, 10)}
