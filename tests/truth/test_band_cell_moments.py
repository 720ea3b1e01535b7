"""Each generator against its moments. The storm is the unit of the Monte Carlo error."""

import numpy as np
import pytest

from estimators import Grid, InputError
from synthrain.truth.band_cell import BandCell, RandomCells
from synthrain.truth.band_line import BandCellLine


def assert_mean(per_storm, expected):
    """Within four standard errors, which must be tight enough to catch a formula that is 10 % off."""
    tolerance = 4 * np.std(per_storm) / np.sqrt(len(per_storm))
    assert abs(np.mean(per_storm) - expected) < tolerance < 0.1 * abs(expected)


def assert_moments(fields, moments, lags, step=1.0):
    def by_storm(values):
        return values.reshape(len(values), -1).mean(axis=1)

    assert_mean(by_storm(fields), moments.mean)
    assert_mean(by_storm((fields - moments.mean) ** 2), moments.variance)
    for across, up in lags:
        here, there = pairs(fields - moments.mean, across, up)
        assert_mean(by_storm(here * there), moments.covariance(*polar(across, up, step)))
    assert_dry(fields == 0, moments, lags, step)


def assert_dry(dry, moments, lags, step=1.0):
    for across, up in [(0, 0), *lags]:
        here, there = pairs(dry, across, up)
        assert_mean((here & there).mean(axis=(1, 2)), moments.both_dry(*polar(across, up, step)))
    assert_mean(dry.mean(axis=(1, 2)), moments.dry_probability)


def pairs(fields, across, up):
    ny, nx = fields.shape[1:]
    return fields[:, : ny - up, : nx - across], fields[:, up:, across:]


def polar(across, up, step):
    return step * np.hypot(across, up), np.degrees(np.arctan2(up, across))


@pytest.mark.parametrize(
    ("model", "lags"),
    [
        (BandCell(), [(1, 0), (3, 4)]),
        (BandCell(band_radius_km=10, band_anisotropy=0.25, band_angle_deg=30), [(1, 1), (7, 4), (0, 3)]),
        (RandomCells(cell_radius_km=1.5), [(1, 0), (0, 2)]),
    ],
)
def test_storms_have_the_exact_moments(model, lags):
    rng, grid = np.random.default_rng(1), Grid.regular(180, 140)
    assert_moments(np.array([model.sample(grid, rng).centers for _ in range(200)]), model.moments(), lags)


def test_cell_means_have_the_dry_probability_of_whole_cells():
    model, rng = BandCell(cell_rate=0.3), np.random.default_rng(2)
    dry = np.array([model.sample(Grid.regular(70, 50, 3), rng).field == 0 for _ in range(300)])
    assert_dry(dry, model.moments(cell_km=3), [(1, 0), (1, 1), (0, 3)], step=3)


def test_the_line_generator_has_the_exact_moments():
    model = BandCellLine(cell_rate=1)
    lines = model.sample(np.arange(400) * 0.5, 2000, np.random.default_rng(3))
    assert_moments(lines[:, None], model.moments(), [(1, 0), (10, 0)], step=0.5)


def test_the_point_generator_has_the_published_moments():
    model, cells_per_band = BandCell(), 1.2 * np.pi
    depths, cells = model.sample_point(300_000, np.random.default_rng(4))
    moments, mean_cells = model.moments("published"), 0.005 * np.pi * 25 * cells_per_band
    assert_mean(depths, moments.mean)
    assert_mean((depths - moments.mean) ** 2, moments.variance)
    assert_mean(depths == 0, moments.dry_probability)
    assert_mean((cells - mean_cells) ** 2, mean_cells * (1 + cells_per_band))


def test_parameters_from_statistics():
    radii = {"band_radius_km": 5, "cell_radius_km": 1}
    model = BandCell.from_statistics(dry_probability=0.681373, index=1.495232, mean_mm=0.548311, **radii)
    assert dict(model) == pytest.approx(dict(BandCell()), rel=1e-5)
    with pytest.raises(InputError, match="index: should be less than 2"):
        BandCell.from_statistics(dry_probability=0.5, index=4.5, mean_mm=1, **radii)
