import pickle

import numpy as np
import pytest

from estimators import Grid, InputError
from synthrain.truth.band_cell import BandCell, RandomCells
from synthrain.truth.base import TRUTHS

GRID = Grid(-7 + 0.8 * np.arange(23), 100 + 1.3 * np.arange(11))


def brute_force(storm, radius, points):
    x, y, depth = storm.rain_cells.T
    return (np.hypot(points[:, :1] - x, points[:, 1:] - y) < radius) @ depth


@pytest.mark.parametrize("radius", [0.3, 1.0, 4.0, 30.0])
def test_point_values_are_the_sum_of_the_discs_over_them(radius):
    rng = np.random.default_rng(1)
    storm = BandCell(band_rate=0.02, cell_rate=0.3, cell_radius_km=radius).sample(GRID, rng)
    west, east, south, north = GRID.bounds
    points = rng.uniform((west, south), (east, north), (300, 2))
    assert storm.at(points).any()
    np.testing.assert_allclose(storm.at(points), brute_force(storm, radius, points), rtol=1e-12)
    np.testing.assert_allclose(storm.centers.ravel(), brute_force(storm, radius, GRID.points), rtol=1e-12)
    np.testing.assert_array_equal(storm.centers.ravel(), storm.at(GRID.points))
    assert storm.at(np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize("radius", [0.3, 1.0, 4.0])
def test_cell_means_match_the_integral_of_chords(radius):
    storm = RandomCells(cell_rate=0.3 / (radius + 0.5) ** 2, cell_radius_km=radius).sample(
        GRID, np.random.default_rng(2)
    )
    slices = GRID.x[:, None] + GRID.dx_km * ((np.arange(500) + 0.5) / 500 - 0.5)
    expected, touched = np.zeros(GRID.shape), np.zeros(GRID.shape, bool)
    for x, y, depth in storm.rain_cells:
        half = np.sqrt(np.maximum(radius**2 - (slices - x) ** 2, 0))
        up = GRID.y[:, None, None] - y
        chords = np.minimum(half, up + GRID.dy_km / 2) - np.maximum(-half, up - GRID.dy_km / 2)
        expected += depth * np.maximum(chords, 0).mean(axis=2) / GRID.dy_km
        gap_x = np.maximum(np.abs(GRID.x - x) - GRID.dx_km / 2, 0)
        gap_y = np.maximum(np.abs(GRID.y - y) - GRID.dy_km / 2, 0)
        touched |= np.hypot(gap_x, gap_y[:, None]) < radius
    np.testing.assert_allclose(storm.field, expected, atol=3e-4)
    np.testing.assert_array_equal(storm.field != 0, touched)
    assert storm.field.min() == 0


def test_no_edge_effect_on_or_beyond_the_grid():
    model, rng = BandCell(band_rate=0.05, cell_rate=0.3), np.random.default_rng(3)
    points = np.array([[0, 0], [1, 1], [-3, 1], [8, 8], [-6, -6], [5000, -70]])
    values = np.array([model.sample(Grid.regular(2, 2), rng).at(points) for _ in range(600)])
    mean = 0.05 * np.pi * 25 * 0.3 * np.pi / 2.7
    assert (np.abs(values.mean(axis=0) - mean) < 3.5 * values.std(axis=0) / np.sqrt(600)).all()


def test_a_point_has_one_value_whatever_is_asked_with_it():
    rng = np.random.default_rng(4)
    storm = BandCell(band_rate=0.05).sample(Grid.regular(10, 6), rng)
    points = rng.uniform(-20, 30, (40, 2))
    assert storm.at(points).tolist() == [storm.at([point])[0] for point in points]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(storm)).at(points), storm.at(points))
    edge = np.column_stack([np.full(20, 10.0), np.linspace(0, 6, 20)])
    np.testing.assert_allclose(storm.at(edge), storm.at(edge + np.array([1e-9, 0])))


def test_a_four_to_one_band_lies_at_its_angle():
    model = BandCell(band_radius_km=10, band_anisotropy=0.25, band_angle_deg=30, cell_rate=200, band_rate=1.0)
    one_band = next(
        cells
        for seed in range(20)
        if 0 < len(cells := model._draw((0, 1, 0, 1), np.random.default_rng(seed))) < 20_000
    )
    variances, axes = np.linalg.eigh(np.cov(one_band[:, :2].T))
    np.testing.assert_allclose(2 * np.sqrt(variances), [2.5, 10], rtol=0.02)
    assert np.degrees(np.arctan(axes[1, 1] / axes[0, 1])) == pytest.approx(30, abs=0.5)


def test_too_many_rain_cells_are_refused_with_the_estimate():
    with pytest.raises(InputError, match=r"about 2\.12e\+07 rain cells.*limit of 10,000,000"):
        BandCell(band_rate=5).sample(Grid.regular(200, 200), np.random.default_rng(0))
    with pytest.raises(InputError, match="coarser grid"):
        RandomCells(cell_rate=1, cell_radius_km=500).check(Grid.regular(200, 200))


@pytest.mark.parametrize(
    "model", [BandCell(band_anisotropy=0.5, band_angle_deg=10), RandomCells(cell_rate=0.3)]
)
def test_definitions_round_trip(model):
    assert TRUTHS.parse(model.to_table()) == model == pickle.loads(pickle.dumps(model))
