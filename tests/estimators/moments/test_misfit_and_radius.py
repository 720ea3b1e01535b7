import pickle

import numpy as np
import pytest
from scipy import stats

from estimators import Grid, InputError
from estimators.moments import FitOptions, StormRecord, fit_band_cell, record_fit
from estimators.moments.misfit import _upper_tail
from estimators.moments.sample import AXES, COMPASS, choose_offsets
from synthrain.truth.band_cell import BandCell
from synthrain.truth.band_line import BandCellLine

SPARSE = BandCell(cell_rate=0.3)
LINE = BandCellLine(band_rate=0.05, cell_rate=0.7)


def masks(models, seed, size=100, cell_km=1):
    rng, grid = np.random.default_rng(seed), Grid.regular(size, size, cell_km)
    return np.array([model.sample(grid, rng).dry for model in models])


def line_records(count, storms, seed):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        record = StormRecord(cell_km=1, bands="line", max_lag_km=20)
        record.extend(LINE.sample(np.arange(500.0), storms, rng) == 0)
        yield record


@pytest.fixture(scope="module")
def dry():
    return masks([BandCell()] * 150, seed=1)


def test_p_values_are_uniform_under_the_model():
    chances = np.array([record.fit(cell_radius_km=1).p_value for record in line_records(120, 25, seed=1)])
    assert stats.binomtest(int((chances < 0.05).sum()), len(chances), 0.05).pvalue > 0.001
    assert stats.kstest(chances, "uniform").pvalue > 0.001


def test_the_tail_holds_for_skewed_storms_where_students_does_not():
    squares = np.random.default_rng(1).chisquare(1, (4000, 50)) - 1
    ours = np.array([_upper_tail(row.sum(), row - row.mean(), 0) for row in squares])
    plain = stats.ttest_1samp(squares, 0, axis=1, alternative="greater").pvalue
    error = np.sqrt(0.05 * 0.95 / len(squares))
    assert abs((ours < 0.05).mean() - 0.05) < 4 * error < abs((plain < 0.05).mean() - 0.05)


@pytest.mark.parametrize(
    ("radius", "advice"), [(0.9, "a larger cell radius"), (1.1, "a smaller cell radius")]
)
def test_a_wrong_radius_is_rejected_and_named(dry, radius, advice):
    fit = fit_band_cell(dry, cell_radius_km=radius)
    (misfit,) = fit.model_test.misfits
    assert fit.feasible and fit.p_value < 0.01 and advice in misfit
    for shown in (" ".join(fit.notes), str(fit), repr(fit), str(pickle.loads(pickle.dumps(fit)))):
        assert "do not follow the band/cell model" in shown and advice in shown


def test_a_band_rate_that_varies_is_rejected_and_does_not_mislead_the_radius():
    rates = 0.005 * np.random.default_rng(1).gamma(1 / 0.09, 0.09, 100)
    dry = masks([BandCell(band_rate=rate) for rate in rates], seed=2)
    given, free = fit_band_cell(dry), fit_band_cell(dry, cell_radius_km=None)
    for fit in (given, free):
        assert fit.p_value < 0.001 and "band rate varies" in fit.model_test.misfits[0]
    assert free.cell_radius_km == pytest.approx(1, abs=4 * free.standard_errors["cell_radius_km"])


def test_bands_of_two_sizes_are_rejected():
    small, large = (BandCell(band_rate=0.06 / radius**2, band_radius_km=radius) for radius in (4, 6))
    fit = fit_band_cell(masks([small] * 100, seed=1) & masks([large] * 100, seed=2))
    assert fit.p_value < 0.001 and any("differ in size" in misfit for misfit in fit.model_test.misfits)


def test_ellipses_are_not_taken_for_discs():
    fit = fit_band_cell(masks([BandCell(band_anisotropy=0.8, band_angle_deg=90)] * 50, seed=1))
    assert fit.p_value < 0.001 and any("along y than along x" in misfit for misfit in fit.model_test.misfits)


def test_the_p_value_is_of_the_model_and_not_of_the_method(dry):
    exact, published = (fit_band_cell(dry, method=method) for method in ("exact", "published"))
    assert published.p_value == exact.p_value > 0.001


def test_the_test_runs_once_and_only_if_needed(dry, monkeypatch):
    calls, check = [], record_fit.check_masks
    monkeypatch.setattr(record_fit, "check_masks", lambda *a, **k: calls.append(1) or check(*a, **k))
    fit = fit_band_cell(dry)
    assert fit.feasible and fit.intervals and not calls
    assert fit.notes and fit.p_value and len(calls) == 1


