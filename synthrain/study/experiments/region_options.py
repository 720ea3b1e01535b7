"""The regions of a study."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, PrivateAttr, model_validator

from estimators import Grid, InputError
from estimators.errors import KeyInputError
from estimators.spec import Spec, plain
from synthrain.scores.regions import Regions

if TYPE_CHECKING:
    from synthrain.files.places.plane import Plane

MOST_NAMED = 100
"""With more regions than this, they are scored only all together."""
_FLAGS = {"--regions-crs": "crs", "--regions-name": "name_column", "--regions-layer": "layer"}


class RegionOptions(Spec):
    """Polygons whose mean rain is scored."""

    path: Annotated[str | None, BeforeValidator(plain)] = None
    """A GeoJSON file, shapefile or GeoPackage. It is placed by `grid.plane`, or by the replayed radar."""
    crs: str | None = None
    """Overrules the file's coordinate system; `km` or `m` means the x and y of the grid or of its plane."""
    name_column: str | None = None
    """The column that names the regions; by default one such as `name` or `id`."""
    layer: str | None = None
    """The layer, if the file has several."""
    polygons: Annotated[dict[str, Any], BeforeValidator(plain)] = {}  # noqa: RUF012
    """Instead of a file: for each name, its [x, y] corners in km on the grid. Nest the lists as GeoJSON does
    for holes and several parts."""

    # Read at once, so that the polygons travel in a pickle to workers that lack the file.
    _outlines: Any = PrivateAttr()
    _placed: dict[Any, tuple[Regions, list[str]]] = PrivateAttr(default_factory=dict)

    @model_validator(mode="after")
    def _read(self) -> Self:
        from synthrain.files.places.polygons import Outlines, as_shape
        from synthrain.files.places.region_files import read_regions

        # Validators run again when the instance is put into another definition.
        if hasattr(self, "_outlines"):
            return self
        if bool(self.path) == bool(self.polygons):
            raise KeyInputError(
                ("path",),
                "the regions need exactly one source. Give either a file as `path`, or their corners as "
                "`polygons`.",
            )
        if self.polygons and (self.crs or self.name_column or self.layer):
            raise KeyInputError(
                ("polygons",),
                "these corners are in km on the grid. Leave out crs, name_column and layer, which "
                "describe a file.",
            )
        if self.polygons:
            self._outlines = Outlines(
                {name: as_shape(own, name) for name, own in self.polygons.items()}, "km"
            )
            return self
        try:
            self._outlines = read_regions(
                self.path, crs=self.crs, name_column=self.name_column, layer=self.layer
            )
        except InputError as error:
            raise InputError(_in_keys(str(error))) from None
        return self

    @property
    def files(self) -> list[Path]:
        return list(self._outlines.files)

    def on(self, grid: Grid, plane: "Plane | None") -> Regions:
        """The regions on a study's grid, which lies on that plane if it has a place."""
        return self._on(grid, plane)[0]

    def warnings(self, grid: Grid, plane: "Plane | None") -> list[str]:
        regions, doubts = self._on(grid, plane)
        if len(regions.names) > MOST_NAMED:
            doubts = [*doubts, f"over {MOST_NAMED} regions are scored only all together, not one by one"]
        if (partly := ((outside := 1 - regions.share()) > 1e-3).nonzero()[0]).size:
            doubts = [*doubts, f"{regions.listed(partly, outside)} is off the grid, and left out of the mean"]
        return [f"Regions: {_in_keys(doubt)}." for doubt in doubts]

    def _on(self, grid: Grid, plane: "Plane | None") -> tuple[Regions, list[str]]:
        from synthrain.files.places.plane import Plane

        # Planes that are alike are different objects, so they are told apart by where they put the grid.
        plane = plane or Plane()
        ends = grid.points[[0, -1]]
        key = grid, plane.origin, plane.km_per_unit, plane.placed and str(plane.lonlat(ends))
        if key not in self._placed:
            polygons, doubts = self._outlines.on(plane if self.path else Plane(), "scores.regions.crs")
            regions = Regions(polygons, grid, plane)
            if off := regions.off_grid():
                raise InputError(f"{off} Check the coordinates, widen the grid, or leave such regions out.")
            self._placed[key] = regions, doubts
        return self._placed[key]


def as_regions(value: Any) -> Any:
    """Let a file's name, a table of polygons, a list of them or a single one stand for the whole table."""
    if isinstance(value, str | os.PathLike):
        return {"path": os.fspath(value)}
    if isinstance(value, list | tuple):
        shapes = plain(value)
        is_one = shapes and isinstance(shapes[0], list) and not any(isinstance(x, list) for x in shapes[0])
        return {
            "polygons": {str(number): own for number, own in enumerate([shapes] if is_one else shapes, 1)}
        }
    if isinstance(value, Mapping) and value and all(isinstance(own, list) for own in plain(value).values()):
        return {"polygons": value}
    return value


def _in_keys(message: str) -> str:
    for flag, key in _FLAGS.items():
        message = message.replace(flag, f"scores.regions.{key}")
    return message
