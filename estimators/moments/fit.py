"""From the sums of a record to a fit, its intervals and its feasibility."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimators.arrays import Bools, Floats
from estimators.errors import InputError
from estimators.moments.geometry import Reach, ball_size
from estimators.moments.methods import CELLS_PER_POINT, PARAMETERS, Published, exact_method
from estimators.moments.model import BandCellMoments, Method
from estimators.moments.result import BandCellFit, Feasibility, IndexOutside
from estimators.moments.sample import SampleMoments
from estimators.moments.uncertainty import (
    IS_ANGLE,
    Problem,
    bootstrap,
    clustering_score,
    delta_errors,
    delta_intervals,
)
from estimators.spec import Spec

Bands = Literal["disc", "ellipse", "line"]
Mask = Literal["center", "cell"]
# Rain cells over a point of a band. Intervals hold their level at 4, and cover 75 % of the time at 10.
NEARLY_SOLID = 5


class FitOptions(Spec):
    """How the band/cell model is fitted to a record.

    Give these as keywords to ``fit_band_cell`` or ``StormRecord.fit``. The published estimators are those of
    Krajewski and Smith (1989).

    >>> options = FitOptions(method="published", max_lag_km=15)
    """

    method: Method = "exact"
    """Match the exact moments, or follow Krajewski & Smith (1989)."""
    mask: Mask = "center"
    """Whether a dry cell is dry at its centre, or all over, as in a mask of cell means from radar."""
    lag_km: float | None = Field(default=None, gt=0)
    """For ``published``: take the band radius from this one lag (eq. 29), not from all (eq. 41)."""
    min_lag_km: float = Field(default=0.0, ge=0)
    """The shortest lag fitted. ``exact`` also leaves out lags that one rain cell can span."""
    max_lag_km: float | None = Field(default=None, gt=0)
    """The longest lag fitted; by default half the grid."""
    intervals: Literal["delta", "bootstrap"] = "delta"
    """The delta method (eqs. 34 to 40), or percentiles of a bootstrap over storms."""
    level: float = Field(default=0.95, gt=0, lt=1)
    """The confidence level of the intervals."""
    resamples: int = Field(default=999, ge=19, le=100_000)
    """The size of the bootstrap."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lag_km and self.method == "exact":
            raise InputError('one lag cannot give two unknowns. Leave lag_km out, or use method="published".')
        needed = math.ceil(2 / (1 - self.level) - 1 - 1e-9)
        if self.intervals == "bootstrap" and self.resamples < needed:
            raise InputError(f"a level of {self.level:g} needs {needed} resamples or more. Raise resamples.")
        return self


def set_up(
    rows: Floats,
    lags_km: Floats,
    spans_km: Floats,
    cell_km: tuple[float, float],
    bands: Bands,
    cell_radius_km: float,
    options: FitOptions,
) -> Problem:
    """Choose the lags and the method."""
    exact, elliptical = options.method == "exact", bands == "ellipse"
    dx, dy = cell_km if exact and options.mask == "cell" else (0.0, 0.0)
    reach = Reach(cell_radius_km, dx, dy, bands == "line")
    chosen = _choose_lags(lags_km, reach, elliptical, options)
    lags = lags_km[chosen]
    method = exact_method(lags, reach, cell_km, elliptical) if exact else Published(lags, reach, elliptical)
    return Problem(rows, lags_km, chosen, spans_km[chosen], method, matched=exact)


def fit_shape(problem: Problem) -> tuple[Floats, str]:
    """The shape that fits the masks best, and what is wrong with it or with the masks, if anything."""
    method = problem.method
    moments = SampleMoments(problem.rows.sum(axis=0), problem.lags_km)
    (overlap,), _ = problem.statistics(moments.sums[None])
    known = np.isfinite(overlap)
    shape = np.full(method.bounds.shape[1], np.nan)
    enough = _enough_lags(problem, known)
    if enough:
        start = method.start(np.where(known, overlap, 0), problem.weights * known)
        shape = method.solve(overlap[None], problem.weights, start)[0]
    return shape, _mask_fault(moments, enough) or _shape_fault(problem, shape, _fitted(problem, shape))


