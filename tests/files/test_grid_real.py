"""The public files against figures that other readers gave."""

import numpy as np
import pytest

from estimators import InputError
from synthrain.files import open_grids

RY = "dwd_2021-08-23/radolan_ry_data_compressed.nc"
YW = "radar_stacks/radolan_yw_2018-05.nc"
KNMI = "radar_stacks/knmi_2010-08-26"
FMI = "formats/201609281600_FINUTM.tif"
MRMS = "formats/MRMS_MultiSensor_QPE_24H_Pass2_00.00_20220602-030000.grib2.gz"
RATE = "formats/PrecipRate_00.00_20190610-000000.grib2"
ODIM = "formats/composite_rv_20250923_0855_000-hd5"
ASCII = "formats/RW_20221018-0050.asc"
BINARY = "formats/raa01-{}_10000-1408102050-dwd---bin.gz".format
MM, TENTHS = {"units": "mm"}, {"units": "0.1mm"}

# fmt: off
# Options, mm for a stored 1, library; valid, wet, stored sum and maximum; its step, row and column, with rows
# from the north counted as negative; the last stamp; minutes a step.
FILES = {
    "openmrg/openmrg_rad_8d.nc": (
        {}, 1 / 12, None, 4073960, 817923, 931117.61, 158.24, (2293, ~35, 24), "2015-07-29T23:55", 5),
    RY: (MM, 1, None, 7546895, 887200, 143142.24, 8.47, (10, 130, 756), "2021-08-23T09:45", 5),
    "openrainer/openrainer_RAD.nc": (
        {}, 1, None, 1188668, 541561, 573063.29, 11.54, (0, 151, 91), "2022-09-17T10:30", 15),
    YW: (MM | {"cell_km": 1}, 1, None, 133752498, 11559237, 2203963.85, 19.74, (1044, 23, 141),
         "2018-05-20T23:55", 5),
    KNMI: ({}, 1, "h5py", 12625068, 6665033, 427987.65, 2.45, (68, ~562, 306), "2010-08-26T07:35", 5),
    f"{KNMI}/*0000.h5": ({}, 1, "h5py", 137229, 89918, 4564.40, 0.72, (0, ~522, 328), "2010-08-26T00:00", 5),
    "radar_stacks/RW-20221018.tar.gz": (
        TENTHS, 0.1, "rasterio", 16234987, 1559150, 24143264, 322, (3, ~476, 517), "2022-10-18T23:50", 60),
    ASCII: (TENTHS, 0.1, "rasterio", 682265, 101149, 1627387, 219, (0, ~586, 285), "2022-10-18T00:50", None),
    "sic97/sic97_dem.asc": (MM, 1, "rasterio", 95128, 95128, 107010626, 4469, (0, ~225, 160), None, None),
    BINARY("rw"): ({}, 1, "wradlib", 630939, 209744, 422251.40, 38.6, (0, 330, 488), "2014-08-10T20:50", 60),
    BINARY("rh"): ({}, 1, "wradlib", 607907, 225102, 544512.50, 47.3, (0, 584, 612), "2014-08-10T20:50", 60),
    BINARY("ry"): ({}, 1, "wradlib", 607907, 129382, 44919.78, 10.79, (0, 62, 288), "2014-08-10T20:50", 5),
    ODIM: ({}, 1, "h5py", 698005, 29633, 2437.48, 1.85, (0, ~866, 382), "2025-09-23T08:55", 5),
    MRMS: ({}, 1, "eccodes", 918016, 200069, 767875.60, 109.5, (0, ~179, 767), "2022-06-02T03:00", 1440),
    RATE: ({}, 1 / 30, "eccodes", 15730507, 982882, 2126764, 148.8, (0, ~2191, 4371), "2019-06-10T00:00", 2),
}
# fmt: on


@pytest.mark.parametrize("name", FILES)
def test_check_figures(data, name):
    options, mm, library, valid, wet, total, largest, where, last, minutes = FILES[name]
    if library:
        pytest.importorskip(library)
    stack = open_grids(data / name, **options)
    found = np.array(
        [(np.sum(f >= 0), np.sum(f > 0), f[f > 0].sum(), np.fmax.reduce(f, None)) for f in stack]
    )
    assert found[:, :2].sum(axis=0).tolist() == [valid, wet]
    assert found[:, 2].sum() / mm == pytest.approx(total, abs=0.01, rel=1e-6)
    assert np.nanmax(found[:, 3]) / mm == pytest.approx(largest, abs=0.01)
    assert stack[where[0]][where[1:]] == np.nanmax(found[:, 3])
    assert stack.times is None if last is None else stack.times[-1] == np.datetime64(last)
    assert stack.interval is None if minutes is None else stack.interval == np.timedelta64(minutes, "m")


def test_reflectivity_needs_a_law(data):
    pytest.importorskip("rasterio")
    with pytest.raises(InputError, match=r"reflectivity \(dBZ\).*--zr"):
        open_grids(data / FMI, units="mm")
    stack = open_grids(data / FMI, zr="200,1.6", interval="1h")
    rain = stack[0]
    assert (np.isnan(rain).sum(), (rain == 0).sum(), (rain > 0).sum()) == (24670929, 6829656, 4808723)
    assert 10 * np.log10(200 * np.nanmax(rain) ** 1.6) == pytest.approx(53)
    assert stack.times == np.datetime64("2016-09-28T16:00")


@pytest.mark.parametrize(
    ("name", "options", "cure"),
    [(RY, {}, "states no units.*--units"), (YW, {"cell_km": 1}, "'kg'.*--units"), (YW, MM, "--cell-km")],
)
def test_what_a_file_leaves_open_is_asked_for(data, name, options, cure):
    with pytest.raises(InputError, match=cure):
        open_grids(data / name, **options)


@pytest.mark.parametrize(
    ("name", "options", "library", "corner"),
    [
        (RY, MM, "netCDF4", (3.5889, 46.9526)),
        (ASCII, TENTHS, "rasterio", (3.5889, 46.9526)),
        (BINARY("rw"), {}, "wradlib", (3.5889, 46.9526)),
        (f"{KNMI}/*0000.h5", {}, "h5py", (0.0, 49.362)),
        (ODIM, {}, "h5py", (3.56699, 45.69643)),
        (MRMS, {}, "eccodes", (-90.0, 10.0)),
    ],
)
def test_the_lower_left_corner_is_where_its_publisher_says(data, name, options, library, corner):
    pytest.importorskip(library)
    stack = open_grids(data / name, **options)
    west, _, south, _ = stack.grid.bounds
    np.testing.assert_allclose(stack.plane.project(*np.transpose([corner])), [[west, south]], atol=0.06)
