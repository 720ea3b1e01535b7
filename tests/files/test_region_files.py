import json
import zipfile

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

from estimators import Grid, InputError
from synthrain.files.places.placement import Placement
from synthrain.files.places.plane import FittedPlane, Plane, parse_crs
from synthrain.files.places.region_files import read_regions

PLANE = Plane.of(parse_crs("EPSG:25832"), 400e3, 5600e3)
IN_KM = {
    "Rur": shapely.box(380, 5580, 400, 5610).difference(shapely.box(385, 5590, 390, 5600)),
    "Möhne": shapely.MultiPolygon([shapely.box(410, 5600, 415, 5605), shapely.box(420, 5600, 430, 5601)]),
}


def write(path, crs, *, stated=True, **options):
    move = pyproj.Transformer.from_crs("EPSG:25832", crs, always_xy=True).transform
    shapes = shapely.transform(
        shapely.segmentize(list(IN_KM.values()), 1), lambda km: np.column_stack(move(*(1000 * km.T)))
    )
    columns = [np.array(["river"] * 2, object), np.array(list(IN_KM), object)]
    pyogrio.raw.write(
        path,
        shapely.to_wkb(shapes),
        columns,
        ["kind", "NAME"],
        geometry_type="MultiPolygon",
        crs=crs,
        **options,
    )
    if not stated:
        path.with_suffix(".prj").unlink()
    return path


def assert_in_place(outlines, plane=PLANE):
    polygons, doubts = outlines.on(plane)
    assert list(polygons) == list(IN_KM)
    for name, shape in IN_KM.items():
        assert polygons[name].symmetric_difference(shape).area < 1e-3 * shape.area
    return doubts


@pytest.mark.parametrize("suffix", [".geojson", ".shp", ".gpkg"])
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3035", "EPSG:31467"])
def test_every_format_and_system_gives_the_same_polygons(tmp_path, suffix, crs):
    assert assert_in_place(read_regions(write(tmp_path / f"basins{suffix}", crs))) == []


