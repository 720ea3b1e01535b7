"""The tables of a field study that are not truths, sensors or estimators."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, model_validator

from estimators import Grid
from estimators.base import Support
from estimators.errors import KeyInputError
from estimators.spec import Spec
from synthrain.files.places.placement import Placement
from synthrain.plugins.adapters import PluginScore, as_score
from synthrain.scores.extremes import Extremes
from synthrain.scores.fractions import window_cells
from synthrain.scores.options import Depths, ScoreOptions, Sizes, listed
from synthrain.scores.stated import LEAST_MEMBERS
from synthrain.study.experiments.region_options import RegionOptions, as_regions
from synthrain.study.tables import under_key

if TYPE_CHECKING:
    from synthrain.files.places.plane import Plane

MOST_CELLS = 50_000_000


class GridSpec(Spec):
    """The domain, with its lower left corner at the origin. A replayed truth brings its own domain."""

    nx: PositiveInt = 100
    """Cells from west to east."""
    ny: PositiveInt = 100
    """Cells from south to north."""
    cell_km: PositiveFloat | None = None
    """Side of a cell; by default 1 km, or that of the replayed files."""
    plane: Placement | None = None
    """Where the grid lies in your own coordinates. `synthrain twin` writes it."""

    def build(self) -> Grid:
        if (cells := self.nx * self.ny) > MOST_CELLS:
            raise KeyInputError(
                ("nx",),
                f"{self.nx:,} × {self.ny:,} is {cells:,} cells, about {cells * 200 / 1e9:,.0f} GB a worker; "
                f"the limit is {MOST_CELLS:,}. Use fewer, larger cells.",
            )
        return Grid.regular(self.nx, self.ny, self.cell_km or 1.0)


class Scores(ScoreOptions):
    """How estimates are scored, and by which classes."""

    support: Support = "cell"
    """Estimate and score the means of the cells, or the point values at their centres."""
    stride: PositiveInt = 1
    """With point support: estimate and score only every this many cells in x and y. Neighboring errors are
    alike, so the time is better spent on more storms. No areal mean is then scored, and the gauges must be
    placed anew for each storm."""
    areas_km2: Sizes = ()
    """Sizes of square blocks of whole cells whose means are scored. The whole domain always is."""
    regions: Annotated[RegionOptions | None, BeforeValidator(as_regions)] = None
    """Polygons whose means are scored: a file's name, or for each name a list of [x, y] corners in km."""
    members: int = Field(default=50, ge=0, le=10_000)
    """With `calibration`: the fields that each method draws, if it can, for the intervals of areal means.
    With 0 it draws none."""
    windows_km: Sizes = ()
    """Sides of the squares, to the nearest cell, in which the fractions skill score of each threshold is
    taken."""
    percent_floor_mm: PositiveFloat = 0.1
    """Percent errors are taken over the blocks whose true mean is at least this."""
    skip_missing_radar: bool = True
    """Leave cells without radar out of every score, so that all methods are scored on the same cells."""
    within: Literal["all", "rain", "radar"] = "all"
    """Score `all` cells, only those with true `rain`, or only those where the `radar` shows rain. Areal means
    keep all their cells."""
    leave_one_out: bool = False
    """Also score each method against withheld gauges, as one must with real data."""
    diagnostics: Annotated[
        tuple[Literal["gauges", "correlogram", "rain", "scan-error"], ...], BeforeValidator(listed)
    ] = ()
    """Score the observations themselves: the plain mean of the `gauges`, the `correlogram` fitted to them,
    the statistics of the `rain` and the radar, and the `scan-error` of a radar's sums beside its closed
    form."""
    indicator_cutoffs_mm: Depths = ()
    """Cutoffs at which to report the indicator correlation scale of truth and radar."""
    extremes: Extremes | None = None
    """Also score each storm's maximum, and its areal reduction factors."""
    custom: dict[str, Annotated[PluginScore, BeforeValidator(as_score)]] = {}  # noqa: RUF012
    """Your own scores by name, each a `function(truth, estimate)` that gives one number for a storm.
    A third argument called `seen` gets the observations."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if 0 < self.members < LEAST_MEMBERS:
            raise KeyInputError(
                ("members",),
                f"a 90 % interval needs at least {LEAST_MEMBERS} members. Give that many, or 0 to draw none.",
            )
        for key in ("members", "estimate_edges_mm"):
            if (
                not self.calibration
                and getattr(self, key)
                and getattr(self, key) != Scores.model_fields[key].default
            ):
                raise KeyInputError((key,), "this has no effect by itself. Add scores.calibration = true.")
        if self.stride > 1 and self.support != "point":
            raise KeyInputError(("stride",), 'this thins out points. Set scores.support = "point".')
        for key in ("areas_km2", "regions", "windows_km", "extremes", "custom"):
            if self.stride > 1 and getattr(self, key):
                raise KeyInputError((key,), "this needs an estimate of every cell. Set scores.stride = 1.")
        if self.windows_km and not self.thresholds_mm:
            raise KeyInputError(("windows_km",), "the fractions skill score needs scores.thresholds_mm too.")
        return self

    def check(self, grid: Grid, plane: "Plane | None") -> None:
        if self.stride > min(grid.shape):
            raise KeyInputError(
                ("scores", "stride"), f"the grid is only {min(grid.shape)} cells wide. Choose at most that."
            )
        with under_key("scores", "windows_km"):
            for window in self.windows_km:
                window_cells(grid, window)
        with under_key("scores", "regions"):
            if self.regions:
                self.regions.on(grid, plane)
        if self.calibration and (values := self.members * grid.size) > MOST_CELLS:
            raise KeyInputError(
                ("scores", "members"),
                f"{self.members:,} members of {grid.size:,} cells need about {values * 40 / 1e9:,.0f} GB a "
                "worker. Use fewer members, or larger cells.",
            )

    def inputs(self) -> list[Path]:
        return self.regions.files if self.regions else []
