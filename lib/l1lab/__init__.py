"""Certified l1 minimization, and the methods of five papers on sparse recovery."""

import sys

from l1lab import generators, methods, operators, prox
from l1lab._core.certificate import Certificate
from l1lab._regression import LassoCV, lasso_cv
from l1lab.methods import omp
from l1lab.result import ConvergenceWarning, LassoPath, Result
from l1lab.solve import basis_pursuit, certify, lasso, lasso_path, total_variation

sys.modules["l1lab._certificate"] = sys.modules[Certificate.__module__]  # the name in certificates that were pickled

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "ConvergenceWarning",
    "LassoCV",
    "LassoPath",
    "Result",
    "basis_pursuit",
    "certify",
    "generators",
    "lasso",
    "lasso_cv",
    "lasso_path",
    "methods",
    "omp",
    "operators",
    "prox",
    "total_variation",
]
