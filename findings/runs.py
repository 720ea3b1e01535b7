"""Which studies are run for the findings, and for how long."""

import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import synthrain
from synthrain.study.definition.study import Study
from synthrain.study.results.manifest import Manifest
from synthrain.study.results.store import Store, claimed
from synthrain.study.running.resuming import changed_defaults, meanings_of
from synthrain.study.running.runner import check

# No study was developed on this seed. Choose a new one if you change a claim or a set-up after seeing its
# result here.
SEED = 900_001
RESULTS = Path(__file__).parents[1] / "results" / "findings"
DATA = Path(os.environ.get("SYNTHRAIN_DATA", Path(__file__).parents[2] / "shared" / "data"))
RADOLAN = DATA / "radar_stacks" / "radolan_yw_2018-05.nc"


@dataclass(frozen=True)
class Run:
    study: str
    changes: dict[str, Any] = field(default_factory=dict)
    radar: Path | None = None
    """Real rain to replay as the truth."""

    def load(self) -> Study:
        reading = {"units": "mm", "cell_km": 1, "accumulate": "1h"} if self.radar else None
        changes = {"seed": SEED} | self.changes
        return Study.load(self.study, changes=changes.items(), truth=self.radar, reading=reading)


def _until_decided(
    study: str, most: int, first: int | None = None, changes: dict[str, Any] | None = None
) -> Run:
    """With at ``most`` that many replicates, and the ``first`` look after that many."""
    start = {"replicates": first} if first else {}
    return Run(study, {"until_decided": True, "max_replicates": most} | start | (changes or {}))


def _without(*cases: str) -> dict[str, Any]:
    return {f"scenarios.{case}": False for case in cases}


PAPERS = ("seo-1998", "seo-1996", "kim-seo-cbpck", "krajewski-hudlow-1983", "krajewski-smith-1989")
_MERGING = {
    "gauges.per_1000_km2": 0.8,
    "claims": False,
    "estimators.ok": False,
    "estimators.merge83-mfb": False,
}
_MERGING |= _without("hourly-uncapped", "hourly-uniform", "daily-uniform")
_LEADERBOARD = {
    "replicates": 100,
    "gauges.per_1000_km2": 2,
    "answers": [{"text": "The gain on idw", "metric": "rmse_reduction"}],
}
_WEIGHED = ("links", "private", "private-fixed", "gauges")
# The first look is long, since the answers get no more replicates than the claims ask for. The limits keep
# the five papers within two hours on two cores.
RUNS = {
    "seo-1998": _until_decided("seo-1998", 4800, 1200, {"refits": 20, "scores.stride": 3}),
    "seo-1996": _until_decided("seo-1996", 4800, 600, {"refits": 20, "scenarios.points.scores.stride": 3}),
    "kim-seo-cbpck": _until_decided("kim-seo-cbpck", 4800, 600, {"refits": 20, "scores.stride": 3}),
    "krajewski-hudlow-1983": _until_decided("krajewski-hudlow-1983", 3000, 750),
    "krajewski-smith-1989": _until_decided("krajewski-smith-1989", 8000),
    # One storm in some hundreds makes much of this gain, so it gets more storms than any claim needs.
    "merging-gain": Run(
        "krajewski-hudlow-1983", _MERGING | _without("small-storms", "large-storms") | {"replicates": 3000}
    ),
    "extremes": Run("extremes", {"replicates": 300}),
    "catchment-uncertainty": Run("catchment-uncertainty", {"replicates": 200}),
    "leaderboard": Run("leaderboard", _LEADERBOARD),
    "gauge-density": Run("gauge-density", {"replicates": 400}),
    "network-bias": Run("network-bias", {"replicates": 1000}),
    # The claims of these two were revised after runs on the seeds before theirs.
    "opportunistic-sensors": Run(
        "opportunistic-sensors",
        {"seed": SEED + 1} | {f"scenarios.{case}.replicates": 960 for case in _WEIGHED},
    ),
    "satellite-and-terrain": _until_decided("satellite-and-terrain", 3840, changes={"seed": SEED + 2}),
    "point-versus-area": Run("point-versus-area"),
    "gauge-faults": Run("gauge-faults"),
    "scan-interval": Run("scan-interval"),
    "detection-limit": Run("detection-limit"),
    "band-cell-recovery": Run(
        "band-cell-recovery",
        {"scenarios.radius-estimated.replicates": 500, "scenarios.short-record.replicates": 1000},
    ),
    "krajewski-smith-1989-full": Run("krajewski-smith-1989-full"),
    # Eight days of real rain set most of the width of these intervals, so the runs are short.
    "seo-1998-radolan": Run("seo-1998", _without("each-field"), RADOLAN),
    "seo-1996-radolan": Run("seo-1996", _without("blocks") | {"claims": False}, RADOLAN),
    "merging-gain-radolan": Run("krajewski-hudlow-1983", _MERGING | _without("replay"), RADOLAN),
    "leaderboard-radolan": Run("leaderboard", _LEADERBOARD, RADOLAN),
    "catchment-uncertainty-radolan": Run("catchment-uncertainty", {"replicates": 100}, RADOLAN),
}


def perform(run: Run, folder: Path, **options: Any) -> synthrain.Results:
    """Run or resume a study. What has changed since the folder was written is run anew."""
    _forget_changed(run.load(), folder)
    return synthrain.run(run.load(), out=folder, **options)


def _forget_changed(study: Study, folder: Path) -> None:
    """Rows are stored under a digest of their settings, so those that still apply are found again."""
    store = Store(folder)
    if (earlier := store.manifest()) is None:
        return
    check(study)  # It takes out the scenarios that real rain cannot serve.
    planned = Manifest.of(study)
    # The training sets of a folder keep the pattern of its first look.
    is_regrouped = any(
        earlier.refit_blocks.get(each.key, each.replicates) != each.replicates for each in planned.scenarios
    )
    earlier.retired |= meanings_of(earlier)
    if is_regrouped or changed_defaults(earlier.retired, meanings_of(planned)):
        print(f"A default or the first look has changed, so {folder.name} starts again.", flush=True)
        shutil.rmtree(folder)
        return
    wanted = {scenario.name: scenario for scenario in planned.scenarios}
    earlier.scenarios = [
        old if old.settings == wanted[old.name].settings else wanted[old.name]
        for old in earlier.scenarios
        if old.name in wanted
    ] or planned.scenarios
    with claimed(folder):
        store.save_manifest(earlier)
