import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import synthrain
from estimators import InputError, create
from synthrain.study.definition.study import Study
from synthrain.study.experiments.base import LEARNING, Streams

FIXTURES = Path(__file__).parent / "fixtures"


def run(study, **options):
    return synthrain.run(study, **{"workers": 0, "report": False, "quiet": True} | options)


def headline(results, estimator, metric="rmse"):
    (row,) = results.summary.query(
        "estimator == @estimator and metric == @metric and stratum == 'all'"
    ).itertuples()
    return row


def stored_rows(folder):
    return pd.concat(pd.read_parquet(path) for path in folder.glob("replicates/*/*.parquet"))


def test_radar_error_matches_its_closed_form(small_study):
    # R = O·10^(σε − σ²·ln10/2) gives E(R − O)² = E(O²)·(exp(σ²·ln²10) − 1).
    truth = {
        "kind": "lognormal",
        "subsamples": 1,
        "median_mm": 2,
        "log_sd": 0.4,
        "correlation": {"scale_km": 1},
    }
    changes = {"truth": truth, "radar.correlation.scale_km": 1, "estimators": ["radar"]}
    row = headline(run(small_study, replicates=300, changes=changes), "radar")
    expected = np.sqrt(4 * np.exp(2 * 0.4**2) * np.expm1(0.02 * np.log(10) ** 2))
    assert abs(row.value - expected) < 3.5 * row.mcse < 0.05 * expected


@pytest.mark.parametrize("support", ["point", "cell"])
def test_the_summary_pools_the_replicates_that_rebuild_gives(small_study, support):
    study = small_study | {"truth": {"kind": "patchy"}, "scores": {"support": support}}
    squares = []
    for replicate in range(10):
        trial = synthrain.rebuild(study, replicate)
        estimate = create("nearest").predict(trial.seen, trial.storm.grid, support=support).mean
        squares.append((estimate - (trial.storm.field if support == "cell" else trial.storm.centers)) ** 2)
    assert headline(run(study), "nearest").value == pytest.approx(np.sqrt(np.mean(squares)), rel=1e-12)


def test_results_depend_on_neither_workers_nor_the_order_of_estimators(small_study, numbers):
    study = small_study | {"climatology": 3, "scores": {"baseline": "nearest"}, "replicates": 25}
    study["estimators"] = {"nearest": {}, "ok": {}, "mfb": {}}
    here = numbers(run(study))
    reordered = study | {"estimators": dict(reversed(study["estimators"].items()))}
    assert_frame_equal(numbers(run(reordered, workers=2)), here, check_exact=True)


def test_replicate_99_alone_is_replicate_99_of_the_run(small_study, tmp_path):
    run(small_study, replicates=100, out=tmp_path)
    stored = stored_rows(tmp_path).query("replicate == 99 and estimator == 'radar' and stratum == 'all'")
    trial = synthrain.rebuild(tmp_path, 99)
    assert stored["error2"].item() == pytest.approx(
        ((trial.seen.radar - trial.storm.field) ** 2).sum(), rel=1e-12
    )


