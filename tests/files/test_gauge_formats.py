"""Invented values in the forms of loggers and weather services, and in objects."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from estimators import InputError
from synthrain.files import read_gauges, read_stations
from synthrain.realdata import inspect

CASES = Path(__file__).with_name("cases")
NAN = np.nan
TIMES = pd.date_range("2024-06-13 01:00", periods=3, freq="h")


def assert_rain(found, depths, *warnings):
    np.testing.assert_allclose(found["rain"].values.ravel(), depths)
    assert len(found.attrs["warnings"]) == len(warnings), found.attrs["warnings"]
    for words in warnings:
        assert any(words in line for line in found.attrs["warnings"]), found.attrs["warnings"]


HOBO = """"Plot Title: Meadow 2"
"#","Date Time, GMT-07:00","Temp, °F (LGR S/N: 1)","Rain, in (LGR S/N: 1, SEN S/N: 2)","Stopped (LGR S/N: 1)"
1,08/24/22 11:00:00 AM,60.1,0.00,
2,08/24/22 12:00:00 PM,61.5,0.10,
3,08/24/22 01:00:00 PM,62.0,0.02,
4,08/24/22 01:12:41 PM,,,Logged
"""


@pytest.mark.parametrize(
    "text",
    [
        HOBO,
        HOBO.partition("\n")[2],
        HOBO.replace('"#"', "#"),
        HOBO.replace('"#"', "#").replace("Date Time", "Timestamp"),
        HOBO.replace("0.00,\n", "0.00,,Details\n").replace("0.10,\n", "0.10,,Max: 3,17\n")
        + ",,,,,Serial,12\n",
        HOBO.replace('","', '";"')
        .replace(",0", ";0")
        .replace(",6", ";6")
        .replace(",\n", ";\n")
        .replace(",,,", ";;;"),
        HOBO.replace("Date Time", 'Date","Time').replace("/22 ", "/22,"),
    ],
    ids=["plain", "no title", "bare #", "another logger", "details", "semicolons", "date apart"],
)
def test_logger_exports(read, text):
    found = read(text)
    assert_rain(found, [0, 2.54, 0.508])
    assert found["time"][0] == np.datetime64("2022-08-24T18:00")


def test_an_offset_that_lost_its_sign_is_asked_for(read):
    with pytest.raises(InputError, match="--timezone"):
        read(HOBO.replace("GMT-07:00", "GMT.07.00"))


def log(counts, title="Event (LGR S/N: 1)"):
    minutes = [3, 17, 18, 44, 70, 95][: len(counts)]
    times = (pd.Timestamp("2024-06-13") + pd.Timedelta(minutes=minute) for minute in minutes)
    return [f"time,{title}", *(f"{time},{count}" for time, count in zip(times, counts, strict=True))]


@pytest.mark.parametrize(
    ("counts", "options", "tips"),
    [
        ([0, 1, "", 2, 3, 3], {}, [2, 1]),
        ([41, 42, 43, 44, 45, 46], {}, [4, 2]),
        ([0, 0.01, 0.02, 0.03, 0.05, 0.06], {}, [3, 3]),
        ([100, 100, 104, 104, 109, 109], {}, [4, 5]),
        ([1, 2, 3, 4, 5, 1], {}, [4, 2]),
        ([0, 3, 1, 0, 2, 0], {}, [4, 2]),
        ([0, 1.5, 0, 1, 0, 1], {}, [5, 2]),
        ([1, 1, 1, 0, 1, 1], {}, [3, 2]),
        ([1, 2, 3, 4, 5, 6], {"cumulative": False}, [10, 11]),
        ([0, 0, 0, 0, 5, 5], {"cumulative": True}, [0, 5]),
        ([1, 1, 1, 1, -999, 1], {}, [4, NAN]),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_counts_of_tips(read, counts, options, tips, direction):
    header, *rows = log(counts)
    found = read("\n".join([header, *rows[::direction]]), tip_mm=0.5, accumulate="1h", **options)
    np.testing.assert_allclose(found["rain"][:, 0], 0.5 * np.array(tips))


def test_logs_that_leave_their_values_open(read):
    with pytest.raises(InputError, match="--cumulative"):
        read("\n".join(log([0, 0, 0, 0, 5, 5])), tip_mm=0.5, accumulate="1h")
    with pytest.raises(InputError, match="--tip-mm"):
        read("\n".join(log([0, 1, 2, 3])), layout="tips", accumulate="1h")
    totals = "\n".join(log([0, 0.2, 0.4, 0.6, 0.8, 1.2], "rain_mm"))
    with pytest.raises(InputError, match="--cumulative"):
        read(totals, layout="tips", accumulate="1h")
    assert_rain(read(totals, layout="tips", accumulate="1h", cumulative=True), [0.6, 0.6])


def test_several_tips_in_a_minute(read):
    path = CASES / "tips_same_minute.csv"
    for options in ({"layout": "wide"}, {"variable": "bucket7"}):
        with pytest.raises(InputError, match="seem to be tips"):
            read_gauges(path, **options)
    assert read_gauges(path, layout="tips", accumulate="1h")["rain"].sum() == pytest.approx(9)
    assert "5 values with 1 mm" in read_gauges(path, layout="wide", interval="1min").attrs["warnings"][0]
    two = "time,A,B\n2024-06-13 00:01,0.2,\n2024-06-13 00:01,0.2,0.5\n2024-06-13 00:09,,0.5\n"
    assert_rain(read(two, layout="tips", accumulate="1h"), [0.4, 1])


MIDAS = """Conventions,G,BADC-CSV,1
observation_station,G,high-moor
location,G,52.1,-1.2
height,G,25,m
date_valid,G,2001-01-01 00:00:00,2001-12-31 23:59:59
missing_value,G,NA
coordinate_variable,ob_date,t
long_name,ob_date,Date of observation,1
long_name,ob_end_ctime,Clock-time at end of observation,1
long_name,prcp_amt,"Precipitation amount, to the nearest 0.1 mm",mm
comments,prcp_amt_q,See the guide, section 5
data
ob_date,id,id_type,version_num,ob_end_ctime,ob_day_cnt,src_id,prcp_amt,prcp_amt_q,prcp_amt_j,meto_stmp_time
2001-03-01 00:00:00,11,RAIN,1,900,1,7,2.5,1,NA,2001-03-01 09:04:00
2001-03-02 00:00:00,11,RAIN,1,900,1,7,NA,1,NA,2001-03-02 09:04:00
2001-03-04 00:00:00,11,RAIN,1,900,2,7,8.5,1,NA,2001-03-04 09:04:00
end data
"""


@pytest.mark.parametrize(
    "text", [MIDAS, MIDAS.replace(",", ";"), MIDAS.replace(",900,", ",900.0,")], ids=range(3)
)
def test_badc_csv(read, text):
    found = read(text)
    assert_rain(found, [2.5, NAN, NAN], "1 value with 8.5 mm, first in line 16")
    assert (found["lat"].item(), found["lon"].item()) == (52.1, -1.2)
    assert found["time"][0] == np.datetime64("2001-03-01T09:00")
    with pytest.raises(InputError, match="--day-end 09:00"):
        read(MIDAS.replace("900,2", "1000,2"))
    hourly = (
        MIDAS.replace("ob_date", "ob_end_time")
        .replace("_day_cnt", "_hour_count")
        .replace("ob_end_ctime", "n")
    )
    hourly = hourly.replace("-01 00:", "-01 01:").replace("-02 00:", "-01 02:")
    assert read(hourly).attrs["interval"] == "1h"


def test_a_legend_is_about_its_own_column(read):
    legend = "gust = time at the start of the strongest gust\n"
    assert read(f"{legend}time,gust,rain\n{TIMES[0]},5,1\n{TIMES[1]},6,2\n")["time"][0] == TIMES[0]


CANADA = """"Station Name","HILLTOP A"
"Province","NORTHSHIRE"
"Current Station Operator","A service"
"Latitude","45.30"
"Longitude","-73.20"
"Climate Identifier","111S111"
"WMO Identifier",""
"TC Identifier","XYZ"

