import json
import tracemalloc

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from estimators import InputError
from synthrain.files import open_grids, open_record, read_gauges
from synthrain.realdata import DataWarning, estimate

TIMES = pd.date_range("2020-06-01 01:00", periods=3, freq="h")


def radar(kind="utm", times=TIMES):
    """Rain that tells its cell and its step, stored from north to south."""
    x, y = 500e3 + 1e3 * np.arange(12), 6000e3 + 1e3 * np.arange(8)[::-1]
    values = np.arange(12) / 8 + np.arange(8)[:, None] + np.arange(len(times))[:, None, None] % 3
    data = xr.DataArray(values, {"time": times, "y": y, "x": x}, ("time", "y", "x"), "rain", {"units": "mm"})
    lon, lat = pyproj.Proj("EPSG:32632")(*np.meshgrid(x, y), inverse=True)
    if kind == "degrees":
        return data.rename(x="lon", y="lat").assign_coords(lon=lon[0], lat=lat[:, 0])
    if kind == "curved":
        return data.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    return data.assign_attrs(crs="EPSG:32632") if kind == "utm" else data


def gauges(times=TIMES):
    x, y = np.array([501.0, 509, 505, 503]), np.array([6001.0, 6002, 6006, 6004])
    lon, lat = pyproj.Proj("EPSG:32632")(1000 * x, 1000 * y, inverse=True)
    places = pd.DataFrame({"id": list("abcd"), "lon": lon, "lat": lat, "x_km": x, "y_km": y})
    return pd.concat(
        places.assign(time=t, rain=np.array([1.5, 3, 5, 8]) + n % 3) for n, t in enumerate(times)
    )


def test_sic97_from_files_to_scores(data, tmp_path):
    train, test = data / "sic97/sic97_train.csv", data / "sic97/sic97_test.csv"
    method = {"kind": "idw", "neighbors": 100}
    estimate(train, method=method, at=test, units="0.1mm", out=tmp_path / "rain.csv")
    error = 10 * pd.read_csv(tmp_path / "rain.csv")["rain_mm"] - pd.read_csv(test)["rainfall"]
    assert (np.sqrt(np.mean(error**2)), error.mean()) == pytest.approx((68.729, 0.010), abs=5e-4)


@pytest.mark.parametrize(
    ("kind", "suffix"),
    [(kind, ".nc") for kind in ("utm", "degrees", "curved", "bare")]
    + [("degrees", ".tif"), ("bare", ".tif")],
)
def test_a_map_reads_back_in_its_place(tmp_path, kind, suffix):
    if suffix == ".tif":
        pytest.importorskip("rasterio")
    path = tmp_path / f"rain{suffix}"
    estimate(gauges(), radar(kind), method="radar", out=path)
    before, after = open_grids(radar(kind)), open_grids(path)
    np.testing.assert_array_equal(list(after), list(before))
    np.testing.assert_array_equal(after.times, TIMES)
    assert after.interval == before.interval and not after.warnings
    assert after.grid.bounds == pytest.approx(before.grid.bounds, abs=1e-4)
    np.testing.assert_allclose(
        open_record(gauges(), path).points, open_record(gauges(), radar(kind)).points, atol=1e-3
    )
    assert (tmp_path / "rain.png").read_bytes().startswith(b"\x89PNG")


