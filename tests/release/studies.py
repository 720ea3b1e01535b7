"""Small seeded runs whose numbers must not change. Run from a release, it prints that release's numbers."""

import warnings

import pandas as pd

import synthrain
from synthrain import realdata

BASE = {
    "seed": 11,
    "replicates": 4,
    "grid": {"nx": 18, "ny": 12, "cell_km": 3},
    "truth": {"kind": "patchy", "subsamples": 1},
    "radar": {},
    "gauges": {"count": 30},
    "estimators": ["idw", "radar"],
}
METHODS = {
    name: {"radius_km": 25} if name in ("soe", "doe") else {}
    for name in (
        *("idw", "nearest", "ok", "sk", "soe", "doe", "ik", "ick", "cbpk", "ecbpk"),
        *("radar", "mfb", "conditional-merge", "ked", "merge83", "ock", "cbpck", "quantile-match"),
    )
}
SCORES = {
    "amount_edges_mm": [0, 1],
    "thresholds_mm": [1],
    "distance_edges_km": [4],
    "coverage_edges": [0.5],
    "areas_km2": [36],
    "distributions": True,
    "leave_one_out": True,
    "diagnostics": ["gauges", "correlogram"],
}
STUDIES = {
    "methods": BASE | {"estimators": METHODS, "sweep": {"scores.support": ["cell", "point"]}},
    "climatology": BASE | {"climatology": 6, "estimators": ["ok", "ock", "ik"]},
    "scores": BASE | {"estimators": ["idw", "ok"], "scores": SCORES},
    "truths": BASE | {"truth": {}, "sweep": {"truth.kind": ["band-cell", "lognormal", "thresholded"]}},
    "sensors": BASE
    | {
        "scenarios": {
            "gradient": {"radar": {"noise": "gradient", "threshold_mm": 0.1, "generator": "harmonics"}},
            "additive": {"radar": {"kind": "additive", "generator": "circulant"}},
            "displaced": {"radar.faults": [{"kind": "displacement", "sd_km": 2}, {"kind": "storm-bias"}]},
            "clustered": {"gauges": {"kind": "clustered", "error": {"kind": "lognormal"}}},
            "regular": {"gauges": {"kind": "regular", "faults": [{"kind": "outage", "probability": 0.2}]}},
        }
    },
    "recovery": {
        "experiment": "recovery",
        "replicates": 3,
        "storms": 8,
        "grid": {"nx": 60, "ny": 50},
        "estimators": ["published", "exact"],
    },
    # From 0.2.0 on.
    "refits": BASE | {"replicates": 12, "climatology": 3, "estimators": ["idw", "soe", "doe", "cbpck"]},
    "members": BASE | {"estimators": ["ked", "blend"], "scores": {"calibration": True, "members": 20}},
    "motion": BASE
    | {
        "truth": {"kind": "thresholded", "subsamples": 1, "motion": {"speed_kmh": 30, "lifetime_min": 40}},
        "time": {"interval_min": 20, "step_min": 5},
        "radar": {"scan_min": 10},
    },
}
HEADLINE = "stratum == 'all' and metric in ('rmse', 'bias', 'error_to_variance', 'crps')"
KEYS = ["scenario", "estimator", "metric", "stratum"]


def numbers(name, changes=None):
    """A seeded study's scores; for ``validate``, those of simulated data."""
    if name == "validate":
        data = realdata.simulate(BASE)
        with warnings.catch_warnings(action="ignore"):
            rows = realdata.validate(data, data, gauge_variable="gauge_rain", radar_variable="radar")
    else:
        rows = synthrain.run(STUDIES[name], changes=changes, workers=0, quiet=True).summary
    rows = rows.query("metric != 'seconds'" if name == "scores" else HEADLINE)
    return rows[[*KEYS, "value", "mcse"]].assign(study=name)


if __name__ == "__main__":
    print(pd.concat(map(numbers, [*STUDIES, "validate"])).to_csv(index=False, float_format="%.8g"), end="")
