import pickle

import numpy as np
import pytest
from scipy import stats

from estimators import Correlation, Grid, InputError
from synthrain.truth import Lognormal, Patchy, Thresholded
from synthrain.truth.base import TRUTHS
from tests.monte_carlo import assert_mean, lag_mean

GRID = Grid.regular(50, 40, 2)
SHORT = {"scale_km": 6}
LAGS = [(1, 0), (0, 2), (3, 2), (-3, 2)]


def storms(truth, count, grid=GRID):
    rng = np.random.default_rng(1)
    # Few lines are quick, and give the same distribution and covariance over many storms.
    truth = truth.replace(lines=24)
    return [truth.sample(grid, rng) for _ in range(count)]


@pytest.mark.parametrize("kind", [Lognormal, Patchy, Thresholded])
def test_cell_means_are_means_of_point_values(kind):
    truth = kind(correlation={"scale_km": 5, "nugget": 0.2, "anisotropy": 0.5}, terrain={}, subsamples=2)
    grid = Grid([10, 14, 18, 22], [-3, 3, 9])
    (storm,) = storms(truth, 1, grid)
    corners = [storm.at(grid.points + np.array([east, north])) for east in (-1, 1) for north in (-1.5, 1.5)]
    np.testing.assert_allclose(storm.field.ravel(), np.mean(corners, axis=0))
    np.testing.assert_array_equal(storm.centers.ravel(), storm.at(grid.points[::-1])[::-1])
    (same,) = storms(truth.replace(subsamples=1), 1, grid)
    np.testing.assert_array_equal(same.field, storm.centers)
    assert TRUTHS.parse(truth.to_table()) == truth == pickle.loads(pickle.dumps(truth))


@pytest.mark.parametrize(
    ("truth", "coverage"),
    [
        (Lognormal(correlation=SHORT), 1),
        (Patchy(correlation=SHORT, occurrence=SHORT, coverage=0.3), 0.3),
        (Thresholded(correlation=SHORT, coverage=0.3), 0.3),
        (Thresholded(correlation=SHORT, coverage=1), 1),
    ],
)
def test_wet_amounts_are_lognormal(truth, coverage):
    quantiles = np.array([0, 0.2, 0.5, 0.7])
    depths = stats.lognorm(0.6, scale=3).ppf(quantiles)
    fields = [storm.centers for storm in storms(truth.replace(median_mm=3, log_sd=0.6), 200)]
    assert_mean(
        [(field[..., None] > depths).mean(axis=(0, 1)) for field in fields], coverage * (1 - quantiles)
    )


@pytest.mark.parametrize("correlations_of", ["gaussian", "rain"])
def test_patchy_rain_has_the_covariance_of_seo_1998_eq_33(correlations_of):
    amount = Correlation(scale_km=5, nugget=0.1)
    occurrence = Correlation(scale_km=12, anisotropy=0.4, angle_deg=30, nugget=0.1)
    share, log_sd = 0.4, 0.7
    truth = Patchy(
        coverage=share,
        log_sd=log_sd,
        correlation=amount,
        occurrence=occurrence,
        correlations_of=correlations_of,
    )
    mean = truth.median_mm * np.exp(log_sd**2 / 2)
    variance = mean**2 * np.expm1(log_sd**2)
    rho_r, rho_i = (model.at(*(2.0 * np.array(LAGS).T)) for model in (amount, occurrence))
    if correlations_of == "gaussian":
        rho_r = np.expm1(log_sd**2 * rho_r) / np.expm1(log_sd**2)
        corner = [stats.norm.ppf(share)] * 2
        both_wet = np.array([stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf(corner) for r in rho_i])
        rho_i = (both_wet - share**2) / (share * (1 - share))
    covariance = share * (1 - share) * rho_i * (variance * rho_r + mean**2) + variance * share**2 * rho_r

    fields = [storm.centers for storm in storms(truth, 250, Grid.regular(100, 80, 2))]
    assert_mean([[lag_mean(np.multiply, f - share * mean, *lag) for lag in LAGS] for f in fields], covariance)
    unlike = [[lag_mean(np.not_equal, field > 0, *lag) for lag in LAGS] for field in fields]
    assert_mean(unlike, 2 * share * (1 - share) * (1 - rho_i))


def test_only_thresholded_rain_fades_toward_its_edges():
    def log_depths_at_edges(truth):
        fields = np.array([storm.centers for storm in storms(truth, 100)])
        return [np.log(f[:, 1:][(f[:, 1:] > 0) & (f[:, :-1] == 0)] / truth.median_mm).mean() for f in fields]

    assert_mean(log_depths_at_edges(Patchy(correlation=SHORT, occurrence=SHORT)), 0, scale=1)
    assert max(log_depths_at_edges(Thresholded(correlation=SHORT))) < -0.2


def test_a_band_lies_counterclockwise_from_east():
    truth = Lognormal(log_sd=1, correlation={"scale_km": 10, "anisotropy": 0.25, "angle_deg": 30})
    steps = 2 * np.array([[np.cos(a), np.sin(a)] for a in np.radians([30, 120])])
    places = GRID.points[::10]
    halves = [
        [(np.log(storm.at(places + step) / storm.at(places)) ** 2).mean() / 2 for step in steps]
        for storm in storms(truth, 40)
    ]
    assert_mean(halves, 1 - np.exp([-0.2, -0.8]))


def test_coverage_and_amount_vary_from_storm_to_storm():
    white = {"scale_km": 1, "nugget": 1}
    truth = Thresholded(correlation=white, log_sd=0, coverage=0.3, coverage_sd=0.15, storm_log_sd=0.5)
    fields = np.array([storm.centers for storm in storms(truth, 4000, Grid.regular(20, 20))])
    shares, peaks = (fields > 0).mean(axis=(1, 2)), fields.max(axis=(1, 2))
    assert_mean(shares, 0.3)
    assert_mean((shares - 0.3) ** 2 - shares * (1 - shares) / 399, 0.15**2)
    assert_mean(np.log(peaks[peaks > 0] / truth.median_mm) ** 2, 0.5**2)


def test_terrain_is_one_map_on_every_storm():
    plain, hilly = Lognormal(), Lognormal(terrain={"log_sd": 0.4, "correlation": {"scale_km": 2}})
    first, second = storms(hilly, 2)
    for storm, flat in zip((first, second), storms(plain, 2), strict=True):
        np.testing.assert_allclose(storm.centers / flat.centers, first.climate)
        assert flat.climate is None
    assert np.log(first.climate).std() == pytest.approx(0.4, rel=0.08)


def test_mistakes_are_refused_before_any_storm():
    with pytest.raises(InputError, match=r"coverage_sd.*below 0\.3"):
        Patchy(coverage=0.1, coverage_sd=0.4)
    with pytest.raises(InputError, match="Lower subsamples"):
        Lognormal(subsamples=32).check(Grid.regular(2000, 2000))
    with pytest.raises(InputError, match="correlation scales"):
        Patchy(occurrence={"scale_km": 0.001}).check(GRID)
    with pytest.raises(InputError, match="turns negative"):
        Patchy(occurrence={"scale_km": 9, "model": "jbessel"}, correlations_of="rain").check(GRID)
