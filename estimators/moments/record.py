"""A record of storms, gathered one at a time, and the fit of the band/cell model to it."""

import copy
from numbers import Real
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from estimators.alignment import as_field, by_storm
from estimators.arrays import Floats, frozen_floats
from estimators.errors import InputError, unknown_name
from estimators.moments.fit import Bands, FitOptions, Mask
from estimators.moments.model import Method
from estimators.moments.record_fit import RecordSums, fit_record
from estimators.moments.result import BandCellFit
from estimators.moments.sample import (
    AXES,
    COMPASS,
    SampleMoments,
    choose_offsets,
    gauge_sums,
    mask_sums,
    read_masks,
)


class StormRecord:
    """An accumulator of dry masks and gauge readings. It keeps a few kB of sums a storm, and no mask.

    ``cell_km`` is the masks' spacing, or their spacing in x and y; masks are ``[y, x]`` with y ascending.
    ``bands`` is ``"disc"``, ``"ellipse"`` (pairs are counted in eight directions, not two) or ``"line"``
    (masks have one axis). Pairs are counted out to ``max_lag_km``, by default half the grid.

    >>> record = StormRecord(cell_km=2)
    >>> record.add(dry=[[True, True, False], [True, False, False]], gauges=[0.0, 3.0])
    >>> float(record.moments.dry_probability), float(record.moments.mean)
    (0.5, 1.5)
    """

    def __init__(
        self, *, cell_km: float | tuple[float, float], bands: Bands = "disc", max_lag_km: float | None = None
    ) -> None:
        sizes = frozen_floats(cell_km, "cell_km")
        if sizes.shape not in ((), (2,)) or not ((sizes > 0) & np.isfinite(sizes)).all():
            raise InputError(
                f"cell_km must be a positive number, or one for x and one for y, not {cell_km!r}."
            )
        if bands not in get_args(Bands):
            raise InputError(unknown_name("shape of bands", bands, get_args(Bands)))
        self.cell_km = float(sizes.flat[0]), float(sizes.flat[-1])
        self.bands = bands
        self.max_lag_km = None if max_lag_km is None else _positive(max_lag_km, "max_lag_km")
        self._shape: tuple[int, ...] | None = None
        self._rows: list[Floats] = []

    def __len__(self) -> int:
        return sum(len(rows) for rows in self._rows)

    def add(self, dry: ArrayLike, gauges: ArrayLike | None = None) -> None:
        """Add one storm: its mask (true where dry) and readings in mm. NaN or masked entries are missing."""
        self._add(dry, gauges, stacked=False)

    def extend(self, dry: ArrayLike, gauges: ArrayLike | None = None) -> None:
        """Add many storms: ``dry`` is ``[storm, y, x]`` and ``gauges`` is ``[storm, gauge]``."""
        self._add(dry, gauges, stacked=True)

    def merge(self, other: "StormRecord") -> None:
        """Add the storms of a record that was gathered elsewhere."""
        mine, theirs = ((record.cell_km, record.bands, record.max_lag_km) for record in (self, other))
        if mine != theirs:
            raise InputError(f"records must share cell_km, bands and max_lag_km, not {mine} and {theirs}.")
        if other._shape:
            self._set_shape(other._shape)
            self._rows += other._rows

    def first(self, storms: int) -> Self:
        """The record of the first storms."""
        if not 0 < storms <= len(self):
            raise InputError(f"the record has {len(self)} storms, so it has no first {storms}.")
        shorter = copy.copy(self)
        shorter._rows = [self._table()[:storms]]
        return shorter

    def pooled(self, storms: int) -> Self:
        """The record with each run of this many storms as one, for storms that depend on one another."""
        if not isinstance(storms, int | np.integer) or storms < 1:
            raise InputError(f"storms must be a whole number, 1 or more, not {storms!r}.")
        blocks = copy.copy(self)
        blocks._rows = [np.add.reduceat(self._table(), np.arange(0, len(self), storms))]
        return blocks

    @property
    def moments(self) -> SampleMoments:
        """The sample moments of all storms so far."""
        return SampleMoments(self._table().sum(axis=0), self._lags_km)

    def fit(
        self, *, cell_radius_km: float | None = None, rng: np.random.Generator | None = None, **options: Any
    ) -> BandCellFit:
        """Fit the model. ``options`` are the fields of ``FitOptions``.

        Without ``cell_radius_km``, the radius of a rain cell is estimated too. It is an error if the masks
        cannot show it.
        """
        checked = FitOptions(**options)
        radius = None if cell_radius_km is None else _positive(cell_radius_km, "cell_radius_km")
        sums = RecordSums(self._table(), self._lags_km, self._spans, self.cell_km, self.bands)
        return fit_record(sums, radius, checked, rng)

    def _add(self, dry: ArrayLike, gauges: ArrayLike | None, *, stacked: bool) -> None:
        dry = as_field(dry, "dry")
        gauges = by_storm(gauges, "gauges", dry, "dry") if stacked else gauges
        is_dry, valid = read_masks(dry)
        axes = ["storm"] * stacked + (["x"] if self.bands == "line" else ["y", "x"])
        if is_dry.ndim != len(axes) or not is_dry.size:
            hint = "" if self.bands == "line" else ' For masks along a line, pass bands="line".'
            raise InputError(
                f"dry must be [{', '.join(axes)}] and not empty, not of shape {is_dry.shape}.{hint}"
            )
        storms = len(is_dry) if stacked else 1
        readings = np.empty((storms, 0)) if gauges is None else frozen_floats(gauges, "gauges")
        if gauges is not None and not stacked:
            readings = readings[None]
        if readings.ndim != 2 or len(readings) != storms:
            wanted = (
                f"[storm, gauge] with {storms} storms, as dry has" if stacked else "one reading per gauge"
            )
            raise InputError(f"gauges must be {wanted}, not of shape {readings.shape[1 - stacked :]}.")
        from_gauges = gauge_sums(readings)
        self._set_shape(is_dry.shape[stacked:])
        stack = storms, -1, is_dry.shape[-1]
        from_masks = mask_sums(is_dry.reshape(stack), valid.reshape(stack), self._offsets)
        self._rows.append(np.column_stack([from_gauges, from_masks]))

    def _set_shape(self, shape: tuple[int, ...]) -> None:
        if self._shape is None:
            self._shape = shape
            plane = (1, shape[0]) if self.bands == "line" else (shape[0], shape[1])
            directions = COMPASS if self.bands == "ellipse" else AXES
            self._offsets, self._spans = choose_offsets(plane, self.cell_km, directions, self.max_lag_km)
            self._lags_km: Floats = np.multiply(self._offsets, self.cell_km)
        elif shape != self._shape:
            raise InputError(f"this mask has shape {shape} and those before it {self._shape}. Use one grid.")

    def _table(self) -> Floats:
        if not self._rows:
            raise InputError("the record holds no storm. Add some first.")
        if len(self._rows) > 1:
            self._rows = [np.vstack(self._rows)]
        return self._rows[0]


