"""Scores of the observations themselves, whatever the estimator."""

import numpy as np

from estimators import Observations
from synthrain.scores.sums import Sums, error_sums
from synthrain.study.field_options import Scores
from synthrain.truth import Storm

DIAGNOSTIC_SCORES = ("fitted_scale_km", "fitted_nugget", "indicator_scale_km")


def diagnose(storm: Storm, seen: Observations, scores: Scores) -> Sums:
    sums: Sums = {}
    if "gauges" in scores.diagnostics:
        both = np.isfinite(seen.values).any() and np.isfinite(storm.field).any()
        means = [[np.nanmean(storm.field)], [np.nanmean(seen.values)]] if both else [[], []]
        sums["gauge mean"] = error_sums(*np.array(means))
    return sums
