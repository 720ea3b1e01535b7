"""Bringing gauges and radar to the same intervals, with an account of the rain that only one side has."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from estimators.errors import InputError
from synthrain.files.gauges import sums
from synthrain.files.gauges.stored import Series
from synthrain.files.grids.stack import GridStack, IncompleteError
from synthrain.files.options import ReadOptions
from synthrain.files.time.intervals import (
    Times,
    counted,
    describe_steps,
    format_interval,
    format_mm,
    format_time,
    is_calendar,
    shifted,
)
from synthrain.files.time.windows import (
    advising_for_a_total,
    common_interval,
    group_steps,
    how_to_keep,
    lie_in,
    steps_needed,
    worst_loss,
)

_CHECK_TIMES = "Check --timezone, --gauge-stamps and --radar-stamps"


def line_up(
    stack: GridStack, gauges: Series, summing: ReadOptions, notes: list[str], warnings: list[str]
) -> tuple[GridStack, Series]:
    """Radar at the intervals that both sides have, and the gauges at all of theirs."""
    with advising_for_a_total() if summing.is_total else nullcontext():
        return _line_up(stack, gauges, summing, notes, warnings)


def _line_up(
    stack: GridStack, gauges: Series, summing: ReadOptions, notes: list[str], warnings: list[str]
) -> tuple[GridStack, Series]:
    if gauges.ends is None or stack.times is None:
        return _without_times(stack, gauges, summing, notes), gauges
    of_gauges = describe_steps(len(gauges.ends), gauges.ends, gauges.interval)
    spans = f"The gauges have {of_gauges}; the radar has {stack.span}"
    if stack.interval is None or gauges.interval is None:
        return _one_step_each(stack, gauges, spans, notes), gauges
    told, doubts = list[str](), list[str]()
    if summing.is_total:
        gauges = _total_under_radar(
            stack, sums.trimmed(gauges, summing.period, doubts), summing, spans, told, doubts
        )
    elif summing.total is None and stack.interval != gauges.interval:
        gauges = _to_common_interval(stack, gauges, summing, told, doubts)
    notes += [f"gauges: {line}" for line in told]
    warnings += [f"gauges: {line}" for line in doubts]
    assert gauges.ends is not None and gauges.interval is not None
    stack, summed = _summed_like(stack, gauges, summing.least_share, spans, warnings)
    assert stack.times is not None and summed.times is not None
    shared = summed[np.flatnonzero(np.isin(summed.times, gauges.ends))]
    assert shared.times is not None
    if not len(shared):
        raise _nothing_in_common(spans)
    if summing.is_total:
        warnings += summing.doubts_on_total(gauges.ends[0], gauges.interval)
    if len(shared) < len(gauges.ends):
        warnings.append(_gauges_alone(stack, sums.only_steps(gauges, ~np.isin(gauges.ends, shared.times))))
    alone = summing.period.holds(stack.times, stack.interval) & ~lie_in(
        stack.times, shared.times, gauges.interval
    )
    what = f"what lies outside the intervals of the result is not used: {counted(alone.sum(), 'step')}."
    return replace(shared, _left_out=stack.leaving_out(alone, what, if_wet=True)), gauges


def _nothing_in_common(spans: str) -> InputError:
    return InputError(
        f"gauges and radar have no interval in common. {spans}. {_CHECK_TIMES}; rain cannot be moved "
        "between intervals that end at different times."
    )


def _to_common_interval(
    stack: GridStack, gauges: Series, summing: ReadOptions, notes: list[str], warnings: list[str]
) -> Series:
    """The gauges summed to the shortest intervals that the radar's steps fit into."""
    assert gauges.ends is not None and gauges.interval is not None and stack.interval is not None
    total = common_interval(gauges.interval, stack.interval)
    own, radar, both = map(format_interval, (gauges.interval, stack.interval, total))
    notes.append(f"steps of {own} are paired with the radar's of {radar} as sums over {both} (--accumulate)")
    if total == gauges.interval:
        return gauges
    follows_radar = summing.anchor is None and stack.interval > gauges.interval
    anchor = stack.windows(total).anchor if follows_radar else summing.anchor
    windows = group_steps(gauges.ends, gauges.interval, total, anchor)
    return sums.summed(gauges, windows, summing.least_share, notes, warnings)


