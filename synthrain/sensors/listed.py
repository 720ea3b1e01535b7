"""Networks whose places are given."""

from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from estimators import Grid, InputError
from estimators.arrays import Floats, as_points
from estimators.errors import KeyInputError
from estimators.labels import labeled
from estimators.spec import plain
from synthrain.sensors.gauges import MAX_GAUGES, Network, numbered
from synthrain.truth import Storm

if TYPE_CHECKING:
    import xarray as xr

Places = tuple[tuple[float, float], ...]


class ListedNetwork(Network):
    """All the gauges of a list or, with `count` or `per_1000_km2`, a random subset."""

    redraw: bool = False
    """Draw the subset and the lasting faults anew for each storm."""
    center: bool = False
    """Move the network as a whole, so that its middle is the middle of the grid."""
    outside: Literal["refuse", "drop"] = "refuse"
    """What to do about gauges that lie off the grid."""

    @property
    def has_fixed_sites(self) -> bool:
        return True

    def count_on(self, grid: Grid) -> int:
        listed = len(self._on(grid)[0])
        if self.count is None and self.per_1000_km2 is None:
            return listed
        if (count := super().count_on(grid)) > listed:
            raise InputError(
                f"{count:,} gauges are asked for, but {listed:,} lie on the grid. Ask for fewer."
            )
        return count

    def _sites(self, storm: Storm, rng: np.random.Generator) -> tuple[Floats, Sequence[str]]:
        points, ids = self._on(storm.grid)
        if self.count is None and self.per_1000_km2 is None:
            return points, ids
        chosen = rng.permutation(len(points))[: self.count_on(storm.grid)]
        return points[chosen], [ids[index] for index in chosen]

    def _on(self, grid: Grid) -> tuple[Floats, list[str]]:
        places, ids = self._listed()
        points = as_points(places)
        if self.center:
            middle = (points.min(axis=0) + points.max(axis=0)) / 2
            points = points - middle + [grid.x.mean(), grid.y.mean()]
        inside = grid.locate(points)[2]
        if not inside.all() and (self.outside == "refuse" or not inside.any()):
            spans = "x {:g} to {:g} and y {:g} to {:g} km".format
            cures = ["Widen the grid", *["set center = true"] * (not self.center)]
            cures += ['set outside = "drop"'] * bool(inside.any())
            raise InputError(
                f"{(~inside).sum():,} of {len(points):,} gauges lie off the grid: they span "
                f"{spans(*np.sort(points, axis=0)[[0, -1]].T.ravel())}, and the grid {spans(*grid.bounds)}. "
                f"{', or '.join(cures)}."
            )
        return points[inside], [name for name, kept in zip(ids, inside, strict=True) if kept]

    @abstractmethod
    def _listed(self) -> tuple[Places, Sequence[str]]:
        """All positions in km, and their names."""


def _listed_points(points: Any) -> Any:
    return plain(points if labeled(points, "points") is None else as_points(points))


class PointGauges(ListedNetwork):
    """Gauges at positions listed in the study.

    >>> import numpy as np
    >>> from estimators import Grid
    >>> from synthrain.truth import Lognormal
    >>> rng = np.random.default_rng(1)
    >>> storm = Lognormal().sample(Grid.regular(6, 4), rng)
    >>> PointGauges(points=[[1, 2], [5, 3]], ids=["west", "east"]).observe(storm, rng).ids
    ('west', 'east')
    """

    kind: ClassVar[str] = "points"

    points: Annotated[Places, BeforeValidator(_listed_points)] = Field(min_length=1, max_length=MAX_GAUGES)
    """The positions, as [x, y] in km."""
    ids: tuple[str, ...] | None = None
    """A name for each gauge; by default they are numbered."""

    @model_validator(mode="after")
    def _check_ids(self) -> Self:
        if self.ids is not None and not len(self.ids) == len(set(self.ids)) == len(self.points):
            raise KeyInputError(("ids",), f"give {len(self.points)} different names, one for each point.")
        return self

    def _listed(self) -> tuple[Places, Sequence[str]]:
        return self.points, self.ids or numbered(len(self.points))


