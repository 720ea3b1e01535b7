"""Small gauge tables in many spellings: each gives the right values, or is refused with its cure."""

import datetime
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from estimators import InputError
from synthrain.files.gauges import GaugeOptions, read_gauges, read_stations
from synthrain.files.text import read_text

NAN = np.nan
LONG = """station,lon,lat,time,rainfall
Föhr,8.5,54.7,2024-03-13 23:00,0.5
B 2,9.25,53.125,2024-03-13 23:00,
Föhr,8.5,54.7,2024-03-14 00:00,1.25
B 2,9.25,53.125,2024-03-14 00:00,0
"""
RAIN = [[0.5, NAN], [1.25, 0]]
TIMES = np.array(["2024-03-13T23:00", "2024-03-14T00:00"], "datetime64[ns]")


def assert_standard(found):
    assert list(found["gauge"].values) == ["Föhr", "B 2"]
    np.testing.assert_allclose(found["rain"], RAIN)
    np.testing.assert_allclose([found["lon"], found["lat"]], [[8.5, 9.25], [54.7, 53.125]])
    np.testing.assert_array_equal(found["time"], TIMES)
    assert found.attrs["interval"] == "1h"


def timed(first, second, title="time"):
    template = LONG.replace("2024-03-13 23:00", "{0}").replace("2024-03-14 00:00", "{1}")
    return template.replace("time", title).format(first, second)


def series(values, step="1h", title="rain_mm", name="A", start="2024-01-01"):
    times = pd.date_range(start, periods=len(values) + 1, freq=step)[1:]
    return f"id,time,{title}\n" + "".join(f"{name},{t},{v}\n" for t, v in zip(times, values, strict=True))


