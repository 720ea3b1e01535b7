"""Links and private stations beside the gauges."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from estimators import InputError
from synthrain.files import open_record, read_gauges

TIMES = pd.date_range("2024-06-01 00:15", periods=192, freq="15min")
ENDS = ["site_0_lon", "site_0_lat", "site_1_lon", "site_1_lat"]
RNG = np.random.default_rng(1)
RAIN = (RNG.gamma(1, 1.5, len(TIMES)) * (RNG.random(len(TIMES)) < 0.4)).round(2)


def stations(count=12, seed=0):
    rng = np.random.default_rng(seed)
    rain = RAIN[:, None] * rng.uniform(0.8, 1.2, (len(TIMES), count))
    places = {"lon": ("id", 8 + rng.random(count) / 10), "lat": ("id", 50 + rng.random(count) / 10)}
    coords = {"time": TIMES, "id": [f"s{n}" for n in range(count)]} | places
    return xr.Dataset({"rain": (("time", "id"), rain, {"units": "mm"})}, coords)


def links():
    rng = np.random.default_rng(5)
    rain = RAIN * rng.uniform(0.8, 1.2, (6, 2, len(TIMES)))
    rain[0, 0, :50] = rain[1, :, 7] = np.nan
    ends = {name: ("cml_id", (8 if "lon" in name else 50) + rng.random(6) / 10) for name in ENDS}
    coords = {"cml_id": list("fedcba"), "sublink_id": ["up", "down"], "time": TIMES} | ends
    return xr.Dataset({"R": (("cml_id", "sublink_id", "time"), rain, {"units": "mm"})}, coords)


GAUGES = stations(4, seed=9)


def opened(network, options=None, **reading):
    return open_record(GAUGES, networks={"n": network}, network_options={"n": options or {}}, **reading)


def told(record):
    return "\n".join(record.warnings)


def assert_are_the_links(record):
    found, data = record.networks["n"], links()
    assert found.ids == tuple("fedcba")
    np.testing.assert_allclose(found.values, data["R"].mean("sublink_id").T)
    for end in (0, 1):
        lonlat = [data[f"site_{end}_{axis}"] for axis in ("lon", "lat")]
        np.testing.assert_allclose(record.plane.lonlat(found.ends[:, end]), lonlat)
    lengths = pyproj.Geod(ellps="WGS84").inv(*(data[name].values for name in ENDS))[2] / 1000
    np.testing.assert_allclose(record[0].networks["n"].lengths_km, lengths, rtol=1e-4)


@pytest.mark.parametrize(
    "order", [("time", "sublink_id", "cml_id"), ("cml_id", "sublink_id", "time"), ("sublink_id", ...)]
)
def test_sublinks_are_averaged_in_any_order_of_dimensions(order, tmp_path):
    data = links().assign(rsl=links()["R"] * 0 - 50, wet=links()["R"] * 0)
    data.transpose(*order).to_netcdf(tmp_path / "links.nc")
    record = opened(tmp_path / "links.nc")
    assert_are_the_links(record)
    assert not record.warnings and record.files == (tmp_path / "links.nc",)


@pytest.mark.parametrize(
    "titles",
    [
        ENDS,
        ["lon1", "lat1", "lon2", "lat2"],
        ["site_a_longitude", "site_a_latitude", "site_b_longitude", "site_b_latitude"],
        ["NearLongitude_DecDeg", "NearLatitude_DecDeg", "FarLongitude_DecDeg", "FarLatitude_DecDeg"],
    ],
)
def test_links_in_long_and_wide_tables(titles, tmp_path):
    data = links().rename(dict(zip(ENDS, titles, strict=True)))
    data.to_dataframe().to_csv(tmp_path / "long.csv")
    assert_are_the_links(opened(tmp_path / "long.csv"))
    data[titles].to_dataframe().to_csv(tmp_path / "ends.csv")
    data["R"].mean("sublink_id").T.to_pandas().to_csv(tmp_path / "wide.csv")
    assert_are_the_links(opened(tmp_path / "wide.csv", {"stations": tmp_path / "ends.csv"}))
    data["R"].to_series().to_csv(tmp_path / "bare.csv")
    assert_are_the_links(opened(tmp_path / "bare.csv", {"stations": tmp_path / "ends.csv"}))


def test_links_in_metres_without_times():
    gauges = pd.DataFrame({"id": ["a", "b"], "x_km": [0, 8], "y_km": [0, 5], "rain": [1.5, 4.0]})
    table = pd.DataFrame({"link": ["l"], "x0_m": 0, "y0_m": 1000, "x1_m": 3000, "y1_m": 5000, "rain_mm": 2})
    seen = open_record(gauges, networks={"n": table})[0].networks["n"]
    assert (seen.ends.tolist(), seen.values.tolist()) == ([[[0, 1], [3, 5]]], [2])


def test_a_code_in_one_sublink_leaves_the_other():
    data = links()
    data["R"][2, 0, 3], data["R"][3, 1, 3], data["R"][4, :, 3] = 9999, -5, -1e-16
    assert opened(data).networks["n"].values[3, 2:5].tolist() == [data["R"][2, 1, 3], data["R"][3, 0, 3], 0]


@pytest.mark.parametrize("form", [lambda data: data, lambda data: data.to_dataframe().reset_index()])
def test_signal_levels_are_refused(form):
    data = form(links().rename(R="rsl").assign(tsl=links()["R"]))
    for read in (opened, read_gauges):
        with pytest.raises(InputError, match=r"signal levels of links \(rsl, tsl\), not rain"):
            read(data)


def test_links_as_gauges_stand_at_their_midpoints():
    found = read_gauges(data := links())
    np.testing.assert_allclose(found["lon"], (data["site_0_lon"] + data["site_1_lon"]) / 2)
    assert "midpoint" in found.attrs["warnings"][0]


def test_rates_without_units_are_caught_and_cured():
    rates = links().assign(R=(links()["R"] * 4).drop_attrs())
    assert "taken as mm in each step" in told(opened(rates))
    assert "times that of nearby gauges" in told(opened(rates)) and "n.units=mm/h" in told(opened(rates))
    cured = opened(rates, {"units": "mm/h"})
    assert_are_the_links(cured)
    assert not cured.warnings


@pytest.mark.parametrize("accumulate", ["1h", "1d", "total"])
def test_a_network_is_summed_like_the_gauges(accumulate):
    record, plain = opened(stations(), accumulate=accumulate), open_record(GAUGES, accumulate=accumulate)
    expected = stations()["rain"].values.reshape(len(plain), -1, 12).sum(axis=1)
    np.testing.assert_allclose(record.networks["n"].values, expected, atol=1e-5)
    for name in ("values", "points", "times"):
        np.testing.assert_array_equal(getattr(record, name), getattr(plain, name))


def test_periods_slices_and_copies_keep_the_steps_together():
    record = opened(stations(), start="2024-06-01T10:00", end="2024-06-02T10:00")
    for copy in (record[5:9], record[np.array([8, 2])], pickle.loads(pickle.dumps(replace(record)))[:3]):
        for seen in copy:
            np.testing.assert_array_equal(seen.networks["n"].values, stations()["rain"].sel(time=seen.time))


def test_steps_that_a_network_lacks_are_missing_and_counted():
    record = opened(stations().isel(time=slice(6, 100)), accumulate="1h")
    assert np.isfinite(record.networks["n"].values[:, 0]).tolist() == [2 <= n < 25 for n in range(48)]
    assert "no value in 25 of the gauges' 48 steps" in told(record)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.isel(time=slice(3, None, 4)), "steps of 1h do not fit.*--accumulate 1h"),
        (lambda d: d.assign_coords(time=TIMES + pd.Timedelta("9D")), "no interval in common.*n.timezone="),
        (lambda d: d.assign_coords(time=TIMES + pd.Timedelta("5min")), "end at other times"),
        (lambda d: d.isel(time=0, drop=True), "cannot be matched"),
        (lambda d: d.drop_vars(["lon", "lat"]), "no coordinates.*n.stations="),
        (lambda d: d.assign(rain=d["rain"] * np.nan), "no value at any step"),
        (lambda d: d.assign(rainfall=d["rain"]), "n.variable="),
    ],
)
def test_a_network_that_cannot_be_used_is_refused_with_a_cure(change, words):
    with pytest.raises(InputError, match=f"^network n: .*{words}"):
        opened(change(stations()))


def test_stamps_that_start_their_steps_are_noticed():
    early = stations().assign_coords(time=TIMES - pd.Timedelta("15min"))
    assert "moved 15min later. Check --network-option n.stamps=start," in told(opened(early))
    assert not opened(early, {"stamps": "start"}).warnings


def test_a_network_that_repeats_the_gauges_or_lies_elsewhere_is_noticed():
    assert "repeats 4 gauges" in told(opened(GAUGES))
    assert "km from the gauges" in told(opened(stations().rename(lon="lat", lat="lon")))


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize("bad", [-7.5, 150.0, 999.0, 2180.4, 1e6])
def test_one_bad_value_costs_only_itself(bad, as_table):
    data = stations()
    data["rain"][40, 3] = bad
    record = opened(data.to_dataframe().reset_index() if as_table else data)
    np.testing.assert_allclose(record.networks["n"].values, data["rain"].where(data["rain"] != bad))
    assert "1 value" in told(record)


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize(
    "fault",
    [
        {"rain": RAIN * 6},
        {"rain": RAIN * 0},
        {"rain": RAIN * 0 + 5000},
        {"rain": RAIN * 0 + 120},
        {"rain": RAIN * 0 - 3},
        {"rain": RAIN.cumsum()},
        {"lon": np.nan},
        {"lat": -999.0},
        {"lat": 9999.0},
        {"lon": 0.0, "lat": 0.0},
    ],
)
def test_one_wild_sensor_is_dropped_and_counted(fault, as_table):
    data = stations()
    for name, values in fault.items():
        data[name].values[..., 3] = values
    record = opened(data.to_dataframe().reset_index() if as_table else data)
    np.testing.assert_allclose(record.networks["n"].values, data["rain"].drop_sel(id="s3"))
    assert "1 of 12 (s3)" in told(record)


def test_a_sensor_that_moves_is_dropped():
    table = stations().to_dataframe().reset_index()
    table.loc[(table["id"] == "s3") & (table["time"] > TIMES[90]), "lon"] += 0.01
    assert "usable position are left out: 1 of 12 (s3)" in told(opened(table))


def test_a_spike_in_a_field_without_times():
    field = stations().sum("time") / 20
    field["rain"][3] = 400
    record = open_record(GAUGES.sum("time") / 20, networks={"n": field})
    assert "s3" not in record.networks["n"].ids and "400" in told(record)


def test_gaps_and_showers_are_not_wild_and_the_rule_can_be_switched_off():
    data = stations()
    data["rain"][30:, 0] = np.nan
    assert not opened(data).warnings
    shower = data.assign(rain=data["rain"] * 0.01)
    shower["rain"][10:13, 1] = 12
    assert len(opened(shower).networks["n"].ids) == 12
    data["rain"][:, 3] *= 6
    assert len(opened(data, {"drop_wild": "false"}).networks["n"].ids) == 12


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"networks": "links.nc"}, "takes NAME=FILE"),
        ({"networks": GAUGES}, "needs a name"),
        ({"networks": {"radar": GAUGES}}, "cannot name"),
        ({"networks": "n=a.nc", "covariates": "n"}, "names both"),
        ({"networks": "n=a.nc", "network_options": "units=mm"}, "NAME.KEY=VALUE"),
        ({"networks": "n=a.nc", "network_options": "m.units=mm"}, "no --network m=FILE"),
        ({"networks": "n=a.nc", "network_options": "n.unit=mm"}, "units"),
        ({"networks": "n=a.nc", "network_options": "n.stamps=middle"}, "network n: stamps"),
        ({"networks": "n=absent.nc"}, "network n: .*absent.nc"),
    ],
)
def test_mistakes_in_the_request(keywords, words):
    with pytest.raises(InputError, match=words):
        open_record(GAUGES, **keywords)


@pytest.mark.parametrize(
    ("name", "count", "valid", "total"),
    [
        ("openmrg_cml_5min_2h", 359, 11129, 1910.44),
        ("links_2022-08_8d_15min", 151, 104640, 6371.90),
        ("germany_2018-05_hourly", 500, 130022, 16828.76),
    ],
)
def test_real_links_match_their_check_figures(data, name, count, valid, total):
    path, options = data / "links" / f"{name}.nc", {"n": {"drop_wild": False}}
    found = open_record(path, units="mm", networks={"n": path}, network_options=options).networks["n"]
    assert (found.ends.shape, np.isfinite(found.values).sum()) == ((count, 2, 2), valid)
    assert np.nansum(found.values) == pytest.approx(total, abs=0.01)


def test_real_sublinks(data):
    path, options = data / "links/openrainer_CML.nc", "n.drop_wild=false"
    record = open_record(data / "openrainer/openrainer_AWS.nc", networks={"n": path}, network_options=options)
    stored = xr.load_dataset(path)["R"]
    assert stored.sum() == pytest.approx(3436.98, abs=0.01)
    np.testing.assert_allclose(record.networks["n"].values, stored.mean("sublink_id").T, atol=1e-12)
    assert "nearby gauges" not in told(record)


def test_the_private_stations_of_amsterdam(data):
    reference, path = data / "amsterdam_pws/reference_hourly.nc", data / "amsterdam_pws/pws_hourly.nc"
    assert "moved 1h earlier. Check --gauge-stamps start," in told(
        open_record(reference, networks={"n": path})
    )
    record = open_record(reference, stamps="start", networks={"n": path})
    found, stored = record.networks["n"], xr.load_dataset(path)["rainfall_amount"]
    assert np.nansum(record.values) == pytest.approx(35699.39, abs=0.01) and "moved" not in told(record)
    assert stored.astype(float).sum() == pytest.approx(246146.42, abs=0.05)
    expected = stored.sel(id=list(found.ids), time=record.times).values
    kept = np.isfinite(found.values)
    np.testing.assert_allclose(found.values[kept], expected[kept])
    assert kept.sum() > 0.9 * 1675095 and np.nanmax(found.values) < 150


@pytest.mark.parametrize("form", [lambda data: data, lambda data: data.to_dataframe().reset_index()])
def test_degrees_win_over_x_and_y_of_ends_where_the_gauges_have_a_place(form):
    local = {f"site_{end}_{axis}": ("cml_id", np.arange(6.0) + end) for end in (0, 1) for axis in "xy"}
    assert_are_the_links(opened(form(links().assign_coords(local))))


def test_warnings_on_the_sums_of_a_network_speak_of_its_sensors():
    data = stations()
    data["rain"][np.flatnonzero(RAIN)[0], 3] = np.nan
    for share in (1, 0.5):
        text = told(opened(data, accumulate="6h", min_complete=share))
        assert "That of sensor 's3'" in text and "gauge" not in text


def test_a_network_is_summed_by_itself_beside_totals_without_times():
    totals, networks = GAUGES.sum("time", keep_attrs=True), {"n": stations()}
    with pytest.raises(InputError, match=r"--network-option n\.accumulate=total"):
        open_record(totals, networks=networks)
    record = open_record(totals, networks=networks, network_options="n.accumulate=total")
    np.testing.assert_allclose(record[0].networks["n"].values, stations()["rain"].sum("time"), atol=1e-5)


def test_one_step_of_another_length_is_not_taken_for_that_of_the_gauges():
    one = {"networks": {"n": stations().isel(time=0, drop=True)}, "network_options": "n.interval=15min"}
    assert len(open_record(GAUGES.isel(time=[0]), interval="15min", **one)[0].networks["n"].values) == 12
    with pytest.raises(InputError, match="its one step covers 15min, and that of the gauges 1h"):
        open_record(GAUGES.isel(time=[0]), interval="1h", **one)
