import numpy as np
import pandas as pd
import pytest
from scipy import stats

from synthrain.scores.metrics import FIELD_METRICS
from synthrain.scores.pool import Pool
from synthrain.scores.sums import error_terms
from synthrain.scores.uncertainty import Bootstrap, Jackknife, Quantity


def scored(errors, truth=2.0, resampling=None, baselines=()):
    """Scores of estimators whose errors are ``[replicate, place]``; a NaN row is a failure."""
    frames = []
    for name, error in errors.items():
        terms = error_terms(np.broadcast_to(truth, error.shape), truth + error)
        sums = pd.DataFrame({key: term.sum(axis=1) for key, term in terms.items()})
        frames.append(sums.assign(replicate=sums.index, estimator=name, stratum="all").dropna())
    pool = Pool(resampling)
    pool.add(pd.concat(frames, ignore_index=True), len(error))
    return {
        (s.estimator, s.metric): s for name in errors for s in pool.scores(name, FIELD_METRICS, baselines)
    }


@pytest.mark.parametrize("resampling", [None, Bootstrap()])
def test_a_thousand_unit_errors_give_the_known_standard_error(resampling):
    errors = np.random.default_rng(1).standard_normal((1000, 1))
    rmse = scored({"a": errors}, resampling=resampling)["a", "rmse"].quantity
    assert rmse.value == pytest.approx(np.sqrt((errors**2).mean()))
    # 1/√2000. An error taken from 1,000 squares of kurtosis 15 is itself uncertain by 6 %.
    assert rmse.mcse == pytest.approx(0.0224, rel=0.18)
    squares = (errors**2).reshape(2, 500).mean(axis=0)
    assert rmse.mcse == pytest.approx(
        stats.sem(squares) / (2 * rmse.value), rel=0.07 if resampling else 0.005
    )


def test_the_storm_is_the_replicate_however_many_places_share_its_error():
    half = np.random.default_rng(2).standard_normal((20, 1))
    errors = 0.3 + np.vstack([half, -half])  # Without skewness, the interval is Student's.
    bias = scored({"a": errors.repeat(100, axis=1)})["a", "bias"].quantity
    assert bias.mcse == pytest.approx(stats.sem(errors[:, 0]))
    assert bias.interval() == pytest.approx(tuple(stats.ttest_1samp(errors[:, 0], 0).confidence_interval()))


def mean_of(sample):
    resampled = Jackknife().totals(sample[:, None]) / (len(sample) - 1)
    deviations = Jackknife().deviations(sample.mean(keepdims=True), resampled, np.ones(resampled.shape))
    return Quantity(sample.mean(), deviations[:, 0], len(sample) - 1)


def test_intervals_cover_a_skewed_mean_where_students_fall_short():
    samples = np.random.default_rng(5).lognormal(0, 1, (3000, 50))
    student = stats.ttest_1samp(samples, 0, axis=1).confidence_interval()
    low, high = np.transpose([mean_of(sample).interval() for sample in samples])
    truth, error = np.exp(0.5), np.sqrt(0.95 * 0.05 / len(samples))
    assert np.mean((student.low < truth) & (truth < student.high)) < 0.95 - 5 * error
    assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.95, abs=3.5 * error)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("level", [0.8, 0.95, 0.999])
def test_the_p_value_is_that_of_the_interval(sign, level):
    sample = sign * np.random.default_rng(6).lognormal(0, 1, 40)
    for end in mean_of(sample).interval(level):
        assert mean_of(sample - end).p_value == pytest.approx(1 - level)


@pytest.mark.parametrize("resampling", [None, Bootstrap(resamples=20_000)])
def test_the_skewness_is_that_of_a_mean(resampling):
    errors = np.random.default_rng(7).lognormal(0, 1, (50, 1))
    bias = scored({"a": errors}, resampling=resampling)["a", "bias"].quantity
    error = np.sqrt(6 / resampling.resamples) if resampling else 1e-9
    assert bias.skewness == pytest.approx(stats.skew(errors)[0] / np.sqrt(50), abs=4 * error)


def test_paired_intervals_cover_the_true_reduction():
    rng, runs, covered = np.random.default_rng(3), 150, 0
    for _ in range(runs):
        size = rng.lognormal(0, 0.3, (60, 1))
        shared = rng.standard_normal((60, 20))
        errors = {"a": size * (0.6 * shared + 0.3 * rng.standard_normal((60, 20))), "b": size * shared}
        low, high = scored(errors, baselines=["b"])["a", "rmse_reduction"].quantity.interval()
        covered += low < 100 * (1 - 0.45**0.5) < high
    assert stats.binomtest(covered, runs, 0.95).pvalue > 0.002


def test_a_pair_is_compared_on_the_storms_that_both_finished():
    baseline = np.array([[1.0], [2], [50], [3]])
    scores = scored({"a": np.where(baseline == 50, np.nan, baseline / 2), "b": baseline}, baselines=["b"])
    reduction = scores["a", "rmse_reduction"]
    assert (reduction.quantity.value, reduction.replicates, reduction.failures) == (pytest.approx(50), 3, 1)
    assert scores["b", "rmse"].replicates == 4


def test_a_dry_storm_is_counted_where_it_leaves_a_score_undefined():
    truth = np.array([[1.0, 3], [0, 0], [2, 2]])
    scores = scored({"a": truth}, truth=truth)
    assert (
        scores["a", "multiplicative_bias"].quantity.value,
        scores["a", "multiplicative_bias"].undefined,
    ) == (2, 1)
    assert scores["a", "rmse"].undefined == 0
    assert np.isnan(scored({"a": np.ones((3, 2))}, truth=0.0)["a", "correlation"].quantity.value)