def _total_under_radar(
    stack: GridStack, gauges: Series, summing: ReadOptions, spans: str, notes: list[str], warnings: list[str]
) -> Series:
    """The gauges' total over the time that the radar spans too.

    It is made of blocks that the steps of both sides fill, such as hours. A block at either end that one
    side covers only in part is taken in if that side then still has ``min_complete`` of the whole.
    """
    assert gauges.ends is not None and gauges.interval is not None
    assert stack.times is not None and stack.interval is not None
    block = common_interval(gauges.interval, stack.interval)
    anchor = (gauges.ends if gauges.interval >= stack.interval else stack.times)[-1]
    sides = group_steps(gauges.ends, gauges.interval, block, anchor), stack.windows(block, anchor)
    touched = np.intersect1d(sides[0].ends, sides[1].ends)
    period = summing.period.for_months(anchor) if is_calendar(block) else summing.period
    touched = touched[period.holds(touched, block)]
    if not len(touched):
        raise _nothing_in_common(spans)
    has_enough, whole = True, touched
    for side in sides:
        own = side.only(np.isin(side.ends, touched))
        has_enough &= own.counts.sum() >= steps_needed(own.sizes.sum(), summing.least_share)
        whole = np.intersect1d(whole, own.ends[own.with_enough(1.0)])
    # Gaps within the period stay in it, and are judged when the steps are summed.
    ends = touched if has_enough or not len(whole) else _without_ragged_ends(touched, whole)
    inside = (gauges.ends > shifted(ends[0], block, -1)) & (gauges.ends <= ends[-1])
    if not inside.all():
        outside = sums.only_steps(gauges, ~inside)
        warnings.append(
            "the total leaves out what the radar does not wholly cover: "
            f"{describe_steps(len(outside.rain), outside.ends, outside.interval)}. The gauges caught "
            f"{format_mm(sums.mean_of_gauges(outside.rain).sum())} in that time on average."
        )
    chosen = sums.only_steps(gauges, inside)
    return sums.total(chosen, summing.least_share, notes, warnings, blocks=(ends, block))


def _without_ragged_ends(touched: Times, whole: Times) -> Times:
    """Without the first block and the last, where they are not whole."""
    return touched[int(touched[0] != whole[0]) : len(touched) - int(touched[-1] != whole[-1])]


def _summed_like(
    stack: GridStack, gauges: Series, min_complete: float, spans: str, warnings: list[str]
) -> tuple[GridStack, GridStack]:
    """The radar with its stamps as they are taken, and its sums that end when the gauges' do."""
    ends, total = gauges.ends, gauges.interval
    assert ends is not None and total is not None and stack.times is not None and stack.interval is not None
    if stack.interval == total:
        return stack, stack
    if not len(ends):
        raise _nothing_in_common(spans)

    def covers(radar: GridStack, share: float) -> bool:
        windows = radar.windows(total, ends[0])
        return bool(np.isin(windows.ends[windows.with_enough(share)], ends).any())

    # A step that starts at its stamp is no instant.
    moved = replace(
        stack,
        times=shifted(stack.times, stack.interval, 1),
        _advection=stack._advection and replace(stack._advection, instants=False),
    )
    if not stack.stamps_stated and not covers(stack, 1.0) and covers(moved, 1.0):
        stack = moved
        warnings.append(
            "the radar's stamps are taken to start their steps, since only then does it cover one of "
            "the gauges' intervals. Confirm this with --radar-stamps start, or refuse it with end."
        )
    if not covers(stack, min_complete):
        counts, sizes = _radar_steps(stack, ends, total)
        at = (counts / sizes).argmax()
        fullest = (
            f" The radar has {counts[at]:,} of the {sizes[at]:,} steps of that ending "
            f"{format_time(ends[at])} UTC.{how_to_keep(counts[at], sizes[at])}"
        )
        raise IncompleteError(
            f"gauges and radar have no complete interval of {format_interval(total)} in common. {spans}."
            f"{fullest if counts.any() else ''} {_CHECK_TIMES}, or give a shorter --accumulate."
        )
    return stack, stack.summed(total, ends[0], min_complete)


