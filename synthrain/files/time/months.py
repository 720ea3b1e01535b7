"""Values that cover calendar months or years: how to know them, and when each of them ends."""

import re

import numpy as np

from estimators.errors import InputError
from synthrain.files.time.intervals import (
    EPOCH,
    MONTH,
    ONE_DAY,
    YEAR,
    Times,
    format_interval,
    format_time,
    is_calendar,
    nearest_month,
    shifted,
)
from synthrain.files.time.windows import Anchor, anchor_time

# Fewer stamps than this may fall a month apart by chance.
_SURE_FROM = 6


def calendar_step(times: Times) -> np.timedelta64 | None:
    """``MONTH`` or ``YEAR``, if the stamps are spaced so. They may have gaps.

    Monthly stamps all stand on the first day, the last day or the middle of the month, at one time of day,
    and they are many or mostly follow one another. Scattered storms seldom do all that.

    >>> format_interval(calendar_step(np.array(["2024-01-31", "2024-02-29", "2024-03-31"], "datetime64[s]")))
    '1mo'
    """
    stamps = np.unique(times)
    if len(stamps) < 2:
        return None
    days = (stamps - stamps.astype("datetime64[M]")) // ONE_DAY + 1
    # The middle of a month is midnight or noon, and summer time moves a stamp by an hour.
    half_day = ONE_DAY // 2
    drift = (stamps - stamps[0] + half_day // 2) % half_day - half_day // 2
    if np.abs(drift).max() > np.timedelta64(1, "h"):
        return None
    if _at_month_ends(stamps):
        months = nearest_month(stamps).astype(np.int64)
    elif np.isin(days, (14, 15, 16, 17)).all():
        months = stamps.astype("datetime64[M]").astype(np.int64)
    else:
        return None
    shortest = np.diff(months).min()
    if shortest == 12 and _at_month_ends(stamps) and not np.any(months % 12):
        return YEAR
    is_dense = (np.diff(months) == 1).mean() > 0.5
    is_long = len(months) >= _SURE_FROM and np.gcd.reduce(np.diff(months)) == 1
    return MONTH if shortest >= 1 and (is_dense or is_long) else None


def bounded_step(starts: Times, ends: Times, warnings: list[str]) -> np.timedelta64 | None:
    """The number of calendar months that each of these intervals covers, if they all cover the same."""
    months = np.unique(np.rint((ends - starts) / MONTH))
    if len(months) > 1 or months[0] < 1 or np.abs(starts - nearest_month(starts)).max() > 2 * ONE_DAY:
        return None
    step = MONTH * int(months[0])
    misfit = np.abs(shifted(starts, step, 1) - ends).max()
    if not misfit:
        return step
    # Some files end a month at the start of its last day, and some models give February 30 days.
    if len(starts) == 1 or misfit > 2 * ONE_DAY * months[0]:
        return None
    warnings.append(
        f"its steps are taken as {format_interval(step)} of the real calendar, although their bounds differ "
        f"from that by up to {format_interval(misfit)}. Depths are kept, and rates last for the real time."
    )
    return step


def calendar_ends(
    times: Times,
    interval: np.timedelta64,
    stamps: str | None,
    ending: Anchor,
    notes: list[str],
    warnings: list[str],
    *,
    is_guess: bool,
) -> Times:
    """When the months or years that these stamps name end: at midnight UTC, or else at ``ending``.

    ``is_guess`` says that the interval comes from the stamps alone.
    """
    name, doubts = {"1mo": "month", "1y": "year"}.get(format_interval(interval)), list[str]()
    offset: np.timedelta64 = 0 * ONE_DAY
    if _at_month_ends(times):
        edges = nearest_month(times).astype("datetime64[s]")
        on_first_day = bool((times >= edges).all())
        marks = stamps or ("start" if on_first_day else "end")
        ends = shifted(edges, interval, 1) if marks == "start" else edges
        if stamps == "end" and _is_time_of_reading(times - edges):
            offset = times[0] - edges[0]
        if stamps is None and on_first_day:
            doubts.append(
                f"stamps on the first of a month are taken to start a sum of {format_interval(interval)}. "
                "Confirm this with --stamps start, or give --stamps end. If each is one day's rain, give "
                "--interval 1d."
            )
    elif name:
        unit = "datetime64[M]" if name == "month" else "datetime64[Y]"
        ends = (times.astype(unit) + 1).astype("datetime64[s]")
    else:
        raise InputError(
            f"sums of {format_interval(interval)} need stamps on the first or last day of a month, unlike "
            f"{format_time(times[0])}. Correct --interval."
        )
    if len(np.unique(ends)) < len(np.unique(times)):
        raise InputError(f"several stamps name the same {name or 'months'}. Correct --interval.")
    if is_guess and not (doubts or stamps) and len(np.unique(times)) < _SURE_FROM:
        doubts.append(
            f"its few stamps are taken to name sums of {format_interval(interval)}. Confirm this with "
            f"--interval {format_interval(interval)}, or give the time that each value covers."
        )
    warnings += doubts
    if isinstance(ending, np.timedelta64):
        offset = anchor_time(ending, interval) - EPOCH
    ends = ends + offset
    first = ends.min()
    notes.append(
        f"each value covers {format_interval(interval)} of the calendar; the first runs from "
        f"{format_time(shifted(first, interval, -1))} to {format_time(first)} UTC (--ending)"
    )
    return ends


def length_ratios(ends: Times, interval: np.timedelta64 | None, per: np.timedelta64 | None) -> np.ndarray:
    """What turns the depth of a mean month into that of each real one, for a rate ``per`` hour or day."""
    if interval is None or per is None or not is_calendar(interval) or is_calendar(per):
        return np.ones(len(ends))
    return (ends - shifted(ends, interval, -1)) / interval


def month_in(name: str, interval: np.timedelta64 | None) -> np.datetime64 | None:
    """For monthly sums, the start of the last month in a file's name; for yearly ones, of the last year.

    >>> format_time(month_in("chirps-v2.0.2020.07.tif", MONTH))
    '2020-07-01 00:00'
    """
    if not is_calendar(interval):
        return None  # Six digits may as well be a day with a short year.
    month = "()" if interval == YEAR else r"[-_.]?(0[1-9]|1[0-2])"
    found = re.findall(rf"(?<!\d)((?:1[89]|20)\d\d){month}(?!\d)", name)
    return np.datetime64(f"{found[-1][0]}-{found[-1][1] or '01'}-01", "s") if found else None


def _is_time_of_reading(offsets: np.ndarray) -> bool:
    """Whether stamps lie at one round time near the ends of months, unlike a bare last day or its 23:59."""
    is_round = not offsets[0] % np.timedelta64(5, "m")
    return bool(is_round and (offsets == offsets[0]).all() and abs(offsets[0]) < ONE_DAY)


def _at_month_ends(times: Times) -> bool:
    """Whether all the times lie on the first or the last day of a month."""
    offsets = times - nearest_month(times)
    return bool(((offsets >= -ONE_DAY) & (offsets < ONE_DAY)).all())
