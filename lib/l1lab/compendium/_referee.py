"""The referee of a race. It counts one entrant's applications of A, stops it, and judges its iterates."""

from collections.abc import Callable, Iterator
from functools import partial
from inspect import signature
from math import isclose, nan
from time import thread_time
from typing import Any
from warnings import catch_warnings

from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from l1lab import Result, certify
from l1lab._core.checks import Array, vector
from l1lab.generators import Instance


class _Whistle(BaseException):
    """Ends an entrant's run. It is no `Exception`, so that the entrant's own error handling lets it through."""


def referee(entrant: Callable, instance: Instance, best: Result, budget: int, tol: float) -> dict:
    """The entrant's row. The solution `best` brings the dual vector that certifies an iterate."""
    A, b, signal, eps = instance
    A = aslinearoperator(A)
    their_b = b.copy()
    signal = vector("signal", signal, A.shape[1], "column")
    applications = 0
    path: list = [(0, 1.0)]  # the applications and the error at each iterate, from x = 0

    def apply(product: Callable, v: Array) -> Array:
        nonlocal applications
        if applications == budget:
            raise _Whistle("out of budget")
        applications += 1
        return product(v)

    def judge(x: Any) -> None:
        if (their_b != b).any():
            raise ValueError("it wrote into b; use b.copy()")
        x = vector("x", x, signal.size, "column")
        path.append((applications, norm(x - signal) / norm(signal)))
        # The first test only saves time: most iterates are far from the least norm.
        if isclose(norm(x, 1), norm(best.x, 1), rel_tol=2 * tol) and certify(A, b, x, best.dual, eps=eps, tol=tol):
            raise _Whistle("certified")
        if len(path) > 10 * budget:
            raise _Whistle("too many iterates")

    counted = LinearOperator(A.shape, partial(apply, A.matvec), partial(apply, A.rmatvec), dtype=A.dtype)
    start = thread_time()
    try:
        with catch_warnings(action="ignore"):  # the row says what went wrong
            options = {"callback": judge} if "callback" in signature(entrant).parameters else {}
            answer = entrant(counted, their_b, eps, **options)
            for x in answer if isinstance(answer, Iterator) else [getattr(answer, "x", answer)]:
                judge(x)
        status = "stopped by itself"
    except _Whistle as reason:
        status = str(reason)
    except (Exception, SystemExit) as fault:
        status = f"failed: {fault!r}"
        path.append((applications, nan))
    return {
        "applications": applications,
        "error": path[-1][1],
        "certified": status == "certified",
        "seconds": thread_time() - start,
        "status": status,
        "path": path,
    }
