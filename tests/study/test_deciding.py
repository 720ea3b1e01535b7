"""Runs that go on until they are decided, on studies whose true answers are known."""

import shutil

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import synthrain
from estimators import InputError
from synthrain.report import verdict_words, wording
from synthrain.scores.uncertainty import Quantity, Share
from synthrain.study.definition.questions import Claim
from synthrain.study.definition.study import Study
from synthrain.study.experiments.base import Streams
from synthrain.study.results.figures import Figure
from synthrain.study.results.looks import count_looks
from synthrain.study.results.manifest import StoredScenario
from synthrain.study.results.verdicts import judge
from synthrain.study.running import runner
from tests.study.test_grouping import CLAIM, FLAT, replay, row, run


def shifted(storm, rng, shift=0.0):
    """A radar whose error is normal, with that mean and a standard deviation of 1."""
    return storm.field + shift + rng.standard_normal()


BIASED = {"text": "The radar reads high.", "metric": "bias", "estimator": "radar", "above": 0}
STUDY = {
    "replicates": 20,
    "max_replicates": 640,
    "grid": {"nx": 1, "ny": 1},
    "truth": lambda grid, rng: np.full(grid.shape, 100.0),
    "radar": {"kind": shifted},
    "gauges": {"count": 1},
    "estimators": ["radar"],
    "sweep": {"radar.shift": [3, 0.3]},
    "claims": [BIASED],
}


def counts(results):
    return [scenario.replicates for scenario in results.manifest.scenarios]


def test_only_the_open_scenario_gets_more_replicates(numbers, capsys):
    plain, results = run(STUDY), run(STUDY, until_decided=True, quiet=False)
    assert (plain.claims[0].verdict, results.claims[0].verdict) == ("undecided", "holds")
    clear, close = counts(results)
    assert clear == 20 and close in (40, 80, 160, 320)
    said = capsys.readouterr().err
    assert "After 20 replicates, claim 1 is open." in said and "The run should end at about" in said
    alone = run(STUDY | {"sweep": {"radar.shift": [0.3]}}, replicates=close)
    assert results.claims[0].figures[1].quantity.value == alone.claims[0].figures[0].quantity.value
    assert_frame_equal(numbers(run(STUDY | {"until_decided": True})), numbers(results))


def test_a_plain_run_says_that_it_is_short_and_what_an_open_claim_needs():
    results = run(STUDY)
    quantity, need = results.claims[0].figures[1].quantity, results.claims[0].need
    # Six looks lead from 20 to 640 replicates.
    exact = 20 * (stats.norm.isf(0.025 / 6) * quantity.mcse / quantity.value) ** 2
    assert exact <= need.replicates <= 2.2 * exact
    assert "replicates would settle it" in wording.evidence(results, results.claims[0])
    assert wording.study_opening(results)[-1].startswith("This is a short run, of 20 replicates. Add --until")


def test_a_claim_at_its_bound_ends_at_the_limit_unless_it_has_a_tolerance():
    study = STUDY | {"sweep": {}, "until_decided": True, "max_replicates": 300}
    results = run(study)
    assert (results.claims[0].verdict, counts(results)) == ("undecided", [300])
    assert "reached max_replicates" in wording.study_opening(results)[-1]
    tolerant = run(study | {"claims": [BIASED | {"tolerance": 0.5}]})
    assert tolerant.claims[0].verdict == "negligible" and counts(tolerant)[0] < 300


def mean_of(sample):
    count = len(sample)
    return Quantity(sample.mean(), (sample - sample.mean()) / np.sqrt(count * (count - 1)), count - 1)


