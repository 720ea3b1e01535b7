"""What a series of stamps shows about the intervals behind it. All times are in seconds since 1970."""

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats, Ints
from synthrain.files.time.dates import DAY
from synthrain.files.time.intervals import SUM_DECIMALS, Times, shifted
from synthrain.files.time.windows import interval_numbers

DATES_ASSUMED = (
    "daily stamps at midnight are taken as dates, so each starts its day. "
    "Confirm this with --stamps start, or give --stamps end."
)


def closed(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Bounds that leave no second or minute between two intervals, as 00:00 to 00:59:59 does.

    >>> [edges.tolist() for edges in closed(np.array([0, 3601]), np.array([3599, 7200]))]
    [[0, 3600], [3600, 7200]]
    """
    for slack, round_lengths in ((1, (60,)), (60, (600, 900))):
        short = np.any([(ends - starts + slack) % length == 0 for length in round_lengths], axis=0)
        if slack == 1 or short.all():
            late = starts % (5 * slack) == slack
            starts, ends = starts - slack * (short & late), ends + slack * (short & ~late)
    return starts, ends


def are_dates(seconds: Ints) -> bool:
    """Whether stamps are midnights a day apart, which is how most containers store bare dates."""
    days = np.unique(seconds)
    return len(days) > 1 and not np.any(days % DAY) and np.diff(days).min() == DAY


def spacings(seconds: Ints, series: Ints) -> Ints:
    """The times between the distinct stamps of each series."""
    order = np.lexsort((seconds, series))
    gaps = np.diff(seconds[order])[np.diff(series[order]) == 0]
    return gaps[gaps > 0]


def snapped(seconds: Ints, series: Ints) -> Ints:
    """Stamps without the jitter of a logger or a scan; unchanged if they are even, or too uneven.

    The jitter may be a thirtieth of the step, or 30 s where the step is two minutes or more.

    >>> snapped(np.array([143, 3743, 7342, 10944]), np.zeros(4, int)).tolist()
    [120, 3720, 7320, 10920]
    """
    gaps = spacings(seconds, series)
    step = 60 * round(float(np.quantile(gaps, 0.4, method="lower")) / 60) if gaps.size else 0
    for usual in (DAY, 3600, 300):
        if step > usual / 2 and abs(step - usual * round(step / usual)) <= step / 30:
            step = usual * round(step / usual)
            break
    if not 0 < step <= DAY or not np.any((seconds - seconds[0]) % gaps.min()):
        return seconds
    off = (seconds - seconds[0] + step // 2) % step - step // 2
    middle = seconds[0] + np.median(off)
    phase = 60 * round(middle / 60)
    moved = (seconds - phase + step // 2) // step * step + phase
    jitter = min(np.abs(moved - seconds + shift).max() for shift in (0, middle - phase))
    near = jitter <= max(30 if step >= 120 else 6, step / 30)
    return moved if near and len(spacings(moved, series)) == len(gaps) else seconds


def routine(seconds: Ints, step: int) -> NDArray[np.bool_] | None:
    """The stamps that come every ``step``, where others come now and then between them; else None."""
    phases, counts = np.unique(seconds % step, return_counts=True)
    if len(phases) < 2 or counts.max() < 2 * np.sort(counts)[-2] or 2 * counts.max() < len(seconds):
        return None
    return seconds % step == phases[counts.argmax()]


def changing_steps(seconds: Ints) -> Ints | None:
    """The length of each value's interval where a logger changes its step; None where it only has gaps.

    A spacing is a step if it nearly always comes three times or more in a row, as gaps do not.

    >>> changing_steps(np.array([15, 30, 45, 60, 65, 70, 75, 95])).tolist()
    [15, 15, 15, 15, 5, 5, 5, 5]
    """
    gaps = np.diff(seconds)
    first = np.flatnonzero(np.diff(gaps, prepend=-1))
    runs = np.diff(first, append=len(gaps))
    steady = np.repeat(runs >= 3, runs)
    steps = [gap for gap in np.unique(gaps[steady]) if steady[gaps == gap].mean() >= 0.8]
    if len(steps) < 2 or steady.mean() < 0.8:
        return None
    known = np.flatnonzero(steady & np.isin(gaps, steps))
    # A value after a gap takes the step that follows it.
    lengths = np.minimum(
        gaps[known[np.searchsorted(known, np.arange(len(gaps))).clip(max=len(known) - 1)]], gaps
    )
    return np.r_[lengths[0], lengths]


def sum_spans(
    ends: Ints, lengths: Ints, depths: Floats, interval: np.timedelta64, anchor: np.datetime64
) -> tuple[Times, Floats]:
    """The ends and totals of all intervals from the first value to the last.

    A total is NaN unless the values' lengths fill its interval. Values of no length are tips, between which
    it is dry.
    """
    numbers = interval_numbers(ends.astype("datetime64[s]"), interval, anchor)
    windows = numbers - numbers.min()
    edges = shifted(anchor, interval, np.arange(numbers.min() - 1, numbers.max() + 1))
    totals = np.bincount(windows, depths).astype(float).round(SUM_DECIMALS)
    if lengths.any():
        seconds = edges.astype(np.int64)
        within = ends - lengths >= seconds[windows]
        totals[np.bincount(windows, lengths * within) != np.diff(seconds)] = np.nan
    return edges[1:], totals
