"""Joins estimates whose distributions differ in form, as when each withheld gauge has its own classes."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.continuous import Distribution
from estimators.estimate import Estimate, assemble


@dataclass(frozen=True, eq=False)
class Piecewise(Distribution):
    """At each target, the distribution of the estimate that the target came from."""

    source: Any
    """For each target, that estimate; None where no distribution was stated."""
    index: Ints
    """The target's place within it."""

    def quantile(self, probability: float) -> Floats:
        return self._gathered(lambda part, own: part.quantile(probability)[self.index[own]])

    def exceedance(self, depth_mm: float) -> Floats:
        return self._gathered(lambda part, own: part.exceedance(depth_mm)[self.index[own]])

    def crps(self, truth: Floats) -> Floats:
        truth = np.broadcast_to(truth, self.index.shape)
        return self._gathered(lambda part, own: part.at(self.index[own]).crps(truth[own]))

    def _gathered(self, read: Callable[[Estimate, Bools], Floats]) -> Floats:
        values = np.full(self.index.shape, np.nan)
        for part in set(self.source.flat) - {None}:
            own = self.source == part
            values[own] = read(part, own)
        return values


def join(count: int, parts: Sequence[tuple[Ints, Estimate]]) -> Estimate:
    """As ``assemble``, but each target keeps its distribution even where the parts share no form."""
    stating = [(targets, part) for targets, part in parts if part.has_distribution]
    forms = {_form(part) for _, part in stating}
    if len(forms) <= 1 and Piecewise not in forms:
        return assemble(count, parts)
    source, index = np.full(count, None, dtype=object), np.zeros(count, np.int64)
    for targets, part in stating:
        source[targets], index[targets] = part, np.arange(len(targets))
    plain = [(targets, replace(part, cdf=None, distribution=None)) for targets, part in parts]
    return replace(assemble(count, plain), distribution=Piecewise(source, index))


def _form(part: Estimate) -> Hashable:
    """Equal for estimates whose distributions fit into the same arrays."""
    if part.cdf is not None and part.cutoffs_mm is not None:
        return np.asarray(part.cutoffs_mm).tobytes(), np.asarray(part.class_means_mm).tobytes()
    return type(part.distribution) if part.distribution is not None else len(part.arrays()["members"])