def test_repeated_looks_decide_at_most_5_percent_of_runs_with_the_truth_at_the_bound():
    sizes, runs = 20 * 2 ** np.arange(6), 600
    scenario, claim = StoredScenario("", {}, 20, "field", {}), Claim(**BIASED)
    looks, samples = count_looks([scenario], 640), np.random.default_rng(1).standard_normal((runs, 640))

    def is_decided(sample, looks):
        return judge(claim, [Figure({}, mean_of(sample), scenarios=(scenario,))], looks).need is None

    def share_decided(looks):
        return np.mean([any(is_decided(sample[:size], looks) for size in sizes) for sample in samples])

    error = np.sqrt(0.05 * 0.95 / runs)
    assert looks == len(sizes)
    assert 0.05 / looks < share_decided(looks) < 0.05 + 2 * error
    assert share_decided(1) > 0.05 + 6 * error


def finding(values, looks=1, **keys):
    """Of figures with a standard error of 1; a list of values is one setting."""
    figures = [
        Figure(
            {"case": str(case)},
            Quantity(value, np.array([1, -1]) / np.sqrt(2), 10_000),
            scenarios=(StoredScenario(str(case), {}, 100, "field", {}),),
        )
        for case, own in enumerate(values)
        for value in own
    ]
    return judge(Claim(**BIASED, across="case", **keys), figures, looks, looks)


@pytest.mark.parametrize(
    ("values", "badge"),
    [
        ([[1], [-1]], "negligible"),
        ([[2.5]], "negligible"),
        ([[3.5]], "holds"),
        ([[2.5], [9]], "holds"),
        ([[0, 9]], "negligible"),
        ([[0, -9]], "does not hold"),
        ([[0], [9]], "depends; holds in 1 of 2 settings, negligible in 1"),
        ([[0], [-9]], "does not hold; fails in 1 of 2 settings, negligible in 1"),
    ],
)
def test_a_difference_within_the_tolerance_is_negligible(values, badge):
    found = finding(values, tolerance=5)
    assert (verdict_words.badge(found), found.need) == (badge, None)


@pytest.mark.parametrize(
    ("values", "verdict", "badge", "growing"),
    [
        ([[-9], [-9, 0], [1]], "does not hold", "does not hold; fails in 2 of 3 settings, open in 1", ["2"]),
        ([[9], [9, 1], [9]], "undecided", "holds in 2 of 3 settings, open in 1", ["1"]),
        ([[9], [-9], [0]], "depends", "depends; holds in 1 of 3 settings, fails in 1, open in 1", []),
        # Among three settings, one at 2.2 standard errors may be chance.
        ([[2.2], [-9], [-9]], "does not hold", "does not hold; fails in 2 of 3 settings, open in 1", ["0"]),
        ([[2.2], [9], [9]], "holds", "holds", []),
    ],
)
def test_a_verdict_leads_with_what_is_settled_and_goes_on_where_it_may_change(
    values, verdict, badge, growing
):
    found = finding(values)
    assert (found.verdict, verdict_words.badge(found)) == (verdict, badge)
    assert [each.name for each in (found.need.scenarios if found.need else ())] == growing


def test_an_open_figure_whose_interval_excludes_the_bound_is_explained():
    bias = row(run(STUDY | {"sweep": {}}), "radar")
    claim = BIASED | {"above": bias.lower - 0.01}
    results = run(STUDY | {"sweep": {}, "claims": [claim], "max_replicates": 20})
    assert results.claims[0].verdict == "holds"
    results.manifest.looks = 6
    again = judge(results.claims[0].question, results.claims[0].figures, 6, 6)
    said = "is clear of the bound, but with up to 6 looks at the results that may be chance"
    assert again.verdict == "undecided" and said in wording.evidence(results, again)


def off(seen, targets, rng, size):
    return np.full(len(targets), 100 + size * rng.standard_normal())


