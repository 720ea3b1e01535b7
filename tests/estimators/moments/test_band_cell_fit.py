import pickle

import numpy as np
import pytest

from estimators import Grid, InputError
from estimators.moments import FitOptions, StormRecord, fit_band_cell
from estimators.moments.fit import fit_problem, set_up
from estimators.moments.sample import AXES, COMPASS, choose_offsets
from synthrain.truth.band_cell import BandCell, RandomCells
from synthrain.truth.band_line import BandCellLine

ELLIPSE = BandCell(band_radius_km=10, band_anisotropy=0.25, band_angle_deg=150)
LARGE = BandCell(band_rate=0.002, cell_rate=0.1, band_radius_km=10, cell_radius_km=2, mean_depth_mm=1)


def fit_endless_record(model, moments, bands="disc", cell_km=1.0, **options):
    """The fit to a record whose sample moments are the model's own."""
    shape, directions = (1 if bands == "line" else 30, 30), COMPASS if bands == "ellipse" else AXES
    offsets, spans = choose_offsets(shape, (cell_km, cell_km), directions, None)
    lags, dry = offsets * cell_km, moments.dry_probability
    both = moments.both_dry(np.hypot(*lags.T), np.degrees(np.arctan2(lags[:, 1], lags[:, 0])))
    sums = [1, moments.mean, moments.variance + moments.mean**2, 1, dry]
    sums += [count for pair in both for count in (1, pair, 2 * dry)]
    checked = FitOptions(**options)
    problem = set_up(np.array([sums]), lags, spans, (cell_km, cell_km), bands, model.cell_radius_km, checked)
    return fit_problem(problem, checked, None)


def observe(model, storms, seed, grid=None, gauges=50, mask="center"):
    rng, grid = np.random.default_rng(seed), grid or Grid.regular(120, 90)
    west, east, south, north = grid.bounds
    drawn = [model.sample(grid, rng) for _ in range(storms)]
    readings = [storm.at(rng.uniform((west, south), (east, north), (gauges, 2))) for storm in drawn]
    return np.array([storm.dry if mask == "center" else storm.field == 0 for storm in drawn]), np.array(
        readings
    )


def assert_recovers(fit, model):
    assert fit.feasible
    for name, error in fit.standard_errors.items():
        assert abs(getattr(fit, name) - getattr(model, name)) < 4 * error, name


@pytest.fixture(scope="module")
def storms():
    return observe(BandCell(), 150, seed=1)


@pytest.mark.parametrize("method", ["exact", "published"])
@pytest.mark.parametrize(
    ("model", "bands"),
    [
        (BandCell(), "disc"),
        (BandCell(cell_rate=0.3), "disc"),
        (LARGE, "disc"),
        (ELLIPSE, "ellipse"),
        (BandCellLine(), "line"),
    ],
)
def test_each_method_inverts_its_own_moments(model, bands, method):
    fit = fit_endless_record(model, model.moments(method), bands, method=method)
    assert fit.parameters == pytest.approx({name: getattr(model, name) for name in fit.parameters}, rel=5e-3)
    assert fit.feasibility.index == pytest.approx(fit.feasibility.model_index, rel=1e-3)


def test_masks_of_cell_means_are_inverted_only_when_declared():
    model = BandCell()
    moments = model.moments(cell_km=2)
    fit = fit_endless_record(model, moments, cell_km=2.0, mask="cell")
    assert fit.parameters == pytest.approx({name: getattr(model, name) for name in fit.parameters}, rel=0.01)
    assert fit.feasibility.index == pytest.approx(moments.index, rel=2e-3)
    assert not fit_endless_record(model, moments, cell_km=2.0).cell_rate < 1.5 * model.cell_rate


def test_one_lag_inverts_the_published_moments():
    fit = fit_endless_record(BandCell(), BandCell().moments("published"), method="published", lag_km=7)
    assert (fit.band_radius_km, fit.band_rate) == pytest.approx((5, 0.005), rel=1e-5)


def test_the_published_method_stays_biased_on_an_endless_record():
    options = {"method": "published", "min_lag_km": 2, "max_lag_km": 15}
    dense, sparse = (
        fit_endless_record(m, m.moments(), **options) for m in (BandCell(), BandCell(cell_rate=0.3))
    )
    assert (dense.cell_rate, 1 / dense.mean_depth_mm) == pytest.approx((0.826, 2.32), rel=2.5e-3)
    assert (sparse.band_radius_km, sparse.band_rate) == pytest.approx((3.59, 0.0118), rel=4e-3)


