"""Scenarios and methods share work, and no number shows it."""

import time
import warnings
from collections import Counter

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import synthrain
from estimators import sharing
from estimators.climatology.correlogram import Correlogram
from estimators.indicator import learning
from estimators.sharing import SharedWork, once, seconds_alone
from estimators.solver import per_target
from synthrain.sensors.radar import NoisyRadar
from synthrain.study.experiments.field import FieldExperiment
from synthrain.study.running import rounds
from synthrain.truth.gaussian import GaussianTruth
from synthrain.truth.gridded import GriddedStorm

STUDY = {
    "replicates": 4,
    "climatology": 3,
    "refits": 2,
    "grid": {"nx": 14, "ny": 12, "cell_km": 4},
    "truth": {"kind": "patchy", "coverage": 0.8, "subsamples": 1},
    "radar": {"log_variance": 0.03},
    "gauges": {"count": 40},
    "estimators": ["ock", "cbpck", "ik", "ick"],
    "scores": {"support": "point"},
    "scenarios": {
        "plain": {},
        "bent": {"radar": {"exponent": 0.8}, "replicates": 3},
        "sparse": {"gauges": {"count": 30}},
    },
}
SIMPLE = STUDY | {"estimators": ["idw"], "climatology": 0}


def run(study, workers=0, **options):
    return synthrain.run(study, workers=workers, report=False, quiet=True, **options)


def scores(results):
    return results.summary[results.summary["metric"] != "seconds"].reset_index(drop=True)


@pytest.fixture
def calls(monkeypatch):
    counts = Counter()

    def count(owner, name):
        function = getattr(owner, name)

        def counted(*arguments, **options):
            counts[name] += 1
            return function(*arguments, **options)

        monkeypatch.setattr(owner, name, counted)

    count(GaussianTruth, "_still")
    count(NoisyRadar, "_unit_noise")
    count(Correlogram, "fit")
    count(learning, "fit_covariances")
    count(per_target, "solve_per_target")
    return counts


def test_common_work_is_done_once_and_changes_no_number(calls, monkeypatch):
    shared, counts = run(STUDY), calls.copy()
    calls.clear()
    monkeypatch.setattr(FieldExperiment, "common_draw", property(lambda _: None))
    alone = run(STUDY)
    assert_frame_equal(scores(shared), scores(alone), check_exact=True)
    for name, tally in alone.tallies.items():
        assert shared.tallies[name].fallbacks == tally.fallbacks and not tally.failures
    assert (counts["_still"], counts["_unit_noise"], calls["_still"]) == (4 + 6, 4 + 6, 11 + 3 * 6)
    # Two training sets, each seen by two radars.
    assert (counts["fit_covariances"], calls["fit_covariances"]) == (2 * 2, 2 * 3 * 2)
    assert 3 * counts["fit"] <= calls["fit"]
    assert counts["solve_per_target"] < calls["solve_per_target"]


def test_workers_and_a_resume_with_other_gaps_give_the_same(tmp_path):
    study = STUDY | {"estimators": ["idw", "soe"]}
    run(study | {"scenarios": {"sparse": STUDY["scenarios"]["sparse"]}, "replicates": 2}, out=tmp_path)
    assert_frame_equal(scores(run(study, workers=1, out=tmp_path)), scores(run(study)), check_exact=True)


def test_each_scenario_counts_the_fallbacks_of_a_common_draw():
    dry = {"kind": "patchy", "coverage": 1e-9}
    study = SIMPLE | {"truth": dry, "gauges": {"kind": "preferential", "count": 9}}
    tallies = run(study | {"scenarios": {"a": {}, "b": {"radar": {"bias": 2}}}}).tallies
    reason = "observations", "gauges placed without preference: no rain"
    assert [tally.fallbacks[reason] for tally in tallies.values()] == [4, 4]


def test_a_storm_that_a_plug_in_sees_is_its_own(calls):
    def radar(storm, rng):
        return storm.field

    run(SIMPLE | {"radar": radar, "scenarios": {"a": {}, "b": {"gauges": {"count": 5}}}})
    assert calls["_still"] == 2 * 4


def test_a_crash_is_blamed_on_its_own_scenario():
    def fragile(seen, targets):
        import os

        return os._exit(3) if len(seen.values) == 30 else seen.radar_at(targets)

    tallies = run(SIMPLE, workers=1, replicates=1, estimators={"fragile": fragile}).tallies
    assert {name: dict(tally.failures) for name, tally in tallies.items() if tally.failures} == {
        "sparse": {"fragile": 1}
    }


def test_fits_are_dropped_as_a_growing_run_goes_on(monkeypatch):
    held, keep, place = [], rounds.Job.keep_fits, rounds.Job.place

    def growing(job, replicate):
        job.grouping = type(job.grouping)(refits=2, block=2)
        return place(job, replicate)

    def watched(job, outcomes):
        keep(job, outcomes)
        held.append(len(job.fits))

    monkeypatch.setattr(rounds.Job, "place", growing)
    monkeypatch.setattr(rounds.Job, "keep_fits", watched)
    run(SIMPLE | {"climatology": 1, "scenarios": {"plain": {}}}, replicates=12)
    assert len(held) == 12 and max(held) == 1


def test_spared_work_is_charged_to_whoever_uses_it():
    with SharedWork().applied([]):
        for _ in range(2):
            start = seconds_alone()
            once(lambda: once(lambda: time.sleep(0.05), "inner"), "outer")
            assert seconds_alone() - start >= 0.05


def test_inputs_are_compared_in_full_and_results_can_be_copies():
    first, second = np.zeros((2, 100_000))
    second[54_321] = 1
    with SharedWork().applied([]):
        for array in (first, second, first, second):
            found = once(array.copy, "copy", array, copied=True)
            assert np.array_equal(found, array)
            found += 5


def test_nothing_is_kept_past_the_limit_or_after_a_warning(monkeypatch):
    monkeypatch.setattr(sharing, "MOST_BYTES", 1000)

    def storm(cells):
        return once(lambda: GriddedStorm(None, np.zeros((1, cells))), "storm", cells)

    with warnings.catch_warnings(record=True, action="always") as caught, SharedWork().applied(caught):
        assert storm(200) is not storm(200)
        assert storm(10) is storm(10)
        warnings.warn("odd", stacklevel=1)
        assert storm(10) is not storm(10)


def test_two_models_of_a_users_own_share_no_solution(small_study, tmp_path, monkeypatch):
    (tmp_path / "own_model.py").write_text(
        "import gstools, numpy\nclass Own(gstools.CovModel):\n"
        "    def default_opt_arg(self):\n        return {'power': 1.0}\n"
        "    def cor(self, h):\n        return numpy.exp(-(h**self.power))\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    from own_model import Own

    def kriging(power):
        return {"kind": "ok", "correlation": Own(dim=2, len_scale=10, power=power), "sill": 1}

    def rmse_of_smooth(estimators):
        study = small_study | {"estimators": estimators, "replicates": 1}
        rows = synthrain.run(study, workers=0, quiet=True).summary
        return rows.query("estimator == 'smooth' and metric == 'rmse'")["value"].tolist()

    smooth = {"smooth": kriging(1.9)}
    assert rmse_of_smooth({"rough": kriging(1)} | smooth) == rmse_of_smooth(smooth)
