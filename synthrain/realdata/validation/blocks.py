"""Blocks of time or of space, whose errors are near enough to independent to be resampled."""

from dataclasses import dataclass

import numpy as np

from estimators import InputError
from estimators.arrays import Floats, Ints
from synthrain.files.time.intervals import Times, format_interval, is_calendar, known_interval

_HOUR = np.timedelta64(3600, "s")
# Errors stay alike for as long as one storm lasts.
_SHORTEST = 6 * _HOUR
_ROUGH = " With so few blocks they are rough, and may be far too narrow."
_LEAST_WET_BLOCKS, _MOST_TIME_BLOCKS, _MOST_SPACE_BLOCKS, _GAUGES_A_BLOCK = 10, 100, 32, 10


@dataclass(frozen=True, eq=False)
class Blocks:
    """A gauge's value at a step is in block ``of_step[step] + of_gauge[gauge]``; one of the two is all 0."""

    of_step: Ints
    of_gauge: Ints
    unit: str
    note: str


def choose_blocks(
    points: Floats, values: Floats, times: Times | None, interval: np.timedelta64 | None, asked: str | None
) -> Blocks:
    """Blocks of time if enough of them have rain, else of space. ``asked`` is a length of time or `space`."""
    length = None if asked in (None, "space") else known_interval(str(asked))
    if asked not in (None, "space") and (length is None or times is None):
        raise InputError(f"--block takes space or, for data with times, a length such as 1d; not {asked!r}.")
    if times is not None and asked != "space":
        step = _HOUR if interval is None else interval
        if length is None:
            unit = max(_SHORTEST, step)
            length = unit * int(np.ceil(len(times) * step / _MOST_TIME_BLOCKS / unit))
        # Calendar months are counted at their mean length, so that they fall evenly into blocks.
        since = (
            step * np.rint((times - times[0]) / step).astype(int) if is_calendar(step) else times - times[0]
        )
        of_step = np.unique(since // length, return_inverse=True)[1]
        wet = len(np.unique(of_step[(values > 0).any(axis=1)]))
        if asked is not None or wet >= min(_LEAST_WET_BLOCKS, max(len(points), 2)):
            note = (
                f"Intervals come from a bootstrap of {of_step[-1] + 1} blocks of time, of "
                f"{format_interval(length)} each; {wet} of them have rain. They hold for these gauges."
                + _ROUGH
                * (wet < _LEAST_WET_BLOCKS)
            )
            return Blocks(of_step, np.zeros(len(points), np.int64), "blocks of time", note)
    places, of_gauge = np.unique(points, axis=0, return_inverse=True)
    count = int(np.clip(len(places) // _GAUGES_A_BLOCK, min(len(places), 10), _MOST_SPACE_BLOCKS))
    size = round(len(points) / count)
    why = "" if asked else ", as there are too few wet steps for blocks of time"
    note = (
        f"Intervals come from a bootstrap of {count} blocks of space, of about {size} "
        f"gauge{'s' * (size != 1)} each{why}. They hold for this rain only; other storms may rank the "
        "methods otherwise." + _ROUGH * (count < _LEAST_WET_BLOCKS)
    )
    return Blocks(
        np.zeros(len(values), np.int64), _tiles(places, count)[of_gauge.ravel()], "blocks of space", note
    )


def _tiles(points: Floats, count: int) -> Ints:
    """Compact groups of equal size, by cutting across the longer side again and again."""
    tiles = np.zeros(len(points), np.int64)
    if count > 1:
        order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
        low, high = np.split(order, [len(points) * (count // 2) // count])
        tiles[low] = _tiles(points[low], count // 2)
        tiles[high] = count // 2 + _tiles(points[high], count - count // 2)
    return tiles