SPELLINGS = {
    "plain": LONG,
    "byte-order mark": LONG.encode("utf-8-sig"),
    "utf-16": LONG.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": LONG.encode("utf-16-le"),
    "windows": LONG.replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": LONG.replace("\n", "\r"),
    "decomposed accents": LONG.replace("ö", "o\u0308"),
    "gzip": gzip.compress(LONG.encode(), mtime=0),
    "decimal comma": "sep=;\n" + LONG.replace(",", ";").replace(".", ","),
    "upper case and padding": LONG.replace("station,lon", " STATION , Longitude (°E) ").replace(",0", " , 0"),
    "titles and comments": "Rain, March 2024\n\n# by the agency, v2\n" + LONG + ",,,,\nSource: the agency\n",
    "commented header": "# " + LONG,
    "row of units": LONG.replace("rainfall\n", "rainfall\n,deg,deg,UTC,mm\n"),
    "repeated header and row": LONG + LONG,
    "row of totals": LONG + "Total,,,,1.75\n",
    "missing code": LONG.replace("23:00,\n", "23:00,-999\n"),
    "positive missing code": LONG.replace("23:00,\n", "23:00,9999\n"),
    "declared missing code": "# missing value: -1\n" + LONG.replace("23:00,\n", "23:00,-1\n"),
    "NA and trace": LONG.replace("23:00,\n", "23:00,NA\n").replace("00:00,0\n", "00:00,T\n"),
    "tenths": LONG.replace("rainfall", "Precip [0.1 mm]").replace(",0.5", ",5").replace("1.25", "12.5"),
    "units in a title": "Rainfall in cm\n" + LONG.replace(",0.5", ",0.05").replace("1.25", "0.125"),
    "degrees and minutes": LONG.replace("8.5,54.7", "8°30'E,54°42'N"),
    "day first": timed("13/03/2024 23:00", "14/03/2024 0:00"),
    "month first": timed("3/13/2024 11:00 PM", "3/14/2024 12:00 AM"),
    "month names": timed("13-Mar-24 23:00", "14 März 2024 00:00"),
    "digits": timed("202403132300", "202403140000"),
    "hour 24": timed("20240313,23", "20240313,24", "date,hour"),
    "split": timed("2024,3,13,23,0", "2024,3,14,0,0", "Year,Month,Day,Hour,Minute"),
    "hhmm": timed("13.03.2024,2300", "14.03.2024,0", "Datum,Zeit"),
    "offsets": timed("2024-03-14T00:00+01:00", "2024-03-13T19:00:00-0500"),
    "zone in the name": timed("2024-03-14 00:00", "2024-03-14 01:00", "time (CET)"),
    "zone in a title": "All times are UTC+2\n" + timed("2024-03-14 01:00", "2024-03-14 02:00"),
    "zone in a column": timed("2024-03-13 18:00,EST", "2024-03-13 19:00,EST", "time,tz"),
    "starts": timed("2024-03-13 22:00", "2024-03-13 23:00", "start_time"),
    "a second short": timed("2024-03-13 22:59:59", "2024-03-14 00:00:00"),
    "logger": "TOA5,site,CR1000,a,b\n" + LONG.replace("rainfall\n", "Rain_mm_Tot\n,,,TS,mm\n,,,,Tot\n"),
    "unix": timed("1710370800", "1710374400"),
    "spreadsheet days": timed("45364.958333", "45365"),
    "spaces": "station lon lat time rain\nFöhr   8.5   54.7    2024-03-13T23:00  0.5\n"
    "B 2    9.25  53.125  2024-03-13T23:00  NA\nFöhr   8.5   54.7    2024-03-14T00:00  1.25\n"
    "B 2    9.25  53.125  2024-03-14T00:00  0\n",
    "wide with coordinates": "time,Föhr,B 2\nlon,8.5,9.25\nlat,54.7,53.125\n"
    "2024-03-14 00:00,1.25,0\n2024-03-13 23:00,0.5,\n",
    "a column for each time": "id,lon,lat,2024-03-13 23:00,2024-03-14 00:00\n"
    "Föhr,8.5,54.7,0.5,1.25\nB 2,9.25,53.125,,0\n",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_give_the_same(read, name):
    assert_standard(read(SPELLINGS[name]))


# A table, what its refusal must say, and the options under which it is the standard one.
SETTLED = {
    "order": (timed("03/01/24 23:00", "03/02/24 00:00"), "line 2.*03/01/24.*--date-order mdy", None),
    "local": (
        timed("2024-03-14 00:00", "2024-03-14 01:00", "local time"),
        "--timezone",
        {"timezone": "Europe/Berlin"},
    ),
    "code": (LONG.replace("23:00,\n", "23:00,-1\n"), "line 3.*'-1'.*--missing=-1", {"missing": "-1"}),
    "word": (LONG.replace("00:00,0\n", "00:00,few\n"), "line 5.*--trace=few", {"trace": "few"}),
    "rate": (LONG.replace("rainfall", "rain_rate"), "rate.*--units", {"units": "mm/h"}),
    "unknown column": (LONG.replace("rainfall", "v7"), "--variable.*v7", {"variable": "V7"}),
    "two columns": (
        LONG.replace("rainfall", "rain,precip").replace("0.5\n", "0.5,1\n"),
        "rain, precip.*--variable",
        {"variable": "rain"},
    ),
    "clash": (LONG + "B 2,9.25,53.125,2024-03-14 00:00,3\n", "line 6.*another value.*line 5", None),
    "moved": (LONG.replace("8.5,54.7,2024-03-14", "8.9,54.7,2024-03-14"), "line 4.*lon 8.9", None),
    "bare decimal comma": (LONG.replace("1.25", "1,25"), "line 4: 6 values stand under 5", None),
    "no date": (LONG.replace("2024-03-14 00:00,0", "noon,0"), "line 5.*'noon'", None),
    "no such day": (LONG.replace("03-14", "02-30"), "line 4.*02-30", None),
    "beyond the record": (LONG.replace("1.25", "888"), "line 4.*--missing=888", None),
    "metres as degrees": (LONG.replace("54.7", "6061000"), "line 2.*no lat", None),
    "open quotation": (LONG.replace("B 2", '"B 2', 1), "quotation", None),
    "other separator": (LONG + "B 2;9.25;53.125;2024-03-14 01:00;3\n", "line 6.*one cell", None),
    "odd units": (LONG.replace("rainfall", "rain (tips)"), "'tips'.*--units", {"units": "mm"}),
    "no header": (LONG.partition("\n")[2], "header", None),
    "empty": ("", "empty", None),
}


@pytest.mark.parametrize("name", SETTLED)
def test_refusals_name_the_cause_and_the_cure(read, name):
    text, message, options = SETTLED[name]
    with pytest.raises(InputError, match=message):
        read(text)
    if options:
        assert_standard(read(text, **options))


def test_ordinary_table_reads_with_its_assumptions_shown(read):
    found = read("id,x_km,y_km,rain_mm\n007,1,2,3.5\n8,4.5,0,0\n")
    assert list(found["gauge"].values) == ["007", "8"] and "time" not in found.coords
    np.testing.assert_array_equal([found["x"], found["y"]], [[1, 4.5], [2, 0]])
    assert found["rain"].values.tolist() == [[3.5, 0]] and found.attrs["units_stated"] == "mm"
    notes = " ".join(read(LONG).attrs["notes"])
    assert "assumed to be in mm" in notes and "assumed to be UTC" in notes


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ("412000,5612000\nb,413000,5613000", {}, {"x": [412, 413]}),
        ("0,3.5\nb,12,40", {}, {"x": [0, 12]}),
        ("11.93,57.61\nb,12.04,57.72", {}, "--xy-units.*--crs"),
        ("11.93,57.61\nb,12.04,57.72", {"crs": 4326}, {"lon": [11.93, 12.04]}),
        ("100,200\nb,5000,9000", {}, "--xy-units"),
        ("100,200\nb,5000,9000", {"xy_units": "m"}, {"x": [0.1, 5]}),
        ("1000000,200000\nb,1010000,210000", {"crs": 2263}, {"x": [304.8006, 307.8486]}),
    ],
)
def test_units_of_coordinates(read, rows, options, expected):
    text = "id,x,y,rain\na," + rows.replace("\n", ",1\n") + ",2\n"
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read(text, **options)
    else:
        ((name, values),) = expected.items()
        np.testing.assert_allclose(read(text, **options)[name], values, rtol=1e-6)