def test_a_shapefile_may_be_zipped_or_lack_its_system(tmp_path):
    path = write(tmp_path / "basins.shp", "EPSG:25832", stated=False)
    outlines = read_regions(path)
    assert "taken as in that of the data, EPSG:25832" in assert_in_place(outlines)[0]
    assert [file.suffix for file in outlines.files] == [".shp", ".shx", ".dbf", ".cpg"]
    with zipfile.ZipFile(tmp_path / "basins.zip", "w") as archive:
        for file in outlines.files:
            archive.write(file, f"download/{file.name}")
    assert assert_in_place(read_regions(tmp_path / "basins.zip", crs="m"), Plane()) == []
    path.with_suffix(".shx").unlink()
    with pytest.raises(InputError, match=r"basins\.shx is missing"):
        read_regions(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_as_windows_saves_it(tmp_path, encoding):
    path = write(tmp_path / "basins.geojson", "EPSG:4326")
    path.write_text(json.dumps(json.loads(path.read_bytes()), ensure_ascii=False), encoding)
    assert_in_place(read_regions(path))


def test_layers_are_chosen_and_features_of_one_name_joined(tmp_path):
    path = write(tmp_path / "basins.gpkg", "EPSG:4326", layer="rivers")
    write(path, "EPSG:3035", layer="lakes")
    with pytest.raises(InputError, match="has the layers rivers, lakes"):
        read_regions(path)
    joined, _ = read_regions(path, layer="lakes", name_column="kind").on(PLANE)
    assert joined["river"].area == pytest.approx(550 + 35, rel=1e-4)


def test_a_long_edge_keeps_to_its_parallel():
    polygon = read_regions(shapely.box(5, 50, 13, 51)).on(PLANE)[0]["1"]
    assert polygon.boundary.distance(shapely.Point(PLANE.project([9.0], [50.0])[0])) < 0.01


def test_degrees_are_never_taken_for_km():
    with pytest.raises(InputError, match="the grid has no coordinate system"):
        read_regions(shapely.box(7, 50, 8, 51)).on(Plane())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("id,x,y", "not valid JSON"),
        ('{"type": "Point", "coordinates": [1, 2]}', "no polygon, only Point"),
        ('{"type": "Polygon"}', "cannot be read as GeoJSON"),
    ],
)
def test_refusals(tmp_path, text, message):
    (path := tmp_path / "basins.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_regions(path)


@pytest.mark.parametrize("kind", ["projected", "degrees", "fitted"])
def test_a_placement_keeps_the_grid_where_it_was(kind):
    grid, corner = Grid.regular(60, 40, 2), (380.0, 5580.0)
    plane = PLANE
    if kind == "degrees":
        plane, corner = Plane.of(parse_crs("EPSG:4326"), 11, 44), (-30.0, 12.0)
    elif kind == "fitted":
        plane = FittedPlane.through(*PLANE.lonlat(grid.points + corner), grid.points + corner)
    again = Placement(**json.loads(json.dumps(Placement.of(plane, corner, grid).to_table()))).build()
    np.testing.assert_allclose(again.project(*plane.lonlat(grid.points + corner)), grid.points, atol=1e-3)


def test_a_polygon_without_a_name_leaves_the_others_theirs():
    box = shapely.box(7, 50, 8, 51).__geo_interface__
    features = [{"properties": {"Name": name}, "geometry": box} for name in (" Obere\nAhr\0", None)]
    assert list(read_regions({"features": features}).polygons) == ["Obere Ahr", "2"]


CHINESE = "贯蓝倒表贯蓝倒表贯蓝倒"


def test_positions_may_have_a_height_and_a_measure():
    ring = [[7, 50, 120, 0.5], [8, 50, 90, 1.5], [8, 51], [7, 50, 120, 0.5]]
    geometry = {"type": "GeometryCollection", "geometries": [{"type": "Polygon", "coordinates": [ring]}]}
    assert read_regions({"geometry": geometry}).polygons["1"].area == 0.5


def test_a_guessed_code_page_is_warned_of(tmp_path):
    feature = {"properties": {"name": CHINESE}, "geometry": shapely.box(7, 50, 8, 51).__geo_interface__}
    (path := tmp_path / "basins.geojson").write_text(json.dumps(feature, ensure_ascii=False), "gbk")
    assert "is a guess, on which 1 of 1 names rest" in read_regions(path).warnings[0]


@pytest.mark.parametrize(
    ("name", "encoding", "is_guess"),
    [
        ("Möhne", "utf-8", False),
        (CHINESE, "utf-8", False),
        ("Möhne", "cp1252", False),
        ("Верхняя Волга", "cp1251", True),
    ],
)
def test_a_shapefile_without_a_cpg(tmp_path, name, encoding, is_guess):
    path, shapes = tmp_path / "basins.shp", shapely.to_wkb([shapely.box(7, 50, 8, 51)])
    options = {"geometry_type": "Polygon", "crs": "EPSG:4326", "encoding": encoding}
    pyogrio.raw.write(path, shapes, [np.array([name], object)], ["name"], **options)
    assert list(read_regions(path).polygons) == [name] and not read_regions(path).warnings
    path.with_suffix(".cpg").unlink()
    outlines = read_regions(path)
    assert list(outlines.polygons) == [name] and bool(outlines.warnings) == is_guess


def test_a_repair_says_how_much_it_changes():
    overlapping = shapely.MultiPolygon([shapely.box(0, 0, 3, 1), shapely.box(2, 0, 4, 1)])
    polygons, doubts = read_regions(overlapping, crs="km").on(Plane())
    assert polygons["1"].area == 4 and "changes 25% of its area" in doubts[0]
    touching = shapely.MultiPolygon([shapely.box(0, 0, 2, 1), shapely.box(2, 0, 4, 1)])
    assert read_regions(touching, crs="km").on(Plane())[1] == []
