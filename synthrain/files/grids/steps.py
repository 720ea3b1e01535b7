"""The stored time steps of gridded files, read a block at a time and turned into mm."""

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
from synthrain.files.plausibility import beyond_record, record_mm
from synthrain.files.sources import Source
from synthrain.files.time.running_totals import FROM_ZERO, increase, noise_mm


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
    _lost: Ints = field(init=False)
    _held: tuple[int, int, NDArray[Any]] | None = None
    _last_total: tuple[int, Floats] | None = None

    def __post_init__(self) -> None:
        self.starts = np.cumsum([0] + [part.count for part in self.parts])
        # By step, so that reading one twice counts its cells once.
        self._lost = np.zeros((3, self.starts[-1]), dtype=np.int64)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_held": None, "_last_total": None}

    def read(self, step: int) -> Floats:
        """One step's rain as ``[y, x]`` in mm."""
        rain = self.stored_mm(step) if self.bases is None else self._increase(step, int(self.bases[step]))
        largest = float(np.fmax.reduce(rain, axis=None))
        if self.max_mm is not None and largest > self.max_mm:
            self._lost[1, step] = np.count_nonzero(rain > self.max_mm)
            rain[rain > self.max_mm] = np.nan
        elif self.max_mm is None and largest > record_mm(self.interval):
            source = self._stored(step)[0].source or "the grid"
            raise InputError(f"{source}: {beyond_record(largest, self.interval, '--nodata')}")
        return rain

    def stored_mm(self, step: int, every: int = 1) -> Floats:
        """One step in mm as it is stored, perhaps a running total; or ``every`` so many rows and columns."""
        part, stored = self._stored(step)
        rain = part.packing.unpack(stored[self.order][::every, ::every], -np.inf if self.zr else 0.0)
        if self.zr:
            # R = (10^(dBZ/10) / a)^(1/b), in place because composites are large.
            rain -= 10 * np.log10(self.zr[0])
            rain /= 10 * self.zr[1]
            with np.errstate(over="ignore"):
                np.power(10, rain, out=rain)
        if (factor := self.factors[step]) != 1:
            rain *= factor
        if np.fmin.reduce(rain, axis=None) < 0:
            # Packing with an offset leaves dry cells a little below zero; codes lie further down.
            rounding = 0.51 * abs(part.packing.gain) * factor if part.packing.offset else 0.0
            rain[(rain < 0) & (rain > -max(min(0.5 * factor, 1e-3), rounding))] = 0
            self._lost[0, step] = max(self._lost[0, step], np.count_nonzero(rain < 0))
            rain[rain < 0] = np.nan
        if np.fmax.reduce(rain, axis=None) == np.inf:
            rain[np.isinf(rain)] = np.nan
        return rain

    @property
    def warnings(self) -> list[str]:
        """What was odd in the steps read so far."""
        kinds = (
            "negative values, which the file does not declare as codes,",
            "values above --max-mm",
            "values at an unforeseen reset of the running total",
        )
        counts = self._lost.sum(axis=1)
        return [
            f"{count:,} {kind} count as missing." for count, kind in zip(counts, kinds, strict=True) if count
        ]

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
        self._lost[2, step] = fell.sum()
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
