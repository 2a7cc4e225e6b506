"""Which tests `make quick` leaves out, and the state in which all begin."""

import pytest

from l1lab.solve import _compile

collect_ignore = ["conftest.py", "arithmetic"]

SLOW = (  # the beginnings of test ids, so a folder, a file or a test
    "tests/compendium/test_cluster.py",
    "tests/compendium/test_own_study.py",
    "tests/compendium/test_race_notebooks.py",
    "tests/compendium/test_reproduce.py",
    "tests/project/test_rerun.py",
    "tests/project/test_arithmetic.py",
    "tests/project/test_package.py::test_the_wheel",
    "tests/solve/test_units.py::test_monomials_are_certified_whatever",
    "tests/solve/test_stages.py::test_working_sets_find_the_lam",
    "tests/solve/test_solve.py::test_a_large_ill_conditioned_matrix",
    "tests/solve/test_structured.py::test_total_variation_through_a_running_sum",
    "tests/solve/test_surroundings.py",
    "tests/project/test_template.py",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def numba_has_paid_for_itself(monkeypatch):
    """So that no test's route depends on the tests before it."""
    monkeypatch.setattr(_compile, "_work", _compile.LOADING)
