import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimators import InputError
from synthrain.api import run
from synthrain.report.recovery_maps import DRY, INDEX, trust_squares
from synthrain.study.definition.study import Study
from synthrain.study.experiments.base import Streams
from synthrain.study.experiments.recovery import RecoveryExperiment
from synthrain.study.experiments.recovery_scores import RECOVERY_METRICS, estimate_sums
from synthrain.study.running.runner import check

RADII = {"band_radius_km": 5, "cell_radius_km": 1}


def recover(out=None, **keys):
    return run({"experiment": "recovery"} | keys, out=out, workers=0, quiet=True)


def score(results, estimator, stratum, metric):
    rows = results.summary.set_index(["estimator", "stratum", "metric"]).sort_index()
    return rows.loc[[(estimator, stratum, metric)]].iloc[0]


def test_metrics_against_scipy():
    estimates = np.random.default_rng(1).gamma(30, 0.07, 200)
    sums = [estimate_sums("cell_rate", x, 2, (x - 0.5, x + 0.5), 40, 10) for x in [*estimates, np.nan]]
    totals, errors = dict(pd.DataFrame(sums).sum()), 50 * (estimates - 2)
    expected = {
        "estimate": estimates.mean(),
        "bias": errors.mean(),
        "spread": errors.std(ddof=1),
        "rmse": np.sqrt((errors**2).mean()),
        "coverage": 100 * (np.abs(estimates - 2) < 0.5).mean(),
        "skewness": stats.skew(estimates),
        "kurtosis": stats.kurtosis(estimates),
        "jarque_bera": stats.jarque_bera(estimates).statistic,
        "storms_needed": 40 * errors.var(ddof=1) / (100 - errors.mean() ** 2),
    }
    found = {metric.name: metric.compute(totals) for metric in RECOVERY_METRICS if metric.name in expected}
    assert found == pytest.approx(expected)


def test_an_angle_is_scored_by_the_shorter_turn():
    sums = estimate_sums("band_angle_deg", 178, 7, (168, 188), 10, 10)
    assert (sums["error"], sums["covered"]) == pytest.approx((-10, 1))


def test_the_point_experiment_has_the_spread_of_a_mean_and_counts_infeasible_records():
    results = recover(generator="point", storms=25, replicates=1000, estimators=["published"])
    spread = score(results, "observations", "mean", "spread")
    assert abs(spread["value"] - 100 * np.sqrt(1.171744 / 25) / 0.548311) < 3.5 * spread["mcse"] < 4
    infeasible = score(results, "published", "all", "infeasible")["value"]
    assert 5 < infeasible == pytest.approx(score(results, "published", "cell_rate", "bias")["undefined"] / 10)


def test_on_fields_exact_is_unbiased_where_published_is_not():
    results = recover(
        truth={"cell_rate": 0.3},
        storms=20,
        replicates=20,
        estimators={"published": {"min_lag_km": 2, "max_lag_km": 15}, "exact": {}},
    )
    for name, bias in {"exact": 0, "published": 100 * (3.59 / 5 - 1)}.items():
        found = score(results, name, "band_radius_km", "bias")
        assert abs(found["value"] - bias) < 3.5 * found["mcse"] < 3


def test_a_radar_threshold_makes_the_mask_drier():
    plain = RecoveryExperiment(storms=3, radar={"log_variance": 0}, estimators=["exact"])
    experiments = (
        plain,
        plain.replace(radar=None),
        plain.replace(radar={"log_variance": 0, "threshold_mm": 0.5}),
    )
    of_means, of_points, limited = (each.draw(Streams(1, 0), None).statistics for each in experiments)
    assert of_means["dry_probability"] < of_points["dry_probability"] < limited["dry_probability"]
    assert of_means["mean"] == limited["mean"]


@pytest.mark.parametrize("shared", [True, False])
def test_truths_share_their_storms_unless_told_not_to(shared):
    keys = {"generator": "point", "estimators": ["published"], "shared_storms": shared}
    first, second = (
        RecoveryExperiment(truth={"mean_depth_mm": depth}, **keys).draw(Streams(1, 0), None)
        for depth in (1, 2)
    )
    assert (second.statistics["index"] == pytest.approx(first.statistics["index"])) == shared


def test_independent_scenarios_pool_into_one_square():
    common = {DRY: 0.5, INDEX: 1.5, "replicates": 10, "mcse": 1.0}
    rows = [
        {"metric": "rmse", "stratum": "cell_rate", "value": 3.0, "undefined": 0},
        {"metric": "rmse", "stratum": "cell_rate", "value": 6.0, "undefined": 5},
        {"metric": "rmse", "stratum": "band_rate", "value": 2.0, "undefined": 0},
        {"metric": "infeasible", "stratum": "all", "value": 0.0, "undefined": 0},
        {"metric": "infeasible", "stratum": "all", "value": 50.0, "undefined": 0},
    ]
    (square,) = trust_squares(pd.DataFrame(rows).assign(**common), [], 10).to_dict("records")
    assert (square["rmse"], square["mcse"]) == pytest.approx((np.sqrt(18), 2 / 3))
    assert (square["worst"], square["infeasible"], square["trusted"]) == ("cell_rate", 25, False)


