"""Run one notebook through papermill, in a kernel of this same Python."""

import logging
import os
import re
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill
from papermill.engines import NBClientEngine, papermill_engines

from l1lab.compendium._kernel import Kernel

KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
KEPT = ("tags", "jupyter")  # of a cell's metadata; "jupyter" collapses a cell in JupyterLab
# glibc would hand each large transform's buffers back to the system, and fault them in again for the next.
ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
QUIET = "ignore:resource_tracker"  # a tracker warns of what it removes, and we count on it to do that


class NotebookFailed(Exception):
    """A notebook raised an error, lost its kernel or was interrupted, or its outputs could not be put in place."""

    def __init__(self, message: str, interrupted: bool = False) -> None:
        super().__init__(message)
        self.interrupted = interrupted


class _Engine(NBClientEngine):
    """papermill's engine, with a view of the running notebook."""

    @classmethod
    def execute_managed_notebook(cls, nb_man: Any, kernel_name: str, *, live: list[Any], **kwargs: Any) -> Any:
        live.append(nb_man.nb)
        return super().execute_managed_notebook(nb_man, kernel_name, **kwargs)


papermill_engines.register("l1lab", _Engine)


def execute(
    source: Path, notebook: Any, parameters: Mapping[str, Any], env: Mapping[str, str], cwd: Path | None = None
) -> Any:
    """Return `notebook`, read from `source`, executed and without times or paths. `env` is added to the kernel's."""
    live: list[Any] = []
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    try:
        with _progress(source, live) as progress, _environment({**env, "L1LAB_PROGRESS": str(progress)}):
            notebook = papermill.execute_notebook(
                notebook,  # papermill would take a path for a template, or for a URL
                None,
                dict(parameters),
                engine_name="l1lab",
                kernel_name="l1lab",
                language="python",
                progress_bar=False,
                kernel_manager_class=Kernel,
                live=live,
                cwd=cwd,
            )
        if any(cell.cell_type == "code" and cell.metadata.papermill.status != "completed" for cell in notebook.cells):
            raise KeyboardInterrupt  # papermill can swallow one, and return a half-run notebook
    except KeyboardInterrupt:
        raise NotebookFailed(f"{source.name} was interrupted in {_place(live)}", interrupted=True) from None
    except papermill.PapermillExecutionError as error:
        cause = re.sub(r"\x1b\[[0-9;]*m", "", f"{error.ename}: {error.evalue}")
        first = error.source.strip().splitlines()[0]
        raise NotebookFailed(f"{source.name} failed in cell [{error.exec_count}] ({first})\n{cause}") from None
    except RuntimeError as error:
        raise NotebookFailed(f"{source.name} lost its kernel in {_place(live)}: {error}") from None
    notebook.metadata = nbformat.from_dict({"kernelspec": KERNEL, "language_info": {"name": "python"}})
    for cell in notebook.cells:
        cell.metadata = nbformat.from_dict({key: cell.metadata[key] for key in KEPT if cell.metadata.get(key)})
    return notebook


def _place(live: list[Any]) -> str:
    cells = [cell for notebook in live for cell in notebook.cells if cell.cell_type == "code"]
    started = [i for i, cell in enumerate(cells, 1) if cell.metadata.get("papermill", {}).get("start_time")]
    return f"cell [{max(started, default=1)}] of {len(cells)}" if cells else "start-up"


@contextmanager
def _environment(env: Mapping[str, str]) -> Iterator[None]:
    """Set the variables that the kernel inherits, for the length of the run."""
    before = dict(os.environ)
    os.environ.update({**ALLOCATOR, **before, **env})
    os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, [before.get("PYTHONWARNINGS"), QUIET]))
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


@contextmanager
def _progress(source: Path, live: list[Any]) -> Iterator[Path]:
    """Keep a status line up to date on a terminal, or add one to a log now and then. Trials report to the file."""
    folder = tempfile.TemporaryDirectory(prefix="l1lab-", ignore_cleanup_errors=True)
    trials = Path(folder.name) / "progress"
    terminal, start, over = sys.stderr.isatty(), time.monotonic(), threading.Event()

    def watch() -> None:
        while not over.wait(0.5 if terminal else 15):
            detail = trials.read_text(encoding="utf-8") if trials.exists() else ""
            line = f"  {source.stem}: {time.monotonic() - start:.0f} s, {_place(live)}  {detail}"
            print(f"\r\x1b[K{line[:79]}" if terminal else f"{line}\n", end="", file=sys.stderr, flush=True)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield trials
    finally:
        over.set()
        watcher.join()
        folder.cleanup()
        if terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
