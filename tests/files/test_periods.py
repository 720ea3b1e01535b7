"""Periods, totals, calendar sums and nearly whole intervals, against pandas and xarray."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from estimators import InputError
from synthrain.files import open_grids, open_record, read_gauges
from synthrain.truth import Replay, Time

PLACES = {"x_km": ("gauge", [0.5, 2.5, 1.5]), "y_km": ("gauge", [0.5, 0.5, 1.5]), "gauge": list("abc")}


def ends(first, count, step):
    return pd.date_range(first, periods=count, freq=step)


def rain(*shape):
    return np.random.default_rng(1).gamma(0.5, 1, shape).round(2) * (np.arange(shape[0]) % 7 > 0).reshape(
        -1, *[1] * len(shape[1:])
    )


def gauges(times, values=None):
    values = rain(len(times), 3) if values is None else values
    return xr.DataArray(values, {"time": times, **PLACES}, ("time", "gauge"), "rain", {"units": "mm"})


def radar(times, values=None):
    axes = {name: (name, np.arange(size) + 0.5, {"units": "km"}) for name, size in (("y", 2), ("x", 3))}
    values = rain(len(times), 2, 3) if values is None else values
    return xr.DataArray(values, {"time": times, **axes}, ("time", "y", "x"), "rain", {"units": "mm"})


def said(thing):
    return " ".join(thing.attrs["warnings"] if hasattr(thing, "attrs") else thing.warnings)


@pytest.mark.parametrize(("accumulate", "rule"), [("1mo", "MS"), ("3mo", "QS"), ("1y", "YS")])
def test_calendar_sums_agree_with_xarray_across_a_leap_year(accumulate, rule):
    times = ends("2023-01-01 06:00", 4 * 731, "6h")
    for data, read in (
        (gauges(times), lambda x: read_gauges(x, accumulate=accumulate)["rain"]),
        (radar(times), lambda x: open_grids(x, accumulate=accumulate)),
    ):
        expected = data.assign_coords(time=times - pd.Timedelta("6h")).resample(time=rule).sum()
        np.testing.assert_allclose(np.array(read(data)), expected)


def test_a_month_ends_as_near_to_midnight_as_its_steps_allow():
    table = read_gauges(gauges(ends("2024-01-01 00:50", 24 * 60, "h")), accumulate="1mo")
    assert list(table["time"].values) == list(pd.to_datetime(["2024-01-31 23:50", "2024-02-29 23:50"]))
    table = read_gauges(gauges(ends("2024-01-02 08:00", 60, "D")), accumulate="1mo")
    assert list(table["time"].values) == list(pd.to_datetime(["2024-02-01 08:00", "2024-03-01 08:00"]))


def test_weeks_make_no_months():
    with pytest.raises(InputError, match="across the ends of months"):
        read_gauges(gauges(ends("2024-01-02 08:00", 30, "7D")), accumulate="1mo")


@pytest.mark.parametrize(
    "start",
    [
        "2024-06-01T03:00",
        "2024-06-01 05:00+02:00",
        pd.Timestamp("2024-06-01 03:00"),
        np.datetime64("2024-06-01T03"),
    ],
)
def test_a_period_holds_the_steps_that_start_and_end_in_it(start):
    times, period = ends("2024-06-01 01:00", 24, "h"), {"start": start, "end": "2024-06-01T09:00Z"}
    record = open_record(gauges(times), radar(times), **period)
    assert list(record.times) == list(times[3:9]) and not record.warnings
    total = open_record(gauges(times), radar(times), accumulate="total", **period)
    assert (total.times, total.interval, total.warnings) == (times[8], np.timedelta64(6, "h"), ())
    np.testing.assert_allclose(total.values[0], gauges(times)[3:9].sum("time"))
    np.testing.assert_allclose(total.radar[0], radar(times)[3:9].sum("time"))
    np.testing.assert_allclose(open_grids(radar(times), accumulate="total", **period)[0], total.radar[0])
    np.testing.assert_allclose(read_gauges(gauges(times), accumulate="total", **period)["rain"], total.values)


def test_a_step_that_the_period_cuts_is_left_out_with_its_rain():
    times = ends("2024-06-01 01:00", 5, "h")
    depths = np.array([0, 7.0, 0, 2, 0])
    options = {"start": "2024-06-01T01:30", "accumulate": "total"}
    table = read_gauges(gauges(times, np.tile(depths[:, None], 3)), **options)
    stack = open_grids(radar(times, np.tile(depths[:, None, None], (2, 3))), **options)
    assert table["rain"].max() == stack[0].max() == 2
    for text in (said(table), said(stack)):
        assert "2024-06-01 02:00 UTC lies only partly" in text and "7.0 mm" in text
        assert "the total runs from 2024-06-01 02:00 to 2024-06-01 05:00" in text


def test_a_bare_date_ends_the_period_at_its_start_and_says_so():
    data = gauges(ends("2024-06-01 01:00", 48, "h"))
    table = read_gauges(data, end="2024-06-02")
    assert table.sizes["time"] == 24 and "Give --to 2024-06-03 to include it" in said(table)
    assert not said(read_gauges(data, end="2024-06-03")) + said(read_gauges(data, end="2024-06-01T24:00"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": "1 June"}, "not a time"),
        ({"start": "2024-06-01", "end": "2024-06-01"}, "is empty"),
        ({"start": "2030"}, "no step of the gauges lies wholly in the period from 2030"),
        ({"min_complete": 95}, "give 0.95"),
        ({"accumulate": "all"}, "or give total"),
        ({"accumulate": "1d", "ending": "09-30"}, "ends years or seasons"),
        ({"accumulate": "1y", "ending": "09-15"}, "not the end of a month"),
    ],
)
def test_bad_periods_name_the_cure(options, words):
    with pytest.raises(InputError, match=words):
        read_gauges(gauges(ends("2024-06-01 01:00", 5, "h")), **options)


def test_a_total_covers_what_both_sides_have_whichever_has_the_longer_steps():
    fine, coarse = ends("2024-06-01 00:30", 20, "10min"), ends("2024-06-01 01:00", 5, "h")
    # The short steps run from 00:20 to 03:40, so they fill the hours ending 02:00 and 03:00.
    record = open_record(gauges(coarse), radar(fine), accumulate="total")
    np.testing.assert_allclose(record.values[0], gauges(coarse)[1:3].sum("time"))
    np.testing.assert_allclose(record.radar[0], radar(fine)[4:16].sum("time"))
    assert "leaves out what the radar does not wholly cover: 3 steps" in said(record)
    record = open_record(gauges(fine), radar(coarse), accumulate="total")
    np.testing.assert_allclose(record.values[0], gauges(fine)[4:16].sum("time"))
    np.testing.assert_allclose(record.radar[0], radar(coarse)[1:3].sum("time"))
    assert record.times == coarse[2] and "is not used: 3 steps" in said(record)


def test_a_day_that_lacks_two_scans_is_named_and_the_advice_keeps_it():
    hours, scans = ends("2024-06-01 01:00", 48, "h"), ends("2024-06-01 00:05", 576, "5min")
    depths = np.zeros((48, 3))
    depths[5] = 12, 13, 14
    field = radar(scans).drop_isel(time=[100, 101])
    record = open_record(gauges(hours, depths), field, accumulate="1d")
    assert len(record) == 1
    for words in ("ending 2024-06-02 00:00", "286 of its 288", "13.0 mm on average", "--min-complete 0.99."):
        assert words in said(record)
    kept = open_record(gauges(hours, depths), field, accumulate="1d", min_complete=0.99)
    np.testing.assert_allclose(kept.radar[0], field[:286].sum("time"))
    assert len(kept) == 2 and "2 of 288 steps" in said(kept)
    with pytest.raises(InputError, match=r"574 of the 576 steps.*--min-complete 0.99"):
        open_record(gauges(hours, depths), field, accumulate="total")
    alone = open_grids(field, accumulate="1d")
    assert f"{field[:286].sum('time').mean():.1f} mm" in said(alone) and "--min-complete 0.99" in said(alone)


def test_cells_that_miss_a_scan_have_no_sum_unless_it_is_nearly_whole():
    depths = np.ones((12, 2, 3))
    depths[3, 0, 0] = depths[:5, 0, 1] = depths[:, 0, 2] = np.nan
    field = radar(ends("2024-06-01 00:05", 12, "5min"), depths)
    strict, lenient = (open_grids(field, accumulate="1h", min_complete=share) for share in (None, 0.9))
    np.testing.assert_array_equal(strict[0], [[np.nan] * 3, [12] * 3])
    np.testing.assert_array_equal(lenient[0], [[11, np.nan, np.nan], [12] * 3])
    assert "have no sum" in said(strict) and "9.0 mm on average" in said(strict)
    assert "the others would hold 1.0 mm" in said(lenient)


def test_a_gauge_is_worth_keeping_only_if_the_others_saw_little_rain_in_its_gap():
    hours, depths = ends("2024-06-01 01:00", 24, "h"), np.zeros((24, 3))
    depths[2], depths[10] = 1.0, 20.0
    for gap, words in ((5, "give --min-complete 0.95"), (10, "caught about 20.0 mm in its gaps")):
        broken = depths.copy()
        broken[gap, 0] = np.nan
        table = read_gauges(gauges(hours, broken), accumulate="1d")
        assert np.isnan(table["rain"][0, 0]) and words in said(table)
    kept = read_gauges(gauges(hours, broken), accumulate="1d", min_complete=0.95)
    assert kept["rain"][0, 0] == 1 and "lacks 1 of 24 steps, which would hold about 20.0 mm" in said(kept)


def test_advection_keeps_the_rain_of_an_interval_with_gaps():
    y, x = np.mgrid[:40, :80] + 0.5
    depths = np.array([np.exp(-((x - 15 - 4 * step) ** 2 + (y - 20) ** 2) / 18) for step in range(12)])
    axes = {"y": ("y", y[:, 0], {"units": "km"}), "x": ("x", x[0], {"units": "km"})}
    field = xr.DataArray(
        depths, {"time": ends("2024-06-01 00:05", 12, "5min"), **axes}, ("time", "y", "x"), "rain"
    )
    field = field.drop_isel(time=[1, 6])
    stack = open_grids(field, units="mm", accumulate="1h", advect=True, min_complete=0.8)
    assert stack[0].sum() == pytest.approx(float(field.sum()), rel=0.01)
    assert "changes nothing" not in said(stack)


def test_advice_about_the_radar_names_the_option_for_the_radar_alone():
    days = ends("2024-06-01", 5, "D")
    assert "--radar-stamps end" in said(open_record(gauges(days), radar(days)))
    with pytest.raises(InputError, match="For the radar alone, write --radar-units"):
        open_record(gauges(days), radar(days).assign_attrs(units=""))


def test_the_total_of_a_counter_starts_at_its_first_reading():
    depths = rain(30, 3).cumsum(axis=0) + 100
    table = read_gauges(
        gauges(ends("2024-06-01 01:00", 30, "h"), depths), cumulative=True, accumulate="total"
    )
    np.testing.assert_allclose(table["rain"][0], depths[-1] - depths[0])


def test_a_total_of_overlapping_sums_counts_each_hour_once():
    stack = open_grids(radar(ends("2024-06-01 01:00", 15, "10min")), interval="1h", accumulate="total")
    np.testing.assert_allclose(stack[0], radar(ends("2024-06-01 01:00", 15, "10min"))[2::6].sum("time"))


def test_a_log_of_tips_that_stops_or_outlasts_the_radar_is_named():
    times = ["01 02:10:05", "01 09:30:00", "01 03:00:40", "03 22:15:10", "05 01:00:07"]
    log = pd.DataFrame({"id": list("aabbb"), "time": [f"2024-06-{time}" for time in times]})
    log = log.assign(x_km=np.where(log["id"] == "a", 0.5, 2.5), y_km=0.5)
    record = open_record(log, radar(ends("2024-06-01 01:00", 72, "h")), tip_mm=0.2, accumulate="total")
    np.testing.assert_allclose(record.values, [[0.4, 0.4]])
    assert "'a' has rows from 2024-06-01 02:10:05 to 2024-06-01 09:30" in said(record)
    assert "outside the radar's time are left out: 0.2 mm" in said(record)


def test_the_rain_left_out_is_not_sampled_at_one_time_of_day(monkeypatch):
    monkeypatch.setattr("synthrain.files.grids.sums._MOST_CELLS", 600 * 6)
    hours = ends("2024-01-01 01:00", 24 * 75, "h")
    depths = np.zeros((len(hours), 2, 3))
    depths[1::3] = 1.0
    record = open_record(gauges(hours[:1]), radar(hours, depths), gauge_interval="1h")
    # A third of 600 sampled steps are wet, give or take 5 %.
    assert float(re.search(r"about ([\d.]+) mm", said(record))[1]) == pytest.approx(600, rel=0.15)


def test_a_replay_keeps_the_first_event_of_its_period(tmp_path):
    radar(ends("2024-06-01 00:00", 49, "15min"), np.ones((49, 2, 3))).to_netcdf(tmp_path / "scans.nc")
    truth = Replay(files=tmp_path / "scans.nc", start="2024-06-01T06:00", end="2024-06-01T09:00")
    assert len(truth.over(Time(interval_min=60, step_min=15)).stock.days) == 3


def test_one_longer_record_does_not_cost_the_other_gauges_their_total():
    depths = np.tile(rain(10, 1), 3) + 1
    depths[0, 1:] = np.nan
    table = read_gauges(gauges(ends("2024-06-01 01:00", 10, "h"), depths), accumulate="total", ending="06:00")
    np.testing.assert_allclose(table["rain"][0], depths[1:].sum(axis=0))
    assert "1 step at its ends that most gauges lack" in said(table) and "Give --to instead" in said(table)
