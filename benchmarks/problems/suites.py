"""The kinds of problem in each suite of races. A kind maps an instance, 0 or 1, to a problem."""

from collections.abc import Callable, Mapping

from benchmarks.problems.forms import Problem
from benchmarks.problems.matrices import MATRICES
from benchmarks.problems.operators import OPERATORS
from benchmarks.problems.repeated import REPEATED
from benchmarks.problems.structured import STRUCTURED
from benchmarks.problems.untuned_matrices import UNTUNED_MATRICES
from benchmarks.problems.untuned_operators import UNTUNED_OPERATORS
from benchmarks.problems.variation import VARIATION

KINDS: dict[str, Mapping[str, Callable[[int], Problem]]] = {
    "field-operators": OPERATORS,
    "field-matrices": MATRICES,
    "repeated": REPEATED,
    "variation": VARIATION,
    "structured": STRUCTURED,
    "untuned": UNTUNED_OPERATORS | UNTUNED_MATRICES,
}
INSTANCES = (0, 1)
TWO_INSTANCES = ("field-operators", "field-matrices", "repeated", "variation")
SELECTS = {  # the kinds that each name on the command line selects
    "field": [*OPERATORS, *MATRICES],
    **{suite: list(kinds) for suite, kinds in KINDS.items()},
    **{kind: [kind] for kinds in KINDS.values() for kind in kinds},
}


def instances(suite: str, only: int | None = None) -> tuple[int, ...]:
    """Those that run."""
    if only is not None:
        return (only,)
    return INSTANCES if suite in TWO_INSTANCES else (0,)
