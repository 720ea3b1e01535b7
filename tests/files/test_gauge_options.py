"""An option wins over every guess or says that it did nothing, and each change to the data is a warning."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from estimators import InputError
from synthrain.files import read_gauges

NAN = np.nan
TIMES = pd.date_range("2024-06-13 01:00", periods=3, freq="h")
HOURS = "id,time,rain_mm\nA,2024-06-13 01:00,1\nA,2024-06-13 02:00,0\nA,2024-06-13 03:00,2.5\n"


def arrays(values=(1, 0, 2.5), times=TIMES, **coords):
    coords = {"id": ["A"], "time": times} | coords
    return xr.Dataset({"rain": (("id", "time"), [list(values)], {"units": "mm"})}, coords)


@pytest.fixture
def load(read):
    return lambda given, **options: (read if isinstance(given, str) else read_gauges)(given, **options)


# What is read, the options, and the first value of a variable or coordinate.
WINS = {
    "day_end over a legend": (
        "Times mark the end of the day\ndate,rain\n2024-06-13 00:00,1\n2024-06-14 00:00,2",
        {"day_end": "09:00"},
        ("time", "2024-06-13T09:00"),
    ),
    "day_end at midnight UTC": (
        "date,rain\n2024-06-13T00:00Z,1",
        {"day_end": "09:00"},
        ("time", "2024-06-13T09:00"),
    ),
    "day_end with two dates": (
        "from,to,rain\n2024-06-13,2024-06-14,1",
        {"day_end": "09:00"},
        ("time", "2024-06-14T09:00"),
    ),
    "stamps with two dates": (
        "from,to,rain\n2024-06-13,2024-06-14,1",
        {"stamps": "end"},
        ("time", "2024-06-14"),
    ),
    "day_end in arrays": (
        arrays(times=pd.date_range("2024-06-13", periods=3)),
        {"day_end": "33:00"},
        ("time", "2024-06-14T09:00"),
    ),
    "date_order in digits": ("date,rain\n01022024,1", {"date_order": "mdy"}, ("time", "2024-01-03")),
    "date_order in six digits": ("date,rain\n240102,1", {"date_order": "ymd"}, ("time", "2024-01-03")),
    "date_order with a month's name": (
        "date,rain\n24-Jun-13,1",
        {"date_order": "ymd"},
        ("time", "2024-06-14"),
    ),
    "time_column over dates as titles": (
        "day,2020-01-01 site\n2024-06-13,1",
        {"time_column": "day", "layout": "wide"},
        ("time", "2024-06-14"),
    ),
    "time_column in arrays": (
        arrays(read=("time", TIMES + pd.Timedelta("1h"))),
        {"time_column": "read"},
        ("time", "2024-06-13T02:00"),
    ),
    "missing over a legend": (
        "rain = depth (-1 for <0.05 mm)\nid,rain\nA,-1",
        {"missing": "-1"},
        ("rain", NAN),
    ),
    "missing with an exponent": (arrays((1e3, 0, 1)), {"missing": "1e3"}, ("rain", NAN)),
    "trace in arrays": (arrays((0.001, 0, 1)), {"trace": "0.001"}, ("rain", 0)),
    "decimal leaves stored numbers": (
        pd.DataFrame({"id": ["A"], "rain": [1.234]}),
        {"decimal": "comma"},
        ("rain", 1.234),
    ),
    "id_column over totals": ("ref,rain\nMean,1\nB,2", {"id_column": "ref"}, ("gauge", "Mean")),
    "id_column over a better match": (
        "ref,rain\n1,1\n2,2",
        {"id_column": "ref", "stations": "ref,id,lon,lat\n1,2,8,50\n3,1,9,50"},
        ("lon", 8),
    ),
    "xy_units over a title": ("id,lon,lat,rain\nA,412000,5612000,1", {"xy_units": "m"}, ("x", 412)),
    "crs beside degrees": ("id,lon,lat,x,y,rain\nA,8,50,412000,5612000,1", {"crs": 25832}, ("x", 412)),
    "x_column in arrays": (
        arrays(lon=("id", [8]), lat=("id", [50]), e=("id", [9]), n=("id", [51])),
        {"x_column": "e", "y_column": "n", "xy_units": "km"},
        ("lon", None),
    ),
    "where on another column than the reports": (
        "id,DATE,REPORT_TYPE,HourlyPrecipitation\nA,2024-06-13 00:20,FM-16,1\nA,2024-06-13 00:52,FM-15,2",
        {"where": "id=A", "units": "mm", "timezone": "UTC"},
        ("rain", 2),
    ),
}


@pytest.mark.parametrize("name", WINS)
def test_an_option_wins(load, name):
    given, options, (key, expected) = WINS[name]
    found = load(given, **options)
    first = found[key].values.flat[0] if key in found.variables else None
    np.testing.assert_equal(first, np.datetime64(expected) if key == "time" else expected)
    assert "no effect" not in str(found.attrs["warnings"])


@pytest.mark.parametrize(
    ("given", "options"),
    [
        (HOURS, {"day_end": "09:00"}),
        (HOURS, {"sheet": "rain"}),
        (HOURS, {"date_order": "dmy"}),
        (HOURS, {"xy_units": "m"}),
        (HOURS, {"stamps": "start", "layout": "tips", "accumulate": "1h"}),
        (HOURS, {"interval": "1h", "layout": "tips", "accumulate": "1h"}),
        (HOURS, {"variable": "rain_mm", "layout": "wide"}),
        (HOURS, {"id_column": "id", "layout": "wide"}),
        (HOURS, {"x_column": "a", "y_column": "b", "layout": "wide"}),
        (HOURS.replace(":00,", ":00Z,"), {"timezone": "Europe/Berlin"}),
        (HOURS.replace("time", "time (UTC)"), {"timezone": "Europe/Berlin"}),
        ("date,rain\n2024-06-13,1", {"stamps": "end", "day_end": "09:00"}),
        ("id,rain\nA,1", {"timezone": "UTC+1"}),
        ("id,rain\nA,1", {"stamps": "start"}),
        (arrays(), {"where": "id=B"}),
        (arrays(), {"layout": "tips"}),
        (arrays(), {"tip_mm": 0.2}),
        (arrays(), {"time_column": "when"}),
        (arrays(), {"decimal": "comma"}),
        (arrays(), {"encoding": "gbk"}),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_an_option_that_does_nothing_or_overrules_the_file_says_so(load, given, options):
    flag = "--" + next(iter(options)).replace("_", "-")
    assert any(flag in line for line in load(given, **options).attrs["warnings"])


def test_an_option_that_one_file_needs_is_not_warned_of(read):
    later = "id,time,rain_mm\nA,14/06/2024 01:00,1\nA,14/06/2024 02:00,0\n"
    assert not read(HOURS, later, date_order="dmy").attrs["warnings"]
    assert not read(HOURS.replace(":00,", ":00+02:00,"), timezone="Europe/Berlin").attrs["warnings"]


def test_options_that_cannot_be_followed_are_refused(read):
    with pytest.raises(InputError, match=r"--tip-mm.*--layout wide"):
        read(HOURS, tip_mm=0.2, layout="wide")
    with pytest.raises(InputError, match="--time-column"):
        read("id,rain\nA,1", layout="tips", accumulate="1h")
    with pytest.raises(InputError, match="go together"):
        read_gauges(arrays(e=("id", [9])), x_column="e")


FLAGGED = HOURS.replace("\n", ",G\n").replace("mm,G", "mm,quality").replace("2.5,G", "2.5,Y")
CHANGED = {
    "repeated": (HOURS + "A,2024-06-13 03:00,2.5", {}, "count once .1 value with 2.5 mm, first in line 5"),
    "in inches": (HOURS.replace("_mm", "") + "A,2024-06-13 01:00,1", {"units": "in"}, "with 25.4 mm"),
    "totals": (HOURS + "Total,,3.5", {}, "totals.*with 3.5 mm"),
    "totals of a wide table": ("time,A (mm),B (mm)\n2024-06-13,1,2\nSum,1,2", {}, "2 values with 3 mm"),
    "a comment": (HOURS + "#B,2024-06-13 03:00,7", {}, "comment mark.*with 7 mm"),
    "where": (FLAGGED, {"where": "quality=G"}, "--where.*with 2.5 mm"),
    "a suffix": (HOURS.replace("2.5", "2.5s"), {}, "marked.*with 2.5 mm"),
    "a trace": (HOURS.replace(",0\n", ",T\n"), {}, "traces.*1 value"),
    "a code": (HOURS.replace(",0\n", ",-99\n"), {}, "--missing=-99"),
    "a doubt that another code leaves": (
        HOURS.replace(",0\n", ",99.9\n"),
        {"missing": "-1"},
        "--missing=99.9",
    ),
    "too deep": (HOURS, {"max_mm": 2}, "--max-mm.*with 2.5 mm"),
    "jitter": (HOURS.replace("03:00", "03:00:20"), {}, "moved by up to 20s.*1 value with 2.5 mm"),
    "jitter in arrays": (arrays(times=TIMES + pd.to_timedelta([0, 0, 20], "s")), {}, "1 value with 2.5 mm"),
    "a gap in a total": (HOURS.replace(",0\n", ",\n"), {"cumulative": True}, "gap.*with 1.5 mm"),
}


@pytest.mark.parametrize("name", CHANGED)
def test_a_change_is_a_warning_with_its_rain(load, name):
    given, options, pattern = CHANGED[name]
    (warning,) = load(given, **options).attrs["warnings"]
    assert re.search(pattern, warning)


def test_changes_are_summed_over_files(read):
    found = read(HOURS.replace("2.5", "2.5s"), HOURS.replace("A", "B").replace(",1\n", ",1s\n"))
    assert re.fullmatch(r"g0.csv and 1 more: .*\(2 values with 3.5 mm.*", *found.attrs["warnings"])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (HOURS.replace(",0\n", ",NA\n") + "Source: an agency\n", {}),
        (HOURS.replace(",0\n", ",-99\n"), {"missing": "-99"}),
        ("missing value: -99\n" + HOURS.replace(",0\n", ",-99\n"), {}),
        ("MESS_DATUM;R1\n2024061301;-999\n2024061302;1", {}),
        (HOURS + "B,2024-06-13 03:00,7", {"where": "id=A"}),
    ],
)
def test_what_changes_nothing_is_no_warning(read, text, options):
    assert not read(text, **options).attrs["warnings"]


def test_the_advice_for_a_code_with_a_decimal_comma_spares_the_zeros(read):
    text = "id;rain_mm\nA;-1,0\nB;0\nC;0,5"
    with pytest.raises(InputError, match="--missing='-1,0;'"):
        read(text)
    np.testing.assert_array_equal(read(text, missing="-1,0;")["rain"], [[NAN, 0, 0.5]])
