"""The motion between scans: one shift for the whole field, then local departures from it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Bools, Floats, Ints
from estimators.grid import Grid
from estimators.motion.flow import NODE, local_shifts
from estimators.motion.matching import Overlaps, overlaps
from estimators.motion.scans import check_minutes, checked_scans
from estimators.motion.standing import standing_edges, without_lone_patches, without_whole_patches

Outcome = Literal["tracked", "borrowed", "unmatched", "dry", "missing"]

FASTEST_KMH = 160.0
_BLOCK_KM = 2.0
_LEAST_BLOCKS = 32
_LEAST_MATCH = 0.15
_NEIGHBOR_WEIGHT = 0.5
_RUN_STEPS, _LEAST_RUN_STEPS = 6, 3
"""Scans are worked on in runs: long enough to show what stands, and short enough for it to last."""
_SLIGHT_SHARE = 0.1
"""If all but this share of the rain is known to stand, it is no failure that the rest shows no motion."""


@dataclass(frozen=True, eq=False)
class Motion:
    """How the rain moved between two scans.

    Attributes
    ----------
    east_kmh
        The eastward velocity at each cell, ``[y, x]`` in km/h.
    north_kmh
        The northward velocity.
    speed_kmh
        The speed of the mean velocity of the cells with rain.
    direction_deg
        The direction that it moves toward, counterclockwise from east.
    outcome
        ``"tracked"``, or why the motion is NaN: ``"dry"``, ``"missing"`` or ``"unmatched"``.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import Grid
    >>> from estimators.motion import estimate_motion
    >>> estimate_motion(np.zeros((4, 6)), np.zeros((4, 6)), Grid.regular(6, 4), step_min=5).outcome
    'dry'
    """

    east_kmh: Floats
    north_kmh: Floats
    speed_kmh: float
    direction_deg: float
    outcome: Outcome


@dataclass(frozen=True, eq=False)
class Pair:
    """Two successive scans, and the shift ``[north or east, y, x]`` in cells from one to the other."""

    before: Floats
    after: Floats
    shift: Floats
    outcome: Outcome
    moving: Floats
    """The part of each scan that follows the shift, as ``[before or after, y, x]``."""


def estimate_motion(before: ArrayLike, after: ArrayLike, grid: Grid, step_min: float) -> Motion:
    """The velocity of the rain at each cell, from two scans ``[y, x]`` that are ``step_min`` minutes apart.

    The peak of the cross-correlation (Leese et al. 1971) gives one vector of up to 160 km/h along each axis,
    and optical flow (Lucas and Kanade 1981) the local departures from it. NaN marks a missing cell.

    The scans ``before`` and ``after`` are rates in mm/h on the ``grid``. All their rain counts, so an echo
    that stands still slows the motion near it. ``accumulate`` sets such echoes aside first.

    >>> grid = Grid.regular(60, 40)
    >>> x, y = np.meshgrid(grid.x, grid.y)
    >>> before, after = (np.exp(-((x - east) ** 2 + (y - 20) ** 2) / 18) for east in (20, 30))
    >>> round(estimate_motion(before, after, grid, step_min=15).speed_kmh)
    40
    """
    check_minutes(step_min, "step_min")
    scans = np.array(list(checked_scans([before, after], grid)))
    tracker = _Tracker(grid, step_min)
    (nodes,), (outcome,) = tracker.follow(scans)
    if outcome != "tracked":
        return Motion(np.full(grid.shape, np.nan), np.full(grid.shape, np.nan), np.nan, np.nan, outcome)
    north, east = (
        tracker.at_cells(nodes) * (np.array([grid.dy_km, grid.dx_km]) * 60 / step_min)[:, None, None]
    )
    wet = (scans > 0).any(axis=0)
    mean = complex(east[wet].mean(), north[wet].mean())
    return Motion(east, north, abs(mean), float(np.angle(mean, deg=True) % 360), outcome)


def tracked_pairs(scans: Iterable[Floats], grid: Grid, step_min: float) -> Iterator[Pair]:
    """Each pair of successive scans, with its motion and standing rain. Ten scans at most are read ahead."""
    tracker = _Tracker(grid, step_min)
    for run in _runs(iter(scans)):
        moving, edges, nodes, outcomes = _moving_rain(run, tracker)
        for index, outcome in enumerate(outcomes):
            pair = slice(index, index + 2)
            shows_nothing = outcome in ("dry", "unmatched")
            if shows_nothing and np.nansum(moving[pair]) < _SLIGHT_SHARE * np.nansum(run[pair]):
                outcome = "tracked"
            shift = _stopped_near(edges, tracker.at_cells(nodes[index]))
            yield Pair(run[index], run[index + 1], shift, outcome, moving[pair])


def _stopped_near(edges: Bools, shift: Floats) -> Floats:
    """The shift, but zero at the cells that would take rain from across a standing edge."""
    from estimators.motion.loops import path_means

    if not edges.any():
        return shift
    marks = edges.astype(np.float64)
    return np.where(path_means(marks, marks, shift, 0.0, 1.0, 0) > 0, 0.0, shift)


def _moving_rain(scans: Floats, tracker: "_Tracker") -> tuple[Floats, Bools, Floats, list[Outcome]]:
    """The scans less their standing rain, and the standing edges, shifts and outcomes of what is left."""
    rest = without_lone_patches(scans)
    if len(scans) == 2:
        # In one step, rain that stays behind cannot be told from rain that grows and dies.
        return rest, np.zeros(tracker.shape, np.bool_), *tracker.follow(rest)
    edges = standing_edges(rest)
    # Edges would hold the flow still around them, so they are hidden until their patches are out.
    nodes, outcomes = tracker.follow(rest, hidden=edges)
    if edges.any():
        moving, left = without_whole_patches(rest, tracker.at_cells(nodes.mean(axis=0)), edges)
        nodes, outcomes = tracker.follow(moving, hidden=left)
    return *without_whole_patches(rest, tracker.at_cells(nodes.mean(axis=0)), edges), nodes, outcomes


def _runs(scans: Iterator[Floats]) -> Iterator[Floats]:
    """Runs ``[scan, y, x]``, each of which starts with the last scan of the one before."""
    held = list(islice(scans, _RUN_STEPS + _LEAST_RUN_STEPS + 1))
    while len(held) > _RUN_STEPS + _LEAST_RUN_STEPS:
        yield np.array(held[: _RUN_STEPS + 1])
        held = [*held[_RUN_STEPS:], *islice(scans, _RUN_STEPS)]
    if len(held) > 1:
        yield np.array(held)


class _Tracker:
    """Finds the motion in blocks of cells, as far as the fastest rain can reach in a step."""

    def __init__(self, grid: Grid, step_min: float) -> None:
        cell_km, shape = np.array([grid.dy_km, grid.dx_km]), np.array(grid.shape)
        far = np.minimum(FASTEST_KMH * step_min / 60 / cell_km, shape * 0.75)
        self.shape, self.step_min = grid.shape, step_min
        block = np.minimum(np.round(_BLOCK_KM / cell_km), shape // _LEAST_BLOCKS)
        self.block = np.maximum(block, 1).astype(np.int64)
        self.reach = np.minimum(np.ceil(far / self.block), (shape - 1) // self.block).astype(np.int64)

    def follow(self, scans: Floats, hidden: Bools | None = None) -> tuple[Floats, list[Outcome]]:
        """For each pair of scans, its shift in blocks at the nodes of the flow, and its outcome."""
        from estimators.motion.loops import block_means

        # The fourth root keeps the heaviest cores, which are short-lived, from deciding the match.
        patterns = [np.sqrt(np.sqrt(block_means(scan, *self.block))) for scan in scans]
        if hidden is not None:
            blocks = block_means(hidden.astype(np.float64), *self.block) > 0
            patterns = [np.where(blocks, np.nan, pattern) for pattern in patterns]
        scores = _matches(patterns, self.reach)
        starts, outcomes = np.zeros((len(scores), 2)), []
        # Of equal peaks, as along a straight band, the slowest is taken.
        north, east = np.ogrid[-self.reach[0] : self.reach[0] + 1, -self.reach[1] : self.reach[1] + 1]
        handicap = 1e-6 * np.hypot(north, east)
        for index, score in enumerate(scores):
            # Showers look alike, so a false peak is common. It is seldom false in the adjacent pairs too.
            adjacent = [scores[other] for other in (index - 1, index + 1) if 0 <= other < len(scores)]
            pooled = score + _NEIGHBOR_WEIGHT * sum(adjacent)
            peak = np.unravel_index((pooled - handicap).argmax(), pooled.shape)
            outcomes.append(_outcome(patterns[index], patterns[index + 1], score[peak], pooled[peak]))
            if outcomes[-1] in ("tracked", "borrowed"):
                starts[index] = peak - self.reach
        tracked = [index for index, outcome in enumerate(outcomes) if outcome == "tracked"]
        return local_shifts(patterns, starts, tracked, self.step_min), outcomes

    def at_cells(self, nodes: Floats) -> Floats:
        """The shift in cells at each cell."""
        from estimators.motion.loops import spread

        return spread(nodes * self.block[:, None, None], self.shape, *(NODE * self.block))


def _matches(patterns: list[Floats], reach: Ints) -> list[Floats]:
    """How well each pattern agrees with the next at each shift."""
    energies = [float(np.nansum(pattern**2)) for pattern in patterns]
    if not any(energies):
        return [np.zeros(2 * reach + 1)] * (len(patterns) - 1)
    return [
        _match(sums, *pair) for sums, pair in zip(overlaps(patterns, reach), pairwise(energies), strict=True)
    ]


def _match(sums: Overlaps, first: float, second: float) -> Floats:
    """The correlation of two patterns, whose summed squares are ``first`` and ``second``."""
    if not (first and second):
        return np.zeros(sums.count.shape)
    # A small overlap correlates well by chance, so it counts for less.
    rain = np.sqrt(np.abs(sums.first_squares / first * sums.second_squares / second))
    share = np.minimum(rain, sums.count / max(sums.count.max(), 1))
    return sums.correlation() * np.sqrt(share)


def _outcome(before: Floats, after: Floats, own_match: float, pooled_match: float) -> Outcome:
    if np.isnan(before + after).all():
        return "missing"
    if not (before > 0).any() and not (after > 0).any():
        return "dry"
    if own_match >= _LEAST_MATCH:
        return "tracked"
    return "borrowed" if pooled_match >= _LEAST_MATCH else "unmatched"
