import numpy as np
import pytest
import shapely

from estimators import Grid, InputError
from synthrain.scores import Regions

GRID = Grid(10 + 1.5 * np.arange(14), -4 + 0.7 * np.arange(23))
SHAPES = {
    "ring": shapely.Point(18, 3).buffer(5).difference(shapely.Point(19, 4).buffer(2.2)),
    "islands": shapely.MultiPolygon(
        [shapely.box(10, -3, 11, 0), shapely.Polygon([(20, 0), (28, 9), (27, 1)])]
    ),
    "on the edges of cells": shapely.box(10.75, -3.65, 13.75, -1.55),
    "within one cell": shapely.box(11.2, -4.1, 11.3, -3.9),
    "over the corner": shapely.Point(29, 11).buffer(4),
    "all": shapely.box(0, -50, 90, 50),
    "off": shapely.box(0, 0, 1, 1),
}


@pytest.mark.parametrize("name", SHAPES)
def test_weights_are_the_areas_that_shapely_cuts_from_each_cell(name):
    x, y = GRID.points.T
    cut = shapely.area(
        shapely.intersection(shapely.box(x - 0.75, y - 0.35, x + 0.75, y + 0.35), SHAPES[name])
    )
    weights = Regions({name: SHAPES[name]}, GRID).weights.toarray()[0]
    np.testing.assert_allclose(weights * SHAPES[name].area, cut, atol=1e-10)


def test_lists_of_corners_nest_for_holes_and_parts():
    square, hole = [[0, 0], [4, 0], [4, 4], [0, 4]], [[1, 1], [2, 1], [2, 2], [1, 2]]
    overlapping, bow = [[3, 0], [5, 0], [5, 4], [3, 4]], [[0, 0], [2, 2], [2, 0], [0, 2]]
    shapes = {"a": square, "b": [square, hole], "c": [[square, hole], [overlapping]], "d": bow}
    with pytest.warns(UserWarning, match="'d' crosses itself"):
        np.testing.assert_allclose(Regions(shapes, GRID).area_km2, [16, 15, 19, 2])


def test_a_mean_needs_nine_tenths_of_the_region_and_survives_cropping():
    grid, field = Grid.regular(30, 5), np.tile(np.arange(30.0), (5, 1))
    regions = Regions({"strip": shapely.box(5, 2, 25, 3)}, grid)
    field[2, 5] = np.nan
    cropped = regions.cropped()
    part = grid.read(field, cropped.grid.points).reshape(cropped.grid.shape)
    assert regions.means(field) == cropped.means(part) == pytest.approx(15) and part.shape == (2, 20)
    field[2, 6:8] = np.nan
    assert np.isnan(regions.means(field))


@pytest.mark.parametrize(
    "shape", [[[0, 0], [1, 1]], [[0, 0], [1, 1], [2, 2]], [1, 2], "a", [[0, 0], [1, np.nan], [1, 0]]]
)
def test_what_is_no_polygon_is_refused_by_name(shape):
    with pytest.raises(InputError, match="the region 'Ahr'"):
        Regions({"Ahr": shape}, GRID)