def test_each_kind_of_case_gets_its_figure(tmp_path):
    plane = {"truth": {"mean_mm": 1} | RADII, "sweep": {DRY: [0.5, 0.9], INDEX: [1.5, 1.8]}}
    scenarios = {
        "region": plane | {"generator": "point"},
        "trust": plane | {"generator": "line"},
        "length": {"generator": "line", "sweep": {"storms": [20, 40]}},
    }
    recover(out=tmp_path, replicates=4, estimators=["published"], scenarios=scenarios)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in (
        "feasibility region (region)",
        "can be trusted (trust)",
        "Estimates (length)",
        "storms needed",
    ):
        assert words in page


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"truth": {"kind": "patchy"}}, "truth.kind: .*'band-cell' only"),
        ({"truth": {"index": 1.5, "mean_mm": 1} | RADII}, "truth.dry_probability: this key is required"),
        ({"estimators": ["exactt"]}, "estimators.exactt"),
        ({"estimators": {"exact": {"max_lag_km": 2}}}, "estimators.exact: the fit needs 2 or more lags"),
        ({"generator": "point"}, "point generator gives no masks"),
        ({"generator": "line", "radar": {}}, "radar: this needs"),
        ({"generator": "line", "gauges": {"kind": "clustered"}}, "gauges: give only"),
        ({"generator": "line", "storms": 1_000_000}, "storms: .*limit"),
    ],
)
def test_mistakes_are_named_before_any_work(keys, message):
    with pytest.raises(InputError, match=message):
        check(Study({"experiment": "recovery", "estimators": ["exact"]} | keys))


def test_the_full_study_is_the_design_of_the_paper():
    scenarios = Study.load("krajewski-smith-1989-full").scenarios
    assert len({scenario.experiment.truth for scenario in scenarios}) == 288
    assert {scenario.replicates * scenario.experiment.storms for scenario in scenarios} == {1000}


def test_no_infeasible_record_in_ten_does_not_prove_a_small_share():
    claim = {"text": "Under 10 % are infeasible.", "metric": "infeasible", "below": 10}
    results = recover(generator="point", storms=5000, replicates=10, estimators=["published"], claims=[claim])
    share = score(results, "published", "all", "infeasible")
    wilson = stats.binomtest(0, 10).proportion_ci(method="wilson")
    assert (share["value"], share["lower"], share["upper"]) == pytest.approx((0, 0, 100 * wilson.high))
    assert results.claims[0].verdict == "undecided"
    assert " % (" in results.rankings[0].sentence()


def test_a_varying_band_rate_has_the_stated_moments_and_is_rejected():
    keys = {"storms": 60, "replicates": 12, "grid": {"nx": 70, "ny": 70}, "band_rate_cv": 0.6}
    results = recover(**keys, estimators={"exact": {"test_model": True}, "published": {}})
    for moment in ("mean", "variance", "dry_probability"):
        found = score(results, "observations", moment, "bias")
        assert abs(found["value"]) < 4 * found["mcse"], moment
    assert score(results, "exact", "all", "rejected")["value"] > 80
    assert results.summary.query("estimator == 'published' and metric == 'rejected'").empty


def test_a_fit_can_be_given_a_wrong_radius_or_none():
    fits = {
        name: {"method": "exact", "cell_radius_km": radius}
        for name, radius in {"right": "known", "wrong": 1.1, "none": "estimated"}.items()
    }
    keys = {"generator": "line", "truth": {"band_rate": 0.05, "cell_rate": 0.7}, "estimators": fits}
    results = recover(**keys, replicates=10, grid={"nx": 1000, "ny": 2})
    right, wrong = (score(results, name, "cell_rate", "bias") for name in ("right", "wrong"))
    assert abs(right["value"]) < 4 * right["mcse"] < -wrong["value"]
    radius = score(results, "none", "cell_radius_km", "bias")
    assert abs(radius["value"]) < 4 * radius["mcse"]
    coarse = recover(**keys, replicates=3, grid={"nx": 300, "ny": 2, "cell_km": 3})
    assert score(coarse, "none", "all", "infeasible")["value"] == 100


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"generator": "line", "band_rate_cv": 0.3}, "band_rate_cv"),
        ({"generator": "point", "estimators": {"published": {"test_model": True}}}, "needs dry masks"),
        ({"estimators": {"exact": {"cell_radius_km": "guess"}}}, '"known" or "estimated"'),
        ({"estimators": {"exact": {"cell_radius_km": -1}}}, "greater than 0"),
    ],
)
def test_mistakes_in_a_misspecified_study_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        RecoveryExperiment(**{"estimators": ["exact"]} | keys)
