"""The scores and classes that need the grid: areal means and fractional coverage."""

import numpy as np

from estimators import Grid, InputError, Observations
from estimators.arrays import Bools, Floats, Ints
from estimators.sharing import once
from estimators.solver import Neighborhood
from estimators.targets import Targets
from synthrain.scores.regions import LEAST_VALID_SHARE
from synthrain.scores.sums import Sums, error_sums

DOMAIN = "domain"


def block_side(grid: Grid, area_km2: float) -> int:
    """The cells along a square block of that area."""
    cell_km2 = grid.dx_km * grid.dy_km
    side = max(round(np.sqrt(area_km2 / cell_km2)), 1)
    if abs(side**2 * cell_km2 / area_km2 - 1) > 0.01:
        raise InputError(
            f"{area_km2:g} km² is no square of whole cells of {cell_km2:g} km². "
            f"The nearest is {side**2 * cell_km2:g}."
        )
    return side


def block_means(grid: Grid, fields: Floats, scored: Bools, areas_km2: tuple[float, ...]) -> dict[str, Floats]:
    """By stratum, the means ``[field, block]`` over the domain, and over squares laid from the lower left."""
    layers = np.concatenate([scored[None], np.where(scored, fields, 0)])

    def means(totals: Floats, least_cells: float) -> Floats:
        totals = totals.take(np.flatnonzero(totals[0] >= least_cells), axis=1)
        return totals[1:] / totals[0]

    found = {DOMAIN: means(layers.sum(axis=(1, 2))[:, None], 1)}
    for area in areas_km2:
        side = block_side(grid, area)
        rows, columns = (length // side for length in grid.shape)
        strips = layers[:, : rows * side, : columns * side].reshape(len(layers), rows, side, columns * side)
        # numpy sums slowly over a short last axis; a product with ones does not.
        totals = strips.sum(axis=2).reshape(-1, side) @ np.ones(side) if side > 1 else strips
        found[f"area {area:g} km2"] = means(totals.reshape(len(layers), -1), LEAST_VALID_SHARE * side**2)
    return found


def areal_sums(
    grid: Grid, truth: Floats, estimate: Floats, scored: Bools, areas_km2: tuple[float, ...], floor_mm: float
) -> Sums:
    """Errors of the means over the whole domain and over square blocks."""
    means = block_means(grid, np.stack([truth, estimate]), scored, areas_km2)
    return {stratum: mean_error_sums(own[0], own[1], floor_mm) for stratum, own in means.items()}


def mean_error_sums(truth: Floats, estimate: Floats, floor_mm: float) -> dict[str, float]:
    """Of some areal means. Percent errors are taken over those that are truly at least ``floor_mm``."""
    error, wet = np.abs(estimate - truth), np.flatnonzero(truth >= floor_mm)
    return error_sums(truth, estimate) | {
        "storms": float(error.size > 0),
        "largest_error": float(error.max(initial=0)),
        "n_percent": float(wet.size),
        "percent_error": float(100 * (error[wet] / truth[wet]).sum()),
    }


def distance_to_nearest(grid: Grid, points: Floats) -> Floats:
    """From each cell's centre to the nearest of the points, in km; infinite if there is none."""
    if not len(points):
        return np.full(grid.shape, np.inf)
    # On a grid, the solver's search is about ten times as fast as a k-d tree.
    places = np.unique(points, axis=0)
    x, y = Neighborhood(places, Targets.of(grid), 1).sums(list(places.T)).reshape(2, *grid.shape)
    return np.sqrt((x - grid.x) ** 2 + (y - grid.y[:, None]) ** 2)


def fractional_coverage(grid: Grid, field: Floats, radius_km: float) -> Floats:
    """The wet share of the valid cells whose centres lie within that radius of each cell's."""
    from scipy.signal import fftconvolve

    reach_y, reach_x = np.minimum([radius_km // grid.dy_km, radius_km // grid.dx_km], grid.shape).astype(int)
    rows, columns = np.ogrid[-reach_y : reach_y + 1, -reach_x : reach_x + 1]
    disc = np.hypot(rows * grid.dy_km, columns * grid.dx_km) <= radius_km
    wet, valid = (np.rint(fftconvolve(mask * 1.0, disc, "same")) for mask in (field > 0, np.isfinite(field)))
    return wet / np.maximum(valid, 1)


def _count_within(grid: Grid, points: Floats, radius_km: float) -> Ints:
    """For each cell, how many of the points lie within that radius of its centre."""

    def count() -> Ints:
        counts = np.zeros(grid.shape, np.int64)
        for x, y in points:
            across, up = (grid.x - x) ** 2, (grid.y - y) ** 2
            columns, rows = np.flatnonzero(across <= radius_km**2), np.flatnonzero(up <= radius_km**2)
            if columns.size and rows.size:
                box = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
                counts[box] += across[box[1]] + up[box[0], None] <= radius_km**2
        return counts

    return once(count, "points within", grid, points, radius_km)


def observed_coverage(grid: Grid, seen: Observations, radius_km: float) -> Floats:
    """The mean of the gauges' and the radar's wet shares within that radius, or whichever there is."""
    wet, valid = (
        _count_within(grid, seen.points[chosen], radius_km)
        for chosen in (seen.values > 0, np.isfinite(seen.values))
    )
    gauges = wet / np.maximum(valid, 1)
    if seen.radar is None:
        return gauges
    radar = fractional_coverage(grid, seen.radar, radius_km)
    return np.where(valid > 0, (gauges + radar) / 2, radar)
