"""What a run was made with."""

import hashlib
import os
import platform
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from l1lab import __version__
from l1lab.compendium import _layout as layout

PACKAGES = ("numpy", "scipy", "pandas", "matplotlib", "joblib", "papermill", "pywavelets", "numba")


def _code() -> dict[str, Any]:
    """Versions, and a hash of the source, which also names an edited copy. A checkout and its wheel hash alike."""
    versions = {"python": platform.python_version(), "l1lab": __version__}
    for name in PACKAGES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    source = hashlib.sha256()
    for parts in sorted(path.relative_to(layout.PACKAGE).parts for path in layout.PACKAGE.rglob("*.py")):
        if parts[0] != "bundled" and not any(part.startswith(".") for part in parts):
            source.update(layout.PACKAGE.joinpath(*parts).read_bytes().replace(b"\r\n", b"\n"))
    return {"versions": versions, "library": source.hexdigest()[:16]}


CODE = _code()  # taken on import: a long-lived worker runs what it loaded, whatever is installed later


def environment() -> dict[str, Any]:
    """Versions, platform, the hash of the source, and the commits of l1lab and of the working folder."""
    return {
        "versions": CODE["versions"],
        "platform": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        "commit": _commit(layout.home(), "lib") if (layout.home() / ".git").exists() else None,
        "study_commit": _commit(Path(), ":/*.py", ":/*.ipynb", ":(top,exclude)*executed/*", ":(top,exclude)*runs/*"),
        "library": CODE["library"],
    }


def _commit(folder: Path, *code: str) -> str | None:
    """The commit of the repository around `folder`, with "+edits" if the files `code` differ from it."""

    def git(*words: str) -> str:
        return subprocess.check_output(["git", *words], cwd=folder, text=True, stderr=subprocess.DEVNULL)

    try:
        return git("rev-parse", "HEAD").strip() + ("+edits" if git("status", "--porcelain", *code) else "")
    except (OSError, subprocess.CalledProcessError):
        return None


def loaded() -> set[str]:
    """The files of all modules that this process has imported."""
    return {file for module in sys.modules.copy().values() if isinstance(file := getattr(module, "__file__", 0), str)}


def changed(files: Iterable[str], since: float) -> str:
    """One of `files` that has been edited, replaced or removed after the time `since`, if there is any."""
    for file in files:
        if not os.path.exists(file) or max(os.path.getmtime(file), os.path.getctime(file)) > since:
            return file
    return ""
