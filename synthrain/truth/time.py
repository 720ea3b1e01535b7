"""The interval over which rain is summed, and how the rain moves within it."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from estimators.arrays import Floats, as_floats
from estimators.errors import KeyInputError
from estimators.spec import Spec

MAX_STEPS = 100_000


class Time(Spec):
    """The interval that is scored, and the frames within it.

    >>> Time(interval_min=60, step_min=20).minutes.tolist()
    [0.0, 20.0, 40.0, 60.0]
    """

    interval_min: PositiveFloat = 60.0
    """Length of the interval whose total is the truth, in minutes."""
    step_min: PositiveFloat = 1.0
    """Minutes between the frames that are summed. Replayed files cannot go below their own step."""

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if self.interval_min > MAX_STEPS * self.step_min:
            raise KeyInputError(
                ("step_min",),
                f"{self.interval_min:g} minutes in steps of {self.step_min:g} is past the limit of "
                f"{MAX_STEPS:,} steps. Take longer steps.",
            )
        if not whole_ratio(self.interval_min, self.step_min):
            raise KeyInputError(
                ("step_min",),
                f"steps of {self.step_min:g} minutes do not fill an interval of {self.interval_min:g}. "
                "Choose a step that divides interval_min.",
            )
        return self

    @property
    def steps(self) -> int:
        """The number of steps, which is one less than that of the frames."""
        return whole_ratio(self.interval_min, self.step_min)

    @property
    def minutes(self) -> Floats:
        """The times of the frames, from the start of the interval to its end."""
        return np.linspace(0, self.interval_min, self.steps + 1)

    @property
    def weights(self) -> Floats:
        """Each frame's share of the total by the trapezoid rule: the first and the last count half."""
        return np.r_[0.5, np.ones(self.steps - 1), 0.5] / self.steps

    def every(self, minutes: float, key: str) -> "Time":
        """The same interval in longer steps, which end on frames. ``key`` names the option at fault."""
        if not whole_ratio(minutes, self.step_min) or not whole_ratio(self.interval_min, minutes):
            counts = (count for count in range(1, self.steps + 1) if self.steps % count == 0)
            raise KeyInputError(
                (key,),
                f"must be a multiple of {self.step_min:g} minutes and divide the interval "
                f"of {self.interval_min:g}, which {minutes:g} does not. "
                f"Allowed: {', '.join(f'{count * self.step_min:g}' for count in counts)}.",
            )
        return self.replace(step_min=minutes)


class Motion(Spec):
    """Rain that drifts with one velocity and changes as it goes.

    >>> Motion(speed_kmh=30, direction_deg=90).shift_km(20).round(6).tolist()
    [0.0, 10.0]
    """

    speed_kmh: NonNegativeFloat = 0.0
    """Speed of the drift."""
    direction_deg: float = 0.0
    """The direction toward which the rain moves, counterclockwise from east."""
    lifetime_min: PositiveFloat | None = None
    """Minutes in which the correlation falls to 1/e for one who moves along. By default it never falls."""

    def shift_km(self, minutes: ArrayLike) -> Floats:
        """How far the rain has moved by then, to the east and to the north, ``[2, ...]``."""
        angle = math.radians(self.direction_deg)
        return np.multiply.outer([math.cos(angle), math.sin(angle)], as_floats(minutes, "minutes")) * (
            self.speed_kmh / 60
        )

    def survival(self, minutes: ArrayLike) -> Floats:
        """exp(−|minutes| / lifetime_min)."""
        return np.exp(-np.abs(as_floats(minutes, "minutes")) / (self.lifetime_min or math.inf))


def part_sums(frames: Iterator[Floats], time: Time, duration_min: float) -> Iterator[Floats]:
    """The depth in each successive part of the interval, by the trapezoid rule over a frame at each step."""
    parts = time.every(duration_min, "duration_min").steps
    last = next(frames)
    for _ in range(parts):
        total = last / 2
        for frame in islice(frames, time.steps // parts - 1):
            total += frame
        last = next(frames)
        yield (total + last / 2) / time.steps


def whole_ratio(long: float, short: float) -> int:
    """How many times ``short`` goes into ``long``; 0 if it leaves a remainder."""
    count = round(long / short) if short > 0 and math.isfinite(long / short) else 0
    return count if count > 0 and math.isclose(count * short, long, rel_tol=1e-9) else 0