def test_reduction_of_a_bias_that_may_be_zero_has_no_finite_interval():
    noise = np.tile([[1.0], [-0.9]], (10, 1))
    scores = scored({"a": noise / 2, "b": noise}, baselines=["b"])
    assert not scores["a", "abs_bias_reduction"].bounded
    scores = scored({"a": -(noise + 5) / 2, "b": noise + 5}, baselines=["b"])
    assert scores["a", "abs_bias_reduction"].bounded
    assert scores["a", "abs_bias_reduction"].quantity.value == pytest.approx(50)


def test_an_interval_keeps_to_the_values_that_a_score_can_take():
    scores = scored(
        {"a": np.array([[0.1], [0.2], [0.1]]), "b": np.array([[0.1], [0.2], [9]])}, baselines=["b"]
    )
    assert scores["b", "rmse"].quantity.interval()[0] == 0
    assert scores["a", "rmse_reduction"].quantity.interval()[1] == 100


def in_groups(sample, is_real=False):
    """The mean of ``[group, storm]``."""
    return mean_of(sample.mean(axis=1)).grouped(mean_of(sample.ravel()), is_real=is_real)


@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize("level", [0.8, 0.95, 0.9995])
def test_the_p_value_of_groups_is_that_of_their_interval(is_real, level):
    sample = np.random.default_rng(8).lognormal(0, 1.5, (10, 10))
    for end in in_groups(sample, is_real).interval(level):
        assert in_groups(sample - end, is_real).p_value == pytest.approx(1 - level)


def test_ten_fits_cover_with_intervals_no_wider_than_needed():
    rng, runs = np.random.default_rng(9), 2000
    samples = rng.lognormal(0, 1, (runs, 10, 30)) + rng.normal(0, 0.2, (runs, 10, 1))
    low, high = np.transpose([in_groups(sample).interval() for sample in samples])
    truth, spread = np.exp(0.5), np.sqrt(np.e * (np.e - 1) / 300 + 0.2**2 / 10)
    assert np.mean((low < truth) & (truth < high)) == pytest.approx(
        0.95, abs=3.5 * np.sqrt(0.95 * 0.05 / runs)
    )
    assert np.mean(high - low) < 1.3 * 2 * 1.96 * spread


@pytest.mark.parametrize("freedom", [9, 99])
def test_the_long_side_grows_smoothly_with_skewness_and_level(freedom):
    levels = np.array([0.8, 0.95, 0.995, 0.9995])
    # One deviation of 1 has a standard error of 1, and the skewness of its factor.
    quantities = [Quantity(0, np.ones(1), freedom, skew_factor=each) for each in np.linspace(0, 1, 101)]
    reach = np.array([[quantity.interval(level)[1] for level in levels] for quantity in quantities])
    assert reach[0] == pytest.approx(stats.t.ppf((1 + levels) / 2, freedom))
    assert (np.diff(reach, axis=1) > 0).all()
    growth = reach[1:] / reach[:-1]
    assert growth.min() > 1
    assert growth.max() < 1.07


def test_groups_of_one_storm_are_independent_storms():
    sample = np.random.default_rng(10).lognormal(0, 1.5, (30, 1))
    assert in_groups(sample).interval() == pytest.approx(mean_of(sample[:, 0]).interval())


def test_real_days_lengthen_both_sides_of_a_score_and_of_a_difference():
    errors = np.random.default_rng(11).lognormal(0, 1, (10, 1)).repeat(5, axis=0)
    terms = error_terms(np.ones(errors.shape), 1 + errors)
    rows = pd.DataFrame({key: term.sum(axis=1) for key, term in terms.items()})
    rows = rows.assign(replicate=rows.index, estimator="a", stratum="all", group=rows.index // 5)
    ends = {}
    for is_real in (False, True):
        pool = Pool(groups=10, is_real=is_real)
        pool.add(rows, len(rows))
        (bias,) = (score.quantity for score in pool.scores("a", FIELD_METRICS) if score.metric == "bias")
        ends[is_real] = bias.interval()
        assert (bias - Quantity(0, np.zeros(1), 49)).interval() == pytest.approx(bias.interval())
    assert ends[False][0] == pytest.approx(stats.ttest_1samp(errors[::5, 0], 0).confidence_interval().low)
    assert ends[True][0] < ends[False][0] < ends[False][1] < ends[True][1]


def test_one_replicate_has_no_error_bar():
    assert np.isnan(scored({"a": np.ones((1, 9))})["a", "rmse"].quantity.mcse)


def test_a_ratio_of_positive_scores_has_no_negative_end():
    steady, spiked = np.ones((30, 1)), np.ones((30, 1))
    spiked[0] = 100
    rmse = [scored({"x": errors})["x", "rmse"].quantity for errors in (spiked, steady)]
    bias = [scored({"x": errors})["x", "bias"].quantity for errors in (spiked, steady)]
    assert (rmse[0] / rmse[1]).interval()[0] == 0
    assert abs(bias[0]).interval()[0] == 0
    assert (bias[0] / bias[1]).interval()[0] < 0


def test_differences_and_ratios_keep_their_pairing():
    rng = np.random.default_rng(4)
    first = 5 + rng.standard_normal((300, 1))
    second = first + 1 + 0.1 * rng.standard_normal((300, 1))
    a, b = (scored({"x": errors})["x", "bias"].quantity for errors in (first, second))
    assert (a - b).value / (a - b).mcse == pytest.approx(stats.ttest_rel(first, second).statistic[0])
    assert (a / b).mcse == pytest.approx(stats.sem(first - (a / b).value * second)[0] / b.value)
    assert (a / Quantity(a.value, a.deviations, a.freedom)).mcse == pytest.approx(0, abs=1e-12)