def test_gauges_named_like_columns_are_kept(read):
    found = read("id,x_km,y_km,gauge_mm\nX,1,2,3\nSum,2,2,1\nZ,3,1,0\n")
    assert found["gauge"].values.tolist() == ["X", "Sum", "Z"]


def test_rows_that_state_unlike_lengths_are_refused(read):
    with pytest.raises(InputError, match=r"line 3.*unlike"):
        read("start,end,rain\n2024-01-01 00:00,2024-01-01 01:00,1\n2024-01-01 01:00,2024-01-01 04:00,2\n")


@pytest.mark.parametrize(
    ("text", "name", "values"),
    [
        (
            "id;x;y\nA;319\xa0512,5;6\xa0400\xa0123\n7;323\xa0001,5;6\xa0392\xa0456\n",
            "x",
            [319.5125, 323.0015],
        ),
        ("id;x;y\nA;319’512;640’123\nB;323’001;639’456\n", "x", [319.512, 323.001]),
        ("id,lon,lat\nA,11°30'E,57°45'N\nB,12.25W,57.5N\n", "lon", [11.5, -12.25]),
        ("id,lon,lat\nA,n/a,n/a\nB,12,57\n", "lon", [NAN, 12]),
        ("id,x,y\n,m,m\nA,1500,500\nB,500,0\n", "x", [1.5, 0.5]),
    ],
)
def test_the_first_station_is_not_taken_for_part_of_the_header(tmp_path, text, name, values):
    (tmp_path / "stations.csv").write_text(text, encoding="utf-8")
    np.testing.assert_allclose(read_stations(tmp_path / "stations.csv")[name], values)


@pytest.mark.parametrize(("first", "depth"), [("T", 0), ("<0.1", 0), ("0.5s", 0.5), ("#N/A", NAN)])
def test_nor_is_a_first_reading_that_is_no_plain_number(read, first, depth):
    np.testing.assert_allclose(read(f"id,rain\nA,{first}\nB,2\n")["rain"], [[depth, 2]])


def test_what_holds_for_several_files_is_noted_once(read):
    notes = read("id,rain\n,0.1 mm\nA,1\n", "id,rain\n,0.1 mm\nB,2\n").attrs["notes"]
    assert "g0.csv and 1 more: line 2 is read as part of the header" in notes


def test_marks_for_decimals_and_thousands(read):
    text = "id\tx_m\ty_m\train_mm\na\t1\t2\t1,250\n"
    with pytest.raises(InputError, match=r"line 2.*'1,250'.*--decimal"):
        read(text)
    assert read(text, decimal="comma")["rain"].item() == 1.25
    assert read(text, decimal="point")["rain"].item() == 1250
    found = read("id;x_m;y_m;rain_mm\na;412.000;5.612.000,5;1,250\nb;413.500,5;5.613.000;0,5\n")
    np.testing.assert_allclose([found["x"], found["rain"][0]], [[412, 413.5005], [1.25, 0.5]])


