"""Reading regions from GeoJSON, shapefiles and GeoPackages."""

import json
import os
import warnings
import zipfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from estimators.errors import InputError, unknown_name
from synthrain.files.places.plane import LONLAT, parse_crs
from synthrain.files.places.polygons import UNITS_KM, Outlines, as_shape, could_be_degrees
from synthrain.files.places.seams import polygons_in
from synthrain.files.text import decode, is_guessed, read_bytes

_FORMATS = "GeoJSON, a shapefile (also zipped) or a GeoPackage"
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_NAMES = ("name", "region", "catchment", "basin", "id")


class _Layer(NamedTuple):
    shapes: list[Any]
    columns: dict[str, list[Any]]
    crs: str | None
    is_geojson: bool = False
    guessed_encoding: str | None = None


def read_regions(
    source: Any, *, crs: str | None = None, name_column: str | None = None, layer: str | None = None
) -> Outlines:
    """The polygons of a GeoJSON file, a shapefile, a GeoPackage, or an object such as a GeoDataFrame.

    ``crs`` overrules the file's coordinate system; `km` or `m` means the x and y of the rain data.
    ``name_column`` names the regions, and features that share a name are joined. By default it is a column
    such as `name` or `id` in which no two are alike. ``layer`` chooses among several in one file.

    >>> square = {"type": "Polygon", "coordinates": [[[7, 50], [8, 50], [8, 51], [7, 51], [7, 50]]]}
    >>> outlines = read_regions({"type": "Feature", "id": "Ahr", "geometry": square})
    >>> list(outlines.polygons), outlines.crs
    (['Ahr'], 'EPSG:4326')
    """
    label, files = "the regions", tuple[Path, ...]()
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        label, files = path.name, _files_of(path)
        found = _read_file(files[0], layer)
    else:
        found = _from_geojson(getattr(source, "__geo_interface__", source), label)
        if (own := getattr(source, "crs", None)) is not None:
            found = found._replace(crs=str(own))
    polygons, doubts = _named_polygons(found, name_column, label)
    foreign = [name for name in polygons if not name.isascii()]
    if foreign and found.guessed_encoding:
        cure = "save the file as UTF-8" if found.is_geojson else "name the right one in a .cpg file beside it"
        doubts.append(
            f"the encoding {found.guessed_encoding} is a guess, on which {len(foreign):,} of "
            f"{len(polygons):,} names rest; if {foreign[0]!r} looks wrong, {cure}"
        )
    # GeoJSON is in degrees by its standard, but many programs write other coordinates into it.
    usual = LONLAT if found.is_geojson and could_be_degrees(polygons) else None
    if (crs := str(crs or found.crs or usual or "") or None) and crs not in UNITS_KM:
        try:
            parse_crs(crs)
        except InputError:
            raise InputError(
                f"{label}: {crs[:80]!r} is not a coordinate system. Give --regions-crs an EPSG code, or m "
                "or km."
            ) from None
    return Outlines(polygons, crs, files, tuple(f"{label}: {doubt}" for doubt in doubts))


def regions_from_options(
    source: Any, crs: str | None, name: str | None, layer: str | None
) -> Outlines | None:
    """From a command's ``--regions`` and the options that go with it; None if there are no regions."""
    if source is None and (crs or name or layer):
        raise InputError(
            "--regions-crs, --regions-name and --regions-layer say how to read a file of regions. Name "
            "that file with --regions."
        )
    return None if source is None else read_regions(source, crs=crs, name_column=name, layer=layer)


def _files_of(path: Path) -> tuple[Path, ...]:
    """The file to open, and those beside it that belong to it."""
    if path.suffix.lower() not in _SHAPEFILE or not path.is_file():
        return (path,)
    beside = {each.suffix.lower(): each for each in path.parent.iterdir() if each.stem == path.stem}
    for suffix in _SHAPEFILE[:2]:
        if suffix not in beside:
            raise InputError(f"{path.stem}{suffix} is missing. Put all the files of the shapefile together.")
    return tuple(beside[suffix] for suffix in _SHAPEFILE if suffix in beside)


