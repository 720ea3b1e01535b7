"""The stored time steps of gridded files, read a block at a time and turned into mm."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats, Ints
from estimators.errors import InputError
from synthrain.files.grids.formats import reading
from synthrain.files.grids.formats.header import Reader
from synthrain.files.packing import Packing
from synthrain.files.plausibility import beyond_record, is_nines, record_mm
from synthrain.files.sources import Source
from synthrain.files.time.running_totals import FROM_ZERO, increase, noise_mm

# Why values count as missing, with their number and the sum of their depths.
_LOSSES = {
    "negative": "{count:,} negative values, which the file does not declare as codes, count as missing.",
    "infinite": "{count:,} infinite values count as missing.",
    "max_mm": "{count:,} values above --max-mm count as missing. They add up to {mm:,.6g} mm.",
    "range": "{count:,} values above the file's valid range count as missing. They add up to {mm:,.6g} mm. "
    "If they are rain, take valid_range or valid_max out of the file.",
    "reset": "{count:,} values at an unforeseen reset of the running total count as missing. The totals "
    "there add up to {mm:,.6g} mm after it.",
}


@dataclass(frozen=True, slots=True)
class Part:
    """How to read one file."""

    source: Source | None
    read: Reader
    packing: Packing
    count: int
    block: int


@dataclass(eq=False)
class Steps:
    """Every stored step of some files, numbered in the order of the files."""

    parts: list[Part]
    order: tuple[slice, slice | Ints]
    factors: Floats
    """For each step: from the stored unit, or from mm/h for reflectivity, to mm."""
    zr: tuple[float, float] | None
    interval: np.timedelta64 | None
    max_mm: float | None
    bases: Ints | None = None
    """For running totals: the step to subtract from each, or ``FROM_ZERO``."""
    starts: Ints = field(init=False)
    _lost: dict[str, dict[int, tuple[int, float]]] = field(default_factory=lambda: defaultdict(dict))
    """By cause and by step, so that reading a step twice counts its cells once."""
    _held: tuple[int, int, NDArray[Any]] | None = None
    _last_total: tuple[int, Floats] | None = None

    def __post_init__(self) -> None:
        self.starts = np.cumsum([0] + [part.count for part in self.parts])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_held": None, "_last_total": None}

    def read(self, step: int) -> Floats:
        """One step's rain as ``[y, x]`` in mm."""
        rain = self.stored_mm(step) if self.bases is None else self._increase(step, int(self.bases[step]))
        largest = float(np.fmax.reduce(rain, axis=None))
        if self.max_mm is not None and largest > self.max_mm:
            self._count("max_mm", step, rain[rain > self.max_mm])
            rain[rain > self.max_mm] = np.nan
        elif self.max_mm is None and largest > record_mm(self.interval):
            part, stored = self._stored(step)
            # --nodata takes the number as it is stored, not the depth that it gives.
            code = part.packing.as_stored(stored[self.order][rain == largest])[0]
            option = f"--nodata {str(code).removesuffix('.0')}"
            raise InputError(f"{part.source or 'the grid'}: {beyond_record(largest, self.interval, option)}")
        return rain

    def stored_mm(self, step: int, every: int = 1) -> Floats:
        """One step in mm as it is stored, perhaps a running total; or ``every`` so many rows and columns."""
        part, stored = self._stored(step)
        stored, factor = stored[self.order][::every, ::every], self.factors[step]
        rain = self._in_mm(part.packing.unpack(stored, -np.inf if self.zr else 0.0), factor)
        if part.packing.valid[1] < np.inf:
            above = part.packing.above_range(stored)
            codes = [value for value in np.unique(above) if is_nines(value)]
            depths = self._in_mm(above[~np.isin(above, codes)], factor)
            self._count("range", step, depths[depths <= record_mm(self.interval)])
        if np.fmin.reduce(rain, axis=None) < 0:
            # Packing with an offset leaves dry cells a little below zero; codes lie further down.
            rounding = 0.51 * abs(part.packing.gain) * factor if part.packing.offset else 0.0
            rain[(rain < 0) & (rain > -max(min(0.5 * factor, 1e-3), rounding))] = 0
            self._count("negative", step, rain[rain < 0])
            rain[rain < 0] = np.nan
        if np.fmax.reduce(rain, axis=None) == np.inf:
            self._count("infinite", step, rain[np.isinf(rain)])
            rain[np.isinf(rain)] = np.nan
        return rain

    def mean_mm(self, step: int) -> float:
        """The mean of the cells of a stored step that have a value."""
        return grid_mean(self.stored_mm(int(step)))

    @property
    def warnings(self) -> list[str]:
        """What was lost in the steps read so far."""
        lines = []
        for cause, sentence in _LOSSES.items():
            if self._lost[cause]:
                counts, depths = zip(*self._lost[cause].values(), strict=True)
                lines.append(sentence.format(count=sum(counts), mm=sum(depths)))
        return lines

    def _count(self, cause: str, step: int, depths: Floats) -> None:
        # A look at some of the cells must not undo the count of all.
        if depths.size > self._lost[cause].get(step, (0, 0.0))[0]:
            self._lost[cause][step] = depths.size, float(np.nansum(depths))

    def _in_mm(self, values: Floats, factor: float) -> Floats:
        """In place, because composites are large."""
        if self.zr:
            # R = (10^(dBZ/10) / a)^(1/b)
            values -= 10 * np.log10(self.zr[0])
            values /= 10 * self.zr[1]
            with np.errstate(over="ignore"):
                np.power(10, values, out=values)
        if factor != 1:
            values *= factor
        return values

    def _increase(self, step: int, base: int) -> Floats:
        if base == FROM_ZERO:
            return self.stored_mm(step)
        last = self._last_total
        before = last[1] if last is not None and last[0] == base else self.stored_mm(base)
        self._last_total = step, self.stored_mm(step)
        rain, fell = increase(self._last_total[1], before)
        if fell.sum() > 0.01 * np.count_nonzero(before > noise_mm(before)):
            # A reset concerns the whole field, also the cells that happen not to fall.
            rain[:], fell[:] = np.nan, True
        self._count("reset", step, self._last_total[1][fell])
        return rain

    def _stored(self, step: int) -> tuple[Part, NDArray[Any]]:
        number = int(np.searchsorted(self.starts, step, side="right")) - 1
        part, within = self.parts[number], step - int(self.starts[number])
        first = within - within % part.block
        held = self._held
        if held is None or held[:2] != (number, first):
            # Let go of one block before reading the next.
            held = self._held = None
            stop = min(first + part.block, part.count)
            if part.source is None:
                block = part.read(Path(), first, stop)
            else:
                with part.source.plain() as path, reading(part.source):
                    block = part.read(path, first, stop)
            held = self._held = number, first, block
        return part, held[2][within - first]


def grid_mean(rain: Floats) -> float:
    """The mean of the cells that have a value, or 0 if none has."""
    return float(np.nansum(rain)) / max(int(np.isfinite(rain).sum()), 1)
