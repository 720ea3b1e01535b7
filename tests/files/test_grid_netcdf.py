import pickle
import tracemalloc

import numpy as np
import pyproj
import pytest
import xarray as xr

from estimators import InputError
from synthrain.files import open_grids

X, Y = np.arange(5.0), np.arange(3.0)
FIELD = X + 10 * Y[:, None]
START = np.datetime64("2020-06-01T00:00", "ns")


def rain(minutes=(60,), units="mm", values=FIELD, **attrs):
    times = START + np.array(minutes, "timedelta64[m]")
    coords = {"time": times, "y": ("y", Y, {"units": "km"}), "x": ("x", X, {"units": "km"})}
    values = np.broadcast_to(values, (len(times), 3, 5)).copy()
    return xr.Dataset({"rain": (("time", "y", "x"), values, {"units": units} | attrs)}, coords)


def degrees(lon, lat):
    return xr.DataArray(np.ones((len(lat), len(lon))), {"lat": lat, "lon": lon}, attrs={"units": "mm"})


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.nc"
        data.to_netcdf(path)
        return open_grids(path, **options)

    return read


@pytest.mark.parametrize(
    "store",
    [
        lambda d: d,
        lambda d: d.isel(y=slice(None, None, -1)),
        lambda d: d.isel(x=slice(None, None, -1)),
        lambda d: d.transpose("time", "x", "y"),
        lambda d: d.transpose("x", "y", "time").isel(y=slice(None, None, -1)),
        lambda d: d.transpose("x", "time", "y").rename(x="easting", y="northing"),
        lambda d: d.isel(time=0),
        lambda d: d.expand_dims("level", 1),
        lambda d: d.assign_coords(x=("x", 1000 * X), y=("y", 1000 * Y)),
        lambda d: d.assign(height=d["rain"].assign_attrs(units="m"), quality=d["rain"].drop_attrs()),
    ],
)
def test_the_order_of_storage_does_not_matter(read, store):
    for stack in (read(store(rain())), open_grids(store(rain()))):
        np.testing.assert_array_equal(list(stack), [FIELD])
        assert stack.grid.bounds == (-0.5, 4.5, -0.5, 2.5)
        assert stack.times == START + np.timedelta64(1, "h")


@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "i2", "scale_factor": np.float32(0.01), "_FillValue": -1},
        {"dtype": "i2", "scale_factor": 0.0007, "add_offset": 12.0001, "_FillValue": -32767},
        {"dtype": "i1", "_Unsigned": "true", "scale_factor": 0.1, "_FillValue": -1},
        {"dtype": "f4", "missing_value": np.float32(999.9), "_FillValue": None},
    ],
)
def test_packed_values(read, encoding):
    field = np.where(FIELD == 12, np.nan, FIELD)
    data = rain(values=field)
    data["rain"].encoding = encoding
    np.testing.assert_allclose(read(data)[0], field, atol=4e-4)


def test_undeclared_codes_are_counted_or_named(read):
    stack = read(rain(values=np.where(FIELD == 12, -999, FIELD)))
    assert np.isnan(stack[0][1, 2]) and np.isnan(stack[0][1, 2])
    assert "1 negative" in stack.warnings[0]
    hail = rain((60, 120), values=np.where(FIELD == 13, 500, FIELD))
    with pytest.raises(InputError, match=r"500 mm.*record for 1h.*--nodata.*--max-mm"):
        read(hail)[0]
    capped = read(hail, max_mm=100)
    assert np.nanmax(capped[0]) == 24 and "1 values above --max-mm" in capped.warnings[0]
    assert np.nanmax(read(rain(values=np.where(FIELD == 13, 9999, FIELD)), nodata=9999)[0]) == 24
    assert np.nanmax(read(rain(valid_range=[0.0, 20.0]))[0]) == 20


def test_float32_coordinates_are_regular(read):
    x = ("x", np.float32(253387 + 0.1 * np.arange(5)), {"units": "km"})
    assert read(rain().assign_coords(x=x)).grid.dx_km == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize(("units", "value"), [("mm/h", 6), ("kg m-2 s-1", 6 / 3600), ("in/h", 6 / 25.4)])
