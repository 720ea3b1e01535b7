"""A twin's grid, where it lies, and the user's regions on it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from estimators import Grid, InputError
from estimators.arrays import Floats
from synthrain.files import Record
from synthrain.files.places.placement import Placement
from synthrain.files.places.region_files import regions_from_options

_MOST_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Domain:
    """What a twin's grid must cover."""

    record: Record
    polygons: dict[str, Any]
    """The regions in km on the plane of the record."""
    file: dict[str, str]
    """The keys that name them in a study, if they come from a file."""
    warnings: tuple[str, ...] = ()
    """What may be wrong with the regions."""

    @classmethod
    def of(cls, record: Record, regions: Any, crs: str | None, name: str | None, layer: str | None) -> Self:
        """From ``--regions`` and the options that go with it."""
        if (outlines := regions_from_options(regions, crs, name, layer)) is None:
            return cls(record, {}, {})
        polygons, doubts = outlines.on(record.plane)
        if not outlines.files:
            return cls(record, polygons, {}, tuple(doubts))
        keys = {"path": str(outlines.files[0].resolve()), "crs": crs, "name_column": name, "layer": layer}
        return cls(record, polygons, {key: value for key, value in keys.items() if value}, tuple(doubts))

    def tables(self, cell_km: float, margin_km: float) -> tuple[Floats, dict[str, Any], dict[str, Any]]:
        """The grid's origin on the plane of the record, the study's ``grid``, and its keys for ``scores``."""
        corners = [np.reshape(polygon.bounds, (2, 2)) for polygon in self.polygons.values()]
        covered = np.vstack([self.record.points, *corners])
        origin = covered.min(axis=0) - margin_km
        nx, ny = np.ceil((covered.max(axis=0) - origin + margin_km) / cell_km).astype(int).tolist()
        if corners and nx * ny > _MOST_CELLS:
            raise InputError(
                f"gauges and regions together span {nx * cell_km:,.0f} by {ny * cell_km:,.0f} km, too much "
                f"for cells of {cell_km:g} km. Check --regions-crs, or keep only regions near the gauges."
            )
        plane = Placement.of(self.record.plane, tuple(origin), Grid.regular(nx, ny, cell_km))
        grid = {"nx": nx, "ny": ny, "cell_km": cell_km, "plane": plane.to_table(defaults=False)}
        if self.file or not self.polygons:
            return origin, grid, {"regions": self.file} if self.file else {}
        listed = {name: _corners(polygon, origin) for name, polygon in self.polygons.items()}
        return origin, grid, {"regions": {"polygons": listed}}


def _corners(polygon: Any, origin: Floats) -> list[Any]:
    import shapely

    parts = shapely.get_parts(polygon.simplify(1e-3))
    return [
        [(shapely.get_coordinates(ring) - origin).round(4).tolist() for ring in shapely.get_rings(part)]
        for part in parts
    ]
