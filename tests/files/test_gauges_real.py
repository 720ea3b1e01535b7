"""Every real gauge file gives the figures that public readers give."""

import numpy as np
import pytest

from estimators import InputError
from synthrain.files.gauges import read_gauges, read_stations

CITY, SMHI = "openmrg/openmrg_municp_gauge_8d.nc", "openmrg/openmrg_smhi_gauge_8d.nc"
DWD_HOURS = "gauge_tables/produkt_rr_stunde_20180209_20190812_02812.txt"
DWD_LIST = "gauge_tables/RR_Stundenwerte_Beschreibung_Stationen.txt"
NOAA = "gauge_tables/noaa_lcd_atlanta_2020.csv"
TENTHS, INCHES = {"units": "0.1mm"}, {"variable": "HourlyPrecipitation", "units": "in"}

# File, options, valid values, sum and maximum in mm, interval, first end of an interval.
FIGURES = [
    (CITY, {}, 115200, 489.10, 1.5, "1min", "2015-07-22T00:00"),
    (SMHI, {}, 768, 58.30, 7.1, "15min", "2015-07-22T00:00"),
    ("openmrg/CityGauges-8d-wide.csv", {}, 115200, 489.10, 1.5, "1min", "2015-07-22T00:00"),
    ("dwd_2021-08-23/radolan_rain_gauge_data.csv", {}, 1142, 331.62, 7.04, None, "2021-08-23T09:50"),
    ("openrainer/openrainer_AWS.nc", {}, 3067, 2891.60, 29.6, "15min", "2022-09-17T08:00"),
    ("openrainer/openrainer_gauges_8d.nc", {}, 217453, 16014.60, 32.2, "15min", "2022-08-14T00:00"),
    ("sic97/sic97_train.csv", TENTHS, 100, 1801.5, 58.5, None, None),
    ("sic97/sic97_test.csv", TENTHS, 367, 6802.7, 51.7, None, None),
    (DWD_HOURS, {}, 13200, 984.0, 28.1, "1h", "2018-02-09T00:00"),
    (
        "gauge_tables/produkt_klima_tag_19500101_20181231_02812.txt",
        {},
        23984,
        55467.1,
        71.3,
        "1d",
        "1950-01-02T05:50",
    ),
    ("gauge_tables/uurgeg_260_1991-2000.txt", {}, 7576 + 1208, 932.4, 21.7, "1h", "2000-01-01T01:00"),
    ("gauge_tables/neerslaggeg_DE-BILT_550.txt", {}, 366, 974.7, 28.7, "1d", "2000-01-01T08:00"),
    ("gauge_tables/smhi_65090_hourly.csv", {}, 3121, 107.0, 6.0, "1h", "2020-01-17T01:00"),
    (NOAA, INCHES, 1265, 17.46 * 25.4, 0.73 * 25.4, "1h", "2020-01-01T05:52"),
]


@pytest.mark.parametrize(("name", "options", "valid", "total", "most", "interval", "first"), FIGURES)
def test_check_figures(data, name, options, valid, total, most, interval, first):
    found = read_gauges(data / name, **options)
    rain = found["rain"].values
    assert np.isfinite(rain).sum() == valid
    assert [np.nansum(rain), np.nanmax(rain)] == pytest.approx([total, most], abs=0.01)
    assert found.attrs.get("interval") == interval
    assert (found["time"].values[0] == np.datetime64(first)) if first else "time" not in found.coords


def test_wide_table_with_stations_equals_the_netcdf_file(data):
    wide = read_gauges(
        data / "openmrg/CityGauges-8d-wide.csv", stations=data / "openmrg/CityGauges-metadata.csv"
    )
    assert np.unravel_index(wide["rain"].values.argmax(), wide["rain"].shape) == (10545, 2)
    assert [wide["lat"].sum(), wide["lat"].max()] == pytest.approx([577.00, 57.7511], abs=0.005)
    stored = read_gauges(data / CITY)
    for name in ("rain", "lon", "lat"):
        np.testing.assert_allclose(wide[name], stored[name], atol=1e-6)


def test_files_with_unlike_steps_combine(data):
    both = read_gauges([data / CITY, data / SMHI])
    assert (both.attrs["interval"], both.sizes["gauge"]) == ("15min", 11)
    minutes = read_gauges(data / CITY)["rain"].sel(time=slice("2015-07-29T07:31", "2015-07-29T07:45"))
    np.testing.assert_allclose(both["rain"].sel(time="2015-07-29T07:45")[:10], minutes.sum("time"))
    # The first quarter of an hour has only its last minute.
    assert np.isnan(both["rain"][0, :10]).all()


def test_national_station_list(data):
    stations = read_stations(data / DWD_LIST)
    assert stations.sizes["gauge"] == 1439
    assert [stations["lat"].min(), stations["lat"].max()] == [47.2689, 55.011]
    lahr = read_gauges(data / DWD_HOURS, stations=data / DWD_LIST)
    assert lahr["lat"].item() == stations["lat"].sel(gauge="02812").item()


def test_coordinates_in_title_lines(data):
    found = read_gauges(data / "gauge_tables/smhi_65090_hourly.csv")
    assert (found["gauge"].item(), found["lon"].item(), found["lat"].item()) == ("65090", 15.5921, 56.1498)


@pytest.mark.parametrize(
    ("name", "options", "cure"),
    [
        ("sic97/sic97_train.csv", {}, "--units 0.1mm"),
        (NOAA, {}, "--variable"),
        (NOAA, {"variable": "HourlyPrecipitation"}, "inches.*--units"),
        (NOAA, {"variable": "DailyPrecipitation", "units": "in"}, "--timezone"),
    ],
)
def test_what_a_file_leaves_open_is_asked_for(data, name, options, cure):
    with pytest.raises(InputError, match=cure):
        read_gauges(data / name, **options)
