"""The smallest of n members stands at 1 / (n + 1), so few members have no far quantile."""

import numpy as np
import pytest

from estimators import Estimate, InputError, Observations
from synthrain import scores, testing
from synthrain.scores.calibration import scope_sums
from synthrain.scores.options import ScoreOptions


def ensemble(count):
    members = np.arange(1.0, count + 1)[:, None]
    return Estimate(members.mean(axis=0), members=members)


@pytest.mark.parametrize(("tail", "least"), [(0.25, 3), (0.1, 9), (0.05, 19), (0.01, 99)])
def test_a_quantile_needs_a_member_that_stands_there(tail, least):
    ends = tail, 1 - tail
    np.testing.assert_allclose([ensemble(least).quantile(end)[0] for end in ends], [1, least])
    assert np.isnan([ensemble(least - 1).quantile(end) for end in ends]).all()


def test_no_coverage_is_scored_but_ranks_are():
    with pytest.raises(InputError, match="at least 19 members"):
        scores.interval_coverage(ensemble(18), [2.5])
    assert scores.interval_coverage(ensemble(19), [2.5]).loc["all", "within_90"] == 1
    options = ScoreOptions(calibration=True, estimate_edges_mm=(1,))
    sums = scope_sums(options.stated(ensemble(3), np.array([2.5])), options, "all")
    assert not any("n_interval" in own for own in sums.values())
    assert sum(own.get("ranked", 0) for own in sums.values()) == pytest.approx(1)


def test_the_testing_kit_takes_the_interval_of_the_members():
    # Truths that are spread evenly over the four ranks among three members.
    cases = [testing.Case(Observations([[0, 0]], [1]), [[1, 0]], [0.5 + n % 4]) for n in range(40)]
    testing.assert_honest_intervals(lambda seen, targets: ensemble(3), cases, level=0.5)
    with pytest.raises(InputError, match="at least 19 members"):
        testing.assert_honest_intervals(lambda seen, targets: ensemble(3), cases)
