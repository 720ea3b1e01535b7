"""Rain depths from a sequence of scans."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.grid import Grid
from estimators.motion.scans import check_minutes, checked_scans
from estimators.motion.tracking import Pair, tracked_pairs


def accumulate(
    rates: Iterable[ArrayLike],
    grid: Grid,
    step_min: float = 15,
    advect: bool = True,
    *,
    sums: bool = False,
    frame_min: float | None = None,
    counts: Counter[str] | None = None,
) -> Floats:
    """The depth in mm from the first scan to the last, summed along the motion of the rain.

    Between two scans the first is moved forward and the second backward, and the nearer in time weighs more
    (Anagnostou and Krajewski 1999). Rain that stands still, such as clutter, is summed in place. A cell that
    is missing in any scan is missing in the result.

    Parameters
    ----------
    rates
        Scans ``[y, x]`` in mm/h, with NaN for missing cells: an array ``[scan, y, x]`` or any iterable.
        They are read once, and only about ten are held at a time.
    grid
        Their grid.
    step_min
        The minutes from one scan to the next.
    advect
        Whether to follow the motion. If not, the result is the trapezoid sum at each cell.
    sums
        Whether each field is the mean rate over a step, and not an instant. Each then stands at the middle
        of its step, and the depth is that of all the steps.
    frame_min
        Add up frames this many minutes apart, as a radar that scanned so often would. Use it to compare the
        result with a sum of such scans. By default the rain is followed continuously.
    counts
        A ``Counter`` that gains one for each pair of scans: under ``"tracked"``; ``"borrowed"`` if the
        adjacent pairs gave the motion; ``"unmatched"`` if none was found and the sum is plain; ``"dry"``; or
        ``"missing"``.

    Examples
    --------
    A shower moves 20 km between two scans, and so passes a cell at which neither saw rain.

    >>> grid = Grid.regular(60, 40)
    >>> x, y = np.meshgrid(grid.x, grid.y)
    >>> rates = [10.0 * (np.hypot(x - east, y - 20) < 4) for east in (20, 40)]
    >>> [round(float(accumulate(rates, grid, 15, advect)[20, 30]), 1) for advect in (False, True)]
    [0.0, 1.0]
    """
    check_minutes(step_min, "step_min")
    frames = _frames(step_min, frame_min, sums)
    scans = checked_scans(rates, grid)
    opening = list(islice(scans, 2))
    if len(opening) < (1 if sums else 2):
        raise InputError(
            f"a depth needs at least {'one sum' if sums else 'two scans, one at each end of its interval'}, "
            f"but there {'is one' if opening else 'are none'}. Give the rates as [scan, y, x]."
        )
    moving = advect and len(opening) > 1
    scans = chain(opening, scans)
    if moving:
        overhang = 0.5 if sums else 0.0
        pairs = _counted(tracked_pairs(scans, grid, step_min), Counter() if counts is None else counts)
        return depth_along_motion(pairs, step_min, (overhang, overhang), frames)
    means = scans if sums else ((before + after) / 2 for before, after in pairwise(scans))
    return sum(means, np.zeros(grid.shape)) * (step_min / 60)


def depth_along_motion(
    pairs: Iterable[Pair],
    step_min: float,
    overhang: tuple[float, float] = (0.0, 0.0),
    frames: int | None = None,
) -> Floats:
    """The depth in mm of one or more successive pairs of scans in mm/h.

    The interval starts ``overhang[0]`` steps before the first scan and ends ``overhang[1]`` steps after the
    last. Beyond a scan its rain moves on unchanged. An overhang between -1 and 0 leaves out part of a step.
    """
    total, start = np.zeros(()), -overhang[0]
    for pair, following in pairwise(chain(pairs, [None])):
        assert pair is not None
        stop = 1.0 if following else 1 + overhang[1]
        # The weights of the scans bend at their own times, so the parts are summed apart.
        for part in pairwise(sorted({start, max(start, 0.0), min(stop, 1.0), stop})):
            total = total + (_between(pair, *part) if frames is None else _in_frames(pair, frames))
        start = 0.0
    return total * (step_min / 60)


def _counted(pairs: Iterable[Pair], counts: Counter[str]) -> Iterator[Pair]:
    for pair in pairs:
        counts[pair.outcome] += 1
        yield pair


def _between(pair: Pair, start: float, stop: float, frames: int = 0) -> Floats:
    from estimators.motion.loops import path_means

    first, second = pair.moving
    later = min(max((start + stop) / 2, 0.0), 1.0)
    standing = (1 - later) * (pair.before - first) + later * (pair.after - second)
    return (stop - start) * (standing + path_means(first, second, pair.shift, start, stop, frames))


def _in_frames(pair: Pair, frames: int) -> Floats:
    """The trapezoid sum of the two scans and the frames between them."""
    ends = (pair.before + pair.after) / (2 * frames)
    return ends + _between(pair, 0.5 / frames, 1 - 0.5 / frames, frames - 1) if frames > 1 else ends


def _frames(step_min: float, frame_min: float | None, sums: bool) -> int | None:
    if frame_min is None:
        return None
    check_minutes(frame_min, "frame_min")
    if sums:
        raise InputError("frame_min is for instants, and sums have no frames. Leave out frame_min or sums.")
    frames = round(step_min / frame_min)
    if not np.isclose(frames * frame_min, step_min):
        raise InputError(f"frame_min must divide step_min, but {frame_min:g} does not divide {step_min:g}.")
    return frames
