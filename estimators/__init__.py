"""Rainfall estimators: all that can be computed from observations alone."""

from estimators import indicator, methods  # noqa: F401  # Makes their kinds known.
from estimators.base import Estimator, Promises, create
from estimators.compiled import limit_threads
from estimators.correlation import Correlation
from estimators.errors import InputError
from estimators.estimate import Estimate
from estimators.grid import Grid
from estimators.observations import Observations

__all__ = [
    "Correlation",
    "Estimate",
    "Estimator",
    "Grid",
    "InputError",
    "Observations",
    "Promises",
    "create",
    "limit_threads",
]
