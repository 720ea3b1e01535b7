import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of real radar and gauge files, which is not part of the repository."""
    folder = Path(os.environ.get("SYNTHRAIN_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real data in {folder}; set SYNTHRAIN_DATA to its folder")
    return folder


@pytest.fixture
def small_study():
    """A study that takes a few milliseconds a replicate."""
    return {
        "seed": 5,
        "replicates": 10,
        "grid": {"nx": 12, "ny": 8, "cell_km": 2},
        "truth": {"kind": "lognormal", "subsamples": 1, "lines": 20},
        "radar": {"log_variance": 0.02},
        "gauges": {"count": 9},
        "estimators": {"nearest": {}, "radar": {}},
    }


@pytest.fixture
def numbers():
    """The part of a summary that must not depend on how the work was done."""

    def of(results):
        rows = results.summary[results.summary["metric"] != "seconds"]
        return rows.sort_values(["scenario", "estimator", "metric", "stratum", "baseline"], ignore_index=True)

    return of