def test_station_table_matches_ids_as_spreadsheets_leave_them(read):
    wide = ",7,FÖHR,other\n2024-03-13 23:00,1,2,3\n2024-03-14 00:00,4,5,6\n"
    found = read(wide, stations="Name;Lat;Lon\nFöhr;54,7;8,5\n007;50;9\nspare;1;1\n")
    np.testing.assert_array_equal(found["lon"], [9, 8.5, NAN])
    assert found["rain"].values.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert "1 gauges have no coordinates: other" in found.attrs["warnings"]
    named = {"id_column": "ref", "x_column": "e", "y_column": "n", "xy_units": "km"}
    assert read(wide, stations="k,ref,e,n\n1,other,5,6\n", **named)["x"][2] == 5
    with pytest.raises(InputError, match="lists none"):
        read(wide, stations="id,lon,lat\nx1,1,2\n")


def test_other_weather_is_not_taken_for_gauges(read):
    with pytest.raises(InputError, match="--variable"):
        read("time,temp,RH,n7\n2024-01-01 01:00,3,80,0\n")
    assert read("time,temp,RH,rain\n2024-01-01 01:00,3,80,0.5\n")["rain"].item() == 0.5
    mixed = "id,time,parameter,value\na,2024-01-01 01:00,temp,3\na,2024-01-01 02:00,rain,0.5\n"
    with pytest.raises(InputError, match="--where parameter="):
        read(mixed)
    assert read(mixed, where="parameter=rain")["rain"].item() == 0.5


def test_a_date_is_a_whole_day(read):
    text = "date,A\n2024-03-13,1\n2024-03-14,2\n"
    assert read(text)["time"].values[0] == np.datetime64("2024-03-14T00:00")
    assert read(text, day_end="09:00", timezone="UTC+10")["time"].values[0] == np.datetime64(
        "2024-03-12T23:00"
    )
    with pytest.raises(InputError, match="months"):
        read("date,A\n2024-01-01,1\n2024-01-08,2\n2024-01-15,2\n")


def test_clocks_that_go_back(read):
    rows = "".join(f"2024-10-27 {hour:02}:00,{depth}\n" for depth, hour in enumerate([1, 2, 2, 3]))
    found = read("time,rain_mm\n" + rows, timezone="Europe/Berlin")
    assert found["rain"].values.ravel().tolist() == [0, 1, 2, 3]
    np.testing.assert_array_equal(found["time"], pd.date_range("2024-10-26 23:00", periods=4, freq="h"))
    with pytest.raises(InputError, match="--timezone"):
        read("time,rain_mm\n" + rows)


def test_days_of_23_hours_are_refused_with_a_cure(read):
    with pytest.raises(InputError, match="--timezone UTC"):
        read("date,A\n2024-03-30,1\n2024-03-31,2\n2024-04-01,2\n", timezone="Europe/Berlin")