def fit_band_cell(
    dry: ArrayLike,
    gauges: ArrayLike | None = None,
    *,
    mask: Mask = "center",
    cell_km: float | tuple[float, float] = 1.0,
    cell_radius_km: float | None = 1.0,
    method: Method = "exact",
    bands: Bands = "disc",
    rng: np.random.Generator | None = None,
    **options: Any,
) -> BandCellFit:
    """Fit the band/cell model of Krajewski and Smith (1989) to a record of storms.

    NaN or masked entries are missing. With ``bands="line"``, masks are ``[storm, x]``. Further ``options``
    are the fields of ``FitOptions``. ``StormRecord`` does the same storm by storm, for archives of any size.

    ``dry`` holds the masks ``[storm, y, x]``, true where dry, and ``gauges`` the readings in mm, ``[storm,
    gauge]``. ``cell_km`` is the masks' spacing, or their spacing in x and y, and ``mask`` says whether they
    mark a dry ``"center"`` or a wholly dry ``"cell"``. ``cell_radius_km`` is the radius of a rain cell; with
    ``None`` it is estimated. ``method`` chooses ``"exact"`` or ``"published"`` moments. ``bands`` is
    ``"disc"``, ``"ellipse"`` or ``"line"``, and ``rng`` serves the bootstrap.

    >>> import numpy as np
    >>> from estimators import Grid
    >>> from synthrain.truth import BandCell
    >>> grid, rng = Grid.regular(80, 60), np.random.default_rng(1)
    >>> dry = [BandCell(band_radius_km=5).sample(grid, rng).dry for _ in range(30)]
    >>> round(fit_band_cell(dry, cell_km=1).band_radius_km)
    5
    """
    checked = FitOptions(mask=mask, method=method, **options)
    record = StormRecord(cell_km=cell_km, bands=bands, max_lag_km=checked.lag_km or checked.max_lag_km)
    record.extend(dry, gauges)
    return record.fit(cell_radius_km=cell_radius_km, rng=rng, **checked.to_table())


def _positive(value: object, name: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive number of km, not {value!r}.")
    return float(value)
