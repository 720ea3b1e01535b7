"""The places at which gauges stand or may stand, and their way to and from the user's coordinates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators import Grid, InputError
from estimators.arrays import Bools, Floats, Ints
from synthrain.files import read_stations
from synthrain.files.errors import for_table_of_places
from synthrain.files.places.plane import Plane, unit_km
from synthrain.files.places.stations import place

MOST_SITES = 5000
_SAME_PLACE_KM = 0.05


@dataclass(frozen=True, eq=False)
class Sites:
    """Named points in km on the study's grid."""

    ids: list[str]
    points: Floats
    warnings: tuple[str, ...] = ()
    """What may be wrong with them, or with their table."""

    def __len__(self) -> int:
        return len(self.ids)

    def at(self, chosen: Any) -> "Sites":
        numbers = np.arange(len(self))[chosen]
        return Sites([self.ids[number] for number in numbers], self.points[numbers])

    def table(self, plane: Plane) -> pd.DataFrame:
        """With longitude and latitude, and x and y in the user's system, as far as the plane has them."""
        columns: dict[str, Any] = {"id": self.ids}
        if plane.placed:
            columns |= dict(zip(("lon", "lat"), np.round(plane.lonlat(self.points), 6), strict=True))
        # On a plane without a system, the user's own x and y are km too.
        in_km = None if plane.placed else np.array(plane.to_native(*self.points.T))
        if plane.crs is not None and plane.crs.is_projected and not plane.improvised:
            in_km = np.multiply(plane.to_native(*self.points.T), unit_km(plane.crs))
        if in_km is not None:
            columns |= dict(zip(("x_km", "y_km"), np.round(in_km, 4), strict=True))
        return pd.DataFrame(columns)


def lattice(cells: Bools, most: int) -> Ints:
    """At most about that many of the marked cells, evenly spread, numbered as by ``ravel``."""
    step = max(int(np.ceil(np.sqrt(cells.sum() / most))), 1)
    spread = np.zeros(cells.shape, bool)
    spread[step // 2 :: step, step // 2 :: step] = True
    return np.flatnonzero(cells & spread if (cells & spread).any() else cells)[: 2 * most]


def cells_of(points: Floats, grid: Grid) -> Ints:
    return np.ravel_multi_index(grid.locate(points)[:2], grid.shape)


def read_sites(table: Any, crs: str | None, plane: Plane) -> Sites:
    """From a table of stations."""
    try:
        stations = read_stations(table, **({"crs": crs} if crs else {}))
        if not plane.placed and "x" not in stations.coords:
            raise InputError(
                "these are in longitude and latitude, but the study's grid has no place on the Earth. Give "
                "x_km and y_km, or set grid.plane in the study."
            )
        points = place(stations, plane)
    except InputError as error:
        raise InputError(f"--candidates: {_for_candidates(str(error))}") from None
    ids = list(map(str, stations["gauge"].values))
    if (lost := np.isnan(points[:, 0])).any():
        raise InputError(f"--candidates: {ids[lost.argmax()]!r} has no coordinates. Add them.")
    doubts = tuple(map(_for_candidates, stations.attrs["warnings"]))
    return Sites(ids, points if plane.placed else np.column_stack(plane.from_native(*points.T)), doubts)


def _for_candidates(message: str) -> str:
    """A reader's message, with advice that ``design`` can follow."""
    return for_table_of_places(message.replace("--crs", "--candidates-crs"), "--candidates-crs")


def usable(sites: Sites, grid: Grid, known: Bools) -> Sites:
    """Those candidates at which the study has rain."""
    inside = grid.read(known.astype(float), sites.points) == 1
    if not inside.any():
        raise InputError(
            f"none of the {len(sites):,} candidates lies on the study's grid; the first is at x = "
            f"{sites.points[0, 0]:.6g}, y = {sites.points[0, 1]:.6g} km of it. Check their coordinates, "
            "or give their system with --candidates-crs."
        )
    if inside.all():
        return sites.at(inside)
    first = sites.ids[inside.argmin()]
    doubt = f"{(~inside).sum():,} of the candidates, first {first!r}, lie off the study's rain; left out"
    return replace(sites.at(inside), warnings=(doubt,))


def listed_among(network: Sites, listed: Sites) -> Bools:
    """The gauges that a table lists: by their name or, failing that, by their place."""
    from scipy.spatial import KDTree

    distances, nearest = KDTree(network.points).query(listed.points)
    found = np.zeros(len(network), bool)
    for name, distance, index in zip(listed.ids, distances, nearest, strict=True):
        own = network.ids.index(name) if name in network.ids else None
        if own is None and distance > _SAME_PLACE_KM:
            raise InputError(
                f"--candidates: {name!r} is no gauge of the study; the nearest is {distance:.3g} km away. "
                "With --remove, list the gauges that may go."
            )
        found[index if own is None else own] = True
    return found
