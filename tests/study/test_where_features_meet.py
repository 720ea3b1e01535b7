"""Worked cases in which two features of a study meet."""

import json

import numpy as np
import pandas as pd
import pytest

from estimators import Estimate, Observations, create
from estimators.base import leave_each_out
from estimators.continuous import CensoredNormal
from synthrain import engine, realdata
from synthrain.realdata import DataWarning
from synthrain.truth import Event, Truth
from synthrain.truth.gridded import GriddedStorm
from tests.study.test_plugins import run
from tests.truth.test_replay import write


def peaks_seen(results, name):
    rows = results.summary.query("estimator == @name and metric == 'peak_seen'")
    return rows.set_index("stratum")["value"].filter(like="min").tolist()


def test_still_rain_shows_the_same_share_of_its_peak_in_every_duration(small_study):
    methods = {"sk": {}, "ik": {}, "given": {"kind": "sk", "mean_mm": 2, "floor_mm": 0.5}}
    keys = {
        "time": {"step_min": 5},
        "scores": {"extremes": {"durations_min": [5, 60]}},
        "estimators": methods,
    }
    results = run(small_study | keys | {"climatology": 12, "refits": 1, "replicates": 3})
    for name in methods:
        short, long = peaks_seen(results, name)
        assert short == pytest.approx(long, rel=1e-6)


class Burst(Event):
    """2 mm, all in the first half hour."""

    def __init__(self, grid, time):
        self.grid, self.time = grid, time

    def frame(self, minute):
        return GriddedStorm(self.grid, np.full(self.grid.shape, 8.0 * (minute == 0)))


class Bursts(Truth):
    def sample(self, grid, rng): ...

    def sample_event(self, grid, rng, time):
        return Burst(grid, time)


class LargestLearnt:
    def fit(self, archive):
        self.depth = max(seen.values.max() for seen in archive)

    def predict(self, seen, targets):
        return np.full(len(targets), self.depth)


def test_each_duration_is_learnt_from_parts_of_that_length(small_study):
    keys = {"truth": Bursts(), "time": {"step_min": 30}, "scores": {"extremes": {"durations_min": [30, 60]}}}
    study = small_study | keys | {"climatology": 2, "refits": 1, "estimators": {"mine": LargestLearnt()}}
    assert peaks_seen(run(study, replicates=2), "mine") == pytest.approx([100, 100])


@pytest.mark.parametrize("redraw", [False, True])
def test_design_meets_the_stuck_gauges_that_run_meets(small_study, redraw, tmp_path):
    points = np.random.default_rng(0).uniform(0, 16, (25, 2)).tolist()
    faults = [{"kind": "stuck-at-zero", "probability": 0.2}]
    study = small_study | {
        "gauges": {"kind": "points", "points": points, "faults": faults, "redraw": redraw},
        "estimators": {"idw": {"qc": True}},
        "scores": {"within": "radar"},
        "radar": {"threshold_mm": 1},
        "climatology": 30,
        "refits": 1,
    }
    run(study, replicates=8, out=tmp_path)
    rows = pd.concat(map(pd.read_parquet, tmp_path.glob("replicates/*/*.parquet")))
    rows = rows.query("estimator == 'idw' and stratum == 'all' and replicate % 2 == 1")
    present = realdata.design(study, add=1, replicates=4).gains.loc["present", "rmse_mm"]
    assert present == pytest.approx(np.sqrt(rows["error2"].sum() / rows["n"].sum()))