@pytest.mark.parametrize("minutes", [(60,), (60, 120), (30, 60)])
def test_6_mm_an_hour_is_6_mm(read, units, value, minutes):
    np.testing.assert_allclose(read(rain(minutes, units, value), accumulate="1h")[0], 6)


def test_a_gap_is_never_zero(read):
    data = rain((30, 60, 120, 150, 180), values=1.0)
    data["rain"][3, 0, 0] = np.nan
    stack = read(data, accumulate="1h")
    np.testing.assert_array_equal(stack.times, START + np.array([1, 3], "timedelta64[h]"))
    np.testing.assert_array_equal([field[0, :2] for field in stack], [[2, 2], [np.nan, 2]])
    assert "leave 1 interval of 1h without a sum" in " ".join(stack.warnings)


def test_bounds_and_options_say_where_an_interval_ends(read):
    data = rain((0, 60))
    ends = data["time"].values + np.timedelta64(1, "h")
    np.testing.assert_array_equal(read(data, stamps="start").times, ends)
    data["time_bnds"] = ("time", "nv"), np.column_stack([data["time"], ends])
    data["time"].attrs["bounds"] = "time_bnds"
    data["time"].encoding["units"] = "hours since 2020-06-01 02:00 +02:00"
    np.testing.assert_array_equal(read(data).times, ends)


def test_running_totals_are_not_added_twice(read):
    stack = read(rain(range(30, 270, 30), values=1.0), interval="1h", accumulate="2h")
    np.testing.assert_array_equal([field[0, 0] for field in stack], [2, 2])
    assert "overlap" in stack.warnings[0]


def test_scans_a_few_seconds_off(read):
    data = rain((5, 10, 15), "mm/h", 12.0)
    data["time"] = data["time"] + np.array([3, -2, 11], "timedelta64[s]")
    np.testing.assert_allclose(read(data, accumulate="15min")[0], 3)


def test_degrees_give_true_distances(read):
    stack = read(degrees(np.linspace(9, 12, 31), np.linspace(61, 59, 21)))
    origin, east, north = stack.plane.project([10, 11, 10], [60, 60, 61])
    np.testing.assert_allclose(
        [np.hypot(*(east - origin)), np.hypot(*(north - origin))], [55.8, 111.4], atol=0.1
    )
    assert "off by up to 3.3%" in " ".join(stack.notes)
    assert "off by" in read(degrees(np.arange(0.0, 30), np.arange(35.0, 70))).warnings[0]


@pytest.mark.parametrize("lon", [[179, 180, 181], [179, -180, -179], [-181, -180, -179]])
def test_the_date_line(read, lon):
    stack = read(degrees(np.array(lon, float), [-1.0, 0.0]))
    assert stack.grid.locate(stack.plane.project([179, -179], [0, 0]))[1].tolist() == [0, 2]


def test_web_mercator_is_scaled_to_true_km(read):
    x, y = pyproj.Proj("EPSG:3857")(10, 60)
    stack = read(rain().assign_coords(x=x + 1000 * X, y=y + 1000 * Y), crs=3857)
    assert (stack.grid.dx_km, stack.grid.dy_km) == pytest.approx((0.5, 0.5), rel=0.01)


@pytest.mark.parametrize("axes", ["none", "counts", "km", "rectangular"])
def test_two_dimensional_longitudes_place_a_grid(read, axes):
    x, y = 300 + 2.0 * np.arange(150), 6700 - 2.0 * np.arange(120)
    lon, lat = pyproj.Proj("EPSG:32632")(*np.meshgrid(1000 * x, 1000 * y), inverse=True)
    if axes == "rectangular":
        lon, lat = np.meshgrid(lon[0], lat[:, 0])
    values = np.arange(lon.size).reshape(lon.shape) / 1000
    dims = ("j", "i")
    data = xr.DataArray(values, {"lon": (dims, lon), "lat": (dims, lat)}, dims, "rain", {"units": "mm"})
    coords = {"counts": {"i": np.arange(150), "j": np.arange(120)}, "km": {"i": x, "j": y}}
    stack = read(data.assign_coords(coords.get(axes, {})))
    points = stack.plane.project(lon.ravel(), lat.ravel())
    np.testing.assert_array_equal(stack.grid.read(stack[0], points), values.ravel())
    np.testing.assert_allclose(stack.plane.lonlat(points), [lon.ravel(), lat.ravel()], atol=1e-4)
    assert stack.grid.dy_km == pytest.approx(2, rel=0.01)
    assert stack[0][0, 0] == values[-1, 0]


