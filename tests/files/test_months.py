"""Files whose values cover calendar months or years."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from estimators import InputError
from synthrain import realdata
from synthrain.files import open_grids, open_record, read_gauges

pytestmark = pytest.mark.filterwarnings("ignore::synthrain.realdata.DataWarning")
STARTS = pd.date_range("2023-11-01", periods=6, freq="MS")
ENDS = list(pd.date_range("2023-12-01", periods=6, freq="MS"))
DEPTHS = np.array([310.0, 45, 12, 87, 0, 52])
DAYS = np.array([30, 31, 31, 29, 31, 30])
STAMPS = {"first": STARTS, "middle": STARTS + pd.Timedelta("14D12h"), "last": STARTS + pd.offsets.MonthEnd()}


def gauges(times, units="mm", depths=DEPTHS):
    places = {"x_km": ("gauge", [0.5, 2.5]), "y_km": ("gauge", [0.5, 1.5]), "gauge": ["a", "b"]}
    rain = ("time", "gauge"), np.outer(depths, [1, 1]), {"units": units}
    return xr.Dataset({"rain": rain}, {"time": times, **places})


def grid(times, units="mm", depths=DEPTHS):
    axes = {name: (name, np.arange(size) + 0.5, {"units": "km"}) for name, size in (("y", 2), ("x", 3))}
    rain = ("time", "y", "x"), depths[:, None, None] * np.ones((2, 3)), {"units": units}
    return xr.Dataset({"rain": rain}, {"time": times, **axes})


def with_bounds(data):
    data["time_bnds"] = ("time", "bnds"), np.column_stack([STARTS, pd.DatetimeIndex(ENDS)])
    return data


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize(("units", "factor"), [("mm", 1), ("mm/month", 1), ("mm/day", DAYS)])
def test_months_end_with_the_calendar_and_a_rate_lasts_as_long_as_each(stamps, bounded, units, factor):
    sides = [make(STAMPS[stamps], units) for make in (gauges, grid)]
    record = open_record(*(map(with_bounds, sides) if bounded else sides))
    assert list(record.times) == ENDS
    np.testing.assert_allclose(record.values[:, 0], DEPTHS * factor)
    np.testing.assert_allclose(np.array(record.radar)[:, 0, 0], DEPTHS * factor)
    assert sum("first of a month" in line for line in record.warnings) == 2 * (
        stamps == "first" and not bounded
    )


@pytest.mark.parametrize(
    ("titles", "spelling"),
    [
        ("date", "%Y-%m-%d"),
        ("time", "%Y-%m"),
        ("date", "%m/%Y"),
        ("month", "%b %Y"),
        ("month", "%Y%m"),
        ("year,month", "%Y,%m"),
        ("Year,Month", "%Y,%B"),
    ],
)
def test_tables_spell_their_months_in_many_ways(read, titles, spelling):
    rows = [f"{start:{spelling}},{depth:g}" for start, depth in zip(STARTS, DEPTHS, strict=True)]
    table = read("\n".join([f"{titles},rain", *rows]))
    assert list(table["time"].values) == ENDS and table.attrs["interval"] == "1mo"
    np.testing.assert_array_equal(table["rain"][:, 0], DEPTHS)
    assert read_gauges(table)["rain"].equals(table["rain"])


def test_a_row_for_each_year_and_a_column_for_each_month(read):
    header = "Station,Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Total"
    depths = np.arange(24).reshape(2, 12) * 7 % 50
    rows = [",".join(map(str, ["A", 1990 + n, *year, year.sum()])) for n, year in enumerate(depths)]
    table = read("\n".join([header, *rows]), accumulate="1y")
    assert list(table["time"].values) == list(pd.to_datetime(["1991", "1992"]))
    np.testing.assert_array_equal(table["rain"][:, 0], depths.sum(axis=1))


def test_a_column_for_each_day_is_not_taken_for_monthly_gauges(read):
    days = ",".join(f"d{day}" for day in range(1, 32))
    with pytest.raises(InputError, match="gives no full date"):
        read(f"year,month,{days}\n1990,1{',0.5' * 31}\n1990,2{',1.5' * 31}")


def test_years_and_water_years(read):
    table = read("year,rain\n1990,812\n1991,1104\n1993,640", time_column="year")
    assert list(table["time"].values) == list(pd.to_datetime(["1991", "1992", "1994"]))
    table = read("date,rain\n1990-09-30,812\n1991-09-30,1104", interval="1y")
    assert list(table["time"].values) == list(pd.to_datetime(["1990-10", "1991-10"]))
    total = read_gauges(table, accumulate="total")
    assert (total["rain"].item(), total.attrs["interval"]) == (1916, "2y")


def test_the_user_may_say_that_the_first_of_the_month_ends_it_or_is_one_day():
    assert list(read_gauges(gauges(STARTS), stamps="end")["time"].values) == list(STARTS)
    assert list(open_grids(grid(STARTS), stamps="end").times) == list(STARTS)
    assert read_gauges(gauges(STARTS), interval="1d").attrs["interval"] == "1d"


def test_monthly_gauges_meet_a_daily_radar_and_the_result_reads_back(tmp_path):
    days = pd.date_range("2023-11-02 06:00", periods=DAYS.sum(), freq="D")
    daily = grid(days, depths=np.arange(DAYS.sum()) % 2 * 2.0)
    with pytest.raises(InputError, match="--ending"):
        open_record(gauges(STARTS), daily)
    realdata.estimate(gauges(STARTS), daily, method="radar", ending="06:00", out=tmp_path / "rain.nc")
    stack = open_grids(tmp_path / "rain.nc")
    assert list(stack.times) == [end + pd.Timedelta("6h") for end in ENDS]
    np.testing.assert_allclose(
        np.array(stack)[:, 0, 0], np.add.reduceat(daily["rain"].values[:, 0, 0], np.cumsum(DAYS) - DAYS)
    )


def test_the_names_of_files_give_their_months_when_asked(tmp_path):
    for start, depth in zip(STARTS, DEPTHS, strict=True):
        np.save(tmp_path / f"rain-v2.0.{start:%Y.%m}.npy", np.full((2, 3), depth))
    stack = open_grids(tmp_path, cell_km=1, units="mm", interval="1mo", start="2024", accumulate="total")
    assert (stack[0][0, 0], stack.times[0]) == (DEPTHS[2:].sum(), ENDS[-1])


def test_tips_are_summed_to_months_and_to_a_total(read):
    log = "time\n2024-01-31 23:58:10\n2024-02-01 00:03:00\n2024-02-29 23:59:59\n2024-03-01 07:10:00"
    table = read(log, tip_mm=0.2, accumulate="1mo")
    np.testing.assert_allclose(table["rain"][:, 0], [0.2, 0.4, 0.2])
    assert "counts as dry" in " ".join(table.attrs["warnings"])
    period = {"start": "2024-02-01T00:01", "end": "2024-03-01T08:00"}
    assert read(log, tip_mm=0.2, accumulate="total", **period)["rain"].item() == pytest.approx(0.6)
    with pytest.raises(InputError, match="Give --from and --to"):
        read(log, tip_mm=0.2, accumulate="total")


def test_the_months_of_colorado(data):
    path = data / "colorado" / "gauges_monthly.nc"
    row = realdata.inspect(path).iloc[0]
    assert (row["valid"], row["wet"], row["max_mm"], row["interval"]) == (192784, 186021, 485, "1mo")
    assert row["sum_mm"] == pytest.approx(6835819) and row["first_end"] == "1895-02-01T00:00:00Z"
    with xr.open_dataset(path) as stored:
        years = (
            stored["rainfall_amount"].sel(time=slice("1980", "1989")).resample(time="YS").sum(min_count=12)
        )
    found = read_gauges(path, start="1980", end="1990", accumulate="1y")
    np.testing.assert_allclose(found["rain"], years, rtol=1e-6)


def test_scattered_storms_are_no_months(read):
    rows = [f"2024-{day} 13:00,2024-{day} 14:00,2.5" for day in ("01-15", "02-15", "03-15")]
    assert (read("\n".join(["start,end,rain (mm/h)", *rows]))["rain"] == 2.5).all()
    scans = pd.to_datetime(["2024-01-15 13:00", "2024-02-16 04:00", "2024-03-14 17:00"])
    with pytest.raises(InputError, match="uneven"):
        open_grids(grid(scans, "mm/h", np.full(3, 2.0)))
    assert "--interval 1mo" in open_grids(grid(STAMPS["middle"][:3], depths=DEPTHS[:3])).warnings[0]


def test_rows_from_the_first_to_the_last_day_are_months(read):
    rows = [f"{start:%F},{start + pd.offsets.MonthEnd():%F},7" for start in STARTS]
    table = read("\n".join(["start,end,rain", *rows]))
    assert list(table["time"].values) == ENDS and not table.attrs["warnings"]


@pytest.mark.parametrize(
    "options", [{}, {"day_end": "08:00"}, {"timezone": "UTC+13"}, {"day_end": "09:00", "timezone": "UTC+10"}]
)
def test_a_month_of_daily_totals_holds_those_of_its_own_dates(read, options):
    depths = pd.Series(
        np.arange(366) % 11 * 1.5, pd.date_range("2024-01-01", periods=366, name="date"), name="rain"
    )
    table = read(depths.to_csv(), accumulate="1mo", **options)
    np.testing.assert_allclose(table["rain"][:, 0], depths.resample("MS").sum())
    assert read_gauges(table, accumulate="1y")["rain"].item() == pytest.approx(depths.sum())


@pytest.mark.parametrize("ending", ["09-30", "10-01"])
def test_water_years(ending):
    months = pd.date_range("1989-07-01", periods=36, freq="MS")
    depths = np.arange(36.0) % 7 * 10
    record = open_record(
        gauges(months, depths=depths), grid(months, depths=depths), accumulate="1y", ending=ending
    )
    assert list(record.times) == list(pd.to_datetime(["1990-10", "1991-10"]))
    for found in (record.values[:, 0], np.array(record.radar)[:, 0, 0]):
        np.testing.assert_allclose(found, depths[3:27].reshape(2, 12).sum(axis=1))
    assert "reach beyond the data or the period" in " ".join(record.warnings)


def test_a_sheet_of_months_is_read_whole_or_refused(read):
    depths = ",".join(map(str, np.arange(12) * 5 % 12 + 10))
    names = [f"{month:%b}" for month in pd.date_range("2000-01", periods=12, freq="MS")]
    assert read(f",{','.join(names)}\n1990,{depths}\n1991,{depths}")["rain"].sum() == 2 * 186
    with pytest.raises(InputError, match="Leave out --variable"):
        read(f"Year,{','.join(names)}\n1990,{depths}\n1991,{depths}", variable="Oct", time_column="Year")
    with pytest.raises(InputError, match="run from Oct to Sep"):
        read(f"Water Year,{','.join(np.roll(names, 3))}\n1990,{depths}\n1991,{depths}")


def test_a_month_that_ends_in_the_morning_keeps_its_own_bias_factor():
    days = pd.date_range("2024-01-02 06:00", periods=60, freq="D")
    method = {"kind": "mfb", "bias_correction": "month", "bias_factors": {"jan": 1, "feb": 2, "mar": 3}}
    sides = (make(days, depths=np.arange(60) % 2 * 2.0) for make in (gauges, grid))
    found = realdata.estimate(*sides, method=method, accumulate="1mo")
    np.testing.assert_allclose(found["rain"][:, 0, 0], [30, 2 * 30])


def test_monthly_running_totals_on_a_grid():
    totals = grid(pd.DatetimeIndex(ENDS), depths=DEPTHS.cumsum())
    totals["time_bnds"] = ("time", "bnds"), np.column_stack([STARTS[[0] * 6], pd.DatetimeIndex(ENDS)])
    np.testing.assert_allclose(np.array(open_grids(totals, cumulative=True))[:, 0, 0], DEPTHS)


def test_daily_gauges_meet_a_monthly_grid_at_their_own_hour():
    days = pd.date_range("2023-11-02 07:00", periods=DAYS.sum(), freq="D")
    record = open_record(gauges(days, depths=np.arange(DAYS.sum()) % 2 * 2.0), grid(STARTS), ending="07:00")
    np.testing.assert_allclose(np.array(record.radar)[:, 0, 0], DEPTHS)


def test_monthly_tables_and_rasters_of_ours_read_back(tmp_path):
    pytest.importorskip("rasterio")
    places = pd.DataFrame({"id": ["p"], "x_km": [0.5], "y_km": [0.5]})
    realdata.estimate(gauges(STARTS), method="nearest", at=places, out=tmp_path / "at.csv")
    assert list(read_gauges(tmp_path / "at.csv", variable="rain_mm")["time"].values) == ENDS
    realdata.estimate(gauges(STARTS), grid(STARTS), method="radar", ending="08:00", out=tmp_path / "rain.tif")
    assert list(open_grids(tmp_path / "rain.tif").times) == [end + pd.Timedelta("8h") for end in ENDS]


def test_a_year_is_chosen_by_its_own_dates_and_months_by_their_own_ends(read):
    depths = pd.Series(
        np.arange(400) % 11 * 1.5, pd.date_range("1999-12-20", periods=400, name="date"), name="rain"
    )
    table = read(depths.to_csv(), accumulate="1y", day_end="08:00", start="2000", end="2001")
    assert table["rain"].item() == pytest.approx(depths["2000"].sum())
    hours = pd.date_range("2024-01-31 00:50", periods=24 * 32, freq="h")
    stack = open_grids(
        grid(hours, depths=np.arange(len(hours)) % 2.0), accumulate="1mo", start="2024-02", end="2024-03"
    )
    assert np.array(stack)[:, 0, 0].tolist() == [29 * 12]


def test_some_months_of_each_year_are_still_months(read):
    rows = [
        f"{year}-{month}-01,{year % 7 + 20}" for year in (1990, 1991, 1992) for month in ("07", "08", "12")
    ]
    assert read("\n".join(["date,rain", *rows])).attrs["interval"] == "1mo"


def test_one_month_of_a_table_of_stations_is_one_step(read):
    names = ",".join(f"{month:%b}" for month in pd.date_range("2000-01", periods=12, freq="MS"))
    depths = ",".join(map(str, range(12)))
    for other in ("year", "altitud"):
        table = read(
            f"id,{other},lon,lat,{names}\na,1850,8,50,{depths}\nb,2002,9,51,{depths}", variable="Jul"
        )
        assert table["rain"].values.tolist() == [[6, 6]]