def test_sample_moments_against_plain_counting():
    rng = np.random.default_rng(2)
    dry = np.where(rng.random((3, 9, 150)) < 0.2, np.nan, rng.random((3, 9, 150)) < 0.6)
    gauges = np.where(rng.random((3, 7)) < 0.3, np.nan, rng.exponential(size=(3, 7)))
    record = StormRecord(cell_km=(2, 3), bands="ellipse", max_lag_km=400)
    record.extend(dry, gauges)
    found = record.moments
    assert (found.mean, found.variance) == pytest.approx((np.nanmean(gauges), np.nanvar(gauges)))
    assert found.dry_probability == pytest.approx(np.nanmean(dry))
    padded = np.pad(dry, ((0, 0), (0, 9), (0, 150)), constant_values=np.nan)
    shifts = (found.lags_km / (2, 3)).round().astype(int)
    assert shifts[:, 0].max() > 128 and shifts[:, 0].min() < 0
    expected = [np.nanmean(padded * np.roll(padded, (-up, -across), axis=(1, 2))) for across, up in shifts]
    np.testing.assert_allclose(found.both_dry, expected)


def test_streamed_merged_and_stacked_records_agree(storms):
    dry, gauges = storms
    first, second = StormRecord(cell_km=1), StormRecord(cell_km=1)
    for mask, readings in zip(dry[:40], gauges[:40], strict=True):
        first.add(mask, readings)
    second.extend(dry[40:], gauges[40:])
    first.merge(pickle.loads(pickle.dumps(second)))
    fit = fit_band_cell(dry, gauges, mask="center", cell_km=1, cell_radius_km=1, method="exact")
    assert first.fit(cell_radius_km=1).intervals == fit.intervals
    assert first.first(40).fit(cell_radius_km=1).intervals == fit_band_cell(dry[:40], gauges[:40]).intervals
    assert_recovers(fit, BandCell())
    assert BandCell(**fit.parameters).cell_rate == fit.cell_rate


def test_pooling_undoes_the_false_precision_of_repeated_storms(storms):
    dry, gauges = (values[:30] for values in storms)
    record = StormRecord(cell_km=1)
    record.extend(dry.repeat(4, axis=0), gauges.repeat(4, axis=0))
    expected = fit_band_cell(dry, gauges).standard_errors
    assert record.pooled(4).fit(cell_radius_km=1).standard_errors == pytest.approx(expected)


def test_missing_cells_and_gauges_are_neither_dry_nor_wet(storms):
    dry, gauges = storms
    rng = np.random.default_rng(3)
    gaps, lost = rng.random(dry.shape) < 0.3, rng.random(gauges.shape) < 0.3
    gaps[:, :20], gaps[5], lost[7] = True, True, True
    fit = fit_band_cell(np.where(gaps, np.nan, dry), np.where(lost, np.nan, gauges))
    assert (
        fit.parameters
        == fit_band_cell(np.ma.array(dry, mask=gaps), np.ma.array(gauges, mask=lost)).parameters
    )
    assert_recovers(fit, BandCell())


def test_ellipses_on_oblong_cells_from_cell_means():
    grid = Grid(np.arange(120.0), 1.5 * np.arange(70))
    dry, gauges = observe(ELLIPSE.replace(cell_rate=0.4), 80, seed=4, grid=grid, mask="cell")
    fit = fit_band_cell(dry, gauges, bands="ellipse", mask="cell", cell_km=(1, 1.5))
    assert_recovers(fit, ELLIPSE.replace(cell_rate=0.4))
    assert fit.standard_errors["band_angle_deg"] < 1


@pytest.mark.parametrize("options", [{}, {"method": "published"}, {"method": "published", "lag_km": 4}])
def test_delta_and_bootstrap_errors_agree_with_the_jackknife(storms, options):
    dry, gauges = storms
    record = StormRecord(cell_km=1)
    record.extend(dry, gauges)
    delta = record.fit(cell_radius_km=1, **options)
    resampled = record.fit(cell_radius_km=1, intervals="bootstrap", rng=np.random.default_rng(5), **options)
    rows, left_out = record._table(), []
    for storm in range(len(rows)):
        record._rows = [np.delete(rows, storm, axis=0)]
        fit = record.fit(cell_radius_km=1, **options)
        left_out.append([getattr(fit, name) for name in fit.intervals])
    jackknife = np.std(left_out, axis=0) * np.sqrt(len(rows) - 1)
    np.testing.assert_allclose(list(delta.standard_errors.values()), jackknife, rtol=0.05)
    np.testing.assert_allclose(list(resampled.standard_errors.values()), jackknife, rtol=0.09)
    for name, (low, high) in delta.intervals.items():
        assert resampled.intervals[name] == pytest.approx((low, high), abs=0.15 * (high - low))


