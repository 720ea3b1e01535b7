from functools import partial

import numpy as np
import pytest
from scipy import stats

from estimators import Estimate, Grid, InputError, Observations, create
from synthrain.testing import (
    Case,
    assert_better,
    assert_honest_intervals,
    assert_honest_variance,
    assert_not_worse,
    assert_unbiased,
    simulate_cases,
)
from synthrain.testing.assertions import p_above_zero

TARGETS = np.zeros((20, 2))


def draw_cases(count, rng):
    """The truth is the gauge plus an error of variance 1, a quarter of which all targets share."""
    depths = 5 + rng.exponential(3, count)
    errors = 0.5 * rng.standard_normal((count, 1)) + 0.75**0.5 * rng.standard_normal((count, 20))
    return [Case(Observations([[0, 0]], [d]), TARGETS, d + e) for d, e in zip(depths, errors, strict=True)]


def gauge(seen, targets, factor=1.0, variance=1.0):
    return Estimate(np.full(len(targets), factor * seen.values[0]), np.full(len(targets), variance))


CASES = draw_cases(200, np.random.default_rng(1))
HIGH = partial(gauge, factor=1.1)


def test_the_true_model_passes():
    assert_unbiased(gauge, CASES)
    assert_honest_variance(gauge, CASES)
    assert_honest_intervals(gauge, CASES)
    assert_better(gauge, HIGH, CASES)
    assert_not_worse(gauge, gauge, CASES)
    assert_unbiased(HIGH, CASES, tolerance=0.1)


@pytest.mark.parametrize(
    ("assertion", "methods", "words"),
    [
        (assert_unbiased, [HIGH], "biased"),
        (assert_unbiased, [partial(gauge, factor=0.9)], "biased"),
        (assert_unbiased, [partial(gauge, factor=np.nan)], "not finite"),
        (assert_honest_variance, [partial(gauge, variance=0.5)], "stated variance 0.5"),
        (assert_honest_variance, [partial(gauge, variance=1.3)], "stated variance 1.3"),
        (assert_honest_intervals, [partial(gauge, variance=0.5)], "too narrow"),
        (assert_honest_intervals, [partial(gauge, variance=2.0)], "too wide"),
        (assert_honest_intervals, [partial(gauge, variance=np.nan)], "not finite"),
        (assert_better, [gauge, gauge], "not shown"),
        (assert_better, [HIGH, gauge], "not shown"),
        (assert_not_worse, [HIGH, gauge], "worse"),
    ],
)
def test_faults_are_caught(assertion, methods, words):
    with pytest.raises(AssertionError, match=words):
        assertion(*methods, CASES)


def test_an_honest_distribution_with_a_mass_at_zero_passes():
    def patchy(seen, targets, tail_mm=2.0):
        cdf = np.full((len(targets), 1), 0.6)
        return Estimate(cdf[:, 0], cdf=cdf, cutoffs_mm=np.zeros(1), class_means_mm=np.array([0, tail_mm]))

    rng = np.random.default_rng(2)
    cases = [case._replace(truth=rng.exponential(2, 20) * (rng.random(20) < 0.4)) for case in CASES]
    assert_honest_intervals(patchy, cases)
    with pytest.raises(AssertionError, match="too narrow"):
        assert_honest_intervals(partial(patchy, tail_mm=1.0), cases)


def assert_rate(alarms, trials, rate):
    """No higher than stated, and not so low that the test has lost its power."""
    assert stats.binom.sf(alarms - 1, trials, rate) > 0.001
    assert alarms > trials * rate / 4


@pytest.mark.parametrize("assertion", [assert_unbiased, assert_honest_variance, assert_honest_intervals])
def test_false_alarms_come_at_the_stated_rate(assertion):
    rng, alarms = np.random.default_rng(3), 0
    for _ in range(100):
        try:
            assertion(gauge, draw_cases(30, rng), false_alarm=0.2)
        except AssertionError:
            alarms += 1
    assert_rate(alarms, 100, 0.2)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_rate_holds_for_skewed_errors_where_students_test_fails(sign):
    samples = sign * (np.random.default_rng(4).exponential(size=(6000, 100)) - 1)
    assert_rate(sum(p_above_zero(sample) < 0.02 for sample in samples), 6000, 0.02)
    if sign < 0:
        assert (stats.ttest_1samp(samples, 0, axis=1, alternative="greater").pvalue < 0.02).mean() > 0.03


def test_simulated_storms_rank_the_built_in_methods():
    truth = {"kind": "lognormal", "median_mm": 2, "log_sd": 0.5, "correlation": {"scale_km": 15}}
    cases = simulate_cases(truth, {"count": 25}, Grid.regular(12, 8, 4.0), storms=60)
    assert_unbiased("nearest", cases)
    assert_better(create("idw"), "nearest", cases)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: assert_unbiased(gauge, CASES[:5]), "30 or more"),
        (lambda: assert_unbiased(gauge, CASES, false_alarm=5), "between 0 and 1"),
        (lambda: assert_unbiased(gauge, CASES, tolerance=np.nan), "tolerance"),
        (lambda: assert_unbiased(gauge, [CASES[0]._replace(truth=[1.0])]), "shape"),
        (lambda: assert_honest_variance(lambda s, t: np.ones(len(t)), CASES), "states no variance"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
