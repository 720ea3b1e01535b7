"""Times and lengths of time, among them calendar months.

A stamp ends its interval, in UTC. Stamps and lengths are NumPy values in whole seconds.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.errors import InputError

Times = NDArray[np.datetime64]

# Sums are rounded, so that ten steps of 0.01 mm reach a threshold of 0.1 mm.
SUM_DECIMALS = 11

EPOCH = np.datetime64(0, "s")
SECOND = np.timedelta64(1, "s")
ONE_DAY = np.timedelta64(86400, "s")
MONTH = np.timedelta64(2_629_746, "s")
"""A calendar month, as the mean length of the Gregorian ones, so that it compares with other lengths.

Use ``shifted`` to add it to a time.
"""
YEAR = 12 * MONTH

_SECONDS = {
    r"s|secs?|seconds?": 1,
    r"m|mins?|minutes?": 60,
    r"h|hrs?|hours?": 3600,
    r"d|days?": 86400,
}
_MONTHS = {r"mo|mons?|months?": 1, r"y|yrs?|years?": 12}


def known_interval(text: str) -> np.timedelta64 | None:
    """The length of time that a text spells, or None."""
    match = re.fullmatch(r"(\d*\.?\d+) ?([a-z]+)", text.strip().lower())
    # A capital M means months in pandas and in ISO 8601.
    if match and not re.search(r"\d ?M$", text.strip()):
        for pattern, seconds in _SECONDS.items():
            if re.fullmatch(pattern, match[2]) and (length := round(float(match[1]) * seconds)):
                return np.timedelta64(length, "s")
        for pattern, months in _MONTHS.items():
            if re.fullmatch(pattern, match[2]) and re.fullmatch(r"[1-9]\d{0,3}", match[1]):
                return int(match[1]) * months * MONTH
    return None


def parse_interval(text: str) -> np.timedelta64:
    """A length of time such as ``5min``, ``1h``, ``1d``, ``1mo`` or ``1y``."""
    interval = known_interval(text)
    if interval is None:
        raise InputError(f"{text!r} is not a length of time. Write it like 30s, 5min, 1h, 1d, 1mo or 1y.")
    return interval


def format_interval(interval: np.timedelta64) -> str:
    """The shortest spelling that ``parse_interval`` reads back.

    >>> format_interval(parse_interval("1.5 hours"))
    '90min'
    """
    units = {"y": YEAR, "mo": MONTH, "d": ONE_DAY, "h": 3600 * SECOND, "min": 60 * SECOND, "s": SECOND}
    name = next(name for name, size in units.items() if not interval % size)
    return f"{interval // units[name]}{name}" if interval else "0s"


def format_mm(depth: float) -> str:
    """A depth for a message, to a tenth of a mm or to two digits."""
    return f"{depth:,.1f} mm" if depth >= 1 else f"{round(depth, 4):.2g} mm"


def counted(count: int, noun: str) -> str:
    """Such as ``1 step`` or ``1,440 steps``."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def is_calendar(interval: np.timedelta64 | None) -> bool:
    """Whether an interval is a number of calendar months."""
    return interval is not None and bool(interval >= MONTH) and not interval % MONTH


def nearest_month(times: Any) -> Any:
    """The month whose start is nearest to each time."""
    return (times + 15 * ONE_DAY).astype("datetime64[M]")


def shifted(times: Any, interval: np.timedelta64, count: Any) -> Any:
    """Times moved on by ``count`` intervals. Months keep the distance from the nearest month's start.

    >>> format_time(shifted(np.datetime64("2024-02-29T23:50"), MONTH, -1))
    '2024-01-31 23:50'
    """
    if not is_calendar(interval):
        return times + count * interval
    month = nearest_month(times)
    return (month + count * (interval // MONTH)).astype("datetime64[s]") + (times - month)


def parse_clock(text: str) -> np.timedelta64:
    """The time since midnight of ``08:00``, or since the full hour of ``:50``."""
    match = re.fullmatch(r"([01]?\d|2[0-4])?:([0-5]\d)", text.strip())
    if match is None:
        raise InputError(f"{text!r} is not a time of day. Write it like 08:00, or :50 for each hour.")
    return np.timedelta64(int(match[1] or 0) * 3600 + int(match[2]) * 60, "s")


def parse_ending(text: str) -> np.timedelta64 | np.datetime64:
    """A time of day; or for a day of the year such as ``09-30`` or ``10-01``, the month that then starts."""
    if not (match := re.fullmatch(r"(0[1-9]|1[0-2])-(\d\d)", text.strip())):
        return parse_clock(text)
    month = np.datetime64(f"1970-{match[1]}")
    if match[2] != "01" and int(match[2]) < (month + 1 - month.astype("datetime64[D]")).astype(int):
        raise InputError(f"{text!r} is not the end of a month. Write it like 09-30, with the month first.")
    return month if match[2] == "01" else month + 1


def format_time(time: np.datetime64) -> str:
    """A stamp as ``2021-08-23 09:50``, with seconds only if it has some."""
    return str(time.astype("datetime64[s]")).replace("T", " ").removesuffix(":00")


def describe_steps(count: int, times: Times | None, interval: np.timedelta64 | None) -> str:
    """Such as ``12 steps of 5min, ending 2021-08-23 08:50 to 2021-08-23 09:45 UTC``."""
    text = f"{count} step{'s' * (count != 1)}" + (
        "" if interval is None else f" of {format_interval(interval)}"
    )
    if times is None or not count:
        return f"{text} without times"
    return f"{text}, ending {' to '.join(dict.fromkeys(map(format_time, times[[0, -1]])))} UTC"


def as_times(times: ArrayLike) -> Times:
    """Stamps rounded to the second, which undoes their storage as fractions of hours or days."""
    exact = np.asarray(times, dtype="datetime64[ms]")
    return (exact + np.timedelta64(500, "ms")).astype("datetime64[s]")


def infer_step(times: ArrayLike) -> np.timedelta64 | None:
    """The time step of stamps that may have gaps; None for a single stamp.

    It is the shortest spacing, and every other spacing must be a multiple of it.
    """
    stamps = np.unique(as_times(times))
    if len(stamps) < 2:
        return None
    spacings = np.diff(stamps)
    step = spacings.min()
    odd = np.flatnonzero(spacings % step)
    if odd.size:
        shortest = int(spacings.argmin())
        raise InputError(
            f"the time steps are uneven: {format_interval(step)} after {format_time(stamps[shortest])}, but "
            f"{format_interval(spacings[odd[0]])} after {format_time(stamps[odd[0]])}. "
            "Give the length of time that each value covers with --interval."
        )
    return step
