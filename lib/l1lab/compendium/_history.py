"""The settings that each variable of a running notebook was computed with.

A person can change a parameter and rerun only some cells. So each variable that a cell assigns is marked with the
parameters' present values, and with the marks of the variables that the cell reads.
"""

import dis
from contextlib import suppress
from functools import cache
from types import CodeType
from typing import Any

LOADS, STORES = ("LOAD_NAME", "LOAD_GLOBAL"), ("STORE_NAME", "STORE_GLOBAL")


def variables(code: CodeType, operations: tuple[str, ...]) -> set[str]:
    """The global variables that `code` and the functions in it load, or store."""
    found = {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    return found.union(*(variables(inner, operations) for inner in code.co_consts if isinstance(inner, CodeType)))


@cache  # one for each kernel
class History:
    """Follows the cells that the IPython `shell` runs. `study` is the latest `Study`, which names the parameters."""

    study: Any = None

    def __init__(self, shell: Any) -> None:
        self._shell = shell
        self._marks: dict[str, set[str]] = {}
        self._reads = self._assigns = set[str]()
        shell.events.register("pre_run_cell", self._begin)
        shell.events.register("post_run_cell", self._end)

    def mixed(self) -> str:
        """The settings that the running cell's inputs were computed with, and that have changed since."""
        return ", ".join(sorted(self._settings() - self._present()))

    def _present(self) -> set[str]:
        return {f"{name} = {self._shell.user_ns.get(name)}" for name in self.study._settings}

    def _settings(self) -> set[str]:
        inputs = self._reads.difference(self._assigns, self.study._settings)
        return self._present().union(*(self._marks.get(name, ()) for name in inputs))

    def _begin(self, cell: Any) -> None:
        self._reads = self._assigns = set()
        with suppress(SyntaxError):
            code = compile(self._shell.transform_cell(cell.raw_cell), "", "exec")
            self._reads, self._assigns = variables(code, LOADS), variables(code, STORES)

    def _end(self, result: Any) -> None:
        if not self._assigns:  # the cell that made the first `Study` began before we listened
            self._begin(result.info)
        settings = self._settings()
        for name in self._assigns:
            # After an interrupt, a variable may hold its old value or its new one.
            self._marks[name] = settings if result.success else settings.union(self._marks.get(name, ()))
