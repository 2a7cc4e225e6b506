"""What the notebooks share: a `Study` that runs trials and keeps results, claims, and the figure style."""

from l1lab._regression import Standardized
from l1lab.compendium._claims import verdict
from l1lab.compendium._example import example_file
from l1lab.compendium._progress import progress
from l1lab.compendium._race import race
from l1lab.compendium._solution_plots import plot_errors, plot_solution
from l1lab.compendium._study import Study
from l1lab.compendium._tables import below, show
from l1lab.compendium._trials import Paired

__all__ = [
    "Paired",
    "Standardized",
    "Study",
    "below",
    "example_file",
    "plot_errors",
    "plot_solution",
    "progress",
    "race",
    "show",
    "verdict",
]