class FileGauges(ListedNetwork):
    """Gauges at the stations of a file.

    >>> import numpy as np
    >>> from estimators import Grid
    >>> from pathlib import Path
    >>> _ = Path("stations.csv").write_text(chr(10).join(["id,x_km,y_km", "west,1,2", "east,5,3"]))
    >>> from synthrain.truth import Lognormal
    >>> rng = np.random.default_rng(1)
    >>> storm = Lognormal().sample(Grid.regular(6, 4), rng)
    >>> FileGauges(path="stations.csv").observe(storm, rng).ids
    ('west', 'east')
    """

    kind: ClassVar[str] = "file"

    path: Annotated[str, BeforeValidator(plain)]
    """A table of stations, with x and y on the grid's plane; or, with `center`, longitude and latitude."""
    options: dict[str, Any] = Field(default_factory=dict)
    """How to read it, as for any gauge file: `crs`, `xy_units`, `id_column`, `x_column` and so on."""

    # Read at once, so that the positions travel in a pickle to workers that lack the file.
    _stations: tuple[Places, tuple[str, ...]] = PrivateAttr()
    _in_degrees: bool = PrivateAttr()
    _files: tuple[Path, ...] = PrivateAttr(default=())
    _warnings: tuple[str, ...] = PrivateAttr(default=())

    @model_validator(mode="after")
    def _read(self) -> Self:
        # Validators run again when the instance is put into another definition.
        if not hasattr(self, "_stations"):
            self._read_files()
        return self

    def _read_files(self) -> None:
        from synthrain.files import read_stations
        from synthrain.files.gauges.read import files_of

        try:
            stations = read_stations(self.path, **self.options)
            places = tuple((x, y) for x, y in _in_km(stations).tolist())
        except KeyInputError as error:
            raise KeyInputError(("options", *error.path), error.problem) from None
        except InputError as error:
            raise KeyInputError(("path",), _for_a_study(str(error))) from None
        self._stations = places, tuple(map(str, stations.gauge.values))
        self._in_degrees = "x" not in stations.coords
        self._files, self._warnings = (
            tuple(files_of(stations)),
            tuple(map(_for_a_study, stations.attrs["warnings"])),
        )

    @property
    def files_read(self) -> tuple[Path, ...]:
        """The file, or those of a Zarr store."""
        return self._files

    @property
    def reading_warnings(self) -> tuple[str, ...]:
        """What may be wrong with the file, or with how it was read."""
        return self._warnings

    def _listed(self) -> tuple[Places, Sequence[str]]:
        # A study's grid is a bare plane, so degrees give the network's shape but not its place.
        if self._in_degrees and not self.center:
            raise InputError(
                f"{self.path} gives longitude and latitude, which have no place on a study's grid. Set "
                "center = true to put the network in the middle of the grid. To keep the true places on "
                "replayed radar, give x_km and y_km, which synthrain.files.open_grids(RADAR).plane"
                ".project(lon, lat) computes."
            )
        return self._stations


def _for_a_study(message: str) -> str:
    if " --" not in message:
        return message
    return message.rstrip(".") + '. In a study, --some-option is options = {some_option = "..."}.'


def _in_km(stations: "xr.Dataset") -> Floats:
    """x and y if there are any, else longitude and latitude projected about their centre."""
    from synthrain.files.places.plane import Plane

    pair = ("x", "y") if "x" in stations.coords else ("lon", "lat")
    points = np.column_stack([stations[name].values for name in pair])
    if (lost := np.isnan(points).any(axis=1)).any():
        name = str(stations["gauge"].values[lost][0])
        raise InputError(f"gauge {name!r} has no coordinates. Add them, or remove the gauge.")
    return points if pair[0] == "x" else Plane.around(*points.T).project(*points.T)