def test_without_claims_the_run_goes_on_until_there_is_a_winner():
    methods = {"good": {"kind": off, "size": 1}, "rival": {"kind": off, "size": 1}}
    study = STUDY | {"claims": [], "estimators": methods, "sweep": {"estimators.rival.size": [10, 1.3]}}
    results = run(study, until_decided=True)
    assert [(each.leader, each.tied) for each in results.rankings] == [("good", [])] * 2
    assert counts(results)[0] == 20 < counts(results)[1]
    same = run(STUDY | {"claims": [], "estimators": {"a": "radar", "b": "radar"}}, until_decided=True)
    assert counts(same) == [20, 20] and "more would settle nothing" in wording.study_opening(same)[-1]


def test_two_scenarios_that_a_claim_compares_grow_together():
    cases = {"a": {}, "b": {"radar": {"kind": lambda storm, rng: storm.field}}, "c": {"gauges.count": 2}}
    claim = BIASED | {"where": {"case": "a"}, "minus": {"where": {"case": "b"}}}
    study = STUDY | {"sweep": {}, "scenarios": cases, "claims": [claim], "max_replicates": 80}
    assert counts(run(study, until_decided=True)) == [80, 80, 20]


def test_a_spent_budget_reports_the_last_look_and_the_run_resumes(tmp_path, numbers, monkeypatch):
    study = STUDY | {"sweep": {}, "until_decided": True, "max_replicates": 160}
    whole_round = runner.run_round

    def out_of_time_at_80(jobs, *others, deadline):
        if jobs[0].stored.replicates == 80:
            jobs[0].todo[60:] = False
            monkeypatch.setattr(runner.time, "monotonic", lambda: deadline + 1)
        whole_round(jobs, *others)

    monkeypatch.setattr(runner, "run_round", out_of_time_at_80)
    stopped = run(study, out=tmp_path, budget="1h")
    monkeypatch.undo()
    assert counts(stopped) == [40] and not stopped.gaps
    assert "stopped early" in wording.study_opening(stopped)[-1]
    resumed = run(study, out=tmp_path)
    assert resumed.reused == {"radar": 60}
    assert_frame_equal(numbers(resumed), numbers(run(study)), check_exact=True)


def test_a_budget_that_is_spent_at_once_starts_no_work():
    opening = wording.study_opening(run(STUDY, until_decided=True, budget=1e-9))
    assert opening[0].startswith("Unfinished: 40 replicates") and opening[-1] == "The claim is undecided."


def test_a_claim_is_not_judged_on_the_scenarios_that_happen_to_be_finished(tmp_path):
    done = run(STUDY | {"sweep": {"radar.shift": [3, -3]}}, out=tmp_path)
    assert done.claims[0].verdict == "does not hold"
    shutil.rmtree(tmp_path / "replicates" / done.manifest.scenarios[1].key)
    results = synthrain.load(tmp_path)
    assert results.claims[0].verdict == "undecided"
    assert wording.evidence(results, results.claims[0]) == "It is not judged, as the run is unfinished."


def test_the_forecast_for_a_share_of_none_follows_wilsons_interval():
    none = Share(0.0, np.zeros(10), 9, 10)
    figure = Figure({}, none, scenarios=(StoredScenario("", {}, 10, "recovery", {}),))
    need = judge(Claim(text="", metric="infeasible", below=1), [figure]).need
    # The upper end is z² / (n + z²), which falls below 1 % from 381 trials on.
    assert need.replicates == 640


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"budget": "5min"}, "Add --until-decided"),
        ({"budget": "soon", "until_decided": True}, "budget.*30s, 5min"),
        ({"until_decided": True, "changes": {"climatology": 2, "refits": 1}}, "refits = 10"),
        ({"budget": -1, "until_decided": True}, "above 0"),
    ],
)
def test_a_run_that_cannot_go_on_as_asked_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        run(STUDY, **options)


# The learner's error is the depth of its training storm, which is 1.5 mm on average.
AT_BOUND = {"text": "", "metric": "bias", "estimator": "learner", "above": 1.5}
GROWING = FLAT | {"replicates": 20, "max_replicates": 80, "claims": [AT_BOUND]}