def test_a_test_that_cannot_be_made_says_why(dry):
    cases = {
        "10 independent storms, and there are 9": fit_band_cell(dry[:9]),
        "dry everywhere": fit_band_cell(np.ones((20, 30, 30), bool)),
        "too few lags": fit_band_cell(dry, method="published", lag_km=2),
    }
    for reason, fit in cases.items():
        assert np.isnan(fit.p_value) and reason in fit.notes[-1]


@pytest.mark.parametrize(
    ("model", "bands", "mask"),
    [
        (BandCell(), "disc", "center"),
        (BandCell(cell_rate=0.02, cell_radius_km=1.3), "disc", "center"),
        (BandCell(cell_rate=0.05, cell_radius_km=2.6, band_radius_km=9), "disc", "center"),
        (BandCell(cell_rate=1, cell_radius_km=0.4), "disc", "cell"),
        (
            BandCell(cell_rate=0.5, band_radius_km=7, band_anisotropy=0.5, band_angle_deg=30),
            "ellipse",
            "center",
        ),
        (LINE, "line", "center"),
    ],
)
def test_an_endless_record_gives_the_radius_back(model, bands, mask):
    moments = model.moments(cell_km=1 if mask == "cell" else 0)
    shape, directions = (1 if bands == "line" else 40, 40), COMPASS if bands == "ellipse" else AXES
    offsets, spans = choose_offsets(shape, (1, 1), directions, 10 if bands == "ellipse" else None)
    lags, dry = offsets * 1.0, moments.dry_probability
    both = moments.both_dry(np.hypot(*lags.T), np.degrees(np.arctan2(lags[:, 1], lags[:, 0])))
    sums = [1, moments.mean, moments.variance + moments.mean**2, 1, dry]
    sums += [count for pair in both for count in (1, pair, 2 * dry)]
    record = record_fit.RecordSums(np.array([sums, sums]), lags, spans, (1.0, 1.0), bands)
    fit = record_fit.fit_record(record, None, FitOptions(mask=mask), None)
    assert fit.parameters == pytest.approx({name: getattr(model, name) for name in fit.parameters}, rel=5e-3)


def test_the_errors_of_an_estimated_radius_match_the_spread_over_records():
    fits = [record.fit() for record in line_records(40, 100, seed=2)]
    for name in ("cell_radius_km", "cell_rate", "band_rate", "band_radius_km"):
        scores = [(getattr(fit, name) - getattr(LINE, name)) / fit.standard_errors[name] for fit in fits]
        assert abs(np.mean(scores)) < 4 / np.sqrt(len(fits)), name
        assert abs(np.std(scores) - 1) < 4 / np.sqrt(2 * len(fits)), name


def test_the_bootstrap_agrees_on_the_errors_of_an_estimated_radius():
    (record,) = line_records(1, 200, seed=3)
    resampled = record.fit(intervals="bootstrap", resamples=399, rng=np.random.default_rng(1))
    expected = pytest.approx(record.fit().standard_errors, rel=4 / np.sqrt(2 * 399), nan_ok=True)
    assert resampled.standard_errors == expected


def test_the_published_cell_rate_is_widened_for_an_estimated_radius():
    depths = LINE.sample(np.arange(100.0), 300, np.random.default_rng(1))
    record = StormRecord(cell_km=1, bands="line")
    record.extend(depths == 0, depths)
    free = record.fit(method="published")
    given = record.fit(method="published", cell_radius_km=free.cell_radius_km)
    assert free.parameters == given.parameters
    (low, high), (given_low, given_high) = free.intervals["cell_rate"], given.intervals["cell_rate"]
    assert low < given_low and high > given_high and "cell_radius_km" in free.intervals


@pytest.mark.parametrize(
    ("model", "cell_km", "options"),
    [(SPARSE, 3, {}), (BandCell(cell_rate=4), 1, {}), (SPARSE, 1, {"min_lag_km": 3})],
    ids=["coarse", "solid", "no short lags"],
)
def test_a_radius_that_the_masks_cannot_show_is_asked_for(model, cell_km, options):
    dry = masks([model] * 50, seed=1, size=60, cell_km=cell_km)
    with pytest.raises(InputError, match=r"cannot show the radius.*Give it as cell_radius_km"):
        fit_band_cell(dry, cell_km=cell_km, cell_radius_km=None, **options)
