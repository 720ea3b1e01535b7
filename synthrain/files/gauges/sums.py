"""Gauges cut to a period and summed to longer intervals, with an account of the rain that this leaves out."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.errors import InputError
from synthrain.files.gauges.stored import Series
from synthrain.files.time.intervals import (
    SUM_DECIMALS,
    YEAR,
    Times,
    counted,
    format_interval,
    format_mm,
    format_time,
    shifted,
)
from synthrain.files.time.period import Period
from synthrain.files.time.windows import (
    Windows,
    describe_span,
    group_steps,
    how_to_keep,
    spanning,
    steps_needed,
    worst_loss,
)

# We advise keeping a gauge's sum only if its gaps seem to hold less than this share of its rain.
_SLIGHT_LOSS = 0.05


def mean_of_gauges(rain: Floats) -> Floats:
    """For each step of ``[time, gauge]``, the mean of the gauges that have a value; 0 if none has."""
    return np.nansum(rain, axis=1) / np.isfinite(rain).sum(axis=1).clip(min=1)


def only_steps(series: Series, chosen: Bools) -> Series:
    assert series.ends is not None
    return replace(series, ends=series.ends[chosen], rain=series.rain[chosen])


def trimmed(series: Series, period: Period, warnings: list[str]) -> Series:
    """Without the steps at either end that would cost most gauges their total.

    Where the period is open, those are the steps with under half the gauges of the fullest. Else they are
    those with none, such as the first of a running total.
    """
    counts = np.isfinite(series.rain).sum(axis=1)
    if not counts.any():
        return series
    first = np.argmax(counts > 0 if period.start_text else 2 * counts >= counts.max())
    last = len(counts) - 1 - np.argmax((counts > 0 if period.end_text else 2 * counts >= counts.max())[::-1])
    kept = (first <= np.arange(len(counts))) & (np.arange(len(counts)) <= last)
    if counts[~kept].any():
        warnings.append(
            f"the total leaves out {counted(int((~kept).sum()), 'step')} at its ends that most gauges "
            f"lack. The others caught {format_mm(mean_of_gauges(series.rain[~kept]).sum())} there on "
            "average. Choose the period with --from and --to."
        )
    return only_steps(series, kept)


def within(series: Series, period: Period, warnings: list[str]) -> Series:
    """The steps that lie wholly in the period."""
    assert series.ends is not None
    if (cut := period.cuts(series.ends, series.interval)).any():
        ends = " and ".join(map(format_time, series.ends[cut]))
        warnings.append(
            f"what ends at {ends} UTC lies only partly in the period, and is left out. The gauges caught "
            f"{format_mm(mean_of_gauges(series.rain[cut]).sum())} in it on average."
        )
    return only_steps(series, period.holds(series.ends, series.interval))


def summed(
    series: Series, windows: Windows, min_complete: float, notes: list[str], warnings: list[str]
) -> Series:
    """The sum of each gauge in each interval; NaN where it has under ``min_complete`` of the steps."""
    # The last row, of NaN, stands in for the absent steps.
    steps = np.vstack([series.rain, np.full(len(series.ids), np.nan)])[windows.members]
    totals, counts = np.nansum(steps, axis=1).round(SUM_DECIMALS), np.isfinite(steps).sum(axis=1)
    enough = counts >= steps_needed(windows.sizes, min_complete)[:, None]
    kept = windows.with_enough(min_complete)
    assert series.ends is not None and series.interval is not None
    start, end = shifted(series.ends.min(), series.interval, -1), series.ends.max()
    is_cut = ~kept & ((shifted(windows.ends, windows.interval, -1) < start) | (windows.ends > end))
    if is_cut.any():
        warnings.append(_cut_off(windows.only(is_cut), np.where(counts, totals, np.nan)[is_cut]))
    if (lost := (counts > 0) & ~enough & ~is_cut[:, None]).any():
        warnings.append(_left_out(series, windows, totals, counts, lost))
    if (short := enough & (counts < windows.sizes[:, None])).any():
        warnings.append(_kept_short(series, windows, totals, counts, short))
    if kept.any():
        notes.append(str(windows.only(kept)))
    rain = np.where(enough, totals, np.nan)[kept]
    return Series(series.source, series.ids, windows.ends[kept], rain, windows.interval)


def total(
    series: Series,
    min_complete: float,
    notes: list[str],
    warnings: list[str],
    blocks: tuple[Times, np.timedelta64] | None = None,
) -> Series:
    """One sum for each gauge over its steps, or over the ``blocks`` with these ends and this length."""
    assert series.ends is not None and series.interval is not None
    ends, length = blocks or (series.ends, series.interval)
    windows = group_steps(series.ends, series.interval, spanning(ends, length), ends[-1])
    result = summed(series, windows, min_complete, notes, warnings)
    if not np.isfinite(result.rain).any():
        most, size = int(np.isfinite(series.rain).sum(axis=0).max()), int(windows.sizes[0])
        raise InputError(
            f"no gauge has a total {describe_span(ends, length)}: the fullest has {most:,} "
            f"of the {size:,} steps.{how_to_keep(most, size)} --from and --to choose another period."
        )
    return result


def _cut_off(windows: Windows, totals: Floats) -> str:
    """The warning on the first interval, the last or both, where they reach beyond the data or the period."""
    rain = mean_of_gauges(totals)
    parts = [
        f"that ending {format_time(end)} UTC has {count:,} of its {size:,} steps, with {format_mm(mm)}"
        for end, count, size, mm in zip(windows.ends, windows.counts, windows.sizes, rain, strict=True)
    ]
    worst = worst_loss(rain, windows.counts, windows.sizes)
    advice = how_to_keep(windows.counts[worst], windows.sizes[worst])
    if windows.interval == YEAR and not advice:
        advice = " For years that end with another month, give --ending, such as 09-30."
    return (
        f"sums of {format_interval(windows.interval)} that reach beyond the data or the period are left out: "
        f"{' and '.join(parts)} at the average gauge.{advice}"
    )


def _left_out(series: Series, windows: Windows, totals: Floats, counts: Ints, lost: Bools) -> str:
    intervals, gauges = np.nonzero(lost)
    worst = worst_loss(totals[lost], counts[lost], windows.sizes[intervals])
    at, gauge = intervals[worst], gauges[worst]
    count, size, has_mm = int(counts[at, gauge]), int(windows.sizes[at]), totals[at, gauge]
    lacks_mm = _rain_in_gaps(series, windows, totals, counts)[at, gauge]
    advice = how_to_keep(count, size)
    if advice and lacks_mm > _SLIGHT_LOSS * has_mm:
        advice = f" The other gauges caught about {format_mm(lacks_mm)} in its gaps."
    share = totals[lost].sum() / totals.sum() if totals.any() else 0.0
    return (
        f"gaps leave out {counted(lost.sum(), 'sum')} of {format_interval(windows.interval)} with "
        f"{format_mm(totals[lost].sum())}, which is {round(100 * share, 2):g} % of the rain. That of gauge "
        f"{series.ids[gauge]!r} ending {format_time(windows.ends[at])} UTC has {format_mm(has_mm)} in "
        f"{count:,} of {size:,} steps.{advice}"
    )


def _kept_short(series: Series, windows: Windows, totals: Floats, counts: Ints, short: Bools) -> str:
    guesses = _rain_in_gaps(series, windows, totals, counts)
    at, gauge = np.unravel_index(np.where(short, guesses, -1).argmax(), short.shape)
    size = windows.sizes[at]
    return (
        f"gaps count as dry in {counted(short.sum(), 'sum')} of {format_interval(windows.interval)}. That of "
        f"gauge {series.ids[gauge]!r} ending {format_time(windows.ends[at])} UTC may lose the most: it has "
        f"{format_mm(totals[at, gauge])} and lacks {size - counts[at, gauge]:,} of {size:,} steps, which "
        f"would hold about {format_mm(guesses[at, gauge])}."
    )


def _rain_in_gaps(series: Series, windows: Windows, totals: Floats, counts: Ints) -> Floats:
    """``[interval, gauge]``, if a missing step holds the other gauges' mean, or else the gauge's own."""
    network = np.append(mean_of_gauges(series.rain), 0.0)[windows.members]
    gaps = np.vstack([np.isnan(series.rain), np.zeros(len(series.ids), bool)])[windows.members]
    with_others = np.append(np.isfinite(series.rain).any(axis=1), False)[windows.members].sum(axis=1)
    unseen = (windows.sizes - with_others)[:, None]
    return np.einsum("is,isg->ig", network, gaps) + unseen * totals / counts.clip(min=1)
