"""Regions across seams and round poles, against the geodesic areas of pyproj."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

import synthrain
from estimators import Grid, InputError
from synthrain.files import open_record
from synthrain.files.grids.layout import RADOLAN
from synthrain.files.places.placement import Placement
from synthrain.files.places.plane import FittedPlane, Plane, parse_crs
from synthrain.files.places.region_files import read_regions
from synthrain.realdata import estimate
from synthrain.realdata.twinning.domain import Domain
from synthrain.scores import Regions
from synthrain.study.experiments.region_options import RegionOptions

pytestmark = pytest.mark.filterwarnings("ignore::synthrain.realdata.DataWarning")
box, Polygon = shapely.box, shapely.Polygon
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=40 +lon_0=10 +datum=WGS84"


def true_km2(west, south, east, north):
    fine = shapely.segmentize(box(west, south, east, north), 0.02)
    return pyproj.Geod(ellps="WGS84").geometry_area_perimeter(fine)[0] / 1e6


def world(west, rain, columns=360):
    """Cells of 1°, whose rain is a function of latitude and of longitude from 0 to 360."""
    lon, lat = west + 0.5 + np.arange(columns), np.arange(-89.5, 90)
    depths = rain(lon % 360, lat[:, None]) + np.zeros((180, columns))
    return xr.DataArray(depths, {"lat": lat, "lon": lon}, name="rain", attrs={"units": "mm"})


def gauges(lon, lat=(51.2, 51.7, 50.4), rain=(2.0, 9.0, 4.0)):
    return pd.DataFrame({"id": list("abc"), "lon": lon, "lat": lat, "rain_mm": rain})


def on(plane, grid, shape, crs="EPSG:4326"):
    polygons, doubts = read_regions(shape, crs=crs).on(plane)
    assert not doubts
    return Regions(polygons, grid, plane)


def degrees(west):
    plane = Plane.of(parse_crs("EPSG:4326"), west + 180, 0)
    return plane, Grid(*plane.from_native(west + 0.5 + np.arange(360), np.arange(-89.5, 90)))


# A notch makes the outline cross itself if its longitudes are read as they stand.
NOTCHED = [(179, 10), (-178, 10), (-178, 13), (179, 13), (179, 12), (-179, 12), (-179, 11), (179, 11)]
ROUND_THE_POLE = [(lon, 80) for lon in (-135, -45, 45, 135)]
SHAPES = {
    "across Greenwich": (box(-2, 51, 1.3, 52.4), [(-2, 51, 1.3, 52.4)], []),
    "from 358 to 1": (box(358, 51, 1, 52), [(-2, 51, 1, 52)], []),
    "from 179 to -178": (box(179, -17, -178, -16), [(179, -17, 182, -16)], []),
    "beyond 180": (box(179, -17, 182, -16), [(179, -17, 182, -16)], []),
    "split": (box(179, -17, 180, -16) | box(-180, -17, -178, -16), [(179, -17, 182, -16)], []),
    "both 180 and -180": (
        Polygon([(179, 0), (180, 0), (-180, 0), (-178, 0), (-178, 1), (-180, 1), (180, 1), (179, 1)]),
        [(179, 0, 182, 1)],
        [],
    ),
    "notched": (Polygon(NOTCHED), [(179, 10, 182, 13)], [(179, 11, 181, 12)]),
    "hole": (
        Polygon(box(177, 0, -175, 5).exterior, [box(-179, 1, -177, 2).exterior]),
        [(177, 0, 185, 5)],
        [(181, 1, 183, 2)],
    ),
    "band": (box(-180, 60, 180, 70), [(-180, 60, 180, 70)], []),
    "cap as a box": (box(-180, 80, 180, 90), [(-180, 80, 180, 90)], []),
    "cap as a ring": (Polygon(ROUND_THE_POLE), [(-180, 80, 180, 90)], []),
    "cap with a hole": (
        Polygon(ROUND_THE_POLE, [box(-140, 82, -130, 84).exterior]),
        [(-180, 80, 180, 90)],
        [(-140, 82, -130, 84)],
    ),
}


@pytest.mark.parametrize("west", [0, -180])
@pytest.mark.parametrize("name", SHAPES)
def test_any_way_of_writing_a_region_on_a_global_grid(name, west):
    shape, boxes, holes = SHAPES[name]
    regions = on(*degrees(west), shape)

    def area_east_of(lon):
        def part(w, s, e, n):
            spans = [(max(w, lon + turn), min(e, 360 + turn)) for turn in (-360, 0)]
            return sum(true_km2(low, s, high, n) for low, high in spans if low < high)

        return sum(part(*own) for own in boxes) - sum(part(*own) for own in holes)

    assert regions.area_km2[0] == pytest.approx(area_east_of(0), rel=1e-5)
    assert regions.share()[0] == pytest.approx(1)
    wet_in_the_west = world(west, lambda lon, lat: lon > 180)
    assert regions.means(wet_in_the_west)[0] == pytest.approx(area_east_of(180) / area_east_of(0), abs=1e-5)


@pytest.mark.parametrize(
    ("crs", "lon"),
    [
        ("EPSG:4326", 10),
        (ROTATED, 10),
        (RADOLAN, 10),
        ("EPSG:3857", 10),
        ("EPSG:3857", 180),
        ("EPSG:3413", 180),
        ("fitted", 10),
    ],
)
def test_cells_weigh_by_true_area_in_any_system(crs, lon):
    system = parse_crs(RADOLAN if crs == "fitted" else crs)
    middle = pyproj.Transformer.from_crs("EPSG:4326", system, always_xy=True).transform(lon, 52)
    plane = Plane.of(system, *middle)
    x, y = plane.from_native(*middle)
    grid = Grid(x + np.arange(-900, 900, 20.0), y + np.arange(-900, 900, 20.0))
    if crs == "fitted":
        plane = FittedPlane.through(*plane.lonlat(grid.points[::37]), grid.points[::37])
    regions = on(plane, grid, box(lon - 2, 46, lon + 2, 58))
    edges = np.linspace(46, 58, 49)
    strips = np.array([true_km2(lon - 2, south, lon + 2, south + 0.25) for south in edges[:-1]])
    assert regions.area_km2[0] == pytest.approx(strips.sum(), rel=2e-5)
    latitudes = plane.lonlat(grid.points)[1].reshape(grid.shape)
    # Weights by area on the plane would miss by 0.04° or more, but for the rotated pole.
    assert regions.means(latitudes)[0] == pytest.approx(
        np.average(edges[:-1] + 0.125, weights=strips), abs=3e-3
    )
    assert regions.cropped().area_km2 == pytest.approx(regions.area_km2)


def test_a_pole_in_one_system_and_a_seam_in_the_other():
    polar, cap = Plane.of(parse_crs("EPSG:3413"), 0, 0), true_km2(-180, 80, 180, 90)
    grid = Grid(*[np.arange(-1500, 1500, 50.0)] * 2)
    for name in ("cap as a box", "cap as a ring"):
        assert on(polar, grid, SHAPES[name][0]).area_km2[0] == pytest.approx(cap, rel=1e-3)
    square = box(-9e5, -8e5, 7e5, 6e5)
    areas = [on(*where, square, "EPSG:3413").area_km2[0] for where in ((polar, grid), degrees(0))]
    assert areas[0] == pytest.approx(areas[1], rel=1e-3)


def test_a_region_round_the_far_side_does_not_cover_the_grid():
    plane = Plane.around([-4.0], [40.0])
    shapes = {"Spain": box(-6, 38, -2, 42), "New Zealand": box(172, -44, 179, -36)}
    features = [{"id": name, "geometry": shape.__geo_interface__} for name, shape in shapes.items()]
    polygons, doubts = read_regions(features).on(plane)
    assert list(polygons) == ["Spain"] and "1 of 2 regions are left out: 'New Zealand'" in doubts[0]
    with pytest.raises(InputError, match="cut it to the part"):
        read_regions(features[1:]).on(plane)


def test_an_edge_that_could_go_either_way_is_warned_of():
    plane, grid = degrees(-180)
    polygons, doubts = read_regions(box(-100, 0, 100, 10)).on(plane)
    assert "either way" in doubts[0]
    assert Regions(polygons, grid, plane).area_km2[0] == pytest.approx(true_km2(-100, 0, 100, 10), rel=1e-5)


@pytest.mark.parametrize(("west", "columns"), [(0, 360), (0, 361), (-180, 360)])
def test_methods_join_the_two_sides_of_a_seam(west, columns):
    def run(own_west, own_columns, **where):
        radar = world(own_west, lambda lon, lat: 3 + np.sin(np.radians(40 * lon)), own_columns)
        return estimate(gauges(west + np.array([-1.2, 0.8, -0.3])), radar, method="idw", **where)[
            "rain"
        ].values

    places = gauges(west + np.array([-0.1, 0.1, 359.0]))[["id", "lon", "lat"]]
    for where in ({"regions": box(west - 2, 51, west + 1, 52)}, {"at": places}):
        np.testing.assert_allclose(run(west, columns, **where), run(west - 180, 360, **where), rtol=1e-6)
    record = open_record(
        gauges(west + np.array([-1.2, 0.8, -0.3])), world(west, lambda lon, lat: lon / 10, columns)
    )
    np.testing.assert_allclose(
        record[0].radar_at(record.points), (west + np.array([-1.5, 0.5, -0.5])) % 360 / 10
    )


def test_a_cut_across_the_seam_may_keep_the_order_of_the_globe():
    radar = world(0, lambda lon, lat: 8.0 * (lon > 180)).isel(lon=[*range(5), *range(355, 360)])
    found = estimate(gauges([-1.2, 0.8, -0.3]), radar, method="radar", regions=box(-3, 51, 1, 52))
    assert found["rain"].item() == pytest.approx(6)


def test_gauges_on_both_sides_of_the_date_line_need_no_radar():
    def run(east, **options):
        lon = (np.array([-1, 0.5, -0.2]) + east + 180) % 360 - 180
        region = box(lon[0], 50.5, lon[1], 51.5)
        return estimate(gauges(lon), method="idw", regions=region, cell_km=5, **options)

    found, elsewhere = run(180), run(20)
    assert found["area_km2"].item() == pytest.approx(true_km2(179, 50.5, 180.5, 51.5), rel=1e-5)
    assert found["rain"].item() == pytest.approx(elsewhere["rain"].item(), rel=1e-4)
    assert np.ptp(open_record(gauges([179, -179.5, 179.8]), crs="EPSG:3857").points[:, 0]) < 120


def test_a_twin_keeps_its_regions_across_a_seam(tmp_path):
    (path := tmp_path / "basin.geojson").write_text(json.dumps(box(-2, 51, 1, 52).__geo_interface__))
    record = open_record(gauges([-1.2, 0.8, -0.3]), world(0, lambda lon, lat: 1))
    for source in (path, box(-2, 51, 1, 52)):
        _, grid, keys = Domain.of(record, source, None, None, None).tables(10, 20)
        cells = Grid.regular(grid["nx"], grid["ny"], 10)
        regions = RegionOptions(**keys["regions"]).on(cells, Placement(**grid["plane"]).build())
        assert grid["nx"] < 50 and regions.area_km2[0] == pytest.approx(true_km2(-2, 51, 1, 52), rel=1e-5)


def test_a_study_scores_true_means_of_a_replayed_field(tmp_path):
    rain = world(0, lambda lon, lat: 10.0 * (lat > 50) + 1).sel(lat=slice(30, 70))
    rain.to_netcdf(tmp_path / "rain.nc")
    (path := tmp_path / "basin.geojson").write_text(json.dumps(box(-5, 36, 5, 64).__geo_interface__))
    study = {
        "truth": {"kind": "replay", "files": str(tmp_path / "rain.nc")},
        "gauges": {"count": 3},
        "estimators": {"dry": lambda seen, targets: np.zeros(len(targets))},
        "scores": {"regions": str(path)},
        "replicates": 2,
    }
    rows = synthrain.run(study, workers=1).summary.query("stratum == 'regions' and metric == 'mae'")
    expected = 1 + 10 * true_km2(-5, 50, 5, 64) / true_km2(-5, 36, 5, 64)
    assert rows["value"].item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("corners", [(-179.5, -10, 179.5, 10), (-150, -65, 150, -45)])
def test_a_band_round_the_earth_is_not_taken_for_its_gap(corners):
    plane, grid = degrees(-180)
    polygons, doubts = read_regions(box(*corners), crs="EPSG:4326").on(plane)
    west, south, east, north = corners
    expected = true_km2(0, south, 1, north) * (east - west)
    assert Regions(polygons, grid, plane).area_km2 == pytest.approx(expected, rel=1e-4)
    assert "either way" in doubts[0]


@pytest.mark.parametrize("columns", [slice(None), [*range(10), *range(350, 360)]])
def test_the_files_own_field_fits_the_record_across_the_seam(columns):
    field = world(0, lambda lon, lat: lon / 10 + lat / 100 + 1).isel(lon=columns)
    record = open_record(gauges([-1.5, 0.5, 1.5]), field)
    np.testing.assert_array_equal(record[0].replace(radar=field).radar, record.radar[0])
    found = estimate(gauges([-1.5, 0.5, 1.5]), field, method="radar")["rain"][0]
    assert synthrain.scores.crps(found, field) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("clockwise", [False, True])
@pytest.mark.parametrize("half_width", [0.2, 20])
def test_a_slender_or_wide_box_crosses_the_seam_in_either_order(half_width, clockwise):
    plane, grid = degrees(0)
    polygons, _ = read_regions(
        box(360 - half_width, 49.5, half_width, 52.5, ccw=clockwise), crs="EPSG:4326"
    ).on(plane)
    assert Regions(polygons, grid, plane).area_km2 == pytest.approx(
        true_km2(0, 49.5, 2 * half_width, 52.5), rel=1e-4
    )
