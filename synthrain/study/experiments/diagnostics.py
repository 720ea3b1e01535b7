"""Scores of the observations themselves, whatever the estimator."""

from functools import partial

import numpy as np

from estimators import Observations, create
from estimators.arrays import Bools, Floats
from estimators.sharing import once
from synthrain.scores.sums import Sums, error_sums, mean_sums
from synthrain.study.experiments.field_options import Scores
from synthrain.truth import Storm

_OF_TRUTH = ("wet_share", "wet_mean_mm", "wet_sd_mm", "wet_cv")
_OF_RADAR = (
    "radar_mean_ratio",
    "radar_sd_ratio",
    "radar_correlation",
    "radar_largest_error_mm",
    "radar_mean_error_mm",
    "radar_mean_error_percent",
)
DIAGNOSTIC_SCORES = (
    *_OF_TRUTH,
    *_OF_RADAR,
    "gauge_wet_share",
    "fitted_scale_km",
    "fitted_nugget",
    "fitted_sill",
    "truth_indicator_scale_km",
    "radar_indicator_scale_km",
)


def diagnose(storm: Storm, seen: Observations, scores: Scores) -> Sums:
    sums: Sums = {}
    if "gauges" in scores.diagnostics:
        both = np.isfinite(seen.values).any() and np.isfinite(storm.field).any()
        means = [[np.nanmean(storm.field)], [np.nanmean(seen.values)]] if both else [[], []]
        sums["gauge mean"] = error_sums(*np.array(means))
    if "correlogram" in scores.diagnostics:
        sums["correlogram"] = _correlogram(seen)
    if "rain" in scores.diagnostics:
        sums |= _rain(storm.field, seen, scores.percent_floor_mm)
    if cutoffs := scores.indicator_cutoffs_mm:
        from estimators.indicator import indicator_scales

        for name, field in {"truth": storm.field, "radar": seen.radar}.items():
            if field is not None:
                inputs = field, storm.grid, cutoffs
                scales = once(partial(indicator_scales, *inputs, wet_only=True), "scales", inputs).scale_km
                for cutoff, scale in zip(cutoffs, scales, strict=True):
                    own = sums.setdefault(f"cutoff {cutoff:g} mm", {})
                    own |= mean_sums(f"{name}_indicator_scale_km", scale)
    return sums


def _rain(truth: Floats, seen: Observations, floor_mm: float) -> Sums:
    """The figures by which papers describe their data.

    Those under ``rain`` are taken over one storm's wet cells, and averaged over storms. ``wet pairs`` pools
    the radar against the gauges where both are wet, as eq. 17 of Kim et al. does.
    """
    wet, gauges = truth[truth > 0], seen.values[np.isfinite(seen.values)]
    depths = (wet.mean(), wet.std(), wet.std() / wet.mean()) if wet.size else (np.nan,) * 3
    found = dict(zip(_OF_TRUTH, (_mean(truth[np.isfinite(truth)] > 0), *depths), strict=True))
    found["gauge_wet_share"] = _mean(gauges > 0)
    sums: Sums = {"rain": {}}
    if seen.radar is not None:
        both = (truth > 0) & np.isfinite(seen.radar)
        found |= zip(_OF_RADAR, _radar_errors(truth[both], seen.radar[both], floor_mm), strict=True)
        above = seen.radar_at(seen.points)
        paired = (seen.values > 0) & (above > 0)
        sums["wet pairs"] = error_sums(seen.values[paired], above[paired])
    for name, value in found.items():
        sums["rain"] |= mean_sums(name, value)
    return sums


def _radar_errors(truth: Floats, radar: Floats, floor_mm: float) -> tuple[float, ...]:
    if not truth.size:
        return (np.nan,) * len(_OF_RADAR)
    error = np.abs(radar - truth)
    varies = np.ptp(truth) > 0
    return (
        radar.mean() / truth.mean(),
        radar.std() / truth.std() if varies else np.nan,
        np.corrcoef(truth, radar)[0, 1] if varies and np.ptp(radar) > 0 else np.nan,
        error.max(),
        error.mean(),
        100 * _mean((error / truth)[truth >= floor_mm]),
    )


def _mean(values: Floats | Bools) -> float:
    return float(values.mean()) if values.size else np.nan


def _correlogram(seen: Observations) -> dict[str, float]:
    """What `ok` fits to this storm's gauges; undefined where it has to fall back on a default."""
    learnt = create("ok").fit([seen]).learnt
    fitted = {} if "fallbacks" in learnt else learnt.get("correlation", {})
    return (
        mean_sums("fitted_scale_km", fitted.get("scale_km", np.nan))
        | mean_sums("fitted_nugget", fitted.get("nugget", 0.0) if fitted else np.nan)
        | mean_sums("fitted_sill", learnt["sill"] if fitted else np.nan)
    )