def test_gdal_finds_the_gauges_in_a_map_of_gauges_alone(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    table = gauges().drop(columns=["x_km", "y_km"])
    for name in ("rain.tif", "rain.nc"):
        estimate(table, method="nearest", out=tmp_path / name, cell_km=0.5)
    for name in (tmp_path / "rain.tif", f"netcdf:{tmp_path / 'rain.nc'}:rain"):
        with rasterio.open(name) as raster:
            places = zip(*pyproj.Proj(raster.crs.to_wkt())(table["lon"][:4], table["lat"][:4]), strict=True)
            np.testing.assert_array_equal(np.transpose(list(raster.sample(places))).ravel(), table["rain"])
            assert raster.res == pytest.approx((500, 500))


def test_kriging_at_the_gauges_gives_them_back_without_variance(tmp_path):
    table = gauges()
    method = {"kind": "ok", "correlation": {"scale_km": 5}, "sill": 1.0}
    places = table[:4].drop(columns=["rain", "time"])
    held = estimate(table, method=method, at=places)
    np.testing.assert_allclose(held["rain"].values.ravel(), table["rain"])
    np.testing.assert_allclose(held["variance"], 0, atol=1e-9)
    stored = estimate(table, method=method, at=places, out=tmp_path / "folder")
    xr.testing.assert_allclose(stored["rain"], held["rain"])
    np.testing.assert_allclose(read_gauges(tmp_path / "folder/estimate.nc")["rain"], held["rain"])


def test_fallbacks_and_refused_steps_are_counted():
    holed = radar()
    holed[1, 0, :5] = np.nan
    assert 5 in json.loads(estimate(gauges(), holed, method="mfb").attrs["fallbacks"]).values()

    def fussy(seen, targets):
        if seen.values[0] == 1.5:
            raise InputError("too dry.")
        return np.ones(len(targets))

    with pytest.warns(DataWarning, match="1 of 3 steps have no estimate: too dry"):
        result = estimate(gauges(), radar(), method=fussy)
    np.testing.assert_array_equal(result["rain"][:, 0, 0], [np.nan, 1, 1])
    with pytest.raises(InputError, match="too dry"):
        estimate(gauges(TIMES[:1]), method=fussy)


def test_a_method_learns_from_the_wettest_steps():
    class Mean:
        def fit(self, archive):
            self.depth = np.mean([seen.values for seen in archive])

        def predict(self, seen, targets):
            return np.full(len(targets), self.depth)

    np.testing.assert_allclose(estimate(gauges(), radar(), method=Mean(), climatology=2)["rain"], 4.375 + 1.5)


@pytest.mark.parametrize("theirs", ["rain.nc", "rain.png"])
def test_other_files_are_never_replaced(tmp_path, theirs):
    radar().to_netcdf(tmp_path / theirs, engine="netcdf4")
    before = (tmp_path / theirs).read_bytes()
    with pytest.raises(InputError, match=f"{theirs} exists"):
        estimate(gauges(), method="idw", out=tmp_path / "rain.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_its_own_file_is_replaced_whole_or_not_at_all(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    path = tmp_path / "rain.nc"
    first = estimate(gauges(), radar(), method="idw", out=path)
    assert first["rain"].max() < 10.1
    estimate(gauges(), 2 * radar().drop_attrs(deep=False), units="mm", method="radar", out=path)
    with pytest.raises(KeyboardInterrupt):
        estimate(gauges(), radar(), method="idw", out=path, progress=interrupt)
    with pytest.raises(InputError, match="one of the inputs"):
        estimate(gauges(), path, out=path)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["rain.nc", "rain.png"]
    assert open_grids(path)[2].max() == 2 * radar().max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ked"}, "--radar"),
        ({"method": "okk"}, "Did you mean 'ok'"),
        ({"out": "rain.csv"}, "End --out in .nc or .tif"),
        ({"method": "idw", "members": 5}, "cannot draw members.*blend"),
        ({"members": -1}, "--members must be"),
        ({"members": 10**6}, "limited to 100,000"),
        ({"members": 10**5}, "would fill"),
        ({"regions_crs": "km"}, "Name that file with --regions"),
        ({"cell_km": 1e-4}, "larger --cell-km"),
        ({"at": pd.DataFrame({"x_km": [500.0], "y_km": [6000.0]})}, "no stated system"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        estimate(gauges(), **options)


def test_the_maps_of_a_long_record_are_not_kept(tmp_path):
    peaks = []
    for count in (8, 80):
        table = gauges(pd.date_range("2020-01-01", periods=count, freq="h"))

        def watch(done, total):
            if done == 1:
                tracemalloc.start()
            elif done == total:
                peaks.append(tracemalloc.get_traced_memory()[1])
                tracemalloc.stop()

        estimate(
            table,
            method=lambda seen, at: np.ones(len(at)),
            out=tmp_path / "rain.nc",
            progress=watch,
            cumulative=False,
        )
    assert peaks[1] < 1.2 * peaks[0]


def test_a_map_that_reaches_far_beyond_the_gauges_says_so():
    huddled = pd.DataFrame({"x_km": [501, 501.3, 501.6], "y_km": 6001, "time": TIMES[0], "rain": 1.0})
    with pytest.warns(DataWarning, match="over 1.5 km from any gauge.*extrapolated"):
        estimate(huddled, radar(), method="idw", interval="1h")
    assert "extrapolated" not in estimate(gauges(), radar(), method="idw").attrs["warnings"]


def test_cells_are_marked_by_their_distance_to_the_gauges_that_report(tmp_path):
    x = np.array([500.2, 500.6, 501, 501.4, 510])
    table = pd.concat(
        pd.DataFrame({"id": list("abcde"), "x_km": x, "y_km": 6001, "time": t, "rain": 1.0}) for t in TIMES
    )
    table.iloc[-1, -1] = np.nan
    with pytest.warns(DataWarning, match="extrapolated"):
        far = estimate(table, radar(), method="idw", out=tmp_path / "rain.nc")["far_from_gauges"]
    for step, reporting in ((0, x), (2, x[:-1])):
        km = np.hypot(far.x.values[:, None] / 1e3 - reporting, far.y.values[:, None, None] / 1e3 - 6001)
        np.testing.assert_array_equal(far[step], km.min(axis=-1) >= far.attrs["distance_km"])
    assert 0 < far[0].sum() < far[2].sum()


@pytest.mark.parametrize("suffix", [".nc", ".tif"])
def test_members_scatter_as_the_variance_says_and_follow_the_seed(tmp_path, suffix):
    if suffix == ".tif":
        pytest.importorskip("rasterio")
    method = {"kind": "ok", "correlation": {"scale_km": 5}, "sill": 0.1}
    table, field = gauges(TIMES[:2]), radar(times=TIMES[:2])
    held = estimate(table, field, method=method, members=30)
    assert held["members"].dims == ("time", "member", "y", "x")
    standard = (
        (held["members"] - held["rain"]) / np.sqrt(held["variance"].where(held["variance"] > 1e-3))
    ) ** 2
    assert float(standard.mean()) == pytest.approx(
        1, abs=4 * float(standard.mean(["time", "y", "x"]).std()) / 30**0.5
    )
    stored = estimate(table, field, method=method, members=30, out=tmp_path / f"rain{suffix}")
    if suffix == ".nc":
        np.testing.assert_array_equal(stored["members"], held["members"])
    else:
        with pytest.importorskip("rasterio").open(tmp_path / "rain.members.tif") as raster:
            np.testing.assert_array_equal(raster.read(32)[::-1], held["members"][1, 1])
    other = estimate(table, field, method=method, members=30, seed=1)
    assert float((other["members"] - held["members"]).std()) > 0.1
