"""Whatever the grid reader leaves out or changes is told, and its advice leads to the right number."""

import os
import re
import tarfile

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from estimators import InputError
from synthrain.files import open_grids, open_record

FIELD = np.arange(1.0, 31).reshape(5, 6)
START = pd.Timestamp("2024-06-01")
WRF = {"description": "ACCUMULATED TOTAL GRID SCALE PRECIPITATION"}


def grid(fields, hours=None, name="rain", **attrs):
    hours = np.arange(1, len(fields) + 1) if hours is None else hours
    coords = {"y": ("y", np.arange(5.0), {"units": "km"}), "x": ("x", np.arange(6.0), {"units": "km"})}
    coords["time"] = START + pd.to_timedelta(hours, "h")
    return xr.DataArray(np.array(fields), coords, ("time", "y", "x"), name, {"units": "mm"} | attrs)


def told(data, **options):
    stack = open_grids(data, **options)
    list(stack)
    return " | ".join(stack.warnings)


@pytest.mark.parametrize(
    ("before", "rises"),
    [(1e-3, [2e-5, 1e-6, 0]), (2, [1e-4, 1e-4, 1e-4]), (2, [1e-4]), (2, [0, 0])],
    ids=["drizzle", "drizzle after a storm", "two steps", "after the rain"],
)
def test_a_total_that_hardly_grows_is_refused(before, rises):
    totals = grid(np.cumsum([before, *rises])[:, None, None] * FIELD, name="RAINNC", **WRF)
    with pytest.raises(InputError, match="--cumulative"):
        open_grids(totals)
    stack = open_grids(totals, cumulative=True)
    assert np.sum(list(stack)) == pytest.approx(sum(rises) * FIELD.sum())
    assert f"They add {before * 15.5:.3g} mm" in stack.warnings[0]


def test_drizzle_is_told_from_its_total_without_a_description():
    drizzle = np.random.default_rng(0).exponential(1e-4, (12, 5, 6))
    assert told(grid(drizzle, name="RAINNC", **WRF)) == ""
    with pytest.raises(InputError, match="--cumulative"):
        open_grids(grid(drizzle.cumsum(axis=0)))


def test_one_field_of_a_running_total_is_warned_of():
    assert "since the model's start" in told(grid([FIELD], name="RAINC"))
    assert told(grid([FIELD], long_name="accumulated rain")) == ""


def test_the_rest_of_a_models_rain():
    model = grid([0 * FIELD, FIELD], name="RAINNC").to_dataset().assign_attrs(BUCKET_MM=100.0)
    model["RAINC"], model["RAINSH"] = 2 * model["RAINNC"], 0 * model["RAINNC"]
    model["I_RAINNC"] = (model["RAINNC"] > 27).astype(int)
    lines = told(model, variable="RAINNC", cumulative=True)
    assert re.findall(r"(\w+), whose total reaches (\S+) mm", lines) == [("RAINC", "31"), ("I_RAINNC", "10")]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (grid([FIELD, FIELD / 2, FIELD / 3], [1, 2, 5]), {}, "2 of 5, the first after 2024-06-01 02:00"),
        (grid([FIELD / n for n in range(1, 6)], [1, 2, 3.005, 4, 5]), {}, "1 of 5 stamps moved by up to 18s"),
        (grid([FIELD]), {"max_mm": 28}, "2 values above --max-mm count as missing. They add up to 59 mm"),
        (grid([FIELD], valid_max=28.0), {}, "2 values above the file's valid range .* 59 mm"),
        (grid([np.where(FIELD > 29, 9999, FIELD)], valid_max=100.0), {}, "^$"),
        (grid([np.where(FIELD > 29, np.inf, FIELD)]), {}, "1 infinite values"),
        (grid([FIELD - 1], missing_value=0.0), {}, "dry cells count as missing"),
        (grid([FIELD, FIELD / 2]).drop_vars("time").rename(time="member"), {}, "2 fields along 'member'"),
        (grid([FIELD]).assign_coords(x=("x", [0, 1, 2.08, 3, 4, 5], {"units": "km"})), {}, "up to 8%"),
        (grid([FIELD]), {"xy_units": "m"}, "--xy-units m replaces"),
        (grid([FIELD, 2 * FIELD, 5 * FIELD, 6 * FIELD], [1, 2, 5, 6]), {"cumulative": True}, "add 46.5 mm"),
    ],
)
def test_warnings(data, options, words):
    assert re.search(words, told(data, **options))


