"""All that indicator kriging knows before it sees a field."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.correlation import Correlation
from estimators.indicator.fitted import FittedCovariances
from estimators.indicator.lognormal import Lognormal, probabilities
from estimators.indicator.marginal import Depths, class_values

ROWS = 1024
_SEARCH_POINTS = 12
_SEARCH_FACTORS = np.geomspace(0.1, 0.95, 16), np.geomspace(1.05, 10, 16)
# An auxiliary cutoff can fall on a reading, as 0.6 × 5 does on 3; rounding must not pick the side.
_JUST_ABOVE = 1 + 1e-12


class Systems(NamedTuple):
    """For each main cutoff, the cutoffs that it is kriged from (itself first) and their variograms."""

    cutoffs_mm: Floats
    """``[main, member]``."""
    sizes: Ints
    """The members in use."""
    variograms: Floats
    """``[row, main, member, member]``, at ``table_lags(scale_km)``."""
    scale_km: float
    to_isotropic: Floats


def table_lags(scale_km: float) -> Floats:
    """Even steps in √(h / (h + scale)): they reach any distance, and straighten the cusp at lag 0."""
    share = np.minimum(np.arange(ROWS + 1) / ROWS, 1 - 1e-6) ** 2
    return scale_km * share / (1 - share)


class Plan(NamedTuple):
    """What a prediction needs."""

    systems: Systems
    class_means_mm: Floats
    class_variances: Floats
    repaired: int
    """The main cutoffs whose covariances were not valid together."""


@dataclass(frozen=True)
class IndicatorModel:
    """The distribution of depths, and the covariances of their indicators."""

    marginal: Depths | Lognormal
    covariances: FittedCovariances | Lognormal

    @property
    def correlation(self) -> Correlation:
        """One that is typical of the indicators."""
        if isinstance(self.covariances, Lognormal):
            return self.covariances
        return Correlation(scale_km=np.median(np.diag(self.covariances.scale_km)))

    def plan(self, cutoffs_mm: Floats, factors: tuple[float, ...], midpoints: bool) -> Plan:
        """Remembered for fitted covariances, which are slower to check and repair than to use."""
        if isinstance(self.covariances, Lognormal):
            return self._plan(cutoffs_mm, factors, midpoints)
        return _remembered_plan(self, tuple(cutoffs_mm), factors, midpoints)

    def _plan(self, cutoffs_mm: Floats, factors: tuple[float, ...], midpoints: bool) -> Plan:
        scale_km = self.correlation.scale_km
        lags, count = table_lags(scale_km), len(cutoffs_mm)
        members = [self._members(cutoff, cutoffs_mm, factors) for cutoff in cutoffs_mm]
        sizes = np.array([len(each) for each in members], dtype=np.int64)
        cutoffs, variograms = np.zeros((count, sizes.max())), np.zeros((len(lags), count, *[sizes.max()] * 2))
        repaired = 0
        for main, (each, size) in enumerate(zip(members, sizes, strict=True)):
            table, was_repaired = self.covariances.variograms(self.marginal.level(each), lags)
            cutoffs[main, :size], variograms[:, main, :size, :size] = each, table
            repaired += was_repaired
        systems = Systems(cutoffs, sizes, variograms, scale_km, self.correlation.to_isotropic)
        return Plan(systems, *class_values(self.marginal, cutoffs_mm, midpoints=midpoints), repaired)

    def _members(self, main_mm: float, cutoffs_mm: Floats, factors: Sequence[float]) -> Floats:
        """The main cutoff, then the auxiliary ones that vary and whose F is their own."""
        wanted = main_mm * np.array(factors) * _JUST_ABOVE if main_mm else cutoffs_mm[1:2][: len(factors)]
        candidates = np.append(main_mm, wanted)
        levels = self.marginal.level(candidates)
        below = probabilities(levels, self.covariances.dry_share)
        varies = (levels < 1) & ((levels > 0) | (self.marginal.dry_share > 0))
        is_new = ~np.tril(abs(below[:, None] - below) < 1e-7, -1).any(axis=1)
        return np.append(main_mm, wanted[(varies & is_new)[1:] & varies[0]])

    def search_factors(self, gauges: Floats, neighbors: int) -> tuple[float, ...] | None:
        """The paper's search: with the median as main cutoff and one auxiliary cutoff, the factor below 1
        and the one above that give the least variance, averaged over a dozen places; None if it fails.
        """
        median = self.marginal.depth(np.array([0.5]))
        if min(len(gauges) - 1, neighbors) < 2 or not len(median):
            return None
        # Gauges stand in for targets, from the middle of the network to its edge, each without itself.
        outward = np.argsort(np.hypot(*(gauges - gauges.mean(axis=0)).T).round(9), kind="stable")
        chosen = outward[np.unique(np.linspace(0, len(gauges) - 1, _SEARCH_POINTS).astype(int))]
        nearest = np.argsort(np.linalg.norm(gauges[chosen, None] - gauges, axis=-1), axis=1, kind="stable")
        places = gauges[nearest[:, : min(neighbors, 30) + 1]] @ self.correlation.to_isotropic.T
        lags = np.linalg.norm(places[:, :, None] - places[:, None], axis=-1)
        found = []
        for factors in _SEARCH_FACTORS:
            pairs = {factor: self._members(median[0], median, [factor]) for factor in factors}
            variances = {f: self._variances(pair, lags) for f, pair in pairs.items() if len(pair) == 2}
            if not variances:
                return None
            found.append(float(np.array(list(variances))[np.argmin(list(variances.values()), axis=0)].mean()))
        return tuple(found)

    def _variances(self, cutoffs_mm: Floats, lags: Floats) -> Floats:
        """Eq. 5 at each place, given the distances ``[place, point, point]``, the target being point 0."""
        table, _ = self.covariances.variograms(self.marginal.level(cutoffs_mm), lags.ravel())
        between = table.reshape(*lags.shape, 2, 2) * (lags > 0)[..., None, None]
        # Covariances of the differences from the nearest gauge, whose own row is then empty.
        others = np.delete(np.arange(lags.shape[1]), 1)
        covariance = (between[:, :, 1:2] + between[:, 1:2] - between)[:, others][:, :, others]
        matrix = covariance.swapaxes(2, 3).reshape(len(lags), 2 * len(others), -1)
        data, right = matrix[:, 2:, 2:], matrix[:, 2:, :1]
        weights = np.linalg.solve(data + 1e-12 * np.eye(data.shape[1]), right)
        return matrix[:, 0, 0] - (weights * right).sum(axis=(1, 2))


# Room for the methods of the scenarios that take turns within a replicate.
@lru_cache(maxsize=16)
def _remembered_plan(
    model: IndicatorModel, cutoffs_mm: tuple[float, ...], factors: tuple[float, ...], midpoints: bool
) -> Plan:
    return model._plan(np.array(cutoffs_mm), factors, midpoints)
