"""The grouping of time steps into longer intervals, of a fixed length or of calendar months."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Bools, Ints
from estimators.errors import InputError
from synthrain.files.time.intervals import (
    EPOCH,
    MONTH,
    ONE_DAY,
    SECOND,
    Times,
    as_times,
    format_interval,
    format_time,
    is_calendar,
    nearest_month,
    shifted,
)

ABSENT = -1
# An interval that lacks more than a tenth of its steps is too far from whole for us to advise keeping it.
NEARLY_WHOLE = 0.9

Anchor = np.timedelta64 | np.datetime64 | None
"""A time or a time of day at which an interval ends; or a month, at whose start one ends."""


@dataclass(frozen=True, eq=False)
class Windows:
    """The intervals ``(end - interval, end]`` that have at least one time step."""

    ends: Times
    members: Ints
    """``[interval, step]``: the positions of each interval's steps among the stamps, then ``ABSENT``."""
    sizes: Ints
    """The number of steps that each interval would have if it were whole."""
    interval: np.timedelta64
    anchor: np.datetime64
    """A time at which an interval ends."""

    @property
    def counts(self) -> Ints:
        """The number of steps that each interval has."""
        return (self.members != ABSENT).sum(axis=1)

    def with_enough(self, min_complete: float) -> Bools:
        """The intervals that have at least this share of their steps."""
        return self.counts >= steps_needed(self.sizes, min_complete)

    def only(self, chosen: Bools) -> Self:
        return replace(self, ends=self.ends[chosen], members=self.members[chosen], sizes=self.sizes[chosen])

    def __str__(self) -> str:
        sizes = " to ".join(str(size) for size in sorted({self.sizes.min(), self.sizes.max()}))
        if len(self.ends) == 1:
            return f"summed to 1 interval of {sizes} steps, {describe_span(self.ends, self.interval)}"
        ending = f"ending at {format_time(self.anchor)[11:]} UTC and every {format_interval(self.interval)}"
        return f"summed to {len(self.ends)} intervals of {sizes} steps, {ending} from there"


def steps_needed(sizes: ArrayLike, min_complete: float) -> Ints:
    """The fewest steps that make up this share.

    >>> steps_needed([10, 24, 288], 0.9).tolist()
    [9, 22, 260]
    """
    return np.ceil(np.round(np.multiply(sizes, min_complete), 6)).astype(np.int64).clip(min=1)


def how_to_keep(count: int, size: int) -> str:
    """The advice for an interval with ``count`` of its ``size`` steps; none if it is far from whole.

    >>> how_to_keep(286, 288)
    ' To keep it, with its gaps as dry, give --min-complete 0.99.'
    """
    if count < NEARLY_WHOLE * size:
        return ""
    return f" To keep it, with its gaps as dry, give --min-complete {100 * count // size / 100:g}."


def worst_loss(rain: np.ndarray, counts: Ints, sizes: Ints) -> int:
    """The sum to name among those left out: the wettest that is nearly whole, or else the wettest."""
    can_be_kept = (counts >= NEARLY_WHOLE * sizes) & (rain > 0)
    return int(np.lexsort((counts / sizes, rain, can_be_kept))[-1])


def describe_span(ends: Times, interval: np.timedelta64) -> str:
    """Such as ``from 2018-07-11 00:50 to 2018-07-12 23:50 UTC``."""
    return f"from {format_time(shifted(ends[0], interval, -1))} to {format_time(ends[-1])} UTC"


def spanning(ends: Times, step: np.timedelta64) -> np.timedelta64:
    """The one interval that runs from the start of the first step to the end of the last."""
    if is_calendar(step):
        return step + MONTH * int((nearest_month(ends[-1]) - nearest_month(ends[0])).astype(np.int64))
    return ends[-1] - ends[0] + step


