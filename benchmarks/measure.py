"""The base problem, the stopwatch and the rows of the table."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from estimators import Grid, Observations
from estimators.fields import turning_bands

SCALE_KM = 40.0
CORRELATION = {"scale_km": SCALE_KM}


@dataclass(frozen=True)
class Size:
    """How large to make the work: as published, or just enough to see that it runs."""

    quick: bool = False
    earlier: str = "9b9edaa396ff"
    """The commit that the paper studies are set against; this one is release 0.2.0."""

    def pick(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    @property
    def cells(self) -> int:
        return self.pick(502, 40)


@dataclass(frozen=True)
class Row:
    """Our figure, what it is set against, and whether the two did the same work."""

    work: str
    ours: float
    against: str
    theirs: float
    goal: float | None = None
    """The least ratio of theirs to ours that we aim for."""
    check: str = ""
    agrees: bool = True
    unit: str = "s"

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours


@cache
def problem(cells: int, number: int, gauges: int = 199, width_km: float = 560.0) -> Observations:
    """Patchy rain under a noisy radar, with a network of its own for each ``number``."""
    rng = np.random.default_rng(number)
    grid = Grid.regular(cells, cells, width_km / cells)
    amount, wet, noise = (turning_bands(CORRELATION, grid, rng) for _ in range(3))
    rain = np.exp(0.8 * amount) * (wet > -0.5)
    points = rng.uniform(0, width_km, (gauges, 2))
    return Observations(points, grid.read(rain, points), radar=rain * np.exp(0.4 * noise), grid=grid)


def timed(work: Callable[[Any], Any], inputs: list[Any]) -> tuple[float, Any]:
    """The median seconds over all inputs but the first, which warms up; and the result for the second."""
    work(inputs[0])
    seconds, results = [], []
    for each in inputs[1:]:
        start = time.perf_counter()
        results.append(work(each))
        seconds.append(time.perf_counter() - start)
        del results[1:]
    return statistics.median(seconds), results[0]


def problems(size: Size, repeats: int) -> list[Observations]:
    """One to warm up on, then that many to time."""
    return [problem(size.cells, number) for number in range(size.pick(repeats, 1) + 1)]


def compared(ours: Any, theirs: Any, tolerance: float = 1e-8) -> dict[str, Any]:
    """The check of a row whose two sides must give the same numbers."""
    difference = float(np.max(np.abs(np.asarray(ours) - np.asarray(theirs))))
    return {"check": f"largest difference {difference:.0e}", "agrees": difference <= tolerance}
