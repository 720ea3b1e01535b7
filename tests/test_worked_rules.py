"""Small cases with known answers, for rules that a whole study would hardly show to be broken."""

import numpy as np
import pandas as pd
import pytest

from synthrain import scores
from synthrain.engine import TrainingSet
from synthrain.files import open_record
from synthrain.realdata.twinning.domain import Domain


def record(depths):
    """Hours of depths at three gauges, whose south-west corner is at x = 100 and y = 20 km."""
    hours = pd.date_range("2024-06-01 01:00", periods=len(depths), freq="h")
    gauges = [("a", 100.0, 20.0), ("b", 110.0, 24.0), ("c", 104.0, 28.0)]
    rows = [
        (*gauge, hour, float(depth))
        for hour, row in zip(hours, depths, strict=True)
        for gauge, depth in zip(gauges, row, strict=True)
    ]
    return open_record(pd.DataFrame(rows, columns=["id", "x", "y", "time", "rain"]), gauge_xy_units="km")


def test_a_withheld_gauge_does_not_help_to_choose_the_wettest_steps():
    training = TrainingSet.of(record([[30, 1, 1], [0, 4, 5], [2, 2, 2]]), 1)
    assert training.climatology[0].values.tolist() == [30, 1, 1]
    (wettest,) = training.without(np.array([True, False, False])).climatology
    assert wettest.values[~np.isnan(wettest.values)].tolist() == [4, 5]


def test_a_twins_regions_keep_their_place_among_the_gauges():
    ring = [[102, 21], [109, 21], [109, 26], [102, 26], [102, 21]]
    shape = {"type": "Polygon", "coordinates": [ring]}
    basin = {"type": "Feature", "properties": {"name": "basin"}, "geometry": shape}
    domain = Domain.of(record([[1, 2, 3], [2, 1, 0]]), basin, "km", None, None)
    origin, grid, keys = domain.tables(cell_km=1, margin_km=3)
    assert origin.tolist() == [97, 17] and (grid["nx"], grid["ny"]) == (16, 14)
    corners = np.reshape(keys["regions"]["polygons"]["basin"], (-1, 2))
    assert {tuple(corner) for corner in corners.tolist()} == {(5, 4), (12, 4), (12, 9), (5, 9)}
    # Regions in a file are placed by the grid's plane instead.
    assert list(grid["plane"]["origin"]) == [97, 17]


def test_a_window_counts_in_the_fractions_skill_score_only_if_half_of_it_is_scored():
    truth, estimate = [[0, 5, 0, 5, np.nan, np.nan, np.nan]], [[5, 5, 0, 0, 0, 0, 0]]
    # The four windows have 4, 3, 2 and 1 scored cells. The last is left out.
    true, said = np.array([2 / 4, 2 / 3, 1 / 2]), np.array([2 / 4, 1 / 3, 0])
    found = scores.fractions_skill_score(estimate, truth, threshold_mm=1, window=(1, 4))
    assert found == pytest.approx(1 - np.sum((said - true) ** 2) / np.sum(said**2 + true**2))
