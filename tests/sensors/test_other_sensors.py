"""Links, private stations, the satellite, gauges in the valleys, and the faults that they are made of."""

import numpy as np
import pytest
from scipy import stats

from estimators import Grid, InputError, Network, Observations
from synthrain.sensors import Links, PrivateStations, RandomGauges, Satellite, ValleyGauges
from synthrain.sensors.gauge_errors import GammaError
from synthrain.sensors.gauge_faults import DetectionLimit, Outage, SharedBias, Spikes, StuckAtZero, Undercatch
from synthrain.sensors.radar_faults import Displacement, Pixels
from synthrain.truth import Event, Storm, Time
from synthrain.truth.base import Fallback, StillEvent
from tests.monte_carlo import assert_mean

PERFECT = Links(error=None, faults=[])
GRID = Grid.regular(40, 30, 3)


class Parabola(Storm):
    """Rain of (x − centre)² mm."""

    grid, field = GRID, None

    def __init__(self, centre=0.0):
        self.centre = centre

    def at(self, points):
        return (np.asarray(points)[:, 0] - self.centre) ** 2


class MovingParabola(Event):
    """It moves east at 0.5 km a minute."""

    grid, time = GRID, Time(step_min=0.5)

    def frame(self, minute):
        return Parabola(minute / 2)


def seeded(seed):
    return np.random.default_rng(seed)


def even(count, depth=1.0):
    return Observations(np.zeros((count, 2)), np.full(count, depth))


def test_a_link_reads_the_mean_along_its_path(rng):
    links = PERFECT.observe(Parabola(60), rng)
    west, east = links.ends[..., 0].T
    assert isinstance(links, Network) and len(set(links.ids)) == 100
    # The mean square is that of the middle plus the variance; the rule falls short by piece²/12 at most.
    exact = ((west + east) / 2 - 60) ** 2 + (east - west) ** 2 / 12
    np.testing.assert_allclose(links.values, exact, atol=0.25**2 / 12, rtol=0)


@pytest.mark.parametrize("late", [0, 4])
def test_a_link_sums_moving_rain_along_its_path(late):
    links = PERFECT.replace(faults=[{"kind": "clock-error", "offset_min": late, "spread_min": 0}])
    parts = links.sums(MovingParabola(), seeded(1), 20)
    west, east = parts[0].ends[..., 0].T
    for part, minute in zip(parts, (10, 30, 50), strict=True):
        exact = ((west + east) / 2 - (minute + late) / 2) ** 2 + (east - west) ** 2 / 12 + 10**2 / 12
        np.testing.assert_allclose(part.values, exact / 3, atol=0.005, rtol=0)
    whole = links.observe(MovingParabola(), seeded(1))
    np.testing.assert_allclose(whole.values, sum(part.values for part in parts))


def test_a_link_is_missing_if_any_of_its_path_is(storm_of, rng):
    links = PERFECT.moved_to(np.array([[[0.1, 0.5], [1.9, 0.5]], [[0.1, 0.5], [2.9, 0.5]]]))
    np.testing.assert_allclose(links.observe(storm_of([[1, 3, np.nan]]), rng).values, [2, np.nan])


def test_links_have_their_lengths_share_masts_and_stay_on_the_grid(rng):
    links = PERFECT.replace(count=4000, length_km=3, shared_masts=0.6).observe(Parabola(), rng)
    masts = links.ends.reshape(-1, 2)
    assert GRID.locate(masts)[2].all()
    assert stats.kstest(links.lengths_km, stats.gamma(2, scale=3 / stats.gamma(2).median()).cdf).pvalue > 1e-4
    assert stats.binomtest(len(np.unique(masts, axis=0)) - 4000, 4000, 0.4).pvalue > 1e-4


def test_links_that_do_not_fit_are_counted_or_refused(storm_of, rng):
    with pytest.warns(Fallback, match="link shortened"):
        assert np.allclose(PERFECT.observe(storm_of([[2.0]]), rng).values, 2)
    with pytest.raises(InputError, match="Ask for fewer"):
        Links(count=900_000).check(GRID)