@pytest.mark.parametrize("stamp", [0, 1])
def test_stamps_start_does_not_move_steps_that_bounds_have_placed(stamp):
    data = grid([FIELD], [stamp]).to_dataset()
    data["time_bnds"] = ("time", "bnds"), [START + pd.to_timedelta([0, 1], "h")]
    stack = open_grids(data, stamps="start")
    assert stack.times == START + pd.Timedelta(hours=stamp + 1)
    assert len(stack.warnings) == stamp


def test_the_advice_on_a_code_names_the_stored_number():
    rates = grid([np.where(FIELD > 29, 9999.9, FIELD).astype("f4")], units="mm/h")
    with pytest.raises(InputError, match=r"Give --nodata 9999\.9 if"):
        open_grids(rates, interval="30min")[0]
    assert np.nansum(open_grids(rates, interval="30min", nodata=9999.9)[0]) == (FIELD.sum() - 30) / 2


def test_a_note_on_an_option_that_is_not_applied_names_the_one_that_is():
    gauges = pd.DataFrame({"time": START + pd.to_timedelta([1, 2], "h"), "x_km": 1, "y_km": 1, "rain_mm": 5})
    radar = grid([FIELD, FIELD / 2], crs="EPSG:25832")
    notes = " ".join(open_record(gauges, radar, crs="EPSG:25832").notes)
    assert "only --radar-crs overrules" in notes and "--radar-crs is not applied" not in notes


def test_a_grid_that_moves_is_refused():
    lon, lat = np.meshgrid(8 + 0.1 * np.arange(6), 50 + 0.1 * np.arange(5))
    data = grid([FIELD, FIELD / 2]).drop_vars(["x", "y"]).to_dataset()
    data["XLONG"], data["XLAT"] = (data["rain"].dims, [lon, lon + 0.3]), (data["rain"].dims, [lat, lat])
    with pytest.raises(InputError, match="grid moves"):
        open_grids(data)


def test_masks_are_honored(tmp_path):
    masked, right = np.ma.masked_greater(FIELD.astype("i2"), 20), np.where(FIELD > 20, np.nan, FIELD)
    lazy = pytest.importorskip("dask.array").from_array(masked, asarray=False)
    with netCDF4.Dataset(tmp_path / "rain.nc", "w") as file:
        file.createDimension("y", 5), file.createDimension("x", 6)
        file.createVariable("rain", "i2", ("y", "x"), fill_value=99)[:] = masked
        for given in (masked, xr.DataArray(masked), lazy, file["rain"]):
            np.testing.assert_array_equal(open_grids(given, units="mm", cell_km=1)[0], right)
    with pytest.raises(InputError, match=r"np\.ma\.stack"):
        open_grids([masked, masked], units="mm", cell_km=1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", [2, 3])
def test_rain_in_a_group_of_a_zarr_store(tmp_path, version):
    pytest.importorskip("zarr")
    data, store = grid([FIELD, FIELD / 2]), tmp_path / "rain.zarr"
    xr.Dataset(coords=data.coords).to_zarr(store, zarr_format=version)
    bare = data.drop_vars(["time", "y", "x"]).to_dataset()
    bare.to_zarr(store, group="radar/hourly", mode="a", zarr_format=version)
    for stack in (open_grids(store), open_grids(tmp_path)):
        np.testing.assert_array_equal(list(stack), data)
        np.testing.assert_array_equal(stack.times, data["time"])
    bare.to_zarr(store, group="model/hourly", mode="a", zarr_format=version)
    with pytest.raises(InputError, match="model/hourly/rain, radar/hourly/rain"):
        open_grids(store)
    assert open_grids(store, variable="model/hourly/rain").notes[0] == "Zarr, variable model/hourly/rain"


@pytest.mark.skipif(os.name != "posix", reason="makes links")
def test_no_file_of_a_folder_or_archive_is_passed_over(tmp_path):
    folder, elsewhere = tmp_path / "radar", tmp_path / "elsewhere"
    folder.mkdir(), elsewhere.mkdir()
    np.save(folder / "rain.npy", FIELD), np.save(elsewhere / "rain.npy", FIELD / 2)
    (folder / "linked").symlink_to(elsewhere)
    (folder / "up").symlink_to(tmp_path)
    (folder / "lost.npy").symlink_to(tmp_path / "nowhere.npy")
    (folder / "rain.2.npy").touch()
    stack = open_grids(folder, units="mm", cell_km=1)
    assert len(stack) == 2 and "left out: 2" in stack.warnings[0]
    os.link(elsewhere / "rain.npy", elsewhere / "same.npy")
    with tarfile.open(tmp_path / "rain.tar", "w") as archive:
        archive.add(elsewhere, "radar")
    assert len(open_grids(tmp_path / "rain.tar", units="mm", cell_km=1)) == 2
