"""Small invented files, each of a kind that agencies and models publish, against their right reading."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from estimators import InputError
from synthrain.files import open_grids, open_record, read_gauges
from synthrain.realdata import inspect

CASES = Path(__file__).with_name("cases")
TOTALS = {"cumulative": True}
FIELD = np.arange(12.0).reshape(3, 4)

# Files, options, figures of the last row that inspect gives, and a word that its warnings must hold.
READ = [
    ("grid_total_since_midnight.nc", TOTALS, {"valid": 432, "sum_mm": 432, "max_mm": 1}, ""),
    ("grid_total_since_start.nc", TOTALS, {"sum_mm": 27, "last_end": "2024-06-13T03:00:00Z"}, ""),
    ("accumulated_no_bounds.nc", TOTALS, {"sum_mm": 48, "max_mm": 1}, "first total"),
    ("accumulated_no_bounds.nc", {"cumulative": False}, {"sum_mm": 120}, ""),
    ("gauge_total_since_midnight.csv", TOTALS, {"sum_mm": 24, "missing": 0}, ""),
    ("hourly_sums_every_6h.nc", {}, {"interval": "6h"}, "only one hour"),
    ("hourly_sums_every_6h.nc", {"interval": "1h"}, {"interval": "1h"}, "steps absent"),
    ("code_99_99_inches.csv", {"units": "in"}, {"sum_mm": 38.1, "missing": 1}, "99.99"),
    ("wide_one_named_rain.csv", {}, {"gauges": 3, "sum_mm": 9}, "Rain Creek"),
    ("temperature_as_gauge.csv", {"variable": "rre150h0"}, {"gauges": 1, "sum_mm": 1.8}, ""),
    ("nbsp_in_id.csv", {}, {"gauges": 1}, ""),
    ("daily.csv daily.xlsx", {}, {"steps": 3, "gauges": 2}, ""),
    ("daily.csv daily_grid.nc", {}, {"steps": 3}, ""),
    ("daily_grid.nc", {}, {"first_end": "2024-06-14T00:00:00Z"}, "--stamps"),
    ("daily_grid.nc", {"stamps": "end"}, {"first_end": "2024-06-13T00:00:00Z"}, ""),
    ("half_hours", {"accumulate": "1h"}, {"steps": 2, "sum_mm": 9 * 18, "max_mm": 15}, ""),
    ("valid_from_to.csv", {}, {"first_end": "2024-06-13T01:00:00Z"}, ""),
    ("zone_column.csv", {}, {"first_end": "2024-06-13T06:00:00Z"}, ""),
    ("three_day_total.csv", {}, {"sum_mm": 2, "missing": 3}, "another period"),
    (
        "morning_reports.csv",
        {"time_column": "ObservationDate", "day_end": "07:00", "units": "in"},
        {"gauges": 3, "steps": 1, "interval": "1d", "sum_mm": 1.62 * 25.4},
        "traces",
    ),
    ("noleap_one_day.nc", {}, {"interval": "1d", "max_mm": 1}, ""),
    (
        "noleap_three_days.nc",
        {},
        {"interval": "1d", "sum_mm": 36, "last_end": "2024-03-02T00:00:00Z"},
        "absent",
    ),
    ("flag_Y.csv", {}, {"valid": 3, "sum_mm": 7.5}, ""),
    ("hhmm_utc.csv", {}, {"valid": 3, "sum_mm": 2.2, "interval": "1h"}, ""),
    ("hourly.csv bounds_end_59_59.nc", {}, {"steps": 3}, ""),
    ("rain_in_group.HDF5", {}, {"valid": 18, "sum_mm": 18}, ""),
    ("rain_in_group.HDF5", {"variable": "Grid/precipitation"}, {"sum_mm": 18}, ""),
    (
        "special_reports.csv",
        {"variable": "p01i", "units": "in", "interval": "1h"},
        {"sum_mm": 3.556},
        "1.27 mm",
    ),
    ("seconds_jitter.csv", {}, {"steps": 4, "interval": "1h", "sum_mm": 1}, "moved"),
    ("step_15_then_5.csv", {"accumulate": "1h"}, {"steps": 2, "sum_mm": 5, "max_mm": 3}, "5min and 15min"),
    ("name_150h.csv", {"variable": "rre150h0"}, {"interval": "1h", "sum_mm": 1.8}, ""),
    ("month_rows.dly", {}, {"valid": 61, "missing": 0, "sum_mm": 20}, ""),
    (
        "logger_hash_header.csv",
        {"variable": "Rain"},
        {"sum_mm": 1.6, "first_end": "2022-08-24T16:00:00Z"},
        "",
    ),
    ("logger_hash_header.csv", {}, {"sum_mm": 1.6, "first_end": "2022-08-24T16:00:00Z"}, ""),
    ("logger_details.csv", {"tip_mm": 0.2, "accumulate": "1h"}, {"sum_mm": 0.6}, ""),
    ("badc_daily.csv", {"day_end": "09:00"}, {"sum_mm": 7.6, "first_end": "2001-03-01T09:00:00Z"}, ""),
    ("badc_daily.csv", {}, {"first_end": "2001-03-01T09:00:00Z", "crs": "EPSG:4326"}, ""),
    ("title_station_A.csv title_station_B.csv", {}, {"gauges": 2, "sum_mm": 4.8}, ""),
    (
        "year_and_day.csv",
        {"time_column": "year,yday"},
        {"sum_mm": 17, "first_end": "2001-02-28T00:00:00Z"},
        "",
    ),
    ("summary_of_day.op", {"units": "in"}, {"sum_mm": 12.7, "missing": 1}, ""),
    ("tips_same_minute.csv", {"layout": "wide", "accumulate": "1h"}, {"sum_mm": 9}, "taken as a tip"),
    ("autumn_hour_once.csv", {"timezone": "Europe/Vienna"}, {"sum_mm": 9.3}, "1 value with 9 mm"),
    ("since_midnight_spring.csv", TOTALS | {"timezone": "Europe/Vienna"}, {"sum_mm": 35, "max_mm": 6}, ""),
    ("fields.npy", {"units": "mm", "cell_km": 1}, {"valid": 18, "sum_mm": 18}, ""),
]


@pytest.mark.parametrize(("names", "options", "figures", "warning"), READ)
def test_right_reading(names, options, figures, warning):
    row = inspect([CASES / name for name in names.split()], **options).iloc[-1]
    assert {key: row[key] for key in figures} == pytest.approx(figures)
    assert [warning in line for line in row["warnings"]] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("grid_total_since_midnight.nc", "--cumulative"),
        ("grid_total_since_start.nc", "--cumulative"),
        ("accumulated_no_bounds.nc", "--cumulative"),
        ("gauge_total_since_midnight.csv", "--cumulative"),
        ("hourly_maximum.nc", "maximum over time.*--variable"),
        ("temperature_as_gauge.csv", "--variable"),
        ("morning_reports.csv", "--time-column.*--day-end"),
        ("step_15_then_5.csv", "--accumulate"),
        ("tips_same_minute.csv", "tips.*--accumulate"),
    ],
)
def test_refusals(name, message):
    for given in [CASES / name] + ([xr.load_dataset(CASES / name)] if name.endswith(".nc") else []):
        with pytest.raises(InputError, match=message):
            inspect(given)


@pytest.mark.parametrize(
    ("name", "options", "first_cell"),
    [
        ("valid_range.nc", {}, [0.1, np.nan]),
        ("undetect.nc", {}, [0, 10]),
        ("noleap_three_days.nc", {}, [1, 1, 1]),
        ("bounds_end_59_59.nc", {}, [1, 2, 3]),
        ("grid_total_since_start.nc", TOTALS, [0, 1, 1, 1]),
    ],
)
def test_grids_by_every_route(tmp_path, name, options, first_cell):
    pytest.importorskip("zarr")
    raw = xr.load_dataset(CASES / name, decode_cf=False)
    routes = [CASES / name, raw, xr.load_dataset(CASES / name)]
    if "Times" not in raw:
        raw.to_zarr(tmp_path / "rain.zarr", consolidated=False)
        routes.append(tmp_path / "rain.zarr")
    stacks = [open_grids(route, **options) for route in routes]
    for stack in stacks:
        np.testing.assert_allclose([field[0, 0] for field in stack], first_cell)
        np.testing.assert_array_equal(stack.times, stacks[0].times)


def test_dates_are_the_same_days_in_every_container(tmp_path):
    frame = pd.read_csv(CASES / "daily.csv", parse_dates=["date"])
    frame.to_parquet(tmp_path / "daily.parquet")
    frame.to_csv(tmp_path / "clocks.csv", date_format="%Y-%m-%d %H:%M", index=False)
    arrays = frame.set_index(["date", "id"])[["rain_mm"]].to_xarray()
    zipped = shutil.make_archive(tmp_path / "daily", "zip", CASES, "daily.csv")
    days = pd.date_range("2024-06-14", periods=3)
    for source in (frame, frame[:1], tmp_path / "daily.parquet", tmp_path / "clocks.csv", arrays, zipped):
        found = read_gauges(source)
        np.testing.assert_array_equal(found["time"], days[: found.sizes["time"]])
        np.testing.assert_array_equal(read_gauges(found)["time"], found["time"])
    assert "--stamps end" in read_gauges(tmp_path / "clocks.csv").attrs["warnings"][0]
    assert read_gauges(tmp_path / "clocks.csv", stamps="end")["time"][0] == np.datetime64("2024-06-13")


ROWS = {
    "zones that change": (
        "agency\tsite_no\tdatetime\ttz_cd\train\n5s\t15s\t20d\t6s\t14n\n"
        "A\t01\t2024-11-03 01:00\tCDT\t1\nA\t01\t2024-11-03 01:00\tCST\t2\n",
        ["2024-11-03T06:00", "2024-11-03T07:00"],
    ),
    "bounds beside a date": (
        "Från Datum Tid (UTC);Till Datum Tid (UTC);Datum;Nederbörd\n"
        "2024-06-13 06:00:01;2024-06-14 06:00:00;2024-06-13;1\n"
        "2024-06-14 06:00:01;2024-06-15 06:00:00;2024-06-14;2\n",
        ["2024-06-14T06:00", "2024-06-15T06:00"],
    ),
    "hours of a date": (
        "date,start_time,end_time,rain\n2024-06-13,09:00,10:00,1\n2024-06-13,23:00,00:00,2\n",
        ["2024-06-13T10:00", "2024-06-14T00:00"],
    ),
    "sums among the hours": (
        "ob_end_time,ob_hour_count,rain\n2024-06-13 08:00,1,1\n2024-06-13 09:00,12,7\n2024-06-13 09:00,1,2\n",
        ["2024-06-13T08:00", "2024-06-13T09:00"],
    ),
}


@pytest.mark.parametrize("name", ROWS)
def test_rows_that_say_what_they_cover(tmp_path, name):
    (tmp_path / "g.txt").write_text(ROWS[name][0], encoding="utf-8")
    found = read_gauges(tmp_path / "g.txt")
    assert found["rain"].values.ravel().tolist() == [1, 2]
    np.testing.assert_array_equal(found["time"], np.array(ROWS[name][1], "datetime64[ns]"))


@pytest.mark.parametrize(
    ("titles", "warning"),
    [("time,tre200h0,rre150h0", "nothing calls it rain"), ("time,Alder,Rain", "left out: 'Alder'")],
)
def test_weak_grounds_are_said(tmp_path, titles, warning):
    (tmp_path / "g.csv").write_text(f"{titles}\n2024-06-13 01:00,12.1,0.4\n")
    assert warning in read_gauges(tmp_path / "g.csv").attrs["warnings"][0]


def test_traces_among_hundredths_suggest_inches():
    found = read_gauges(CASES / "morning_reports.csv", time_column="ObservationDate")
    assert "inches" in found.attrs["warnings"][0]


def test_spellings_of_one_name(tmp_path):
    rows = {
        "id": ["Föhr", "Fo\u0308hr", "FÖHR."],
        "time": pd.date_range("2024-06-13 01:00", periods=3, freq="h"),
    }
    pd.DataFrame(rows | {"rain_mm": 1.5}).to_excel(tmp_path / "g.xlsx", index=False)
    found = read_gauges(tmp_path / "g.xlsx")
    assert found["gauge"].values.tolist() == ["Föhr", "FÖHR."]
    assert "differ only in spelling" in found.attrs["warnings"][0]


def test_lengths_in_the_unit_of_x():
    stack = open_grids(CASES / "false_easting_km.nc")
    np.testing.assert_allclose(
        np.ravel(stack.plane.lonlat(stack.grid.points[:1])), [-0.1267, 51.5035], atol=1e-4
    )
    assert open_grids(CASES / "x_in_feet.nc").grid.dx_km == pytest.approx(1, abs=1e-5)
    in_metres = xr.load_dataset(CASES / "false_easting_km.nc")
    in_metres["crs"].attrs.update(false_easting=400e3, false_northing=-100e3)
    assert open_grids(in_metres).crs == stack.crs and "taken as m" in open_grids(in_metres).warnings[0]


def test_a_raster_with_side_files(tmp_path):
    pytest.importorskip("rasterio")
    for path in CASES.glob("ppt_*"):
        shutil.copy(path, tmp_path)
    (tmp_path / "ppt_20240613.stn.csv").write_text("id,lon,lat\n1,2,3\n")
    zipped = shutil.make_archive(tmp_path.with_name("ppt"), "zip", tmp_path)
    for given in (CASES / "ppt_20240613.bil", sorted(CASES.glob("ppt_*")), zipped):
        row = inspect(given, units="mm").loc["grid"]
        assert (row["valid"], row["sum_mm"], row["warnings"]) == (9, 9, [])
        assert pyproj.CRS(open_grids(given, units="mm").crs).is_geographic


def test_other_formats_are_named_as_unsupported(tmp_path):
    (tmp_path / "scan.bufr").write_bytes(b"BUFR\0\0\x04\x03" * 20)
    for read in (inspect, open_grids):
        with pytest.raises(InputError, match=r"supported.*Zarr.*GDAL"):
            read(tmp_path / "scan.bufr")


def test_radolan_sums_over_days(data):
    pytest.importorskip("wradlib")
    assert open_grids(data / "formats/raa01-w1_*").interval == np.timedelta64(7, "D")


def write_grib(path, edition, messages):
    """Each message is its keys and the factor on FIELD."""
    codes = pytest.importorskip("eccodes")
    grid = {"Ni": 4, "Nj": 3, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
    for edge, lat, lon in (("First", 52, 0), ("Last", 50, 3)):
        grid |= {f"latitudeOf{edge}GridPointInDegrees": lat, f"longitudeOf{edge}GridPointInDegrees": lon}
    with path.open("ab") as file:
        for keys, factor in messages:
            message = codes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
            for key, value in (
                grid | {"dataDate": 20240613, "dataTime": 0, "bitsPerValue": 24} | keys
            ).items():
                codes.codes_set(message, key, value)
            codes.codes_set_values(message, factor * FIELD[::-1].ravel())
            codes.codes_write(message, file)
            codes.codes_release(message)
    return path


def grib2(number, process, span, template=8):
    keys = {"productDefinitionTemplateNumber": template, "parameterCategory": 1, "parameterNumber": number}
    return {"centre": "kwbc"} | keys | {"typeOfStatisticalProcessing": process, "stepRange": span}


@pytest.mark.parametrize(
    ("edition", "messages"),
    [
        (1, [({"paramId": 228, "step": hour}, 1e-3 * total) for hour, total in enumerate([0, 1, 3, 6, 10])]),
        (2, [(grib2(8, 1, span), total) for span, total in (("0-1", 1), ("0-2", 3), ("2-3", 3), ("2-4", 7))]),
        (2, [(grib2(7, 0, f"0-{hour}"), mean / 3600) for hour, mean in enumerate([1, 1.5, 2, 2.5], 1)]),
    ],
    ids=["since the start", "in buckets", "mean rates"],
)
def test_forecast_totals_in_one_file_or_in_many(tmp_path, edition, messages):
    several = [write_grib(tmp_path / f"f{n}", edition, [message]) for n, message in enumerate(messages)]
    for given in (write_grib(tmp_path / "all", edition, messages), several):
        with pytest.raises(InputError, match="--cumulative"):
            open_grids(given)
        stack = open_grids(given, **TOTALS)
        np.testing.assert_allclose(list(stack), [hour * FIELD for hour in (1, 2, 3, 4)], atol=1e-3)
        assert stack.times[0] == np.datetime64("2024-06-13T01:00")


def test_what_grib_did_to_the_rain(tmp_path):
    np.testing.assert_allclose(open_grids(write_grib(tmp_path / "a", 2, [(grib2(7, 1, "0-1"), 1)]))[0], FIELD)
    for name, keys in (("probability", grib2(8, 1, "0-1", template=9)), ("max", grib2(7, 2, "0-1"))):
        with pytest.raises(InputError, match=f"{name}.*not an amount of rain"):
            open_grids(write_grib(tmp_path / name, 2, [(keys, 1)]))
    both = write_grib(tmp_path / "probability", 2, [(grib2(8, 1, "0-1"), 2)])
    np.testing.assert_allclose(open_grids(both)[0], 2 * FIELD)


def test_cumulative_goes_to_the_side_that_needs_it():
    grid = CASES / "grid_total_since_midnight.nc"
    totals = pd.read_csv(CASES / "gauge_total_since_midnight.csv").assign(lon=8.1, lat=50.1)
    depths = open_grids(grid, **TOTALS)
    plain = xr.load_dataset(grid).pipe(
        lambda data: data.assign(tp=data["tp"].copy(data=1e-3 * np.array(list(depths))))
    )
    for gauges, radar in ((totals, grid), (totals.assign(precipTotal=0.5), grid), (totals, plain)):
        record = open_record(gauges, radar, **TOTALS)
        np.testing.assert_allclose([(seen.values[0], seen.radar[1, 1]) for seen in record], [(0.5, 1)] * 48)