def training_depths(count):
    experiment = Study.load(FLAT).scenarios[0].experiment
    return [experiment.draw(Streams(0, -1 - fit), None).climatology[0].values[0] for fit in range(count)]


def test_training_sets_grow_in_number_with_the_run(tmp_path):
    paired = {"text": "", "metric": "bias", "estimator": "learner", "minus": {"estimator": "zero"}}
    study = GROWING | {"answers": [paired]}
    run(study, out=tmp_path)
    results, depths = run(study, out=tmp_path, until_decided=True), training_depths(40)
    assert results.reused == {"zero": 20, "learner": 20}
    found = row(results, "learner")
    assert (found.replicates, found.value, found.mcse) == pytest.approx(
        (80, np.mean(depths), stats.sem(depths))
    )
    drawn = [synthrain.rebuild(study | {"until_decided": True}, number) for number in range(80)]
    estimates = np.array([each.estimates["learner"].mean.mean() for each in drawn])
    by_fit = estimates.reshape(4, 2, 10).mean(axis=1).ravel()
    difference = results.answers[0].figures[0].quantity
    assert (difference.freedom, difference.mcse) == pytest.approx((39, stats.sem(by_fit)))
    assert "10 groups in every 20 replicates" in results.methods_paragraph()


def test_replicates_that_a_longer_plain_run_stored_keep_their_training_sets(tmp_path):
    run(GROWING, out=tmp_path, replicates=40)
    results = run(GROWING, out=tmp_path, until_decided=True)
    assert row(results, "learner").value == pytest.approx(np.mean(training_depths(20)))
    assert row(results, "learner").mcse == pytest.approx(stats.sem(training_depths(20)))
    # Nor does a later plain run take the new training sets for the first ten.
    assert row(run(GROWING, out=tmp_path, replicates=80), "learner").mcse == row(results, "learner").mcse


def test_scenarios_whose_training_sets_grew_differently_stay_paired():
    cases = {"fitted": {}, "alike": {"replicates": 40, "gauges.count": 2}}
    same = {"text": "", "metric": "bias", "estimator": "zero", "where": {"case": "fitted"}}
    study = GROWING | {
        "scenarios": cases,
    }
    results = run(study | {"answers": [same | {"minus": {"where": {"case": "alike"}}}]}, until_decided=True)
    assert [each.refit_block for each in results.manifest.scenarios] == [20, 40]
    difference = results.answers[0].figures[0].quantity
    assert (difference.value, difference.freedom) == pytest.approx((0, 9))
    # Unpaired, it would be √2 times the error of either, which is that of 80 uniform depths.
    assert difference.mcse < 0.05 * np.sqrt(1 / 12 / 80)


def test_a_short_record_ends_the_run_and_is_named_as_the_cause(tmp_path):
    days = np.array([5.0, 7, 6, 9, 4, 8])
    claim = CLAIM["claims"][0] | {"below": -6.4}
    results = replay(tmp_path, days.repeat(4), 360, claims=[claim], until_decided=True)
    assert results.claims[0].verdict == "undecided" and counts(results)[0] <= 200
    assert "record of real rain is too short" in wording.evidence(results, results.claims[0])


def test_failures_end_the_run():
    def fails_on_high_readings(seen, targets):
        return seen.radar_at(targets) if seen.radar.max() < 101 else 1 / 0

    study = STUDY | {"sweep": {}, "estimators": {"radar": fails_on_high_readings}}
    results = run(study, until_decided=True)
    assert counts(results) == [20]
    assert "A longer run would not settle it, as some replicates failed" in wording.evidence(
        results, results.claims[0]
    )


