"""Indicator covariances fitted for each pair of cutoffs (Seo 1996, eq. 14), checked and repaired."""

from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from estimators.arrays import Floats
from estimators.climatology.correlogram import fit_curves, ratio
from estimators.errors import InputError
from estimators.indicator.lognormal import probabilities
from estimators.indicator.measured import PairCounts, at_one_point
from estimators.spec import Spec

_ROUNDING = 1e-9


class FittedCovariances(Spec):
    """Exponential models with nugget, ``[cutoff][cutoff]``, interpolated between their levels."""

    source: str
    """What they were fitted to."""
    cutoffs_mm: tuple[NonNegativeFloat, ...] = Field(min_length=1)
    """The cutoffs at which they were fitted."""
    levels: tuple[NonNegativeFloat, ...]
    """The share of wet places at or below each cutoff."""
    dry_share: float = Field(ge=0, lt=1)
    """The share of all places that are dry."""
    scale_km: tuple[tuple[PositiveFloat, ...], ...]
    """The correlation distance of each pair."""
    nugget: tuple[tuple[NonNegativeFloat, ...], ...]
    """The share of each pair's sill that has no spatial correlation."""
    sill: tuple[tuple[NonNegativeFloat, ...], ...]
    """As a share of F(z)(1 − F(z′)); the rest lies between storms, and kriging does not see it."""

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        count, tables = len(self.cutoffs_mm), (self.scale_km, self.nugget, self.sill)
        if len(self.levels) != count or (np.diff(self.levels) <= 0).any():
            raise InputError(f"levels must rise, and hold one value for each of {count} cutoffs.")
        if any(
            [len(row) for row in t] != [count] * count or t != tuple(zip(*t, strict=True)) for t in tables
        ):
            raise InputError(f"scale_km, nugget and sill must be symmetric tables of {count} × {count}.")
        return self

    def variograms(self, levels: Floats, lag_km: Floats) -> tuple[Floats, bool]:
        """Variograms ``[lag, level, level]``, lag 0 meaning just above it, and whether they were repaired."""
        log_scale, nugget, sill = self._interpolate(levels)
        point = at_one_point(probabilities(levels, self.dry_share))
        scale, total = np.exp(log_scale), sill * point

        def model(lags: Floats) -> Floats:
            return total * (1 - (1 - nugget) * np.exp(-lags[:, None, None] / scale))

        # In these units the indicators are uncorrelated at one point, so that one tolerance suits all.
        root = np.linalg.cholesky(point)
        whiten = np.linalg.inv(root)
        if is_valid(total * nugget, total * (1 - nugget), scale, whiten):
            return model(lag_km), False
        # The repair: turn the indicators into factors that are uncorrelated at lag 0 and at a typical
        # lag, take them as uncorrelated at all lags, and give each an exponential model of its own.
        typical = np.exp(np.diag(log_scale).mean())
        lags = typical * np.geomspace(1 / 16, 4, 13)
        white = whiten @ model(lags) @ whiten.T
        _, turn = np.linalg.eigh(white[lags <= typical].mean(axis=0))
        drop = np.einsum("af,lab,bf->fl", turn, white, turn)
        curves = fit_curves(
            lags, drop, np.full(len(lags), 1e6), sills=(0.05 * np.diag(sill).min(), 10 * sill.max())
        )
        factors = curves.sill * (1 - (1 - curves.nugget) * np.exp(-lag_km[:, None] / curves.scale_km))
        mix = root @ turn
        return (factors[:, None, :] * mix) @ mix.T, True

    def _interpolate(self, levels: Floats) -> Floats:
        """Linear on triangles that have the diagonal as an edge, since the surfaces have a ridge there."""
        place = np.interp(levels, self.levels, np.arange(len(self.levels)))
        low, high = np.minimum.outer(place, place), np.maximum.outer(place, place)
        (u, i), (v, j) = ((part, whole.astype(int)) for part, whole in (np.modf(low), np.modf(high)))
        next_i, next_j = np.minimum([i + 1, j + 1], len(self.levels) - 1)
        tables = np.array([np.log(self.scale_km), self.nugget, self.sill])
        corner = np.where(u > v, tables[:, next_i, j], tables[:, i, next_j])
        return (
            (1 - np.maximum(u, v)) * tables[:, i, j]
            + abs(u - v) * corner
            + np.minimum(u, v) * tables[:, next_i, next_j]
        )


def is_valid(nugget: Floats, part: Floats, scale_km: Floats, whiten: Floats) -> bool:
    """Whether the nugget and the spectrum in the plane are positive semi-definite matrices (Cramér)."""
    wavenumber = np.geomspace(0.03 / scale_km.max(), 30 / scale_km.min(), 24)[:, None, None]
    spectra = whiten @ (part * scale_km**2 * (1 + (wavenumber * scale_km) ** 2) ** -1.5) @ whiten.T
    values = np.linalg.eigvalsh(spectra)
    smallest_nugget = np.linalg.eigvalsh(whiten @ nugget @ whiten.T)[0]
    return bool(smallest_nugget > -_ROUNDING and (values[:, 0] > _ROUNDING * abs(values[:, -1])).all())


def fit_covariances(
    counts: PairCounts, levels: Floats, dry_share: float, source: str
) -> FittedCovariances | None:
    """None if no cutoff can be fitted."""
    curves = counts.fit()
    if curves is None:
        return None
    kept = np.flatnonzero(np.isfinite(np.diag(curves.sill)))
    if not len(kept):
        return None
    sill = curves.sill * ratio(counts.within / counts.values, counts.at_lag_zero)
    tables = [table[np.ix_(kept, kept)] for table in (curves.scale_km, curves.nugget, sill)]
    # Two cutoffs that no field straddles have no cross covariance within a field.
    scale, nugget, sill = (
        np.where(np.isnan(table), np.add.outer(np.diag(table), np.diag(table)) * share, table)
        for table, share in zip(tables, (0.5, 0.5, 0.0), strict=True)
    )
    return FittedCovariances(
        source=source,
        cutoffs_mm=counts.cutoffs_mm[kept].tolist(),
        levels=levels[kept].tolist(),
        dry_share=dry_share,
        scale_km=scale.tolist(),
        nugget=nugget.tolist(),
        sill=sill.tolist(),
    )
