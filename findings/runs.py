"""Which studies are run for the findings, and for how long."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import synthrain
from synthrain.study.definition.study import Study
from synthrain.study.results.manifest import Manifest
from synthrain.study.results.store import Store, claimed

# No study was developed on this seed. Choose a new one if you change a claim or a set-up after seeing its
# result here.
SEED = 900_001


@dataclass(frozen=True)
class Run:
    study: str
    changes: dict[str, Any] = field(default_factory=dict)

    def load(self) -> Study:
        return Study.load(self.study, changes=(self.changes | {"seed": SEED}).items())


def _until_decided(
    study: str, most: int, first: int | None = None, changes: dict[str, Any] | None = None
) -> Run:
    """With at ``most`` that many replicates, and the ``first`` look after that many."""
    start = {"replicates": first} if first else {}
    return Run(study, {"until_decided": True, "max_replicates": most} | start | (changes or {}))


PAPERS = ("seo-1998", "seo-1996", "kim-seo-cbpck", "krajewski-hudlow-1983", "krajewski-smith-1989")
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
        "krajewski-hudlow-1983",
        {"replicates": 3000, "gauges.per_1000_km2": 0.8, "claims": False}
        | {f"estimators.{name}": False for name in ("ok", "merge83-mfb")}
        | {
            f"scenarios.{name}": False
            for name in ("small-storms", "large-storms", "hourly-uncapped", "hourly-uniform", "daily-uniform")
        },
    ),
}


def perform(run: Run, folder: Path, **options: Any) -> synthrain.Results:
    """Run or resume a study. What has changed since the folder was written is run anew."""
    study = run.load()
    _forget_changed(study, folder)
    return synthrain.run(study, out=folder, **options)


def _forget_changed(study: Study, folder: Path) -> None:
    """Rows are stored under a digest of their settings, so those that still apply are found again."""
    store = Store(folder)
    if (earlier := store.manifest()) is None:
        return
    planned = Manifest.of(study)
    wanted = {scenario.name: scenario for scenario in planned.scenarios}
    earlier.scenarios = [
        old if old.settings == wanted[old.name].settings else wanted[old.name]
        for old in earlier.scenarios
        if old.name in wanted
    ] or planned.scenarios
    with claimed(folder):
        store.save_manifest(earlier)
