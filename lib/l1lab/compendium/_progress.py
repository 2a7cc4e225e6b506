"""Progress bars that leave nothing in a notebook's outputs."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import TypeVar

from IPython import get_ipython
from IPython.display import display
from tqdm import tqdm

T = TypeVar("T")


def is_run_by_hand() -> bool:
    """Whether this is a notebook's kernel, and neither `l1lab reproduce` nor validation drives it."""
    return bool(get_ipython()) and not (os.environ.get("L1LAB_PROGRESS") or os.environ.get("L1LAB_COMPARE"))


def progress(items: Iterable[T], label: str = "", total: int | None = None) -> Iterator[T]:
    """Yield `items`, with a bar that vanishes at the end. `total` is their number, if they have no length.

    The bar shows in the cell, or in the status line of `l1lab reproduce`. Scripts and validation have none.
    """
    status = os.environ.get("L1LAB_PROGRESS")
    place = display({}, raw=True, display_id=True) if is_run_by_hand() else None

    def write(text: str) -> None:
        text = text.strip()
        if status:
            Path(status).write_text(text, encoding="utf-8")
        elif place:
            place.update({"text/plain": text} if text else {}, raw=True)

    line = SimpleNamespace(write=write, encoding="utf-8")
    yield from tqdm(items, label, total, file=line, leave=False, position=0, miniters=1)
