"""Build site/ from the README, the manual and the stored notebooks."""

import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import main

ROOT = Path(__file__).resolve().parents[1]
FINDINGS = ["findings", "original-programs"]
MANUAL = [
    "running",
    "solver",
    "penalties",
    "your-problem",
    "your-study",
    "how-it-works",
    "benchmarks",
    "adding-a-paper",
    "api",
]


def _pages(names: list[str]) -> list[str]:
    return [f"docs/{name}" for name in names if any(ROOT.glob(f"docs/{name}.*"))]


def _contents(caption: str, pages: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""])


def build(target: Path) -> int:
    """The sources are staged in the repository's own layout, so that the same links work in both."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "source"
        for name in ("docs", "notebooks", "figures/start_here"):
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns(".*"))
        notebooks = [f"notebooks/{path.stem}" for path in sorted(ROOT.glob("notebooks/[0-9][0-9]_*.ipynb"))]
        index = (ROOT / "README.md").read_text("utf-8")
        index += _contents("Notebooks", [*notebooks, *_pages(FINDINGS)])
        index += _contents("Manual", _pages(MANUAL))
        (source / "index.md").write_text(index, "utf-8")
        built = Path(folder) / "html"
        status = main(["-q", "-W", "-c", str(ROOT / "docs"), "-d", f"{folder}/doctrees", str(source), str(built)])
        if status == 0:
            shutil.copytree(built, target, dirs_exist_ok=True)
            print(f"Open {target / 'index.html'}")
        return status


if __name__ == "__main__":
    sys.exit(build(ROOT / "site"))