def test_corners_by_option_and_a_warning_where_coordinates_disagree(read):
    assert read(rain(), registration="lower-left").grid.bounds == (0, 5, 0, 3)
    data = rain().assign_coords(x=("x", 500 + X, {"units": "km"}), y=("y", 6000 + Y, {"units": "km"}))
    corners = np.meshgrid(1000 * (data["x"] - 0.5), 1000 * (data["y"] - 0.5))
    lon, lat = pyproj.Proj("EPSG:32632")(*corners, inverse=True)
    data = data.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    assert "0.707 km from its x and y" in read(data, crs="EPSG:32632").warnings[0]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            rain().assign(precipitation=lambda d: d["rain"]),
            {},
            "rain, precipitation. Name one with --variable",
        ),
        (rain(), {"variable": "rian"}, "Did you mean 'rain'"),
        (rain(units="dBZ"), {}, "reflectivity.*--zr"),
        (rain(), {"zr": "200,1.6"}, "Leave out --zr"),
        (rain(units="mm/h"), {}, "--interval"),
        (rain(units="m").rename(rain="elevation"), {}, "--units"),
        (rain().drop_vars(["x", "y"]), {}, "--cell-km"),
        (rain().assign_coords(x=10 + X / 10, y=50 + Y / 10), {}, "degrees or km"),
        (rain().assign_coords(x=25 * X, y=25 * Y), {}, "m or km"),
        (rain().assign_coords(x=("x", X**2, {"units": "km"})), {}, "not evenly spaced"),
        (rain(), {"crs": "EPSG:4326"}, "in degrees"),
        (rain(), {"crs": "nowhere"}, "not a coordinate system"),
        (rain((60, 60)), {}, "occurs twice"),
        (rain((10, 20, 45), "mm/h"), {}, "uneven"),
        (rain((10, 20)), {"accumulate": "1h"}, "no interval of 1h is complete"),
        (rain((60, 120)).drop_vars("time"), {"accumulate": "1h"}, "no times"),
        (rain((60, 120)).expand_dims(member=2), {}, "member, time"),
    ],
)
def test_refusals_name_the_cure(read, data, options, message):
    with pytest.raises(InputError, match=message):
        read(data, **options)


def test_overruling_a_file_is_never_silent(read):
    stack = read(rain(), units="0.1mm", cell_km=2)
    np.testing.assert_allclose(stack[0], FIELD / 10)
    assert [line.split()[0] for line in stack.warnings] == ["--units", "--cell-km"]


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_cut_file_is_refused(tmp_path, kind):
    path = tmp_path / "rain.nc"
    rain(range(0, 6000, 60)).to_netcdf(path, format=kind, engine="netcdf4")
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=r"rain\.nc"):
        list(open_grids(path))


def test_a_stack_is_a_sequence_that_pickles(read):
    stack = read(rain(range(60, 36_060, 60), values=np.arange(600.0)[:, None, None] / 10), cumulative=False)
    copy = pickle.loads(pickle.dumps(stack[100:][np.array([400, 3, -1])]))
    assert [field[0, 0] for field in copy] == [50, 10.3, 59.9]
    stack[5][:] = -1
    assert stack[5][0, 0] == 0.5


def test_memory_does_not_grow_with_the_record(read):
    peaks = []
    for count in (100, 1000):
        data = xr.DataArray(np.ones((count, 100, 100), "f8"), dims=("time", "y", "x"), name="rain")
        stack = read(data, units="mm", cell_km=1)
        tracemalloc.start()
        assert sum(field.sum() for field in stack) == data.size
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
