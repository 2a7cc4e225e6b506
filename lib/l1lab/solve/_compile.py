"""Numba, for the loops that touch so few numbers a step that NumPy's cost for each call would exceed the arithmetic.

The loops are plain Python functions, which stand beside their stages. Loading Numba takes longer than a small problem
does, so a process loads it only once its work so far, or the problem at hand, would pay for that. Until then pivoting
runs in Python, and other stages stand in for coordinate descent. Without its cache, Numba compiles again.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar

from l1lab._core.problem import Problem
from l1lab.solve._stage import PER_CALL

F = TypeVar("F", bound=Callable)

LARGE = 2**22  # entries of A from which one problem is sure to pay for Numba
LONG = 2**25  # and entries in all, for a series of problems
OVERHEAD = 2**16  # entries that take as long as the least problem does
LOADING = 20_000 * PER_CALL  # the work that pays for it, in multiplications within a product of matrices
PER_LOOP = PER_CALL / 5  # the work of a call to NumPy in place of a loop, with the Python around it
OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}

_helpers: list[tuple[Callable, Callable]] = []  # as Python calls them, and as Numba should; until it has been told
_work = 0.0  # of this process so far


def count_work(multiplications: float) -> None:
    global _work
    _work += multiplications


def worth_compiling(problem: Problem) -> bool:
    size = problem.A.shape[0] * problem.A.shape[1]
    if size >= LARGE or problem.repeats * max(size, OVERHEAD) >= LONG:
        count_work(LOADING)
    return _work >= LOADING and _numba() is not None


@cache
def _numba() -> Any:
    """The module, or None. It has no wheel for Intel Macs."""
    try:
        import numba.extending
    except Exception as error:  # it may be broken, as after an upgrade of NumPy
        if not (isinstance(error, ModuleNotFoundError) and error.name in ("numba", "numba.extending")):
            warnings.warn(f"Numba cannot be imported, so large problems will take longer: {error}", stacklevel=1)
        return None
    return numba


def helper(function: F) -> F:
    """Mark a function that compiled loops call."""
    _helpers.append((function, function))
    return function


def in_numpy(equivalent: Callable) -> Callable[[F], F]:
    """Mark a helper that is an innermost loop, and give what Python runs in its place."""

    def mark(loop: F) -> Any:
        @wraps(loop)
        def counted(*arguments: Any) -> Any:
            count_work(PER_LOOP)
            return equivalent(*arguments)

        _helpers.append((counted, loop))
        return counted

    return mark


def _tell(numba: Any, name: Callable, loop: Callable) -> None:
    numba.extending.overload(name, jit_options=OPTIONS | {"forceinline": True}, strict=False)(lambda *_: loop)


@cache
def compiled(function: Callable) -> Callable:
    """`function` in machine code, which is kept on disk if that can be done."""
    numba = _numba()
    while _helpers:
        _tell(numba, *_helpers.pop())
    uncached = numba.njit(function, nogil=True, **OPTIONS)
    try:
        cached = numba.njit(function, nogil=True, cache=True, **OPTIONS)
    except RuntimeError:  # no folder can hold the cache
        return uncached

    def run(*arguments: Any) -> Any:
        # Numba reads and writes its cache at the first call with new types, before the function starts.
        nonlocal cached
        try:
            return cached(*arguments)
        except Exception:
            failed, cached = cached, uncached
        with suppress(Exception):
            failed.recompile()  # empties a damaged cache, so that the next process can fill it again
        return uncached(*arguments)

    return run
