"""A user's Dask cluster: check that its machines match this one, and run calls on its workers."""

import logging
import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pkgutil import resolve_name
from typing import Any

from l1lab import __version__
from l1lab.compendium._provenance import CODE, changed, loaded

TIMEOUT = 5  # seconds for the scheduler to accept a connection
PATIENCE = 30  # seconds without any worker, or without an answer
IMPORTING = 120  # seconds for the machines to import l1lab, perhaps from a slow shared disk
SAME = ("python", "numpy", "scipy", "pandas", "pywavelets", "numba")  # what a trial's numbers depend on
LOADED = time.time()  # a worker imports this module before any of the user's
REMEDY = "Install the same l1lab and package versions there as here, and restart it."


class _Lost(ValueError):
    """The cluster does not answer."""


def check(address: str) -> None:
    """Raise a ValueError that says what is missing and where, unless the cluster can run trials."""
    with _connect(address) as client:
        _check_machines(client, address)
        if not _ask(client, address, PATIENCE, client.nthreads):
            _await_workers(client, address)
            _check_machines(client, address)


def run(address: str, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> Iterator[Any]:
    """Yield ``function(*call)`` for each call, as the workers finish them."""
    with _quiet(), _connect(address) as client:
        import cloudpickle
        from distributed import as_completed

        parcels = [pickle.dumps(_Parcel(cloudpickle.dumps((function, call)))) for call in calls]
        futures = client.map(pickle.loads, parcels, pure=False)
        finished = as_completed(futures, loop=client.loop, with_results=True, raise_errors=False)
        while not finished.is_empty():
            for future, result in finished.next_batch(block=False):
                if isinstance(result, CancelledError):
                    raise _Lost(f"lost contact with the Dask cluster at {address}")
                if future.status == "error":
                    _check_machines(client, address)  # the cause may be a worker that joined late
                    raise result[1].with_traceback(result[2])
                yield result
            time.sleep(0.1)
            if not finished.is_empty() and not finished.has_ready():
                _await_workers(client, address)


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep Dask's remarks, such as on a lost worker, out of a cell's output."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions|Sending large graph")
            yield
    finally:
        logging.disable(before)


class _Parcel:
    """A call that is made by unpickling it, inside a task. What a worker cannot import is then the task's error."""

    def __init__(self, call: bytes) -> None:
        self._call = call

    def __reduce__(self) -> tuple[Any, ...]:
        return _work, (CODE, self._call)


def _work(code: Mapping[str, Any], call: bytes) -> Any:
    from distributed import get_worker

    edited = changed((file for file in loaded() if "site-packages" not in file and os.path.exists(file)), LOADED)
    if not (fault := _difference(CODE, code) or (edited and f"has run since before {edited} was edited")):
        try:
            function, arguments = pickle.loads(call)
            return function(*arguments)
        except ModuleNotFoundError as error:
            fault = f"lacks {error.name}"
    raise ValueError(f"the Dask worker at {get_worker().address} {fault}. {REMEDY}")


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("a scheduler needs the dask extra: pip install 'distributed>=2024.8'") from None
    try:
        client = Client(address, timeout=TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=TIMEOUT)


def _ask(client: Any, address: str, seconds: float, request: Callable[[], Any]) -> Any:
    """Make a `request` of `client`, with a limit on the wait."""
    try:
        return client.sync(request, callback_timeout=seconds)
    except TimeoutError:
        raise _Lost(f"lost contact with the Dask cluster at {address}: no answer in {seconds} seconds") from None
    except Exception as error:
        if isinstance(error, OSError) or client.status != "running":
            raise _Lost(f"lost contact with the Dask cluster at {address}") from None
        raise


def _await_workers(client: Any, address: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while not _ask(client, address, PATIENCE, client.nthreads):
        if time.monotonic() > deadline:
            raise ValueError(f"the Dask scheduler at {address} has no workers")
        time.sleep(0.2)


def _check_machines(client: Any, address: str) -> None:
    def survey(name: str) -> dict[str, Any]:
        """Each machine's value of `name`, or the error that importing it raises there."""
        try:
            scheduler = _ask(client, address, IMPORTING, lambda: client.run_on_scheduler(resolve_name, name))
        except _Lost:
            raise
        except Exception as error:
            scheduler = error
        workers = _ask(client, address, IMPORTING, lambda: client.run(resolve_name, name, on_error="return"))
        alive = {f"worker at {at}": value for at, value in workers.items() if not isinstance(value, OSError)}
        return {f"scheduler at {address}": scheduler, **alive}

    versions, faults = survey("l1lab:__version__"), []
    for machine, code in survey("l1lab.compendium._provenance:CODE").items():
        version = versions.get(machine, __version__)
        found = version if isinstance(version, Exception) else code
        if isinstance(version, str) and version != __version__:
            fault = f"has l1lab {version}, not {__version__}"
        elif isinstance(found, ModuleNotFoundError) and not str(found.name).startswith("l1lab."):
            fault = f"lacks {found.name or 'l1lab'}"
        elif isinstance(found, Exception):
            fault = f"has a different or broken copy of l1lab ({type(found).__name__}: {found})"
        else:
            fault = _difference(code, CODE)
        faults += [f"the Dask {machine} {fault}"] if fault else []
    if faults:
        raise ValueError("\n".join([*faults, REMEDY]))


def _difference(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> str:
    """How a machine's `CODE` differs from the client's; empty if its trials can stand in for ours."""
    faults = []
    for name in SAME:
        found, wanted = theirs["versions"].get(name), ours["versions"].get(name)
        digits = 2 if name == "python" else None  # a patch release of Python runs the same bytecode
        if wanted and not found:
            faults.append(f"lacks {name}")
        elif wanted and found.split(".")[:digits] != wanted.split(".")[:digits]:
            faults.append(f"has {name} {found}, not {wanted}")
    if theirs["library"] != ours["library"]:
        faults.append(f"has a different copy of l1lab (source {theirs['library']}, not {ours['library']})")
    return ", and ".join(faults)