def _read_file(path: Path, layer: str | None) -> _Layer:
    if path.is_file() and path.suffix.lower() in (".shp", ".zip", ".gpkg"):
        return _read_with_gdal(path, layer)
    raw = read_bytes(path)
    text, encoding = decode(raw, str(path))
    guess = encoding if is_guessed(raw, encoding) else None
    if not text.strip():
        raise InputError(f"{path.name} is empty. Give {_FORMATS}.")
    try:
        return _from_geojson(json.loads(text, strict=False), path.name)._replace(guessed_encoding=guess)
    except json.JSONDecodeError as error:
        raise InputError(f"{path.name} is not valid JSON: {error}. Give {_FORMATS}.") from None


def _from_geojson(data: Any, label: str) -> _Layer:
    import shapely

    try:
        features = data if isinstance(data, list) else data.get("features", [data])
        geometries = [feature.get("geometry", feature) for feature in features]
        with warnings.catch_warnings(action="ignore"):
            shapes = [shapely.geometry.shape(_flat(own)) if own else None for own in geometries]
        rows = [{"id": feature.get("id")} | dict(feature.get("properties") or {}) for feature in features]
        stated = data.get("crs") if isinstance(data, Mapping) else None
        if isinstance(stated, Mapping):
            stated = stated["properties"].get("name") or str(stated["properties"]["code"])
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{label} cannot be read as GeoJSON ({type(error).__name__}: {error}). It needs features, "
            "each with a geometry that has a type and coordinates."
        ) from None
    names = dict.fromkeys(name for row in rows for name in row)
    return _Layer(shapes, {name: [row.get(name) for row in rows] for name in names}, stated, True)


def _flat(geometry: Any) -> Any:
    """A GeoJSON geometry, or a part of one, without the height and the measure that may follow x and y."""
    if isinstance(geometry, Mapping):
        return {
            **geometry,
            **{key: _flat(geometry[key]) for key in {"coordinates", "geometries"} & {*geometry}},
        }
    if not isinstance(geometry, list | tuple) or not geometry:
        return geometry
    return geometry[:2] if isinstance(geometry[0], int | float) else [_flat(part) for part in geometry]


def _read_with_gdal(path: Path, layer: str | None) -> _Layer:
    import pyogrio
    import shapely

    try:
        with warnings.catch_warnings(action="ignore"):
            source = _within_zip(path.resolve()) if path.suffix.lower() == ".zip" else str(path.resolve())
            layers = dict(pyogrio.list_layers(source))
            if layer is not None and layer not in layers:
                raise InputError(f"{path.name}: {unknown_name('layer', layer, layers)}")
            areal = [
                name for name, kind in layers.items() if kind and "Point" not in kind and "Line" not in kind
            ]
            if layer is None and len(areal) > 1:
                raise InputError(
                    f"{path.name} has the layers {', '.join(areal)}. Choose with --regions-layer."
                )
            layer = layer or next(iter(areal or layers), None)
            meta, _, shapes, columns = pyogrio.raw.read(source, layer=layer)
    except (RuntimeError, UnicodeError) as error:
        raise InputError(f"{path.name} cannot be read: {error}. Give {_FORMATS}, or copy it again.") from None
    # A GeoPackage names a system even where it has none.
    crs = None if "undefined" in str(meta["crs"])[:40].lower() else meta["crs"]
    table = {name: values.tolist() for name, values in zip(meta["fields"], columns, strict=True)}
    found = _Layer([] if shapes is None else list(shapely.from_wkb(shapes, on_invalid="ignore")), table, crs)
    return found if _states_encoding(path, str(layer)) else _decoded(found, path.name)


def _states_encoding(path: Path, layer: str) -> bool:
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            return any(Path(name).name.lower() == f"{layer}.cpg".lower() for name in archive.namelist())
    return path.suffix.lower() == ".gpkg" or any(own.suffix.lower() == ".cpg" for own in _files_of(path))