"Legend"
"A","Accumulated"
"L","Precipitation may or may not have occurred"
"M","Missing"
"Y","Temperature missing but known to be < 0"

"Date/Time","Year","Month","Day","Total Snow (cm)","Total Snow Flag","Total Precip (mm)","Total Precip Flag"
"2001-05-01","2001","05","01","0.0","E","0.0","L"
"2001-05-02","2001","05","02","0.0","","12.5","A"
"2001-05-03","2001","05","03","0.0","","","M"
"""


def test_title_blocks(read):
    found = read(CANADA)
    assert_rain(found, [0, 12.5, NAN], "uncertain amount", "1 value with 12.5 mm")
    assert (found["gauge"].item(), found["lon"].item(), found["lat"].item()) == ("HILLTOP A", -73.2, 45.3)
    both = read_gauges(sorted(CASES.glob("title_station_*")))
    assert both["gauge"].values.tolist() == ["HILLTOP", "LAKESIDE"]


def test_daymet(read):
    found = read(
        "Latitude: 35.5  Longitude: -85.3\nX & Y on Lambert Conformal Conic: 1276601.34 -630704.95\nTile: 1\n"
        "Elevation: 243 meters\nAll years; all variables; Version 4.0\nHow to cite: A; B; C. 2022. Daymet\n\n"
        "year,yday,dayl (s),prcp (mm/day),swe (kg/m^2),tmax (deg c)\n1980.0,1.0,34905.6,1.0,0.0,7.0\n"
        "1980.0,2.0,34905.6,3.5,0.0,9.0\n"
    )
    assert_rain(found, [1, 3.5])
    assert (found["lon"].item(), found["time"].values[0]) == (-85.3, np.datetime64("1980-01-02"))


def test_summary_of_the_day_in_both_forms(read):
    days = [("0.10", "G"), ("99.99", " "), ("0.00", "I"), ("0.50", "A")]
    fixed = "STN--- WBAN   YEARMODA    TEMP       SLP      MAX     MIN   PRCP   SNDP   FRSHTT\n" + "".join(
        f"999001 99999  2001030{n}    31.0 12  9999.9  0    42.1*   14.0* {depth:>5}{flag} 999.9  010000\n"
        for n, (depth, flag) in enumerate(days, 1)
    )
    table = "STATION,DATE,PRCP,PRCP_ATTRIBUTES\n" + "".join(
        f"99900199999,2001-03-0{n},{depth},{flag}\n" for n, (depth, flag) in enumerate(days, 1)
    )
    for found in (read(fixed), read(table, units="in", missing="99.99")):
        assert_rain(found, [2.54, NAN, 0, 12.7], "--missing=H,I", "1 value with 12.7 mm")
        assert found["gauge"].item() == "99900199999"
    assert_rain(read(fixed, missing="H,I,A"), [2.54, NAN, NAN, NAN], "2 values with 12.7 mm")


def ghcn(form):
    """Five days: plain, presumed zero, a trace, one that failed a check, and the end of a longer total."""
    days = [("PRCP", 25, "", ""), ("PRCP", 0, "P", ""), ("PRCP", 0, "T", ""), ("PRCP", 900, "", "O")]
    if form == "dly":
        fields = "".join(f"{value:5}{m:1}{q:1}7" for _, value, m, q in days)
        return (
            f"XX000000001200102PRCP{fields}{'-9999   ' * 27}\nXX000000001200102MDPR{'-9999   ' * 4}  123  7"
            + ("-9999   " * 26)
        )
    if form == "attributes":
        rows = [f'X,2001-02-0{n},{value},"{m},{q},7",,' for n, (_, value, m, q) in enumerate(days, 1)]
        return "\n".join(["STATION,DATE,PRCP,PRCP_ATTRIBUTES,MDPR,TMAX", *rows, "X,2001-02-05,,,123,"])
    days += [("MDPR", 123, "", ""), ("TMAX", -31, "", "I")]
    rows = [
        f"XX000000001,2001020{n},{e},{v},{m},{q},7,{'0700' * (n % 2)}"
        for n, (e, v, m, q) in enumerate(days, 1)
    ]
    header = ["ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME"] if form == "elements" else []
    return "\n".join(header + rows)


@pytest.mark.parametrize("form", ["dly", "attributes", "elements", "no header"])
def test_flags_of_ghcn_daily(read, form):
    options = {"units": "0.1mm"} if form == "attributes" else {}
    found = read(ghcn(form), **options).isel(time=slice(4))
    assert_rain(found, [2.5, 0, 0, NAN], "presumed zero", "traces", "with 90 mm", "with 12.3 mm")
    assert found["time"][0] == np.datetime64("2001-02-02")
    np.testing.assert_array_equal(read(ghcn(form), missing="P", **options)["rain"][:3, 0], [2.5, NAN, 0])


@pytest.mark.parametrize("kind", ["zarr", "nc"])
def test_series_without_places_are_no_grid(tmp_path, kind):
    pytest.importorskip("zarr")
    rain = xr.DataArray([[1, 2, 0], [0, 4, 1.0]], {"basin": ["a", "b"], "date": TIMES}, attrs={"units": "mm"})
    for name, series, figures in (("two", rain, (2, 8)), ("one", rain[0], (1, 3))):
        path, data = tmp_path / f"{name}.{kind}", series.to_dataset(name="precipitation")
        data.to_netcdf(path) if kind == "nc" else data.to_zarr(path, consolidated=False, zarr_format=2)
        assert tuple(inspect(path).loc["gauges", ["gauges", "sum_mm"]]) == figures


def test_a_guessed_code_page_is_warned_of(tmp_path):
    assert "--encoding" in read_stations(CASES / "gbk_candidates.csv").attrs["warnings"][0]
    assert read_stations(CASES / "gbk_candidates.csv", encoding="gbk")["gauge"][0] == "昂缝踌奎昂缝"
    for name in ("北京", "拉萨", "平原县", "桥头", "Łódź"):
        page = "cp1250" if name == "Łódź" else "gbk"
        (tmp_path / "s.csv").write_bytes(f"name,lon,lat\n{name},8,50\nFarm,9,51\n".encode(page))
        found = read_stations(tmp_path / "s.csv")
        assert found["gauge"][0] == name or "--encoding" in str(found.attrs["warnings"]), name


def test_masks():
    masked = np.ma.masked_greater([[1, 77], [77, 2], [3, 0]], 50)
    cells = pd.DataFrame({"A": list(masked[:, 0]), "B": list(masked[:, 1])}, TIMES, dtype=object)
    labelled = xr.DataArray(masked, {"time": TIMES, "id": ["A", "B"]})
    for given in (pd.DataFrame(masked, TIMES, ["A", "B"]), cells, labelled, labelled.T[:, ::-1]):
        np.testing.assert_array_equal(read_gauges(given)["rain"], [[1, NAN], [NAN, 2], [3, 0]])
    with pytest.raises(InputError, match="DataFrames or xarray"):
        read_gauges(masked)


@pytest.mark.parametrize("ids", [[2, 1], ["b", "a"]])
def test_an_index_names_the_gauges(ids):
    places = pd.DataFrame({"lon": [8.0, 9.0], "lat": 50.0}, ids)
    assert read_gauges(places.assign(rain=1.5))["gauge"].values.tolist() == list(map(str, ids))
    found = read_gauges(pd.DataFrame(0.0, TIMES, ids[::-1]), stations=places)
    assert found["lon"].values.tolist() == [9, 8]


def test_a_period_is_labelled_by_its_start():
    found = read_gauges(pd.Series([1.0, 0, 2], TIMES.to_period("h"), name="rain"))
    np.testing.assert_array_equal(found["time"], TIMES + pd.Timedelta("1h"))
