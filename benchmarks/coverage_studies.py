"""The long studies of ``benchmarks.coverage``. Those in ``CHOSE`` chose the rule; the others only test it."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from estimators import Grid
from synthrain.truth import Thresholded

Table = dict[str, Any]

# Few lines and circulant noise make a storm cheaper to draw.
LINES = 24
BASE: Table = {
    "seed": 7,
    "grid": {"nx": 32, "ny": 32, "cell_km": 4},
    "truth": {"kind": "thresholded", "subsamples": 1, "lines": LINES},
    "gauges": {"count": 30},
    "estimators": ["idw", "radar"],
    "radar": {"log_variance": 0.06, "generator": "circulant"},
}
CHOSE = ("merging", "showers", "replay", "gradient")
# The long runs of these come from `make findings`.
WITH_CLIMATOLOGY = ("seo-1998", "seo-1996", "kim-seo-cbpck")


def fitted(fits: int, storms_per_fit: int) -> Table:
    return {"refits": fits, "replicates": fits * storms_per_fit}


def with_fits() -> dict[str, Table]:
    """The first estimator of each is its baseline."""
    merging = {"idw": {}, "soe": {}, "ked": {}, "mfb": {"bias_correction": "record"}}
    showers = {
        "seed": 7,
        "grid": {"nx": 16, "ny": 16, "cell_km": 12},
        "truth": {"kind": "patchy", "subsamples": 1, "lines": LINES, "coverage_sd": 0.2, "storm_log_sd": 0.4},
        "gauges": {"count": 60},
        "estimators": ["idw", "soe", "doe"],
        "scores": {"support": "point", "thresholds_mm": [5]},
    }
    return {
        "merging": BASE | fitted(100, 10) | {"climatology": 10, "estimators": merging},
        "showers": showers | fitted(50, 30) | {"climatology": 10},
    }


def independent() -> dict[str, Table]:
    return {
        noise: BASE | {"replicates": 3000, "radar": BASE["radar"] | {"noise": noise}}
        for noise in ("gradient", "uniform")
    }


def replayed(path: Path, days: int = 300) -> Table:
    """Replays a climate of four fields a day, which share that day's coverage and depth."""
    if not path.exists():
        rng, grid, fields = np.random.default_rng(1), Grid.regular(32, 32, 4), []
        for _ in range(days):
            coverage, depth = rng.uniform(0.2, 0.8), rng.lognormal(0, 0.4)
            day = Thresholded(subsamples=1, lines=LINES, coverage=coverage, median_mm=depth)
            fields += [day.sample(grid, rng).field for _ in range(4)]
        axes = {name: (name, getattr(grid, name), {"units": "km"}) for name in "yx"}
        times = {"time": pd.date_range("2000-01-01 06:00", periods=len(fields), freq="6h")}
        path.parent.mkdir(parents=True, exist_ok=True)
        xr.Dataset({"rain": (("time", "y", "x"), fields, {"units": "mm"})}, axes | times).to_netcdf(path)
    truth = {"kind": "replay", "files": str(path), "min_wet_share": 0}
    return BASE | {"replicates": 2000, "truth": truth, "estimators": ["idw", "ok", "radar"]}