def fit_problem(
    problem: Problem,
    options: FitOptions,
    rng: np.random.Generator | None,
    solved: tuple[Floats, str] | None = None,
) -> BandCellFit:
    """``solved`` is the result of ``fit_shape``, if that is at hand."""
    method, storms = problem.method, len(problem.rows)
    moments = SampleMoments(problem.rows.sum(axis=0), problem.lags_km)
    (overlap,), logs = problem.statistics(moments.sums[None])
    known = np.isfinite(overlap)
    shape, fault = solved or fit_shape(problem)
    values = method.parameters(shape[None], logs)[0]
    reason = _mask_fault(moments, _enough_lags(problem, known)) or _gauge_fault(moments) or fault
    if values[1] in (0, np.inf):
        # The limits serve the bootstrap; they are not estimates. The published radius does not use the index.
        values[[0, 1, 3] if options.method == "published" else slice(6)] = np.nan

    log_errors = delta_errors(problem, shape, values)
    errors, failed = np.where(IS_ANGLE, log_errors, values * log_errors), 0
    intervals = delta_intervals(values, log_errors, problem.degrees_of_freedom, options.level)
    if options.intervals == "bootstrap" and problem.degrees_of_freedom > 0:
        if rng is None:
            raise InputError("the bootstrap draws random numbers. Pass rng=np.random.default_rng(seed).")
        errors, intervals, failed = bootstrap(problem, shape, values, options.resamples, options.level, rng)

    estimates = dict(zip(PARAMETERS[:-1], values.tolist(), strict=False))
    check = _feasibility(problem, options, estimates, values[-1], log_errors[-1], intervals[:, -1])
    columns = {name: PARAMETERS.index(name) for name in method.estimated}
    cells_per_point = values[1] * float(ball_size(estimates["cell_radius_km"], method.reach.line))
    return BandCellFit(
        **estimates,
        reason=reason or _index_fault(check, options),
        notes=_notes(moments, options, known, failed, cells_per_point),
        standard_errors={name: float(errors[at]) for name, at in columns.items()},
        intervals={name: (float(intervals[0, at]), float(intervals[1, at])) for name, at in columns.items()},
        level=options.level,
        failed_resamples=failed,
        feasibility=check,
        method=options.method,
        storms=storms,
        moments=moments,
        lags_km=method.lags,
        overlap=overlap,
        fitted_overlap=_fitted(problem, shape),
    )


def _choose_lags(lags_km: Floats, reach: Reach, elliptical: bool, options: FitOptions) -> Bools:
    distances = np.hypot(*lags_km.T)
    if options.lag_km and len(distances):
        if elliptical:
            raise InputError("one lag cannot give an ellipse. Leave lag_km out.")
        if not (chosen := np.abs(distances / options.lag_km - 1) < 1e-3).any():
            nearest = distances[np.argmin(np.abs(distances - options.lag_km))]
            raise InputError(
                f"no pairs of cells were counted {options.lag_km:g} km apart. Try lag_km={nearest:g}."
            )
        return chosen
    chosen = (distances >= options.min_lag_km - 1e-9) & (distances <= (options.max_lag_km or np.inf) + 1e-9)
    exact = options.method == "exact"
    if exact:
        chosen &= reach.apart(lags_km)
    found, needed = len(np.unique(distances[chosen].round(6))), 1 + exact + 2 * elliptical
    if found < needed:
        spanned = f" beyond the {2 * reach.half_width:g} km that one rain cell can span" if exact else ""
        raise InputError(
            f"the fit needs {needed} or more lags{spanned}, and has {found}; the longest counted is "
            f"{distances.max(initial=0):g} km. Use larger masks, or widen min_lag_km to max_lag_km."
        )
    if elliptical and len(np.unique(np.arctan2(*lags_km[chosen].T).round(6))) < 3:
        raise InputError("an ellipse needs lags in three directions. Use larger masks, or raise max_lag_km.")
    return chosen


def _enough_lags(problem: Problem, known: Bools) -> bool:
    return len(np.unique(problem.method.distances[known].round(6))) >= problem.method.bounds.shape[1]


def _fitted(problem: Problem, shape: Floats) -> Floats:
    if np.isfinite(shape).all():
        return problem.method.curve(shape[None])[0]
    return np.full(len(problem.weights), np.nan)