def test_a_wrong_position_moves_both_ends_and_not_the_reading():
    right, wrong = (
        PERFECT.replace(faults=own).observe(Parabola(), seeded(1)) for own in ([], ["position-error"])
    )
    np.testing.assert_allclose([wrong.values, wrong.lengths_km], [right.values, right.lengths_km])
    assert (wrong.points != right.points).all()


@pytest.mark.parametrize("kind", [Links, PrivateStations])
def test_a_smaller_network_is_the_start_of_a_larger(kind, showers):
    few, many = (kind(count=count).observe(showers, seeded(1)) for count in (30, 90))
    np.testing.assert_array_equal(few.points, many.points[:30])
    assert len(kind(count=0).observe(showers, seeded(1)).values) == 0


@pytest.mark.parametrize("kind", [Links, PrivateStations])
@pytest.mark.parametrize("is_kept", [True, False])
def test_a_sensors_factor_lasts_only_with_its_site(kind, is_kept, storm_of):
    storm, sensors = storm_of(np.full((3, 3), 20.0), 300), kind(count=300)
    draws = [sensors.observe(storm, seeded(n), site_rng=seeded(99 if is_kept else 99 + n)) for n in range(40)]
    halves = np.nan_to_num([seen.values for seen in draws]).clip(max=60).reshape(2, 20, -1).mean(axis=1)
    assert (np.corrcoef(halves)[0, 1] > 4 / np.sqrt(300)) == is_kept


@pytest.mark.parametrize("depth", [0.2, 8])
def test_gamma_error_has_its_mean_and_variance(depth, rng):
    read = GammaError(percent=20, light_mm=0.3).apply(np.full(100_000, depth, dtype=float), None, None, rng)
    assert_mean(read, depth)
    assert_mean((read - depth) ** 2, (0.2 * depth) ** 2 + 0.3 * depth)


@pytest.mark.parametrize("error", [GammaError(), GammaError(percent=0, light_mm=0)])
def test_gamma_error_keeps_dry_and_missing(error, rng):
    np.testing.assert_array_equal(error.apply(np.array([0, np.nan]), None, None, rng), [0, np.nan])


def test_own_factors_keep_the_mean_and_wild_ones_add_their_variance(rng):
    tame = Undercatch(loss=0.2, log_sd=0.5).apply(even(50_000), rng, seeded(2)).values
    assert_mean(tame, 0.8)
    wild = (
        Undercatch(loss=0.2, log_sd=0.5, wild=0.1, wild_log_sd=2).apply(even(50_000), rng, seeded(2)).values
    )
    assert_mean(wild != tame, 0.1)
    assert_mean(np.log(wild / 0.8 * np.exp(0.125)) ** 2, 0.25 + 0.1 * 4)


@pytest.mark.parametrize("fault", [Outage, StuckAtZero, Spikes])
@pytest.mark.parametrize("lasting", [0, 0.4, 1])
def test_lasting_is_the_correlation_of_a_fault_between_storms(fault, lasting, rng):
    own = fault(probability=0.3, lasting=lasting)
    first, second = (own.apply(even(40_000), rng, seeded(2)).values != 1 for _ in range(2))
    assert_mean(first, 0.3)
    assert_mean(first & second, 0.09 + lasting * 0.21)


def test_a_spike_falls_into_one_part(storm_of):
    event = StillEvent(storm_of([[0.0]]), Time())
    gauges = RandomGauges(count=20_000, faults=[Spikes(probability=1, median_mm=5, log_sd=0.5)])
    parts = np.array([seen.values for seen in gauges.sums(event, seeded(1), 15)])
    np.testing.assert_allclose(parts.max(axis=0), gauges.observe(event, seeded(1)).values)
    assert_mean(parts.T, 5 * np.exp(0.125) / 4)


def test_spikes_are_cut_at_their_largest_depth(rng):
    spikes = Spikes(probability=1, median_mm=5, log_sd=1, most_mm=5 * np.e)
    added = spikes.apply(even(20_000), rng, seeded(2)).values - 1
    assert added.max() == pytest.approx(5 * np.e)
    assert_mean(np.isclose(added, 5 * np.e), 0.1587)  # The normal tail beyond one standard deviation.