def _radar_steps(stack: GridStack, ends: Times, total: np.timedelta64) -> tuple[np.ndarray, np.ndarray]:
    """For the intervals with these ends, the steps that the radar has, and those that it should have."""
    assert stack.interval is not None
    if stack.interval == total:
        return np.zeros(len(ends), np.int64), np.ones(len(ends), np.int64)
    windows = stack.windows(total, ends[0])
    counts = np.zeros(len(ends), np.int64)
    counts[np.isin(ends, windows.ends)] = windows.counts[np.isin(windows.ends, ends)]
    return counts, group_steps(ends, stack.interval, total, ends[0]).sizes


def _gauges_alone(stack: GridStack, alone: Series) -> str:
    assert alone.ends is not None and alone.interval is not None
    rain = sums.mean_of_gauges(alone.rain)
    counts, sizes = _radar_steps(stack, alone.ends, alone.interval)
    at = worst_loss(rain, counts, sizes)
    has = f"{counts[at]:,} of its {sizes[at]:,} steps" if counts[at] else "none of it"
    caught = f"{format_mm(rain[at])} on average and up to {format_mm(np.nanmax(alone.rain[at], initial=0))}"
    lacking = f"ending {format_time(alone.ends[at])} UTC"
    if len(rain) == 1:
        return (
            f"the interval of {format_interval(alone.interval)} {lacking} is left out, as the radar has "
            f"{has}. The gauges caught {caught} in it.{how_to_keep(counts[at], sizes[at])}"
        )
    return (
        f"{len(rain):,} intervals of {format_interval(alone.interval)} are left out for lack of radar, and "
        f"with them {format_mm(rain.sum())} at the average gauge. In that {lacking}, the gauges caught "
        f"{caught}, and the radar has {has}.{how_to_keep(counts[at], sizes[at])}"
    )


def _one_step_each(stack: GridStack, gauges: Series, spans: str, notes: list[str]) -> GridStack:
    """The radar, where one side does not say how long its step is."""
    assert stack.times is not None and gauges.ends is not None
    if len(stack) > 1 or len(gauges.ends) > 1:
        unknown = "gauge" if gauges.interval is None else "radar"
        raise InputError(
            f"nothing says how long a time one {unknown} value covers. {spans}. Give it with "
            f"--{unknown}-interval" + (" or --accumulate." if gauges.interval is None else ".")
        )
    if stack.times[0] != gauges.ends[0]:
        raise _nothing_in_common(spans)
    notes.append("gauges and radar, with one step each, are taken to cover the same length of time")
    return replace(stack, interval=gauges.interval if stack.interval is None else stack.interval)


def _without_times(stack: GridStack, gauges: Series, summing: ReadOptions, notes: list[str]) -> GridStack:
    # Gauges with times have been cut to the period, and a radar without any is taken to match them.
    stack = stack.as_asked(summing.replace(start=None, end=None) if stack.times is None else summing)
    step = gauges.interval
    if len(stack) > 1 or len(gauges.rain) > 1:
        raise InputError(
            f"the {'gauges have' if gauges.ends is None else 'radar has'} no times, so {len(gauges.rain)} "
            f"gauge steps cannot be paired with {len(stack)} radar steps. Add times, or give one step "
            "of each."
        )
    if step is not None and stack.interval is not None and step != stack.interval:
        raise InputError(
            f"the gauges cover {format_interval(step)}, but the radar {format_interval(stack.interval)}. "
            "Give data for the same interval."
        )
    notes.append("one side has no times; gauges and radar are taken to cover the same interval")
    return replace(
        stack,
        times=gauges.ends if stack.times is None else stack.times,
        interval=step if stack.interval is None else stack.interval,
    )
