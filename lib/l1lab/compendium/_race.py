"""A race: every entrant meets the same random problems, and one referee."""

from collections.abc import Collection, Mapping
from functools import partial

from numpy.random import Generator
from pandas import DataFrame

from l1lab import basis_pursuit, generators
from l1lab._core.checks import choice, count, number
from l1lab.compendium._entrants import NAMES, as_in_paper, by_name
from l1lab.compendium._referee import referee
from l1lab.compendium._trials import run_trials
from l1lab.generators import Instance

PAPERS = ("gelma", "hierarchical", "entropic", "bregman", "proximity")


def race(
    entrants: Collection,
    problems: Collection = PAPERS,
    *,
    repeats: int = 5,
    seed: int = 0,
    budget: int = 4000,
    tol: float = 1e-6,
) -> DataFrame:
    """Run every entrant on the same random problems: minimize ‖x‖₁ subject to ‖Ax − b‖ ≤ eps.

    A referee counts the applications of A and its adjoint. It stops an entrant at the first iterate that
    `l1lab.certify` accepts, or when the budget is spent. The problems run in parallel, as trials do.

    Parameters
    ----------
    entrants : dict, or list of names
        Each value is a generator ``entrant(A, b, eps)`` of iterates x, where A has `shape`, `dtype`, ``A @ x``
        and ``A.H @ y``. Or it is a function that returns x, and may hand iterates to a fourth argument named
        `callback`. Or it is a name: a `method` of `basis_pursuit` or `lasso`, "omp", "hrss" or "entropic_newton".
    problems : dict, or list of names
        Each value is a function of `rng` that returns ``A, b, signal`` and perhaps `eps`, or the key of a paper.
        On a problem that is named after a paper, that paper's method enters too, as in "bregman (paper)".
    repeats, seed
        A draw depends only on the seed, the problem's name, and its number among the `repeats`.
    budget : int
        The applications that each entrant may make on each draw. It may yield ten times as many iterates.
    tol : float
        The relative duality gap and infeasibility at which an iterate is certified.

    Returns
    -------
    DataFrame
        A row for each `problem`, `trial` and `method`. It has the `applications` made, the last iterate's relative
        `error` from the signal, whether it was `certified`, the CPU `seconds`, and a `status` that says why the run
        ended. `path` has a row of (applications, error) for each iterate. An entrant that fails has the error NaN.
    """
    entrants, problems = _named("method", entrants, NAMES), _named("problem", problems, PAPERS)
    budget = count("budget", budget)
    finer = number("tol", tol, above=0) / 10  # so that neither the referee's solve nor a stop rule decides a row

    def heat(rng: Generator, problem: str) -> list:
        draw = problems[problem]
        instance = Instance(*(draw if callable(draw) else getattr(generators, f"{draw}_problem"))(rng))
        best = basis_pursuit(instance.A, instance.b, eps=instance.eps, tol=finer)
        field = {name: it if callable(it) else partial(by_name, it, best.dual, finer) for name, it in entrants.items()}
        if problem in PAPERS:
            field[f"{problem} (paper)"] = partial(as_in_paper, problem, instance.signal)
        return [{"method": name, **referee(field[name], instance, best, budget, tol)} for name in field]

    tasks = [({"problem": name}, trial) for name in problems for trial in range(count("repeats", repeats))]
    return DataFrame(run_trials(heat, tasks, count("seed", seed, at_least=0), None))


def _named(kind: str, given: Collection, known: Collection) -> dict:
    """A dict of functions and known names, from such a dict or a list of known names."""
    if not isinstance(given, Mapping):
        given = {name: name for name in given}
    return {name: it if callable(it) else choice(kind, it, known) for name, it in given.items()}