def common_interval(*steps: np.timedelta64) -> np.timedelta64:
    """The shortest interval that steps of each of these lengths can fill."""
    months = [step for step in steps if is_calendar(step)]
    return SECOND * int(np.lcm.reduce([step // SECOND for step in months or steps]))


def overlap(ends: Times, interval: np.timedelta64) -> Bools:
    """For each step but the first, whether it starts before the one before it has ended."""
    return shifted(ends[1:], interval, -1) < ends[:-1]


def lie_in(times: Times, ends: Times, interval: np.timedelta64) -> Bools:
    """Whether each of the times lies in one of the intervals with these sorted ends."""
    if not len(ends):
        return np.zeros(len(times), bool)
    following = ends[np.searchsorted(ends, times).clip(max=len(ends) - 1)]
    return (shifted(following, interval, -1) < times) & (times <= following)


def interval_numbers(times: Times, interval: np.timedelta64, anchor: np.datetime64) -> Ints:
    """The interval that holds each time, counted from the one that ends at ``anchor``."""
    if not is_calendar(interval):
        return -((anchor - times) // interval)
    month = nearest_month(anchor)
    months_after = (times - (anchor - month) - SECOND).astype("datetime64[M]") - month
    return months_after.astype(np.int64) // (interval // MONTH) + 1


def is_month(anchor: Anchor) -> bool:
    """Whether an anchor names a month, and so leaves the time of day to the steps."""
    return isinstance(anchor, np.datetime64) and np.datetime_data(anchor.dtype)[0] == "M"


def anchor_time(anchor: np.timedelta64 | np.datetime64, interval: np.timedelta64) -> np.datetime64:
    """A time at which an interval ends. A month ends as near to the calendar's as a time of day allows."""
    if isinstance(anchor, np.datetime64):
        return anchor.astype("datetime64[s]")
    return EPOCH + (anchor - ONE_DAY if is_calendar(interval) and 2 * anchor >= ONE_DAY else anchor)


def group_steps(
    ends: ArrayLike, step: np.timedelta64, interval: np.timedelta64, anchor: Anchor = None
) -> Windows:
    """Group distinct end-stamped steps into intervals.

    By default intervals end on the clock, or as near to it as the steps allow: hours that end at :50 give
    days that end at 23:50, and months that end at 23:50 on their last day.
    """
    stamps = as_times(ends)
    _check_lengths(step, interval)
    distinct, repeats = np.unique(stamps, return_counts=True)
    if len(distinct) < len(stamps):
        raise InputError(
            f"the time {format_time(distinct[repeats.argmax()])} occurs twice. Remove one of them."
        )
    if anchor is None or is_month(anchor):
        offset = _usual_offset(stamps, step)
        if is_calendar(interval) and 2 * offset == ONE_DAY:
            offset -= ONE_DAY  # As for an --ending of 12:00.
        origin = (EPOCH if anchor is None else anchor_time(anchor, interval)) + offset
    else:
        origin = anchor_time(anchor, interval)
    astride = shifted(origin, step, interval_numbers(stamps, step, origin)) != stamps
    if astride.any():
        raise InputError(
            f"the {format_interval(step)} step that ends at {format_time(stamps[astride][0])} does "
            f"not fit into intervals of {format_interval(interval)} that end at "
            f"{format_time(origin)[11:]}, and rain cannot be split between two. "
            "Choose their end with --ending, or leave out the data that end at other times."
        )
    order = np.argsort(stamps)
    numbers, first, counts = np.unique(
        interval_numbers(stamps[order], interval, origin), return_index=True, return_counts=True
    )
    places = np.arange(counts.max(initial=0))
    members = np.where(places < counts[:, None], order.take(first[:, None] + places, mode="clip"), ABSENT)
    closing, opening = shifted(origin, interval, numbers), shifted(origin, interval, numbers - 1)
    sizes = np.full(len(numbers), interval // step) if is_calendar(step) else (closing - opening) // step
    return Windows(closing, members, sizes, interval, origin)


@contextmanager
def advising_for_a_total() -> Iterator[None]:
    """A total has no length to choose and ends with its period, so a refusal advises that instead."""
    try:
        yield
    except InputError as error:
        sentences = re.split(r"(?<=\.) ", str(error))
        kept = [each for each in sentences if not re.search("intervals end with --ending|--accumulate", each)]
        if len(kept) < len(sentences):
            error.args = (" ".join([*(kept or sentences), "Choose another period with --from and --to."]),)
        raise


def _check_lengths(step: np.timedelta64, interval: np.timedelta64) -> None:
    short, long = format_interval(step), format_interval(interval)
    if is_calendar(interval) and not is_calendar(step):
        if ONE_DAY % step:
            raise InputError(
                f"steps of {short} cannot be summed to {long}, as they run across the ends of months. "
                f"Give --accumulate a multiple of {short}, or total."
            )
    elif interval % step:
        raise InputError(
            f"steps of {short} cannot be summed to {long}. Give --accumulate a multiple of {short}."
        )


def _usual_offset(stamps: Times, step: np.timedelta64) -> np.timedelta64:
    """How far after the nearest round time most steps end; negative if before it."""
    if not len(stamps):
        return 0 * SECOND
    phases = stamps - nearest_month(stamps) if is_calendar(step) else (stamps - EPOCH) % step
    distinct, counts = np.unique(phases, return_counts=True)
    phase = distinct[counts.argmax()]
    return phase - step if 2 * phase > step else phase