def _mask_fault(moments: SampleMoments, enough_lags: bool) -> str:
    faults = {
        "every cell of the masks is missing": np.isnan(moments.dry_probability),
        "the masks are dry everywhere": moments.dry_probability == 1,
        "the masks are wet everywhere": moments.dry_probability == 0,
        "too few lags have a pair of valid, dry cells": not enough_lags,
    }
    return next((fault for fault, found in faults.items() if found), "")


def _gauge_fault(moments: SampleMoments) -> str:
    faults = {
        "the gauges caught no rain": moments.mean == 0,
        "the gauge readings do not vary": moments.variance == 0,
    }
    return next((fault for fault, found in faults.items() if found), "")


def _shape_fault(problem: Problem, shape: Floats, fitted: Floats) -> str:
    low, high = shape <= problem.method.bounds[0], shape >= problem.method.bounds[1]
    faults = {
        "no band size fits the masks at these lags": np.isnan(shape).any(),
        "the masks show no bands, or none large enough to resolve": low[0],
        "the bands are too large for the longest lag": high[0],
        "the bands are too thin to resolve": problem.method.elliptical and (low | high)[1:3].any(),
        # Four standard errors, since the fit has picked the curve that suits the noise best.
        "the masks show no clustering of rain cells beyond sampling error": problem.matched
        and (low[-1] or abs(clustering_score(problem, fitted)) < 4),
        f"the bands look solid, so the masks only bound the cell rate (searched to {CELLS_PER_POINT[1]:g} "
        "rain cells over a point)": problem.matched and high[-1],
    }
    return next((fault for fault, found in faults.items() if found), "")


def _index_fault(check: Feasibility, options: FitOptions) -> str:
    if np.isnan(check.index) or check.inside:
        return ""
    low, high = check.interval
    if options.method == "published" or np.isnan(low):
        return IndexOutside(f"the index of variability is {check.index:.3g}, outside (1, 2)")
    # The exact fit does not use the index, so only an excess beyond sampling error speaks against it.
    if low < 2 and high > 1:
        return ""
    return IndexOutside(
        f"the index of variability is {check.index:.3g}, and its whole interval lies outside (1, 2)"
    )


def _feasibility(
    problem: Problem,
    options: FitOptions,
    estimates: dict[str, float],
    index: float,
    log_error: float,
    interval: Floats,
) -> Feasibility:
    from scipy.special import stdtr

    reach, expected = problem.method.reach, np.clip(index, 1, 2)
    if options.method == "exact" and np.isfinite(estimates["cell_rate"]):
        depthless: dict[str, Any] = estimates | {"mean_depth_mm": 1.0}
        expected = BandCellMoments(**depthless, line=reach.line).index
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = np.abs(np.log(np.array([1, 2, index]) / expected)) / log_error
    below, above, as_far = stdtr(problem.degrees_of_freedom, -distances).tolist()
    return Feasibility(
        float(index), (float(interval[0]), float(interval[1])), float(expected), below + above, 2 * as_far
    )


def _notes(
    moments: SampleMoments, options: FitOptions, known: Bools, failed: int, cells_per_point: float
) -> tuple[str, ...]:
    longest = np.hypot(*moments.lags_km.T).max()
    notes = {
        f"Pairs were counted only to {longest:g} km.": (options.max_lag_km or 0) > 1.2 * longest,
        "There are no gauge readings, so only what the masks give is estimated.": np.isnan(moments.mean),
        f"{(~known).sum()} of {len(known)} lags had no valid, dry pair and were left out.": known.any()
        and not known.all(),
        "The published method has no correction for masks of cell means.": options.method == "published"
        and options.mask == "cell",
        f"The index is for a point, by the fitted model; that of whole cells is {moments.index:.3g}.": (
            options.method == "exact" and options.mask == "cell" and np.isfinite(moments.index)
        ),
        f"With {cells_per_point:.2g} rain cells over a point of a band, the bands look nearly solid. "
        "The masks then say little of the cell rate and the depth, whose intervals may be too narrow.": (
            options.method == "exact" and cells_per_point > NEARLY_SOLID
        ),
        f"{failed} of {options.resamples} resamples had no solution.": failed,
    }
    return tuple(note for note, applies in notes.items() if applies)
