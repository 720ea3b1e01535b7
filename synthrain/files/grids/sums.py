"""Sums of stored grids, with an account of the rain that missing steps leave out."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.errors import InputError
from synthrain.files.grids.steps import Steps, grid_mean
from synthrain.files.time.intervals import SUM_DECIMALS, format_mm, format_time
from synthrain.files.time.windows import how_to_keep, steps_needed, worst_loss

# To say how much rain is left out, no more is read than takes about a second.
_MOST_FILES, _MOST_STEPS, _MOST_CELLS = 600, 20_000, 5e7


@dataclass(frozen=True, eq=False)
class LeftOut:
    """A warning about stored steps that are not used. Their rain is read only if it is shown."""

    steps: Steps
    unused: Ints
    cells: int
    what: str
    advice: str = ""
    if_wet: bool = False
    """Whether there is nothing to say of steps that are all dry."""

    @cached_property
    def warning(self) -> str:
        most = _MOST_FILES if len(self.steps.parts) > _MOST_FILES else _MOST_STEPS
        count = int(np.clip(_MOST_CELLS / self.cells, 2, most))
        # At random, since every so many steps could all fall at one time of day.
        sample = np.sort(np.random.default_rng(0).permutation(self.unused)[:count])
        amount = "an unknown amount"
        # A fault in a step that is not used must not stop the work.
        with suppress(InputError):
            means = [grid_mean(self.steps.read(step)) for step in sample.tolist()]
            if self.if_wet and not any(means) and len(sample) == len(self.unused):
                return ""
            about = "about " if len(sample) < len(self.unused) else ""
            amount = about + format_mm(np.mean(means) * len(self.unused))
        return f"{self.what} That leaves out {amount} of rain, as a mean over the grid.{self.advice}"


@dataclass(frozen=True)
class _Gap:
    """The cells of one interval that are missing in some of its fields."""

    cells: int
    rain_mm: float
    """The mean that those cells have in their other fields."""
    count: int
    """The fields that they have, as a median."""
    size: int

    @classmethod
    def of(cls, cells: Bools, total: Floats, counts: np.ndarray, size: int) -> "_Gap":
        return cls(int(cells.sum()), float(total[cells].mean()), int(np.median(counts[cells])), size)


@dataclass(eq=False)
class CellSums:
    """Adds the fields of an interval. A cell with under ``min_complete`` of the steps has no sum."""

    min_complete: float
    # By the interval's end, so that reading it twice counts once.
    _lost: dict[np.datetime64, _Gap] = field(default_factory=dict)
    _short: dict[np.datetime64, _Gap] = field(default_factory=dict)

    def add(self, fields: Iterable[Floats], size: int, end: np.datetime64) -> Floats:
        """The sum of an interval that would have ``size`` fields if it were whole."""
        given = 0
        for given, rain in enumerate(fields, 1):
            if given == 1:
                total, gaps = np.zeros(rain.shape), np.zeros(rain.shape, np.int32)
            missing = np.isnan(rain)
            if missing.any():
                gaps += missing
                np.copyto(rain, 0.0, where=missing)
            total += rain
        counts = given - gaps
        enough = counts >= steps_needed(size, self.min_complete)
        if (lost := ~enough & (counts > 0)).any():
            self._lost[end] = _Gap.of(lost, total, counts, size)
        if (short := enough & (gaps > 0)).any():
            self._short[end] = _Gap.of(short, total, counts, size)
        total[~enough] = np.nan
        return total.round(SUM_DECIMALS, out=total)

    @property
    def warnings(self) -> list[str]:
        """What was missing in the intervals read so far."""
        found = []
        if self._lost:
            example, gap = _worst(self._lost)
            found.append(
                f"cells that are missing in some steps have no sum. {example}"
                f"{how_to_keep(gap.count, gap.size)}"
            )
        if self._short:
            example, gap = _worst(self._short)
            lacking_mm = gap.rain_mm * (gap.size - gap.count) / gap.count
            found.append(
                f"cells that are missing in some steps are summed as if those were dry. {example} "
                f"At that rate the others would hold {format_mm(lacking_mm)}."
            )
        return found


def _worst(gaps: dict[np.datetime64, _Gap]) -> tuple[str, _Gap]:
    ends, each = list(gaps), list(gaps.values())
    volumes, counts, sizes = np.array([(gap.cells * gap.rain_mm, gap.count, gap.size) for gap in each]).T
    worst = worst_loss(volumes, counts, sizes)
    gap = each[worst]
    among = (
        "That concerns only the interval" if len(each) == 1 else f"Of {len(each):,} such intervals, take that"
    )
    return (
        f"{among} ending {format_time(ends[worst])} UTC: {gap.cells:,} of its cells have "
        f"{format_mm(gap.rain_mm)} on average in {gap.count:,} of {gap.size:,} steps."
    ), gap
