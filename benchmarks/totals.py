"""How often the 90 % intervals of totals hold at withheld real gauges.

Run it as ``python -m benchmarks.totals FOLDER``, with the folder of the real data.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from synthrain import realdata
from synthrain.files import read_gauges

MEMBERS = 100
NETWORKS = {
    "Gothenburg": ("openmrg/openmrg_*_gauge_8d.nc", "openmrg/openmrg_rad_8d.nc", 11),
    "North Rhine-Westphalia": ("nrw_2018-07/gauges_hourly.csv", "nrw_2018-07/ry_5min.nc", 5),
}
ROUTES = {
    "independent hours": {"lasting_share": 0},
    "hours with a lasting error": {},
    "accumulate total": {"accumulate": "total"},
}


def withheld_totals(gauges: Path, radar: Path, folds: int, route: dict) -> pd.DataFrame:
    """For each gauge, whether the interval of its total holds, and how wide it is."""
    table = read_gauges(gauges, accumulate="1h")
    rows = []
    for fold in range(folds):
        is_hidden = np.arange(table.sizes["gauge"]) % folds == fold
        # Hours in which none of the other gauges is wet add next to nothing, and are most of the work.
        is_wet = (table["rain"].values[:, ~is_hidden] > 0).any(axis=1) | ("accumulate" in route)
        seen, hidden = (table.isel(time=is_wet, gauge=gauges) for gauges in (~is_hidden, is_hidden))
        places = hidden[["lon", "lat"]].to_dataframe().reset_index()
        options = {"method": "blend", "at": places, "members": MEMBERS, "min_complete": 0.9, "seed": fold}
        found = realdata.estimate(seen, radar, **options, **route)
        ends, bounds = hidden["time"].values, found["time_bnds"].values
        in_period = ((ends[:, None] > bounds[:, 0]) & (ends[:, None] <= bounds[:, 1])).any(axis=1)
        truth = hidden["rain"].values[in_period].sum(axis=0)
        low, high = np.quantile(found["members"].values.sum(axis=0), [0.05, 0.95], axis=0, method="weibull")
        rows.append(
            pd.DataFrame({"truth": truth, "holds": (low <= truth) & (truth <= high), "mm": high - low})
        )
    return pd.concat(rows).dropna()


if __name__ == "__main__":
    warnings.simplefilter("ignore", realdata.DataWarning)
    for network, (gauges, radar, folds) in NETWORKS.items():
        for name, route in ROUTES.items():
            totals = withheld_totals(Path(sys.argv[1], gauges), Path(sys.argv[1], radar), folds, route)
            print(
                f"{network}, {name}: {totals['holds'].sum()} of {len(totals)} hold, "
                f"{totals['mm'].mean():.1f} mm wide",
                flush=True,
            )
