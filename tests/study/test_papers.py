"""The papers' studies: their data are as the papers describe, and a short record keeps a scenario."""

from dataclasses import replace

import numpy as np
import pytest

import synthrain
from estimators import Grid, Observations
from synthrain import realdata
from synthrain.oracle import Oracle
from synthrain.sensors.gauge_faults import GAUGE_FAULTS
from synthrain.study.definition.study import Study
from synthrain.study.experiments.base import Streams
from synthrain.study.experiments.diagnostics import diagnose
from synthrain.study.experiments.field_options import Scores
from synthrain.truth.gridded import GriddedStorm

GRID = Grid([0.0, 2, 4], [0.0, 1])


def described(storm, seen):
    sums = diagnose(storm, seen, Scores(diagnostics="rain"))
    rain = sums["rain"]
    names = [name.removeprefix("count:") for name in rain if name.startswith("count:") and rain[name]]
    return {name: rain[f"mean:{name}"] for name in names}, sums.get("wet pairs")


def test_the_description_of_a_worked_storm():
    storm = GriddedStorm(GRID, [[0, 1, 3], [np.nan, 0, 5]])
    radar = [[4, 2, 3], [1, 0, np.nan]]
    found, pairs = described(
        storm, Observations(GRID.points, [0, 2, 6, np.nan, 0, 5], radar=radar, grid=GRID)
    )
    assert found == pytest.approx(
        {
            "wet_share": 3 / 5,
            "wet_mean_mm": 3,
            "wet_sd_mm": np.sqrt(8 / 3),
            "wet_cv": np.sqrt(8 / 27),
            "gauge_wet_share": 3 / 5,
            "radar_mean_ratio": 5 / 4,
            "radar_sd_ratio": 1 / 2,
            "radar_correlation": 1,
            "radar_largest_error_mm": 1,
            "radar_mean_error_mm": 1 / 2,
            "radar_mean_error_percent": 50,
        }
    )
    assert (pairs["n"], pairs["truth"], pairs["estimate"]) == (2, 8, 5)


def test_a_dry_storm_has_a_wet_share_and_nothing_else():
    dry = np.zeros(GRID.shape)
    found, _ = described(GriddedStorm(GRID, dry), Observations([], [], radar=dry, grid=GRID))
    assert found == {"wet_share": 0}


def test_dry_gauges_can_be_left_out():
    seen, rng = Observations(GRID.points[:3], [0, 0.1, np.nan]), np.random.default_rng(0)
    np.testing.assert_equal(
        GAUGE_FAULTS.parse("wet-only").apply(seen, rng, rng).values, [np.nan, 0.1, np.nan]
    )


def test_the_radar_of_1983_is_within_15_percent_of_table_1a():
    study = Study.load("krajewski-hudlow-1983")
    experiment = next(s for s in study.scenarios if s.name == "hourly, gauges.per_1000_km2=0.8").experiment
    trials = (
        experiment.trial(Streams(study.header.seed, number)) for number in range(study.header.replicates)
    )
    storms = [described(trial.storm, trial.seen)[0] for trial in trials]
    table = {
        "wet_mean_mm": 2.26,
        "wet_sd_mm": 2.90,
        "radar_mean_ratio": 2.80 / 2.26,
        "radar_sd_ratio": 5.04 / 2.90,
        "radar_correlation": 0.74,
        "radar_largest_error_mm": 40,
    }
    assert {name: np.mean([storm[name] for storm in storms]) for name in table} == pytest.approx(
        table, rel=0.15
    )


@pytest.mark.parametrize("name", ["krajewski-hudlow-1983", "seo-1996", "seo-1998"])
def test_some_scenario_needs_no_other_days(name):
    assert any(not scenario.experiment.climatology for scenario in Study.load(name).scenarios)


@pytest.mark.parametrize(("factor", "holds"), [(1, False), (1.5, True)])
def test_only_an_inflated_variance_passes_the_variance_claims_of_1998(factor, holds):
    world = {"truth": {"kind": "lognormal", "log_sd": 0.7, "subsamples": 1}, "gauges": {"count": 20}}
    oracle = Oracle(**world)

    def control(seen, targets):
        exact = oracle.predict(seen, targets)
        return replace(exact, variance=factor * exact.variance)

    claims = [claim for claim in Study.load("seo-1998").header.claims if "overstate" in claim.text]
    study = world | {
        "seed": 1,
        "replicates": 150,
        "grid": {"nx": 12, "ny": 12, "cell_km": 10},
        "oracle": True,
        "estimators": ["idw"],
        "scores": {"support": "point"},
        "claims": [claim.replace(where={}, across=()).to_table(defaults=False) for claim in claims],
    }
    results = synthrain.run(study, estimators={"soe": control}, workers=0, quiet=True)
    assert [claim.verdict == "holds" for claim in results.claims] == [holds, holds]
    # The share of normal errors is no bound: even the exact variance has far more below it.
    share = results.summary.query("estimator == 'oracle' and metric == 'below_variance' and stratum == 'all'")
    assert (share["value"] - 4 * share["mcse"]).item() > 0.683


def test_the_tolerances_of_the_papers_claims_are_stated():
    papers = ["krajewski-hudlow-1983", "krajewski-smith-1989", "seo-1996", "seo-1998", "kim-seo-cbpck"]
    assert all(claim.tolerance for name in papers for claim in Study.load(name).header.claims)


@pytest.mark.parametrize("name", ["seo-1998", "seo-1996", "kim-seo-cbpck", "krajewski-hudlow-1983"])
def test_the_study_of_a_paper_runs_on_replayed_rain(name, tmp_path):
    rain = {"grid": {"nx": 32, "ny": 32, "cell_km": 4}, "truth": "thresholded", "gauges": {"count": 1}}
    realdata.simulate(rain | {"estimators": ["idw"]}, replicates=48, out=tmp_path / "rain.nc")
    changes = {"refits": 2, "climatology": 2} if name != "krajewski-hudlow-1983" else {}
    keys = {"truth": tmp_path / "rain.nc", "reading": {"variable": "truth"}, "changes": changes}
    results = synthrain.run(name, replicates=2, workers=0, quiet=True, **keys)
    assert all(scenario.is_real for scenario in results.manifest.scenarios)
    assert results.summary.query("metric == 'rmse' and stratum == 'all'")["value"].notna().any()
    # The control of seo-1998 needs the oracle, which knows no real rain.
    assert any("oracle" in gap for gap in results.gaps) == (name == "seo-1998")