def test_a_cluster_takes_the_same_looks(numbers, tmp_path):
    distributed = pytest.importorskip("distributed")
    study = GROWING | {"until_decided": True, "estimators": {"learner": "ok"}, "gauges": {"count": 4}}
    study |= {"truth": {"kind": "lognormal", "lines": 20}, "claims": [AT_BOUND | {"above": 0}]}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, local_directory=tmp_path
    ) as cluster:
        remote = synthrain.run(study, scheduler=cluster.scheduler_address, quiet=True)
    assert counts(remote)[0] > 20
    assert_frame_equal(numbers(remote), numbers(run(study)), check_exact=True)


def test_a_run_says_what_its_folder_holds_and_which_claim_names_no_method(tmp_path, capsys):
    study = STUDY | {"sweep": {}, "max_replicates": 40}
    run(study, out=tmp_path, until_decided=True)
    plain = run(study | {"claims": [BIASED, BIASED | {"estimator": "radr"}]}, out=tmp_path, quiet=False)
    assert "holds up to 40 replicates, and this run uses only some" in " ".join(plain.notes)
    assert "Claim 2 cannot be judged as written" in (said := capsys.readouterr().err) and "'radar'" in said


@pytest.mark.parametrize(("limit", "verdicts"), [(103, ["holds"] * 2), (101, ["undecided"] * 2)])
def test_methods_that_all_fail_on_the_same_few_storms_can_still_be_compared(limit, verdicts):
    def picky(seen, targets, size):
        return np.full(len(targets), 100 + size) if seen.radar.max() < limit else 1 / 0

    methods = {"rough": {"kind": picky, "size": 2}, "fine": {"kind": picky, "size": 1}}
    fine = {"text": "", "estimator": "fine"}
    claims = [
        fine | {"metric": "rmse_reduction", "above": 40},
        fine | {"metric": "rmse", "over": {"estimator": "rough"}, "below": 0.6},
        fine | {"metric": "rmse", "below": 1.5},
    ]
    results = run(STUDY | {"sweep": {}, "estimators": methods, "claims": claims}, replicates=400)
    # A normal error passes 3 in 0.1 % of storms, and 1 in 16 %. The last claim compares nothing.
    assert results.summary["failures"].max() > 0
    assert [finding.verdict for finding in results.claims] == [*verdicts, "undecided"]


def test_a_run_goes_on_while_a_failure_of_all_methods_may_be_rare():
    unlucky = synthrain.rebuild(STUDY | {"sweep": {}}, 3).seen.radar.item()

    def picky(seen, targets, size):
        return 1 / 0 if seen.radar.item() == unlucky else np.full(len(targets), 100 + size)

    methods = {"rough": {"kind": picky, "size": 2}, "fine": {"kind": picky, "size": 1}}
    fine = {"text": "", "estimator": "fine"}
    claims = [
        fine | {"metric": "rmse_reduction", "above": 40},
        fine | {"metric": "rmse", "over": {"estimator": "rough"}, "below": 0.6},
    ]
    study = STUDY | {"sweep": {}, "estimators": methods, "claims": claims}
    short, long = run(study), run(study, until_decided=True)
    assert all("whether that is rare" in wording.evidence(short, claim) for claim in short.claims)
    # One failure is at most 1 % of the replicates from 100 on.
    assert counts(long) == [160] and [claim.verdict for claim in long.claims] == ["holds"] * 2


def test_a_limit_that_is_lowered_after_the_results_were_seen_is_noted(tmp_path):
    assert "Set max_replicates as it was" not in " ".join(run(STUDY, out=tmp_path, until_decided=True).notes)
    lowered = run(STUDY | {"max_replicates": 80}, out=tmp_path, until_decided=True)
    assert "among 6 looks, and this one among 3" in " ".join(lowered.notes)


def test_a_short_case_is_not_told_of_the_rows_of_a_longer_one_with_the_same_storms(tmp_path):
    study = STUDY | {"sweep": {}, "claims": [], "scenarios": {"short": {}, "long": {"replicates": 40}}}
    run(study, out=tmp_path)
    assert "uses only some" not in " ".join(run(study, out=tmp_path).notes)