def test_a_resumed_run_equals_a_straight_one_and_repeats_no_work(small_study, tmp_path, numbers):
    run(small_study, replicates=3, out=tmp_path, changes={"estimators.radar": False})
    resumed = run(small_study, out=tmp_path)
    assert_frame_equal(numbers(resumed), numbers(run(small_study)), check_exact=True)
    assert not stored_rows(tmp_path).duplicated(["replicate", "estimator", "stratum"]).any()
    assert_frame_equal(
        numbers(run(small_study, replicates=4, out=tmp_path)), numbers(run(small_study, replicates=4))
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"seed": 6}, "seed was 5, and is now 6"),
        ({"gauges.count": 10}, "gauges.count was 9, and is now 10"),
        ({"estimators.nearest.floor_mm": 1}, "estimators.nearest.floor_mm was the default"),
        ({"sweep": {"gauges.count": [3, 4]}}, "none of these scenarios"),
    ],
)
def test_a_resume_with_other_settings_is_refused(small_study, tmp_path, changes, cause):
    run(small_study, replicates=2, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(InputError, match=cause):
        run(small_study, changes=changes, out=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_folder_that_is_not_ours_is_left_alone(small_study, tmp_path):
    for name in ("summary.csv", "manifest.json"):
        (tmp_path / name).write_text("{}")
        with pytest.raises(InputError, match="--out"):
            run(small_study, out=tmp_path)
        assert (tmp_path / name).read_text() == "{}"


def test_scenarios_share_their_storms_and_climatology_does_not(small_study):
    study = Study(small_study | {"climatology": 4, "sweep": {"gauges.count": [4, 8]}})
    few, many = (scenario.experiment.trial(Streams(5, 2)) for scenario in study.scenarios)
    assert np.array_equal(few.seen.radar, many.seen.radar)
    experiment = study.scenarios[0].experiment
    fields = [seen.radar for seen in experiment.draw(Streams(5, LEARNING), None).climatology]
    fields += [experiment.trial(Streams(5, replicate)).seen.radar for replicate in range(4)]
    assert len({field.tobytes() for field in fields}) == 8


@pytest.mark.parametrize("redraw", [True, False])
def test_a_network_is_fixed_or_redrawn(small_study, redraw):
    first, second = (
        synthrain.rebuild(small_study | {"gauges": {"redraw": redraw}}, number) for number in (0, 1)
    )
    assert np.array_equal(first.seen.points, second.seen.points) != redraw


def test_a_missing_radar_cell_is_left_out_for_every_method_and_counted(small_study):
    def gappy(storm, rng):
        field = storm.field.copy()
        field[2, 3] = np.nan
        return field

    results = run(small_study | {"radar": gappy})
    assert headline(results, "radar").value == 0
    assert headline(results, "nearest").failures == 0
    assert (
        results.tallies["default"].fallbacks["observations", "cells not scored: truth or radar missing"] == 10
    )


def test_dry_storms_do_not_stop_a_run(small_study):
    def showers(grid, rng):
        return rng.random(grid.shape) * (rng.random() < 0.5)

    study = small_study | {"truth": showers, "estimators": ["idw", "ok", "mfb", "merge83"]}
    results = run(study)
    dry = sum(not synthrain.rebuild(study, replicate).truth.any() for replicate in range(10))
    assert 0 < dry == headline(results, "ok", "multiplicative_bias").undefined
    assert results.summary["failures"].max() == 0


def test_a_target_error_sets_the_number_of_replicates(small_study, tmp_path, numbers):
    start = headline(run(small_study), "nearest").mcse
    study = small_study | {"target_mcse": start / 2, "estimators": ["nearest"]}
    results = run(study, out=tmp_path)
    assert results.summary.query("metric == 'rmse' and stratum == 'all'")["mcse"].max() <= start / 2
    assert_frame_equal(numbers(run(study, out=tmp_path)), numbers(results), check_exact=True)
    capped = run(small_study | {"target_mcse": 1e-6, "max_replicates": 15})
    assert headline(capped, "nearest").replicates == 15
    assert "not the 1e-06 asked for" in capped.notes[0]


@pytest.mark.parametrize(
    "fixture", ["format-1/field", "format-1/recovery", "format-2/field", "format-3/field"]
)
def test_a_folder_of_each_format_opens_whole(tmp_path, fixture):
    folder = shutil.copytree(FIXTURES / fixture, tmp_path / "results")
    stored = pd.read_csv(folder / "summary.csv", keep_default_na=False, na_values={"value": "", "mcse": ""})
    keys = ["scenario", "estimator", "metric", "stratum", "baseline"]
    both = stored.merge(synthrain.load(folder).summary, on=keys, how="left", suffixes=("", "_now"))
    for column in ("value", "mcse", "replicates", "failures"):
        np.testing.assert_allclose(both[f"{column}_now"], both[column], rtol=1e-9, atol=1e-12)
    assert len(Study.load(folder / "study.toml").scenarios) == stored["scenario"].nunique()


def test_a_later_format_is_refused_by_name(small_study, tmp_path):
    run(small_study, replicates=1, out=tmp_path)
    manifest = tmp_path / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
        synthrain.load(tmp_path)
