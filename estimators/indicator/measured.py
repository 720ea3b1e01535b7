"""Experimental indicator covariances, and their integral scale (Seo 1996, eqs. 13 to 16)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators.alignment import as_fields
from estimators.arrays import Floats, frozen_floats
from estimators.climatology.correlogram import FREE_SILL, Curves, fit_curves, has_enough, ratio
from estimators.climatology.pairs import LAGS, Pairs, pairs_on_grid
from estimators.errors import InputError
from estimators.grid import Grid
from estimators.observations import Observations


class PairCounts:
    """Experimental variograms of the indicators, direct and cross, summed field by field.

    As an ``ensemble``, covariances are about the F of all fields together and fall to 0, as in the paper.
    Otherwise each field is taken about its own F, and the sill is fitted.
    """

    def __init__(self, cutoffs_mm: Floats, *, ensemble: bool = False) -> None:
        self.cutoffs_mm, self.ensemble = cutoffs_mm, ensemble
        count = len(cutoffs_mm)
        self.pairs, self.distance = np.zeros(LAGS), np.zeros(LAGS)
        # [lag, cutoff, cutoff]: the variogram, and its sill were each field's pairs independent.
        self.measured, self.unrelated = np.zeros((2, LAGS, count, count))
        # Summed over the values: 1, each indicator, and the covariances about each field's own mean.
        self.values, self.below, self.within = 0, np.zeros(count), np.zeros((count, count))

    def add(self, values: Floats, pairs: Pairs) -> None:
        from estimators.pair_sums import count_pairs

        count = len(self.cutoffs_mm)
        classes = np.where(np.isnan(values), -1, np.searchsorted(self.cutoffs_mm, values)).astype(np.int32)
        below = np.cumsum(np.bincount(classes + 1, minlength=count + 2)[1:])
        if not below[-1]:
            return
        covariance = at_one_point(below[:-1] / below[-1])
        self.values += below[-1]
        self.below += below[:-1]
        self.within += below[-1] * covariance
        if not (self.ensemble or covariance.any()):
            return
        joint = np.zeros((LAGS, count + 1, count + 1))
        count_pairs(classes, pairs.first, pairs.second, pairs.slot, pairs.distance_km, joint, self.distance)
        # Both indicators change where a pair's lower class is below both cutoffs and its higher above both.
        straddle = joint.cumsum(axis=1)[:, :-1, :0:-1].cumsum(axis=2)[:, :, ::-1]
        low, high = np.sort(np.indices((count, count)), axis=0)
        self.measured += straddle[:, low, high] / 2
        self.pairs += joint.sum(axis=(1, 2))
        self.unrelated += joint.sum(axis=(1, 2))[:, None, None] * covariance

    @property
    def at_lag_zero(self) -> Floats:
        """About the F of all fields together."""
        return at_one_point(self.below / self.values)

    def fit(self) -> Curves | None:
        """One curve for each pair of cutoffs, NaN where no field straddles both; None for too few pairs."""
        if not has_enough(self.pairs):
            return None
        used = self.pairs > 0
        unrelated = self.pairs[:, None, None] * self.at_lag_zero if self.ensemble else self.unrelated
        drop, sills = ratio(self.measured[used], unrelated[used]), (1.0, 1.0) if self.ensemble else FREE_SILL
        low, high = np.nonzero(np.triu(np.isfinite(drop).all(axis=0)))
        tables = np.full((4, *self.within.shape), np.nan)
        if len(low):
            lag_km = self.distance[used] / self.pairs[used]
            curves = fit_curves(lag_km, drop[:, low, high].T, self.pairs[used], sills=sills)
            tables[:, low, high] = tables[:, high, low] = curves
        return Curves(*tables)


def at_one_point(below: Floats) -> Floats:
    """The covariances F(z)(1 − F(z′)), z ≤ z′."""
    return np.minimum.outer(below, below) * (1 - np.maximum.outer(below, below))


@dataclass(frozen=True, eq=False)
class IndicatorScales:
    """How far the indicators of rain are correlated; NaN for a cutoff that no field crosses.

    Attributes
    ----------
    cutoffs_mm
        The depths that define the indicators.
    scale_km
        The integral scale of each cutoff's indicator: its correlation just above lag 0 times its distance.
    pair_scale_km
        The same for each pair of cutoffs; ``scale_km`` is its diagonal.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import Grid
    >>> from estimators.indicator import indicator_scales
    >>> grid = Grid.regular(30, 20)
    >>> indicator_scales(2 + np.sin(grid.x / 3) * np.cos(grid.y[:, None] / 3), grid, [1.5, 2]).scale_km.shape
    (2,)
    """

    cutoffs_mm: Floats
    scale_km: Floats
    pair_scale_km: Floats


def indicator_scales(
    fields: ArrayLike | Iterable[ArrayLike], grid: Grid, cutoffs_mm: ArrayLike, *, wet_only: bool = False
) -> IndicatorScales:
    """The indicator correlation scale (Seo 1996, eq. 15) of one field ``[y, x]``, or of many together.

    ``wet_only`` leaves dry cells out, as the paper does. A field varies less about its own mean than about
    the true one, so one field alone gives too short a scale unless it spans some tens of scales.

    ``fields`` are depths in mm on the ``grid``, and ``cutoffs_mm`` are the depths that define the indicators.

    >>> import numpy as np
    >>> from estimators import Grid
    >>> grid = Grid.regular(30, 20)
    >>> field = 2 + np.sin(grid.x / 3) * np.cos(grid.y[:, None] / 3)
    >>> np.isfinite(indicator_scales(field, grid, cutoffs_mm=[2, 9]).scale_km)  # no cell has 9 mm
    array([ True, False])
    """
    cutoffs = checked_cutoffs(cutoffs_mm)
    counts = PairCounts(cutoffs, ensemble=True)
    is_many = getattr(fields, "ndim", 3 if isinstance(fields, Iterable) else 2) != 2
    for field in as_fields(fields, "fields", grid) if is_many else [fields]:
        values = np.ravel(Observations([], [], radar=field, grid=grid).radar)  # type: ignore[arg-type]
        counts.add(np.where(values > 0, values, np.nan) if wet_only else values, pairs_on_grid(grid))
    curves = counts.fit()
    scales = np.full(counts.within.shape, np.nan)
    if curves is not None:
        spread = np.sqrt(np.diag(counts.at_lag_zero))
        scales = ratio(counts.at_lag_zero, np.outer(spread, spread)) * (1 - curves.nugget) * curves.scale_km
    return IndicatorScales(cutoffs, np.diag(scales).copy(), scales)


def checked_cutoffs(cutoffs_mm: ArrayLike) -> Floats:
    cutoffs = frozen_floats(cutoffs_mm, "cutoffs_mm")
    are_depths = cutoffs.ndim == 1 and cutoffs.size and np.isfinite(cutoffs).all() and cutoffs[0] >= 0
    if not are_depths or (np.diff(cutoffs) <= 0).any():
        raise InputError(f"cutoffs_mm must be a list of rising depths of 0 or more, not {cutoffs.tolist()}.")
    return cutoffs