def _decoded(layer: _Layer, label: str) -> _Layer:
    """A shapefile's text, which GDAL takes as Latin-1 if nothing says, in its likely encoding."""
    texts = [
        *layer.columns,
        *(cell for own in layer.columns.values() for cell in own if isinstance(cell, str)),
    ]
    try:
        raw = "\n".join(texts).encode("latin-1")
    except UnicodeEncodeError:  # The table's own header named a code page, and GDAL has used it.
        return layer
    encoding = decode(raw, label)[1]

    def read(cell: Any) -> Any:
        return decode(cell.encode("latin-1"), label, encoding)[0] if isinstance(cell, str) else cell

    columns = {read(name): list(map(read, own)) for name, own in layer.columns.items()}
    return layer._replace(columns=columns, guessed_encoding=encoding if is_guessed(raw, encoding) else None)


def _within_zip(path: Path) -> str:
    """GDAL's name for the folder that holds the shapefiles, which is often not the top one."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".shp")]
    except zipfile.BadZipFile:
        raise InputError(f"{path.name} is damaged, or is not a zip file. Copy it again.") from None
    folders = {name.rpartition("/")[0] for name in names if not name.startswith("__MACOSX")}
    if len(folders) != 1:
        raise InputError(
            f"{path.name} holds shapefiles in {len(folders)} folders. Unpack it, and name one file."
        )
    return f"/vsizip/{path.as_posix()}/{folders.pop()}"


def _named_polygons(layer: _Layer, name_column: str | None, label: str) -> tuple[dict[str, Any], list[str]]:
    import shapely

    kept = [index for index, shape in enumerate(layer.shapes) if polygons_in(shape)]
    if not kept:
        kinds = sorted({shape.geom_type for shape in layer.shapes if shape is not None})
        raise InputError(
            f"{label} holds no polygon{f', only {kinds[0]}' if kinds else ''}. Give a file whose features "
            "are polygons."
        )
    columns = {name: [layer.columns[name][index] for index in kept] for name in layer.columns}
    names, doubts = _names(columns, name_column, len(kept), label)
    if others := len(layer.shapes) - len(kept):
        doubts.append(f"{others:,} of the {len(layer.shapes):,} features are no polygons, and are left out")
    parts: dict[str, list[Any]] = {}
    for name, index in zip(names, kept, strict=True):
        parts.setdefault(name, []).append(as_shape(layer.shapes[index], name))
    return {name: shapely.GeometryCollection(own) for name, own in parts.items()}, doubts


def _names(
    columns: dict[str, list[Any]], asked: str | None, count: int, label: str
) -> tuple[list[str], list[str]]:
    """A name for each feature, and any doubt about them."""
    texts = {name: list(map(_text, values)) for name, values in columns.items()}
    if asked is not None:
        if asked not in texts:
            raise InputError(f"{label}: {unknown_name('column', asked, texts)}")
        if "" in texts[asked]:
            raise InputError(f"{label}: polygon {texts[asked].index('') + 1} has no {asked}. Give it one.")
        return texts[asked], []
    likely = [name for usual in _NAMES for name in texts if name.strip().lower() == usual]
    likely = [
        name for name in likely + [name for name in texts if "name" in name.lower()] if any(texts[name])
    ]
    worded = [name for name, values in columns.items() if all(isinstance(value, str) for value in values)]
    whole = [name for name, values in columns.items() if all(type(value) is int for value in values)]
    numbers = [str(number + 1) for number in range(count)]
    filled = {
        name: [text or number for text, number in zip(texts[name], numbers, strict=True)]
        for name in (*likely, *worded, *whole)
    }
    chosen = next((name for name, own in filled.items() if len(set(own)) == count), None)
    doubts = []
    if chosen and (unnamed := texts[chosen].count("")):
        doubts.append(f"{unnamed:,} of {count:,} polygons without a {chosen!r} are numbered")
    if likely and chosen != likely[0]:
        alike = sum(times for times in Counter(filled[likely[0]]).values() if times > 1)
        doubts.append(
            f"{alike:,} of {count:,} polygons have the same {likely[0]!r} as another, so all are "
            f"{f'named by {chosen!r}' if chosen else 'numbered'}; give it as --regions-name to join them"
        )
    return filled[chosen] if chosen else numbers, doubts


def _text(value: Any) -> str:
    if value is None or value != value:
        return ""
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    return " ".join(text.replace("\0", "").split())