@pytest.mark.parametrize("preset", [Links(), PrivateStations()])
def test_no_sensor_of_a_preset_lastingly_reads_far_more_than_any_real_one(preset, rng):
    # Of 1,100 real links, the worst has 11 times its neighbors' total. A few far worse would decide a study.
    factors = preset.faults[0].apply(even(11_000), rng, seeded(2)).values
    assert factors.max() < 11 * np.median(factors)


def test_shared_bias_has_its_mean_and_covariance(rng):
    seen = Observations([[0, 0], [5, 0]], [1, 1])
    assert np.ptp(SharedBias().apply(seen, rng, rng).values) == 0
    fault = SharedBias(mean=0.7, log_sd=0.5, correlation={"scale_km": 10})
    logs = np.log([fault.apply(seen, rng, rng).values / 0.7 for _ in range(4000)]) + 0.125
    assert_mean(logs, 0, scale=0.5)
    assert_mean(logs.prod(axis=1), 0.25 * np.exp(-0.5), scale=0.25)


def test_misses_halve_with_depth_and_may_come_in_patches(rng):
    fault = DetectionLimit(threshold_mm=0.2, half_mm=0.4)
    assert_mean(fault.apply(even(20_000), rng, rng).values == 0, 0.25)
    patchy, seen = fault.replace(correlation={"scale_km": 10}), Observations([[0, 0], [5, 0]], [0.6, 0.6])
    both = [not patchy.apply(seen, rng, rng).values.any() for _ in range(2000)]
    assert_mean(both, 0.25 + np.arcsin(np.exp(-0.5)) / (2 * np.pi), scale=0.5)  # Sheppard's formula.


def test_gauges_in_the_valleys_halve_with_height(storm_of, rng):
    storm = storm_of([[0.0, 1, 2, 3]])
    with pytest.raises(InputError, match=r"truth\.terrain"):
        ValleyGauges().observe(storm, rng)
    storm.elevation_m = np.array([[1400, 1000, np.nan, 1200]])
    cells = ValleyGauges(count=30_000, half_m=200, background=0.3).observe(storm, rng).values
    assert_mean(cells[:, None] == np.arange(4), np.array([0.1, 0.4, 0, 0.2]) + 0.075)


def test_pixels_are_block_means_and_a_mirrored_edge_leaves_no_gap(rng):
    grid, field = Grid.regular(5, 2, 5), np.array([[1, 2, 3, 4, 5], [3, 6, np.nan, 8, 9]])
    expected = [[3, 3, 5, 5, 7], [3, 3, np.nan, 5, 7]]
    np.testing.assert_allclose(Pixels(size_km=10).apply(field, grid, rng), expected)
    moved = Displacement(east_km=12.5, edge="mirrored").apply(field, grid, rng)
    np.testing.assert_allclose(moved[0], [2.5, 1.5, 1, 1.5, 2.5])


def test_a_satellite_is_coarse_and_has_no_gaps(showers, rng):
    blocks = Satellite(wet_days=2).observe(showers, rng).reshape(10, 5, 12, 5)
    assert np.isfinite(blocks).all() and not np.ptp(blocks, axis=(1, 3)).any()
    event = StillEvent(showers, Time())
    np.testing.assert_allclose(
        sum(Satellite().sums(event, seeded(1), 20)), Satellite().observe(event, seeded(1))
    )


@pytest.mark.parametrize("days", [1, 4])
def test_a_satellites_daily_noise_averages_out_and_its_common_noise_does_not(days, storm_of, rng):
    white = {"scale_km": 1, "nugget": 1}
    satellite = Satellite(wet_days=days, log_variance=0.04, correlation=white, bias=0.9, faults=[])
    factors = satellite.observe(storm_of(np.full((300, 300), 6.0)), rng).ravel() / 5.4
    daily, common = np.exp(np.log(10) ** 2 * np.array([0.04, 0.01]))
    assert_mean(factors, 1)
    assert_mean((factors - 1) ** 2, common * (1 + (daily - 1) / days) - 1)
