"""BLAS's threads during a solve.

They spin while they wait for each other. If another process holds a core, each short product then waits for a whole
time slice. So a solve holds BLAS to one thread, except in products that are longer than such a slice, and in the
user's own code. The count belongs to the whole process, so only the main thread ever changes it.
"""

import threading
from collections.abc import Callable
from functools import cache, wraps
from operator import matmul
from typing import Any, ParamSpec, TypeVar

import numpy as np

from l1lab._core.checks import Array

P = ParamSpec("P")
T = TypeVar("T")

LONG = 2**23  # entries of a matrix that take about a time slice to read
COLUMNS_PER_READ = 32  # a product with this many columns takes about twice as long as reading the matrix

_held: list[tuple[Any, int]] = []  # each library that is held, with the number of threads to give back


@cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _hold() -> None:
    for library in _libraries():
        count = library.num_threads
        if count is not None and count > 1:  # None: threadpoolctl cannot control this build
            _held.append((library, count))
            library.set_num_threads(1)


def _release() -> None:
    """Undo `_hold`. It is safe to repeat, wherever either of them was interrupted."""
    for library, count in _held:
        library.set_num_threads(count)
        if hasattr(library, "clear_controlling_thread"):  # or threadpoolctl would ignore every other thread
            library.clear_controlling_thread()
    _held.clear()


def on_one_thread(solver: Callable[P, T]) -> Callable[P, T]:
    """Hold BLAS to one thread while `solver` runs, and put it back however that ends."""

    @wraps(solver)
    def held(*arguments: P.args, **options: P.kwargs) -> T:
        if not _is_main_thread():
            return solver(*arguments, **options)
        try:
            try:
                _hold()
                return solver(*arguments, **options)
            finally:
                _release()
        finally:
            _release()  # Ctrl-C may have come during the first

    return held


def on_all_threads(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` with BLAS as the user had it."""
    if not (_held and _is_main_thread()):
        return function(*arguments)
    _release()
    result = function(*arguments)
    _hold()
    return result


def multiply(M: Any, N: Array) -> Array:
    """M @ N, on all threads if it is long."""
    columns = 1 if N.ndim == 1 else N.shape[1]
    if isinstance(M, np.ndarray) and M.size * (1 + columns / COLUMNS_PER_READ) >= LONG:
        return on_all_threads(matmul, M, N)
    return M @ N