def test_intervals_cover_and_the_chance_of_infeasibility_comes_true():
    model, rng, repeats = BandCellLine(band_rate=0.05, cell_rate=0.4), np.random.default_rng(6), 300
    covered, outside, predicted = [], [], []
    for _ in range(repeats):
        lines = model.sample(np.arange(300.0), 100, rng)
        fit = fit_band_cell(lines == 0, lines[:, ::15], bands="line", max_lag_km=20)
        covered.append([low < getattr(model, name) < high for name, (low, high) in fit.intervals.items()])
        outside.append(not fit.feasibility.inside)
        predicted.append(fit.feasibility.chance_outside)
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=3.5 * np.sqrt(0.95 * 0.05 / repeats))
    assert np.mean(predicted) == pytest.approx(np.mean(outside), abs=3.5 * np.std(outside) / np.sqrt(repeats))


@pytest.mark.parametrize("method", ["exact", "published"])
@pytest.mark.parametrize("intervals", ["delta", "bootstrap"])
def test_an_infeasible_sample_is_a_result(storms, method, intervals):
    dry, gauges = (values[:60] for values in storms)
    cases = {
        "dry everywhere": (dry | True, gauges),
        "wet everywhere": (dry & False, gauges),
        "is missing": (dry * np.nan, gauges),
        "no rain": (dry, 0 * gauges),
        "do not vary": (dry, 0 * gauges + 0.1),
        "outside (1, 2)": (dry, gauges**2),
    }
    for reason, data in cases.items():
        fit = fit_band_cell(
            *data, method=method, intervals=intervals, resamples=39, rng=np.random.default_rng(7)
        )
        assert not fit.feasible and reason in fit.reason and reason in str(fit)
    assert fit.feasibility.interval[0] > 2 and fit.feasibility.p_value < 0.05
    assert np.isnan(fit.cell_rate) == (method == "published")
    assert fit.band_radius_km == fit_band_cell(dry, gauges, method=method).band_radius_km


def test_masks_alone_and_single_storms_give_what_they_can(storms):
    dry, gauges = storms
    alone, single = fit_band_cell(dry), fit_band_cell(dry[:1], gauges[:1])
    assert alone.intervals["cell_rate"] == pytest.approx(fit_band_cell(dry, gauges).intervals["cell_rate"])
    assert np.isnan([alone.mean_depth_mm, *alone.intervals["mean_depth_mm"]]).all() and "no gauge" in str(
        alone
    )
    assert np.isnan(list(single.standard_errors.values())).all()


@pytest.mark.parametrize("seed", range(5))
def test_no_bands_are_found_in_random_cells(seed):
    fit = fit_band_cell(*observe(RandomCells(), 40, seed))
    assert "no clustering" in fit.reason or "no band" in fit.reason


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dry": np.full((2, 30, 30), 3.5)}, "rain == 0"),
        ({"dry": np.ones((30, 30))}, 'bands="line"'),
        ({"dry": np.ones((2, 3, 3))}, "needs 2 or more lags"),
        ({"gauges": np.ones((3, 2))}, "with 2 storms"),
        ({"gauges": np.full((2, 2), -999)}, "reads -999"),
        ({"cell_km": 0}, "cell_km"),
        ({"cell_radius_km": -1}, "cell_radius_km"),
        ({"mask": "centre"}, "Did you mean 'center'"),
        ({"lag_km": 5}, "one lag"),
        ({"lag_km": 2.4, "method": "published"}, "lag_km=2"),
        ({"intervals": "bootstrap"}, "rng"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        fit_band_cell(**{"dry": np.ones((2, 30, 30)), "gauges": np.ones((2, 2))} | change)


@pytest.mark.parametrize(("cell_rate", "warned"), [(1.2, False), (3, True)])
def test_nearly_solid_bands_come_with_a_warning(cell_rate, warned):
    model = BandCell(cell_rate=cell_rate)
    fit = fit_endless_record(model, model.moments())
    assert any("nearly solid" in note for note in fit.notes) == warned
