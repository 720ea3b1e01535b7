"""Property tests and statistical assertions for rainfall estimators, for use in your own test suite."""

import synthrain.testing.needs  # noqa: F401  (first, so that a missing library is named with its cure)
from synthrain.testing import strategies
from synthrain.testing.assertions import (
    Case,
    assert_better,
    assert_honest_intervals,
    assert_honest_variance,
    assert_not_worse,
    assert_unbiased,
    simulate_cases,
)
from synthrain.testing.run import CheckFailure, check_estimator, parametrize_with_checks

__all__ = [
    "Case",
    "CheckFailure",
    "assert_better",
    "assert_honest_intervals",
    "assert_honest_variance",
    "assert_not_worse",
    "assert_unbiased",
    "check_estimator",
    "parametrize_with_checks",
    "simulate_cases",
    "strategies",
]
