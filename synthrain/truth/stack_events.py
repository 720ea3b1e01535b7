"""The whole intervals in a stack of short radar steps."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from estimators import InputError
from estimators.arrays import Floats
from synthrain.files.options import ReadOptions
from synthrain.truth.time import Time, whole_ratio

if TYPE_CHECKING:
    from synthrain.files import GridStack


class StackEvents:
    """Each interval that has all its frames. A stored step counts as the rate at the time of its stamp."""

    def __init__(self, stack: "GridStack", time: Time, reading: ReadOptions, margin_min: float) -> None:
        if stack.times is None or stack.interval is None:
            raise InputError(
                "events need frames with times and a known step. Give files with time stamps, or leave out "
                "the study's [time] table."
            )
        own_min = float(stack.interval / np.timedelta64(60, "s"))
        if whole_ratio(time.interval_min, own_min) < 2:
            raise InputError(
                f"an interval of {time.interval_min:g} minutes must be two or more whole steps of the files, "
                f"which are {own_min:g} minutes long. Leave out accumulate, or change time.interval_min."
            )
        self.time = time.replace(step_min=own_min).every(max(time.step_min, own_min), "step_min")
        self.before = math.ceil(margin_min / self.time.step_min - 1e-9)
        self._stack, self._scale = stack, time.interval_min / own_min

        stamps = np.asarray(stack.times).astype("datetime64[s]").astype(np.int64)
        anchor, length = reading.anchor, round(60 * time.interval_min)
        since = stamps - (anchor // np.timedelta64(1, "s") if isinstance(anchor, np.timedelta64) else 0)
        ends = np.flatnonzero(
            (since % length == 0) & reading.period.holds(stack.times, np.timedelta64(length, "s"))
        )
        steps = np.arange(-self.time.steps - self.before, self.before + 1)
        wanted = stamps[ends, None] + steps * round(60 * self.time.step_min)
        found = np.minimum(np.searchsorted(stamps, wanted), len(stamps) - 1)
        members = np.where(stamps[found] == wanted, found, -1)
        whole = (members[:, self._within] >= 0).all(axis=1)
        if not whole.any():
            raise InputError(
                f"no interval of {time.interval_min:g} minutes has all its {self.time.steps + 1} frames, "
                f"those at both ends included, in {stack.span}. Say when intervals end with ending, or "
                "shorten time.interval_min."
            )
        self._members, self.times = members[whole], np.asarray(stack.times)[ends[whole]]

    @property
    def _within(self) -> slice:
        return slice(self.before, self.before + self.time.steps + 1)

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[Floats]:
        """The frames of each, ``[frame, y, x]``. One that the margin lacks is NaN."""
        missing = np.full(self._stack.grid.shape, np.nan)
        for members in self._members.tolist():
            yield self._scale * np.array([self._stack[index] if index >= 0 else missing for index in members])

    def total(self, frames: Floats) -> Floats:
        """The interval's depth, rounded so that ten steps of 0.01 mm reach a threshold of 0.1 mm."""
        return np.tensordot(self.time.weights, frames[self._within], 1).round(11)
