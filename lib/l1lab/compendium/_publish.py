"""Put a finished run's files in place of the earlier ones: all of them, or none."""

import os
import shutil
from pathlib import Path


class Blocked(Exception):
    """A file could not be put in place. `whole` says whether the earlier files are all as they were."""

    def __init__(self, message: str, whole: bool) -> None:
        super().__init__(message)
        self.whole = whole


def write(path: Path, text: str) -> None:
    """Write a text file, with the same bytes on every platform. An error names the file, even when the disk is full."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def publish(staged: Path, out: Path, backup: Path) -> None:
    """Copy each file under `staged` to the same place under `out`, where other files stay.

    The files that are replaced are first copied under `backup`. After an error or an interruption they go back.
    """
    names = sorted(path.relative_to(staged) for path in staged.rglob("*") if path.is_file())
    begun: list[Path] = []
    try:
        for name in names:
            if os.path.lexists(out / name):
                (backup / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(out / name, backup / name, follow_symlinks=False)
        for name in names:
            begun.append(name)
            try:
                _put(staged / name, out / name)
            except OSError:
                begun.pop()  # that file is untouched
                raise
    except (OSError, KeyboardInterrupt) as error:
        stuck = [out / done for done in begun if not _undo(backup / done, out / done)]
        if isinstance(error, OSError):
            lines = [f"cannot write {out / name}: {error.strerror or error}. Is it open in another program?"]
        elif stuck:
            lines = ["interrupted while the results were put in place"]
        else:
            raise
        lines.append(f"The new results are kept in {staged}. Give the same command again, or copy them from there.")
        if stuck:
            lines.append(f"These could not be put back: {', '.join(map(str, stuck))}. Earlier files are in {backup}.")
        raise Blocked("\n".join(lines), whole=not stuck) from None


def _put(source: Path, target: Path) -> None:
    """Replace `target` in one step, whichever file system it is on."""
    target.parent.mkdir(parents=True, exist_ok=True)
    beside = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        os.replace(shutil.copy2(source, beside, follow_symlinks=False), target)
    finally:
        beside.unlink(missing_ok=True)


def _undo(earlier: Path, target: Path) -> bool:
    try:
        _put(earlier, target) if os.path.lexists(earlier) else target.unlink(missing_ok=True)
    except OSError:
        return False
    return True
