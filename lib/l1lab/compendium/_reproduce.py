"""`l1lab reproduce`: check the request, run each notebook in a scratch folder, then publish its outputs."""

import json
import re
import shutil
import sys
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat

from l1lab._core import checks as check
from l1lab.compendium import _cluster, _parameters
from l1lab.compendium import _layout as layout
from l1lab.compendium._claims import scorecard
from l1lab.compendium._execute import NotebookFailed, execute
from l1lab.compendium._provenance import CODE, changed
from l1lab.compendium._publish import Blocked, publish, write
from l1lab.compendium._trials import IMPORTED, digest


def reproduce(
    names: Sequence[str],
    *,
    scale: str = "default",
    out: Path | None = None,
    parameters: Mapping[str, str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    lesson: bool = False,
    references: bool = False,
) -> None:
    """Run the notebooks `names`, or all that have this scale. ValueError means that nothing was run.

    A name that ends in .ipynb is the path of a notebook of the user's own. It runs in its folder, as in JupyterLab.
    """
    ours = layout.notebooks()
    paths = {
        name: Path(name) if name.endswith(".ipynb") else ours[check.choice("notebook", name, ours)]
        for name in names or ours
    }
    sources = {name: _read(path) for name, path in paths.items()}
    known = {name: _parameters.defaults(notebook) for name, notebook in sources.items()}
    if scale != "default":
        if single := [name for name in names if "scale" not in known[name]]:
            raise ValueError(f"{single[0]} has only the default scale")
        known = {name: values for name, values in known.items() if "scale" in values}
    given = _parameters.resolve(known, parameters or {})

    # What sets this run apart from that of the stored references, and so names its folder.
    words = {f"{k}={v}" for name in known for k, v in given[name].items() if v != known[name][k]}
    for name in known:
        if layout.is_checkout(root := out or Path()) and not references:
            words |= _edits(root, name, known[name]) if name in ours else {paths[name].stem}
        if lesson:
            words.add("lesson")
            _drop_audit(sources[name])
            if out and (layout.results(out, name, scale) / "provenance.json").exists():
                raise ValueError(f"{out} holds a whole run of {name}; for the lesson choose another --out")
    out = _destination(out, ",".join(sorted(words)))
    if scheduler:
        _cluster.check(scheduler)

    env = {"L1LAB_COMPARE": "", "L1LAB_SCHEDULER": scheduler or "", "L1LAB_JOBS": str(jobs or -1)}
    for name, values in given.items():
        print(f"Running {name} at the {scale} scale", flush=True)
        start, path = time.monotonic(), paths[name].resolve()
        values = {k: v for k, v in (values | {"scale": scale}).items() if v != known[name].get(k, v)}
        cells = [cell.source for cell in sources[name].cells if cell.cell_type == "code"]
        key = digest([CODE, cells, repr(values), str(path), sys.path])
        with _staging(out, path.stem) as staged:
            store = _store(out / ".l1lab" / "trials" / scale / path.stem, key, fresh)
            env |= {"L1LAB_OUT": str(staged), "L1LAB_STORE": store}
            notebook = execute(path, sources[name], values, env, None if name in ours else path.parent)
            write(layout.executed(staged, scale) / path.name, nbformat.writes(notebook) + "\n")
        print(f"  done in {time.monotonic() - start:.0f} s", flush=True)

    if judged := [name for name in known if (layout.results(out, name, scale) / "claims.csv").exists()]:
        print(f"\n{scorecard(out, judged, scale).to_string(index=False)}")
    print(f"\nFigures:             {layout.figures(out, '', scale)}")
    print(f"Numbers and claims:  {layout.results(out, '', scale)}")
    print(f"Executed notebooks:  {layout.executed(out, scale)}")


def _read(path: Path) -> Any:
    try:
        return nbformat.read(path, 4)
    except Exception as error:  # nbformat raises many kinds, for JSON that is no notebook
        raise ValueError(f"cannot read the notebook {path}: {error}") from None


def _edits(root: Path, name: str, values: Mapping[str, Any]) -> set[str]:
    """The `values` that differ from those of the stored run, as when a notebook was saved after an exercise."""
    path = layout.results(root, name, "default") / "provenance.json"
    if not path.is_file():
        return set()
    record = json.loads(path.read_bytes())
    stored = {"seed": record["seed"], **record["parameters"]}
    if edits := {f"{k}={v}" for k, v in values.items() if digest(v) != digest(stored.get(k, v))}:
        print(
            f"{name} was saved with {', '.join(edits)}. Its stored results stay; only `make references` replaces them."
        )
    return edits


def _drop_audit(notebook: Any) -> None:
    """Cut the notebook off at the heading of Part 2."""
    for i, cell in enumerate(notebook.cells):
        if cell.cell_type == "markdown" and "## Part 2" in cell.source:
            cell.source = cell.source.partition("## Part 2")[0]
            del notebook.cells[i + 1 :]


def _destination(out: Path | None, label: str) -> Path:
    """Choose and make the output folder. A run with a `label` keeps away from the stored references."""
    if label and out is None:
        safe = re.sub(r"[^\w=,.+-]+", "_", label)[:80]
        out = Path("runs", label if safe == label else f"{safe}-{digest(label)[:8]}")
    elif label and out and layout.is_checkout(out):
        raise ValueError(f"{out} holds the stored references; for {label} choose another --out")
    out = out or Path()
    try:
        (out / ".l1lab").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"cannot write to {out}: {error.strerror}") from None
    return out


def _store(folder: Path, key: str, fresh: bool) -> str:
    """The folder of finished trials for `key`. It is emptied if a module behind them has changed since the last run."""
    started, imported = folder / key / "started", folder / key / IMPORTED
    if fresh or (imported.exists() and changed(set(imported.read_text("utf-8").splitlines()), started.stat().st_mtime)):
        shutil.rmtree(folder if fresh else folder / key, ignore_errors=True)
    write(started, "")
    return str(started.parent.resolve())


@contextmanager
def _staging(out: Path, name: str) -> Iterator[Path]:
    """A folder for a notebook's outputs. They are published if it finishes, and stay there if they cannot be."""
    scratch, keep = (out / ".l1lab" / f"{name}-{uuid.uuid4().hex[:8]}").resolve(), False
    try:
        scratch.mkdir()
        yield scratch / "new"
        publish(scratch / "new", out, scratch / "earlier")
    except Blocked as error:
        keep = True
        raise (NotebookFailed(str(error)) if error.whole else SystemExit(f"l1lab: {error}")) from None
    except OSError as error:
        raise NotebookFailed(f"cannot write {error.filename}: {error.strerror}") from None
    finally:
        if not keep:
            shutil.rmtree(scratch, ignore_errors=True)
