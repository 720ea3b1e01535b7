"""The reading option that sums along the motion."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from estimators import InputError
from synthrain.files import open_grids, open_record
from synthrain.truth import Replay

X, Y = np.meshgrid(np.arange(110) + 0.5, 1.5 * np.arange(24))
NOON = np.datetime64("2020-06-01T12:00", "s")


def shower(minute):
    return 10 * np.exp(-((X - 15 - minute * 2 / 3) ** 2 + (Y - 18) ** 2) / 18)


def depth(first, last):
    return (
        np.mean([shower(minute) for minute in np.arange(first + 0.25, last, 0.5)], axis=0)
        * (last - first)
        / 60
    )


def radar(minutes, fields=None, units="mm/h"):
    axes = {"time": NOON + np.array(minutes, "timedelta64[m]")}
    axes |= {"y": ("y", Y[:, 0], {"units": "km"}), "x": ("x", X[0], {"units": "km"})}
    fields = [shower(minute) for minute in minutes] if fields is None else fields
    return xr.DataArray(fields, axes, ("time", "y", "x"), name="rain", attrs={"units": units})


def close(found, truth):
    return np.sqrt(np.sum((found - truth) ** 2) / np.sum(truth**2)) < 0.03


def test_instants_bound_their_interval():
    scans = radar(range(0, 121, 15))
    stack, plain = (open_grids(scans, accumulate="1h", advect=advect) for advect in (True, False))
    assert (stack.times == plain.times).all()
    assert close(stack[1], depth(60, 120)) and close(stack[0], depth(0, 60))
    assert not close(plain[0], depth(0, 60))
    assert (pickle.loads(pickle.dumps(stack[1:]))[0] == stack[1]).all()
    assert not stack.warnings


def test_one_step_is_advected_from_the_scan_before_it():
    assert close(open_grids(radar([0, 15, 30]), advect=True)[2], depth(15, 30))


@pytest.mark.parametrize("blank", [False, True])
def test_a_lacking_first_scan_is_made_up_for_and_counted_once(blank):
    scans = radar(range(0, 61, 15))
    scans[0] = np.nan
    stack = open_grids(scans if blank else scans[1:], accumulate="1h", advect=True)
    assert close(stack[0], depth(0, 60)) and close(stack[0], depth(0, 60))
    assert [line for line in stack.warnings if "without a scan at their start: 1." in line]


def test_the_same_cells_are_missing_as_in_a_plain_sum():
    scans = radar(range(0, 61, 15))
    scans[0, 3, 4] = scans[2, 5, 6] = np.nan
    assert np.argwhere(np.isnan(open_grids(scans, accumulate="1h", advect=True)[0])).tolist() == [[5, 6]]


def test_a_gap_in_the_scan_at_the_start_is_reported_with_its_rain():
    scans = radar([0, 15], [shower(0), np.where(shower(15) > 1, 8.0, 0.0)])
    scans[0, 12, 24:26] = scans[0, 0, 0] = np.nan
    stack = open_grids(scans, advect=True)
    assert np.isfinite(stack[1]).all()
    (warning,) = stack.warnings
    assert "start of an interval: 2." in warning and "up to 2 mm" in warning


@pytest.mark.parametrize(("options", "hours"), [({"accumulate": "1h"}, 1), ({}, 0.25)])
def test_a_standing_echo_is_not_dragged_along_with_a_distant_shower(options, hours):
    echo = 20.0 * ((abs(X - 90) < 2) & (Y < 5))
    scans = radar(range(0, 61, 15), [shower(minute) + echo for minute in range(0, 61, 15)])
    stack = open_grids(scans.astype("float32"), advect=True, **options)
    last = stack[len(stack) - 1]
    assert last[:, 80:] == pytest.approx(hours * echo[:, 80:], abs=1e-4)
    assert close(last - hours * echo, depth(60 - 60 * hours, 60))
    assert not stack.warnings


@pytest.mark.parametrize(
    ("units", "factor", "late", "options"),
    [("mm", 0.25, 15, {}), ("mm/15min", 0.25, 15, {}), ("mm/h", 1, 0, {"stamps": "start"})],
)
def test_depths_stand_in_their_steps_and_keep_their_total(units, factor, late, options):
    starts = np.arange(0, 120, 15)
    fields = [factor * shower(start + 7.5) * (start < 60) for start in starts]
    wet, dry = open_grids(radar(starts + late, fields, units), accumulate="1h", advect=True, **options)
    assert close(wet, depth(0, 60))
    assert wet.sum() == pytest.approx(depth(0, 60).sum(), rel=1e-3)
    assert not dry.any()


def test_radar_that_is_summed_to_match_the_gauges_is_advected():
    gauges = pd.DataFrame(
        {"id": "a", "x": 30.5, "y": 18.0, "time": NOON + np.array([60, 120], "m8[m]"), "rain": 1.0}
    )
    record = open_record(gauges, radar(range(0, 121, 15)), advect=True, gauge_xy_units="km")
    assert close(record.radar[0], depth(0, 60))


def test_a_replay_is_advected(tmp_path):
    radar(range(0, 61, 15)).to_netcdf(path := tmp_path / "scans.nc")
    truth = Replay(files=[path], accumulate="1h", advect=True)
    assert close(truth.sample(truth.own_grid(None), np.random.default_rng(0)).field, depth(0, 60))


def test_what_cannot_be_advected_is_said():
    with pytest.raises(InputError, match="too far apart"):
        open_grids(radar([0, 60, 120]), advect=True)
    depths = open_grids(radar([0, 15, 30], units="mm"), advect=True)
    assert depths[1] == pytest.approx(shower(15))
    assert "changes nothing" in depths.warnings[0]
    noise = open_grids(radar([0, 15], np.random.default_rng(0).random((2, *X.shape))), advect=True)
    assert noise[1].all()
    assert "1 of the pairs of scans. They hold 100 % of the rain" in noise.warnings[0]
    assert f"({noise[1].mean():.3g} mm as a mean" in noise.warnings[0]
