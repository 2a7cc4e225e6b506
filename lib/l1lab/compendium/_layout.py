"""Where the notebooks, the published numbers and a run's outputs are."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
SCALES = ("default", "full")


def is_checkout(folder: Path) -> bool:
    """Whether `folder` is a copy of the repository, and so holds stored references."""
    return (folder / "notebooks").is_dir() and (folder / "data" / "published").is_dir()


def home() -> Path:
    """The folder with notebooks/ and data/published/: the checkout, or the copy that a wheel carries."""
    return PACKAGE.parents[1] if is_checkout(PACKAGE.parents[1]) else PACKAGE / "bundled"


def notebooks() -> dict[str, Path]:
    """Every notebook in reading order, by its file name without the number."""
    return {path.stem.split("_", 1)[1]: path for path in sorted(home().glob("notebooks/[0-9][0-9]_*.ipynb"))}


def results(root: Path, name: str, scale: str) -> Path:
    return root / "data" / "results" / _level(scale) / name


def figures(root: Path, name: str, scale: str) -> Path:
    return root / "figures" / _level(scale) / name


def executed(root: Path, scale: str) -> Path:
    return root / "executed" / _level(scale)


def _level(scale: str) -> str:
    return "" if scale == "default" else scale
