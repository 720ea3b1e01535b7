"""Time zones: fixed offsets, and clocks that change in summer."""

import datetime
import re
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats, Ints

Flags = NDArray[np.bool_]
_NONE = datetime.timedelta(0)
# Abbreviations that stand for one offset only: CST, IST and BST do not.
_HOURS_EAST = {
    "utc": 0,
    "gmt": 0,
    "ut": 0,
    "z": 0,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "jst": 9,
    "aest": 10,
}
_HOURS_EAST |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}


def zone_offset(text: str) -> float | None:
    """Seconds east of UTC for a zone with one offset all year.

    >>> zone_offset("UTC-05:30"), zone_offset("MEZ"), zone_offset("local")
    (-19800.0, 3600.0, None)
    """
    words = text.lower().strip("() ")
    if words in _HOURS_EAST:
        return 3600.0 * _HOURS_EAST[words]
    match = re.fullmatch(r"(?:utc|gmt)? ?([-+]) ?(0?\d|1[0-4])(?::?([0-5]\d))?", words)
    return match and float(f"{match[1]}1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)


def standard_time(zone: str, seconds: int) -> str:
    """A zone's offset outside summer time, as ``zone_offset`` reads it.

    >>> standard_time("America/St_Johns", 1_720_000_000)
    'UTC-03:30'
    """
    time = datetime.datetime(1970, 1, 1, tzinfo=ZoneInfo(zone)) + datetime.timedelta(seconds=seconds)
    east = (time.utcoffset() or _NONE) - max(time.dst() or _NONE, _NONE)
    return str(datetime.timezone(east))


def local_offsets(
    seconds: Ints, series: Ints, zone: str, *, tips: bool = False
) -> tuple[Floats, Flags] | None:
    """Seconds east of UTC for local times in a zone such as Europe/Berlin; None if there is no such zone.

    The offset is NaN for a time that the clocks skip. When they go back, an hour occurs twice, and the order
    of the rows of each ``series`` tells which is meant. The second result marks the rows where it does not;
    they are taken as summer time. Only ``tips`` may share a stamp without being an hour apart.
    """
    import pandas as pd

    try:
        rules = ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        return None
    local = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    summer, winter = (
        (
            local
            - local.tz_localize(rules, ambiguous=np.full(len(local), dst), nonexistent="NaT").tz_convert(None)
        )
        .total_seconds()
        .to_numpy()
        for dst in (True, False)
    )
    # Ireland's rules call winter the exception.
    summer, winter = np.maximum(summer, winter), np.minimum(summer, winter)
    twice, later, doubtful = summer > winter, np.zeros(len(local), bool), np.zeros(len(local), bool)
    for one in np.unique(series[twice]):
        own = np.flatnonzero(series == one)
        direction = _direction(seconds[own][~twice[own]])
        own = own[twice[own]][:: direction or 1]
        years = local[own].year
        for rows in (own[years == year] for year in np.unique(years)):
            later[rows], settled = _second_pass(seconds[rows], tips)
            doubtful[rows] = not (settled and direction)
    return np.where(later, winter, summer), doubtful


def _direction(seconds: Ints) -> int:
    """1 for rows that run forward in time, -1 for the newest first, and 0 for rows in no clear order."""
    steps = np.sign(np.diff(seconds))
    net = int(steps.sum())
    return int(np.sign(net)) if 2 * abs(net) >= np.count_nonzero(steps) else 0


def _second_pass(seconds: Ints, tips: bool) -> tuple[Flags, bool]:
    """Which rows of a repeated hour come after the clocks went back, and whether the rows show it."""
    back = np.diff(seconds, prepend=seconds[0]) < 0
    if back.sum() == 1:
        return np.cumsum(back) > 0, True
    if tips:
        return np.zeros(len(seconds), bool), False
    # Hourly rows, and rows sorted by their local time, give each stamp twice.
    _, first, counts = np.unique(seconds, return_index=True, return_counts=True)
    return ~np.isin(np.arange(len(seconds)), first), bool((counts == 2).all())
