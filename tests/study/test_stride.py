"""A study that estimates only some cells scores them as a whole one would."""

import numpy as np
import pytest

import synthrain
from estimators import InputError
from tests.study.test_grouping import run

SCORES = {"support": "point", "thresholds_mm": [1], "coverage_edges": [0.5], "observed_coverage_edges": [0.5]}
STUDY = {
    "replicates": 1,
    "grid": {"nx": 17, "ny": 12, "cell_km": 5},
    "truth": {"kind": "patchy", "coverage": 0.6, "subsamples": 1},
    "radar": {},
    "gauges": {"count": 30},
    "estimators": [
        "idw",
        "ok",
        "soe",
        "doe",
        "ick",
        "ecbpk",
        "radar",
        "mfb",
        "ked",
        "merge83",
        "cbpck",
        "blend",
    ],
    "scores": SCORES | {"stride": 3, "within": "radar", "distance_edges_km": [6]},
}


def test_every_third_cell_is_scored_with_the_estimate_that_a_whole_map_has_there():
    whole, summary = synthrain.rebuild(STUDY, 0), run(STUDY).summary.query("metric == 'rmse'")
    assert whole.truth.shape == (12, 17) and "domain" not in set(summary["stratum"])
    chosen = np.zeros((12, 17), bool)
    chosen[1::3, 1::3] = whole.seen.radar[1::3, 1::3] > 0
    distance = np.linalg.norm(whole.storm.grid.points[:, None] - whole.seen.points, axis=-1).min(axis=1)
    strata = {"all": chosen, "distance 0-6 km": chosen & (distance.reshape(12, 17) <= 6)}
    for stratum, cells in strata.items():
        found = summary[summary["stratum"] == stratum].set_index("estimator")["value"].to_dict()
        errors = {name: (whole.estimates[name].mean - whole.truth)[cells] for name in STUDY["estimators"]}
        assert found == pytest.approx({name: np.sqrt(np.mean(own**2)) for name, own in errors.items()})


@pytest.mark.parametrize(
    ("scores", "words"),
    [
        ({"support": "cell"}, "support"),
        ({"areas_km2": [25]}, "stride = 1"),
        ({"custom": {"total": lambda truth, estimate, seen: estimate.mean.sum()}}, "stride = 1"),
        ({"stride": 13}, "12 cells wide"),
    ],
)
def test_a_stride_that_cannot_work_is_refused(scores, words):
    with pytest.raises(InputError, match=words):
        run(STUDY | {"scores": STUDY["scores"] | scores})


@pytest.mark.parametrize(
    "gauges", [{"kind": "regular", "layout": "centered", "count": 20}, {"count": 20, "redraw": False}]
)
def test_a_stride_is_refused_where_it_could_line_up_with_the_gauges(gauges):
    with pytest.raises(InputError, match="same places in every storm"):
        run(STUDY | {"gauges": gauges})
