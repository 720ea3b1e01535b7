"""Standard errors and intervals, with the storm as the independent unit."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Floats
from estimators.moments.methods import PARAMETERS, ShapeMethod
from estimators.moments.sample import SampleMoments
from estimators.moments.solver import STEP

ANGLE = PARAMETERS.index("band_angle_deg")
IS_ANGLE = np.arange(len(PARAMETERS)) == ANGLE
NUDGE = 1e-6


@dataclass(frozen=True)
class Problem:
    """A record, the lags chosen from it and the method that is fitted to them."""

    rows: Floats
    """The sums of each storm."""
    lags_km: Floats
    chosen: Bools
    weights: Floats
    method: ShapeMethod
    matched: bool

    @property
    def degrees_of_freedom(self) -> int:
        """One less than the storms with a mask, or with gauge readings if those are fewer."""
        with_gauges, with_mask = np.count_nonzero(self.rows[:, [0, 3]], axis=0).tolist()
        return min(with_gauges or with_mask, with_mask) - 1

    def statistics(self, sums: Floats) -> tuple[Floats, Floats]:
        """For each row of sums: the overlap at the chosen lags, and the logarithms of μ, σ² and −ln p."""
        moments = SampleMoments(sums, self.lags_km)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(np.column_stack([moments.mean, moments.variance, -np.log(moments.dry_probability)]))
        return moments.overlap(matched=self.matched)[:, self.chosen], np.where(
            np.isfinite(logs), logs, np.nan
        )


def delta_errors(problem: Problem, shape: Floats, values: Floats) -> Floats:
    """Standard errors of the parameters' logarithms, and of the angle itself (eqs. 34 to 40)."""
    freedom, method = problem.degrees_of_freedom, problem.method
    if freedom < 1:
        return np.full(len(values), np.nan)
    total = problem.rows.sum(axis=0)
    (overlap,), (logs,) = problem.statistics(total[None])
    # Every statistic is a ratio of sums, so a little more weight on one storm shows that storm's influence.
    overlaps, moved_logs = problem.statistics(total + NUDGE * problem.rows)
    known = np.isfinite(overlap)
    influence = np.zeros((len(problem.rows), len(shape)))
    if ((shape > method.bounds[0]) & (shape < method.bounds[1])).all():
        response = method.response(np.where(known, overlap, 0), problem.weights * known, shape)
        influence = (overlaps[:, known] - overlap[known]) @ response[:, known].T
    influence = np.column_stack([influence, np.nan_to_num(moved_logs - logs)]) / NUDGE

    steps = np.append(np.full(len(shape), STEP), np.full(len(logs), NUDGE))
    around = np.append(shape, logs) + np.vstack([np.diag(steps), -np.diag(steps)])
    up, down = np.split(method.parameters(around[:, : len(shape)], around[:, len(shape) :]), 2)
    slopes = _departures(up, down) / (2 * steps[:, None])
    # An undefined influence spoils only the parameters that depend on it.
    spoilt = (slopes[np.isnan(influence).any(axis=0)] != 0).any(axis=0)
    errors = np.sqrt(((np.nan_to_num(influence) @ slopes) ** 2).sum(axis=0) * (freedom + 1) / freedom)
    return np.where(spoilt | np.isnan(values), np.nan, errors)


def clustering_score(problem: Problem, fitted_overlap: Floats) -> float:
    """By how many standard errors the record's overlap, weighted like the fitted curve, exceeds 0."""
    total = problem.rows.sum(axis=0)
    overlaps, _ = problem.statistics(np.vstack([total, total + NUDGE * problem.rows]))
    known = np.isfinite(overlaps[0])
    sums = overlaps[:, known] @ (problem.weights * fitted_overlap)[known]
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(sums[0] / np.linalg.norm((sums[1:] - sums[0]) / NUDGE))


def delta_intervals(values: Floats, errors: Floats, freedom: int, level: float) -> Floats:
    """Student intervals, symmetric in the logarithm, as ``[low or high, parameter]``."""
    from scipy.special import stdtrit

    return _moved(values, stdtrit(freedom, (1 + level) / 2) * np.array([-errors, errors]))


def bootstrap(
    problem: Problem, shape: Floats, values: Floats, resamples: int, level: float, rng: np.random.Generator
) -> tuple[Floats, Floats, int]:
    """Standard errors, percentile intervals and the number of failures, from refits to resampled storms."""
    storms = len(problem.rows)
    counts = (np.bincount(rng.integers(storms, size=storms), minlength=storms) for _ in range(resamples))
    overlaps, logs = problem.statistics(np.array([count @ problem.rows for count in counts]))
    shapes = np.tile(shape, (resamples, 1))
    if np.isfinite(shape).all():
        shapes = problem.method.solve(overlaps, problem.weights, shape)
    refits = problem.method.parameters(shapes, logs)
    departures = _departures(refits, values)
    solved = np.isfinite(departures)
    refits[:, ANGLE] = departures[:, ANGLE]
    spreads = [
        np.std(refit[ok], ddof=1) if ok.sum() > 1 else np.nan
        for refit, ok in zip(refits.T, solved.T, strict=True)
    ]
    # A resample without a value could lie on either side, so it counts against both ends.
    rank = max(int((resamples + 1) * (1 - level) / 2) - 1, 0)
    low = np.sort(np.where(np.isnan(departures), -np.inf, departures), axis=0)[rank]
    high = np.sort(np.where(np.isnan(departures), np.inf, departures), axis=0)[-1 - rank]
    failed = (~solved & np.isfinite(values)).any(axis=1).sum()
    return np.array(spreads), _moved(values, np.array([low, high])), int(failed)


def _departures(values: Floats, base: Floats) -> Floats:
    """Log ratios; for the angle, the shorter turn."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(IS_ANGLE, (values - base + 90) % 180 - 90, np.log(values / base))


def _moved(values: Floats, departures: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        ends = np.where(IS_ANGLE, values + np.clip(departures, -90, 90), values * np.exp(departures))
    anisotropy = PARAMETERS.index("band_anisotropy")
    ends[:, anisotropy] = np.minimum(ends[:, anisotropy], 1)
    return ends
