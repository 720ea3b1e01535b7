"""Groups of replicates that are not independent, because they share a fit or the same real rain.

Standard errors leave out one whole group at a time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from estimators.arrays import Ints
from synthrain.scores.uncertainty import GROUPS

Number = TypeVar("Number", int, Ints)

LEAST_DAYS = 4
"""With fewer days of real rain, fields are left out in place of days."""
LEAST_FIELDS = 20
"""Fewer real fields than this give no verdict and no winner."""


@dataclass(frozen=True, eq=False)
class Grouping:
    refits: int = 0
    """How many training sets the estimators are fitted to; 0 if they are not fitted."""
    days: Ints | None = None
    """The day of each real storm, if the truth is a stock of them."""
    block: int = 0
    """After each this many replicates, all training sets are drawn anew. With 0, they never are."""

    @property
    def can_grow(self) -> bool:
        """Whether a longer run can have more training sets. Those of real rain are tied to its days."""
        return self.refits > 1 and self.days is None

    @property
    def count(self) -> int:
        """Groups are numbered below this."""
        return self.refits if self.refits > 1 else GROUPS

    @property
    def shares_anything(self) -> bool:
        return self.refits > 1 or self.days is not None

    @cached_property
    def _day(self) -> Ints:
        assert self.days is not None
        return np.unique(self.days, return_inverse=True)[1]

    @cached_property
    def scored(self) -> Ints:
        """The real storms that replicates draw from. A single fit keeps every third day for itself."""
        return np.flatnonzero((self._day % 3 != 1) | (self.refits != 1))

    @cached_property
    def scored_days(self) -> int:
        return len(np.unique(self._day[self.scored]))

    @cached_property
    def of_storm(self) -> Ints:
        day = self._day
        if self.scored_days >= LEAST_DAYS:
            return day % self.count
        if self.refits <= 1:
            return np.arange(len(day)) % self.count
        # Runs of fields within a day, so that each group has other days to learn from.
        runs = max(self.count // self.scored_days, 1)
        position = np.arange(len(day)) - np.searchsorted(day, day)
        return (day * runs + position * runs // np.bincount(day)[day]).astype(np.int64) % self.count

    def draw(self, rng: np.random.Generator) -> int:
        """The real storm of a replicate, from its stream for the truth."""
        return int(rng.choice(self.scored))

    def training(self, fit: int) -> Ints:
        """The real storms that a fit learns from: those of the days on which it is never scored."""
        own = self.scored if self.refits == 1 else self.of_storm == fit
        return np.flatnonzero(~np.isin(self._day, self._day[own]))

    def place(self, replicate: int, rng: np.random.Generator) -> tuple[int, int | None]:
        """A replicate's fit, and its group if it shares real rain. ``rng`` is its stream for the truth."""
        group = None if self.days is None else int(self.of_storm[self.draw(rng)])
        return self.fit_of(replicate if group is None else group), group

    def fit_of(self, number: Number) -> Number:
        """The training set of a replicate, or on real rain that of a group."""
        refits = max(self.refits, 1)
        earlier = number // self.block * refits if self.block else 0
        return earlier + number % refits

    @property
    def doubt(self) -> str:
        """Why no verdict can be firm; empty if one can."""
        if self.days is None or len(self.scored) >= LEAST_FIELDS:
            return ""
        return f"the real rain has only {len(self.scored)} fields, and a verdict needs {LEAST_FIELDS}"

    def notes(self) -> list[str]:
        if self.days is None:
            return []
        days = self.scored_days
        if days >= LEAST_DAYS:
            text = f"The intervals leave out whole days, of which there are {days}."
        else:
            text = (
                f"With {days} day{'s' * (days > 1)} of rain, the intervals leave out fields, not days. "
                "Fields of one day are alike, so other days may give another result."
            )
        doubt = f" No claim is judged and no winner is named, because {self.doubt}." * bool(self.doubt)
        return [f"{text} More replicates cannot make up for a short record.{doubt}"]