@pytest.mark.parametrize("step", ["60min", "30min"])
def test_rates_become_depths(read, step):
    text = series([6] * (60 // int(step[:2])), step, "rain (mm/h)")
    assert read(text, accumulate="1h", interval=step)["rain"].item() == 6


def test_sums_never_turn_a_gap_into_zero(read):
    lines = series([1, 2, 3, "NA", 5, 6, 7, 8], "30min").splitlines(keepends=True)
    found = read("".join(lines[:5] + lines[6:]), accumulate="1h")
    assert found["time"].dt.hour.values.tolist() == [1, 2, 4]
    np.testing.assert_array_equal(found["rain"][:, 0], [3, NAN, 15])


def test_unlike_steps_in_one_table_or_in_two(read):
    fast, slow = series(range(8), "30min"), series([10, 20, 30, 40], name="B")
    expected = [[1, 10], [5, 20], [9, 30], [13, 40]]
    assert read(fast, slow)["rain"].values.tolist() == expected
    assert read(fast + slow.partition("\n")[2])["rain"].values.tolist() == expected
    with pytest.raises(InputError, match="do not line up"):
        read(slow, series([1, 2], start="2024-01-01 00:50"))
    with pytest.raises(InputError, match="multiple of 1h"):
        read(fast, slow, accumulate="30min")


def test_an_interval_may_span_two_files(read):
    first, second = series([1, 2, 3], "30min"), series([4, 5, 6], "30min", start="2024-01-01 01:30")
    assert read(first, second, accumulate="1h")["rain"].values.ravel().tolist() == [3, 7, 11]


def test_a_change_of_step_is_refused(read):
    later = series([1] * 6, "10min", start="2024-01-02").partition("\n")[2]
    with pytest.raises(InputError, match=r"steps of 10min and 1h.*--accumulate"):
        read(series([1] * 24) + later)


def test_running_totals(read):
    depths = [0, 1, 0, 0, 2, 0, 1, 0, 0, 3, 0, 1, 0, 0, 2, 1]
    text = series(np.cumsum(depths))
    with pytest.raises(InputError, match="--cumulative"):
        read(text)
    np.testing.assert_array_equal(read(text, cumulative=True)["rain"][:, 0], [NAN, *depths[1:]])


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("rain")
    sheet.append(["March 2024"])
    sheet.append([None, "Station", "Lon", "Lat", "Date", "Time", "Rain (mm)"])
    for time, depths in zip(pd.to_datetime(TIMES), RAIN, strict=True):
        for place, depth in zip((["Föhr", 8.5, 54.7], ["B 2", 9.25, 53.125]), depths, strict=True):
            sheet.append(
                [None, *place, time.date(), datetime.time(time.hour), None if np.isnan(depth) else depth]
            )
    book.save(tmp_path / "g.xlsx")
    assert_standard(read_gauges(tmp_path / "g.xlsx"))
    book.copy_worksheet(sheet)
    sheet["G3"] = "=1/2"
    book.save(tmp_path / "g.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read_gauges(tmp_path / "g.xlsx")
    with pytest.raises(InputError, match="G3"):
        read_gauges(tmp_path / "g.xlsx", sheet="rain")


def test_pandas_and_xarray_objects(read, tmp_path):
    own = read(LONG)
    frame = own.to_dataframe().reset_index()
    places = frame[["gauge", "lon", "lat"]].drop_duplicates()
    local = own["rain"].to_pandas().tz_localize("UTC").tz_convert("Asia/Tokyo")
    own.transpose().to_netcdf(tmp_path / "g.nc")
    for source in (
        own,
        own["rain"],
        frame,
        frame.set_index(["time", "gauge"]),
        xr.Dataset(frame),
        tmp_path / "g.nc",
    ):
        assert_standard(read_gauges(source))
    assert_standard(read_gauges(local, stations=places))


def test_netcdf_bounds_units_and_codes():
    data = xr.Dataset(
        {
            "pr": (
                ("station", "time"),
                [[0.5, 1.25], [-9999, 0]] / np.array([[3600], [1]]),
                {"units": "kg m-2 s-1"},
            ),
            "station_name": ("station", [name.encode() for name in ("Föhr", "B 2")]),
            "span": (("time", "two"), np.column_stack([TIMES - np.timedelta64(1, "h"), TIMES])),
        },
        {
            "time": ("time", TIMES - np.timedelta64(30, "m"), {"bounds": "span"}),
            "lon": ("station", [8.5, 9.25]),
            "lat": ("station", [54.7, 53.125]),
        },
    )
    assert_standard(read_gauges(data))
    assert data["pr"][1, 0] == -9999
    data["pr"].attrs["units"] = "kg"
    with pytest.raises(InputError, match=r"'kg'.*--units"):
        read_gauges(data)


@pytest.mark.parametrize(
    ("text", "page"), [("Föhr, Åmål, Évora", "cp1252"), ("Москва, Санкт-Петербург, Тверь", "cp1251")]
)
def test_code_pages(tmp_path, text, page):
    (tmp_path / "t").write_bytes(f"{text}\r\n".encode(page))
    assert read_text(tmp_path / "t") == f"{text}\n"


def test_options_round_trip():
    options = GaugeOptions(missing="-1,E", time_column=["date", "hour"], stations="s.csv")
    assert options.missing == ("-1", "E") and GaugeOptions(**options.to_table()) == options


def test_a_mistyped_crs_is_refused_even_where_none_is_needed(read):
    with pytest.raises(InputError, match="not a coordinate system"):
        read(LONG, crs="99999")
