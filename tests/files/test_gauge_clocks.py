"""Rain at known times in UTC, written by a local clock, reads back at those times."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estimators import InputError
from synthrain.files import read_gauges

CASES = Path(__file__).with_name("cases")
VIENNA = "Europe/Vienna"
CHANGES = {VIENNA: ("2021-03-28", "2021-10-31", "2022-10-30"), "Europe/Dublin": ("2021-10-31",)}
CHANGES["Australia/Sydney"] = ("2021-04-03 14:00", "2021-10-02 14:00")


def around_changes(zone, step):
    starts = [pd.Timestamp(day) - pd.Timedelta("3h") for day in CHANGES[zone]]
    times = np.concatenate([pd.date_range(start, start + pd.Timedelta("8h"), freq=step) for start in starts])
    return pd.Series(np.random.default_rng(0).permutation(len(times)) / 10, pd.DatetimeIndex(times))


def on_clock(times, zone):
    return times.tz_localize("UTC").tz_convert(zone).tz_localize(None)


@pytest.mark.parametrize(
    ("zone", "step"),
    [(VIENNA, "1h"), (VIENNA, "10min"), ("Europe/Dublin", "1h"), ("Australia/Sydney", "30min")],
)
@pytest.mark.parametrize("order", ["forward", "newest first", "sorted by the clock", "by the old clock"])
def test_both_changes_of_clocks(zone, step, order):
    rain, second = around_changes(zone, step), pd.Timedelta(seconds=int(order == "by the old clock"))
    table = pd.DataFrame({"time": on_clock(rain.index - second, zone) + second, "rain_mm": rain.values})
    table = pd.concat([table.assign(id="A"), table.assign(id="B")])
    if order == "sorted by the clock":
        table = table.sort_values("time", kind="stable")
    found = read_gauges(table[::-1] if order == "newest first" else table, timezone=zone)
    np.testing.assert_array_equal(found["time"], rain.index)
    np.testing.assert_array_equal(found["rain"].T, [rain, rain])
    assert not found.attrs["warnings"]


def test_the_newest_row_first():
    rain = read_gauges(CASES / "autumn_newest_first.csv", timezone=VIENNA)["rain"]
    assert rain.sel(time=["2021-10-31T00:00", "2021-10-31T01:00"]).values.ravel().tolist() == [9, 0.5]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_order_of_tips_settles_their_hour(direction):
    tips = pd.read_csv(CASES / "autumn_tips.csv")[::direction]
    found = read_gauges(tips, timezone=VIENNA, tip_mm=0.2, accumulate="1h")
    assert found["rain"].values.ravel().tolist() == [0.2, 0.6, 0.6, 0.2] and not found.attrs["warnings"]
    assert found["time"].dt.hour.values.tolist() == [0, 1, 2, 3]


def test_tips_whose_order_does_not_are_warned_of():
    tips = pd.read_csv(CASES / "autumn_tips.csv").sort_values("time")
    found = read_gauges(tips, timezone=VIENNA, tip_mm=0.2, accumulate="1h")
    assert "6 values with 1.2 mm" in found.attrs["warnings"][0]


def test_a_clock_without_summer_time_is_told_its_own_offset():
    table = pd.DataFrame({"time": pd.date_range("2021-03-14", periods=6, freq="h"), "rain_mm": 0.0})
    with pytest.raises(InputError, match=r"skip 2021-03-14 02:00.*--timezone UTC-06:00"):
        read_gauges(table, timezone="America/Chicago")


@pytest.mark.parametrize("first_day", ["2024-03-21", "2024-10-24"])
@pytest.mark.parametrize("written", ["local", "with offsets", "in UTC"])
def test_totals_since_local_midnight(first_day, written):
    starts = pd.date_range(first_day, periods=13 * 24, freq="h", tz=VIENNA)
    rain = pd.Series(np.where(starts.hour == 13, 2.0, 0.0))
    rain[[24, 12 * 24 + (-1 if starts[0].month == 3 else 1)]] = 5  # hides the reset, in either season
    ends = starts + pd.Timedelta("1h")
    times = {"local": ends.tz_localize(None), "with offsets": ends, "in UTC": ends.tz_convert(None)}[written]
    table = pd.DataFrame({"time": times, "rain_mm": rain.groupby(starts.date).cumsum()})
    found = read_gauges(table, cumulative=True, timezone=VIENNA if written == "local" else None)
    np.testing.assert_array_equal(found["rain"][:, 0], rain)
    assert not found.attrs["warnings"]


@pytest.mark.parametrize(
    ("text", "options", "ends"),
    [
        (
            "Year,Day,Hour_Minute,rain\n2000,366,2300,1\n2000,366,2400,2",
            {},
            "2000-12-31T23:00 2001-01-01T00:00",
        ),
        ("year,doy,hhmm,rain\n2001,5,5,1\n2001,5,10,2", {}, "2001-01-05T00:05 2001-01-05T00:10"),
        ("year,jday,hour,rain\n2001,60,9,1\n2001,60,10,2", {}, "2001-03-01T09:00 2001-03-01T10:00"),
        ("year,day,rain\n2001,1,1\n2001,2,2", {"time_column": "year,day"}, "2001-01-02 2001-01-03"),
        ("a,b,rain\n2004,60,1\n2004,61,2", {"time_column": "a,b"}, "2004-03-01 2004-03-02"),
        (
            "day,month,year,rain\n1,2,2001,1\n2,2,2001,2",
            {"time_column": "day,month,year"},
            "2001-02-02 2001-02-03",
        ),
    ],
)
def test_dates_in_parts(read, text, options, ends):
    np.testing.assert_array_equal(read(text, **options)["time"], np.array(ends.split(), "datetime64[ns]"))


def test_days_that_a_year_lacks_or_that_may_be_of_a_month(read):
    with pytest.raises(InputError, match="'day 366 of 2001'"):
        read("year,yday,rain\n2001,365,1\n2001,366,2")
    with pytest.raises(InputError, match="--time-column"):
        read("year,day,rain\n2001,1,1\n2001,2,2")
