import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.spatial import KDTree

from estimators import Estimate, Grid, InputError
from synthrain import scores
from synthrain.scores.fractions import GaugeWindows
from synthrain.scores.spatial import distance_to_nearest


@pytest.fixture
def patchy():
    """Truth and 24 members from one distribution, which differs by place and is often dry."""
    rng = np.random.default_rng(3)
    centre = rng.normal(0.3, 1.5, (150, 200))
    drawn = np.maximum(centre + rng.standard_normal((25, *centre.shape)), 0)
    return centre, drawn[0], drawn[1:]


def test_crps_agrees_with_scoringrules_and_scores(patchy):
    rules, peer = pytest.importorskip("scoringrules"), pytest.importorskip("scores")
    centre, truth, members = (part[..., 0, :] for part in patchy)
    fair = scores.crps(members, truth)
    assert fair == pytest.approx(
        rules.crps_ensemble(truth, members.T, estimator="fair", backend="numpy").mean()
    )
    labelled = xr.DataArray(members, dims=["member", "x"]), xr.DataArray(truth, dims="x")
    assert fair == pytest.approx(
        float(peer.probability.crps_for_ensemble(*labelled, "member", method="fair"))
    )
    censored = rules.crps_cnormal(truth, centre, 1.5, 0.0, np.inf, backend="numpy").mean()
    assert scores.crps(Estimate(centre, np.full(200, 2.25)), truth) == pytest.approx(censored)
    brier = rules.brier_score((truth > 1) * 1.0, (members > 1).mean(axis=0), backend="numpy").mean()
    assert scores.brier_score(members, truth, threshold_mm=1) == pytest.approx(brier)


def test_the_rank_histogram_agrees_with_scores_at_ties(patchy):
    peer = pytest.importorskip("scores")
    truth, members = patchy[1][0], 0.8 * patchy[2][:, 0]
    labelled = xr.DataArray(members, dims=["member", "x"]), xr.DataArray(truth, dims="x")
    expected = peer.probability.rank_histogram(*labelled, "member")
    np.testing.assert_allclose(scores.rank_histogram(members, truth), expected)


@pytest.mark.parametrize("window", [(1, 1), (3, 8), (20, 30)])
def test_the_fractions_skill_score_agrees_with_scores(patchy, window):
    peer = pytest.importorskip("scores.spatial")
    truth, estimate = patchy[1][:20, :30], patchy[2][0, :20, :30]
    expected = peer.fss_2d_single_field(estimate, truth, event_threshold=1.0, window_size=window)
    assert scores.fractions_skill_score(estimate, truth, threshold_mm=1, window=window) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("form", ["members", "distribution"])
def test_a_calibrated_estimate_is_found_so_although_it_is_often_dry(patchy, form):
    centre, truth, members = patchy
    estimate = members if form == "members" else Estimate(centre, np.ones(centre.shape))
    error = 4 * np.sqrt(0.09 / truth.size)
    np.testing.assert_allclose(scores.rank_histogram(estimate, truth, bins=10), 0.1, atol=error)
    table = scores.interval_coverage(estimate, truth)
    assert table.loc["all", "within_90_ties_shared"] == pytest.approx(0.9, abs=error)
    # No dry place can lie below an interval that starts at 0.
    assert table.loc["all", "within_90"] > 0.92


def test_an_estimate_that_is_too_sure_of_heavy_rain_is_found_out():
    rng = np.random.default_rng(1)
    mean = np.repeat([20.0, 40.0], 20_000)
    truth = rng.normal(mean, mean / 20)
    estimate = Estimate(mean, np.ones(mean.shape))
    table = scores.interval_coverage(estimate, truth, estimate_edges_mm=[30])
    z = stats.norm.ppf(0.95)
    expected = [0.9, 2 * stats.norm.cdf(z / 2) - 1]
    np.testing.assert_allclose(table["within_90"][1:], expected, atol=4 * np.sqrt(0.25 / 20_000))
    np.testing.assert_allclose(table["width_90"], 2 * z)
    points = scores.reliability(estimate, truth, threshold_mm=41)
    assert points["stated_chance"][1] == pytest.approx(stats.norm.sf(1))
    assert points["observed_frequency"][1] == pytest.approx(stats.norm.sf(0.5), abs=0.013)


def test_windows_of_gauges_count_those_with_a_value():
    points = np.array([[0.0, 0], [1, 1], [1, -1], [9, 0]])
    depths, scored = np.array([[5.0, 0, 5, 5]]), np.array([True, True, False, True])
    (shares,) = GaugeWindows(points, [2.5]).shares(depths, scored, [1]).values()
    np.testing.assert_allclose(shares[0, scored], [0.5, 0.5, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scores.crps(np.ones((3, 5)), np.ones(3)), "members as the first axis"),
        (lambda: scores.crps([1, np.nan], [1, 2]), "missing at 1 places"),
        (lambda: scores.crps([1], [np.nan]), "missing everywhere"),
        (lambda: scores.rank_histogram([1, 2], [1, 2]), "states no spread"),
        (lambda: scores.reliability([1], [1], bins=0), "bins must be"),
        (lambda: scores.fractions_skill_score([[1]], [[1]], threshold_mm=0, window=2), "hold a window"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("count", [0, 1, 200])
def test_the_distance_to_the_nearest_gauge_is_that_of_a_k_d_tree(count):
    grid = Grid(np.arange(40) * 3.0, np.arange(25) * 4.0)
    # Whole kilometres give ties and shared places, and some gauges stand outside the grid.
    points = np.random.default_rng(1).integers(-30, 150, (count, 2)).astype(float).repeat(2, axis=0)
    assert np.array_equal(distance_to_nearest(grid, points).ravel(), KDTree(points).query(grid.points)[0])