def test_the_warnings_of_readers_reach_the_user_and_the_report(small_study, tmp_path, capsys):
    for name in ("stations", "sites"):
        (tmp_path / f"{name}.csv").write_bytes("id,x_km,y_km\n昂缝踌奎昂缝,1,2\n".encode("gbk"))
    study = small_study | {
        "truth": {"kind": "replay", "files": str(tmp_path / "rain.nc"), "units": "cm"},
        "gauges": {"kind": "file", "path": str(tmp_path / "stations.csv")},
        "replicates": 4,
    }
    write(tmp_path / "rain.nc", np.random.default_rng(0).uniform(1, 2, (6, 4, 6)), step_minutes=720)
    words = ["stations.csv", "replaces the file's own units"]
    notes, said = " ".join(run(study, quiet=False).notes), capsys.readouterr().err
    assert all(each in notes and each in said for each in words)
    with pytest.warns(DataWarning) as caught:
        realdata.design(study, add=1, candidates=tmp_path / "sites.csv", out=tmp_path / "design.csv")
    written = json.loads((tmp_path / "design.json").read_text(encoding="utf-8"))["warnings"]
    assert written == [str(each.message) for each in caught]
    assert all(each in " ".join(written) for each in [*words, "sites.csv", "table as UTF-8", "options = {"])


@pytest.mark.parametrize(("how", "bound"), [("minus", 0), ("over", 1)])
def test_a_claim_is_undecided_if_either_side_has_too_few_real_fields(how, bound, tmp_path):
    path = write(tmp_path / "a.nc", np.random.default_rng(0).uniform(1, 1.1, (120, 3, 4)))

    def claim(one, other, side):
        keys = {"text": "", "metric": "rmse", "where": {"truth.accumulate": one}, side: bound}
        return keys | {how: {"where": {"truth.accumulate": other}}}

    study = {
        "replicates": 30,
        "truth": {"kind": "replay", "files": str(path)},
        "radar": {"bias": 2, "log_variance": 0},
        "gauges": {"count": 2},
        "estimators": ["radar"],
        "sweep": {"truth.accumulate": ["1h", "2h", "1d"]},
        "claims": [claim("1h", "1d", "below"), claim("1d", "1h", "above"), claim("1h", "2h", "below")],
    }
    assert [each.verdict for each in run(study).claims] == ["undecided", "undecided", "holds"]


@pytest.mark.parametrize("keys", [{}, {"refit": True}, {"climatology": 3}])
def test_each_withheld_gauge_keeps_the_classes_of_its_own_fit(keys):
    rng = np.random.default_rng(0)
    # With so few gauges, the plain leave-one-out also fits anew for each.
    points = rng.uniform(0, 20, (12 if keys else 6, 2))
    seen, *archive = (Observations(points, rng.gamma(1, 2, len(points))) for _ in range(4))
    training, method = engine.TrainingSet(climatology=archive[: keys.get("climatology", 0)]), create("ik")
    found = engine.calibrate(method, training, withholding=True, refit="refit" in keys).withhold(seen)
    for gauge, gone in enumerate(np.eye(len(points), dtype=bool)):
        fitted = method.fit([each.without(gone) for each in archive]) if "climatology" in keys else method
        alone = fitted.predict(seen.without(gone), points[gone])
        assert found.crps(seen.values)[gauge] == pytest.approx(alone.crps(seen.values[gone])[0])
        assert found.at(gone).quantile(0.9) == pytest.approx(alone.quantile(0.9))
        assert found.at(gone).exceedance(1.5) == pytest.approx(alone.exceedance(1.5))
        assert found.at(gone).rain_probability == pytest.approx(alone.rain_probability)


def test_withheld_gauges_keep_distributions_of_unlike_forms():
    one = np.ones(1)
    stated = [
        Estimate(one, members=np.array([[1.0], [2], [3]])),
        Estimate(one, members=np.array([[4.0], [6]]), rain_probability=one / 2),
        Estimate(one, distribution=CensoredNormal(7 * one, one)),
        Estimate(one),
    ]
    seen = Observations([[x, 0] for x in range(4)], np.ones(4))
    found = leave_each_out(lambda others, points: stated[int(points[0, 0])], seen)
    np.testing.assert_array_equal(found.quantile(0.5), [2, 5, 7, np.nan])
    np.testing.assert_array_equal(found.rain_probability, [np.nan, 0.5, np.nan, np.nan])
