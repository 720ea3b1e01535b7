import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

from estimators import Correlation, Grid, InputError, Observations
from estimators.climatology import fit_climatology, monthly_preset
from synthrain.testing import strategies

GRID = Grid.regular(96, 64, 2.0)
NO_GAUGES = np.empty((0, 2)), []


def gaussian_fields(correlation, count, rng, grid=GRID):
    """Unit Gaussian fields cut from a torus twice as large."""
    ny, nx = grid.shape
    dx, dy = np.fft.fftfreq(2 * nx, 1 / (2 * nx)), np.fft.fftfreq(2 * ny, 1 / (2 * ny))
    spectrum = np.fft.rfft2(correlation.at(dx * grid.dx_km, dy[:, None] * grid.dy_km)).real.clip(0)
    noise = np.fft.rfft2(rng.standard_normal((count, 2 * ny, 2 * nx)))
    return np.fft.irfft2(noise * np.sqrt(spectrum))[:, :ny, :nx]


def radar_archive(fields):
    return (Observations(*NO_GAUGES, radar=field, grid=GRID) for field in fields)


def gauge_archive(fields, rng, count=250):
    for field in fields:
        cells = rng.choice(GRID.size, count, replace=False)
        yield Observations(GRID.points[cells], field.ravel()[cells])


def assert_recovers(batches, truth):
    """Within four standard errors, which must be small enough to show an error of 10 %."""
    error = np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))
    assert np.all(4 * error < 0.1 * np.abs(truth))
    assert np.all(np.abs(np.mean(batches, axis=0) - truth) < 4 * error + 0.02 * np.abs(truth))


@pytest.mark.parametrize(("model", "scale"), [("exponential", 10), ("gaussian", 12), ("spherical", 30)])
def test_radar_gives_back_the_model_of_wet_amounts(model, scale):
    rng = np.random.default_rng(1)
    truth = Correlation(scale_km=scale, nugget=0.3, model=model)
    fits = []
    for _ in range(8):
        wet = gaussian_fields(Correlation(scale_km=15), 36, rng) > -0.5
        depth = (10 + 1.5 * gaussian_fields(truth, 36, rng)) * wet * rng.lognormal(0, 1, (36, 1, 1))
        fits.append(fit_climatology(radar_archive(depth), model="best"))
    assert [fit.amount.model for fit in fits].count(model) >= 6
    fits = [(fit.amount_correlogram.fit(model), fit.cv) for fit in fits]
    assert_recovers([(amount.scale_km, amount.nugget, cv) for amount, cv in fits], [scale, 0.3, 0.15])


def test_gauges_give_back_the_model_of_wet_amounts():
    rng = np.random.default_rng(2)
    truth = Correlation(scale_km=15, nugget=0.4)
    fits = [
        fit_climatology(gauge_archive(10 + gaussian_fields(truth, 40, rng), rng, 400)).amount
        for _ in range(8)
    ]
    assert_recovers([(fit.scale_km, fit.nugget) for fit in fits], [15, 0.4])


def test_occurrence_of_a_mosaic_is_exponential():
    # Poisson cuts along x, each piece wet or dry by the toss of a coin; rows are drawn apart.
    rng = np.random.default_rng(3)
    line = Grid.regular(1500, 1)

    def mosaic():
        piece = np.cumsum(rng.random(1500) < -np.expm1(-1 / 12))
        wet = (rng.random(1501) < 0.4)[piece]
        return Observations(*NO_GAUGES, radar=wet[None], grid=line)

    fits = [fit_climatology((mosaic() for _ in range(60)), source="radar").occurrence for _ in range(8)]
    assert_recovers([fit.scale_km for fit in fits], 12)
    assert max(fit.nugget for fit in fits) < 0.02


def test_anisotropy_lies_counterclockwise_from_east():
    rng = np.random.default_rng(4)
    truth = Correlation(scale_km=20, anisotropy=0.25, angle_deg=30)
    fits = [
        fit_climatology(radar_archive(10 + gaussian_fields(truth, 12, rng)), anisotropic=True)
        for _ in range(8)
    ]
    assert_recovers(
        [(f.amount.scale_km, f.amount.anisotropy, f.amount.angle_deg) for f in fits], [20, 0.25, 30]
    )
    measured = fits[0].amount_correlogram
    assert measured.directions_deg.round(1).tolist() == [0, 26.6, 45, 63.4, 90, 116.6, 135, 153.4]
    assert measured.scales_km().argmax() == 1


def paired_archive(rng, count, noise):
    for field in gaussian_fields(Correlation(scale_km=5), count, rng):
        cells = rng.choice(GRID.size, 400, replace=False)
        gauge = field.ravel()[cells] + noise * rng.standard_normal(400)
        yield field, GRID.points[cells], gauge


def test_cross_correlations_match_their_closed_forms():
    rng = np.random.default_rng(5)
    given = {"amount": {"scale_km": 5}, "occurrence": {"scale_km": 5}}
    found = []
    for _ in range(8):
        steps = list(paired_archive(rng, 8, 0.75))
        depths = [Observations(p, 20 + g, radar=20 + r, grid=GRID) for r, p, g in steps]
        wet = [Observations(p, g > ndtri(0.5), radar=r > 0, grid=GRID) for r, p, g in steps]
        found.append(
            (fit_climatology(depths, **given).cross_amount, fit_climatology(wet, **given).cross_occurrence)
        )
    assert_recovers(found, [0.8, 2 / np.pi * np.arcsin(0.8)])


def test_cross_correlation_is_capped_below_the_limit_and_counted():
    steps = paired_archive(np.random.default_rng(6), 2, 0.0)
    archive = [Observations(p, 20 + g, radar=20 + r, grid=GRID) for r, p, g in steps]
    fit = fit_climatology(archive, amount={"scale_km": 5, "nugget": 0.3})
    assert 0.68 < fit.cross_amount < 0.7
    assert fit.fallbacks_of("cross_amount", "amount") == {
        "cross_amount: capped below what the nugget allows": 1
    }


LINE = np.column_stack([np.arange(40.0), np.zeros(40)])
DEGENERATE = {
    "no step": [],
    "no gauge": [Observations(*NO_GAUGES)],
    "one gauge": [Observations([[0, 0]], [2])],
    "all dry": [Observations(LINE, np.zeros(40), radar=np.zeros(GRID.shape), grid=GRID)],
    "constant": [Observations(LINE, np.full(40, 0.1), radar=np.full(GRID.shape, 0.7), grid=GRID)],
    "missing": [Observations(LINE, np.full(40, np.nan), radar=np.full(GRID.shape, np.nan), grid=GRID)],
    "one place": [Observations(np.ones((40, 2)), np.arange(40))],
    "one cell": [Observations([[0, 0]], [2], radar=[[1]], grid=Grid([0], [0], cell_km=1))],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("source", ["auto", "radar", "gauges"])
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_archives_fall_back_and_say_so(name, source):
    fit = fit_climatology(DEGENERATE[name], source=source, anisotropic=True, model="best")
    touched = {key.partition(":")[0] for key in fit.fallbacks}
    assert touched == {"amount", "occurrence", "cv", "cross_amount", "cross_occurrence"}
    assert fit.amount.scale_km == pytest.approx(44, abs=0.1)
    assert fit.cross_occurrence < 1 - fit.occurrence.nugget
    assert pickle.loads(pickle.dumps(fit)) == fit


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(st.lists(strategies.observations(min_gauges=0), max_size=3))
def test_any_archive_gives_a_valid_model(archive):
    fit = fit_climatology(archive, model="best", anisotropic=True)
    assert 0 < fit.cv < np.inf
    assert 0 <= fit.cross_amount < 1 - fit.amount.nugget
    assert 0 <= fit.cross_occurrence < 1 - fit.occurrence.nugget


def test_gauges_stand_in_for_a_dry_radar_and_twins_are_averaged():
    rng = np.random.default_rng(7)
    seen = next(gauge_archive(10 + gaussian_fields(Correlation(scale_km=15), 1, rng), rng))
    plain = fit_climatology(seen)
    awkward = Observations(
        np.vstack([seen.points, seen.points + 1e-9, [[1, 1]]]),
        [*(seen.values - 1), *(seen.values + 1), np.nan],
        radar=np.zeros(GRID.shape),
        grid=GRID,
    )
    fit = fit_climatology([awkward])
    assert fit.source == "gauges"
    assert (fit.amount.scale_km, fit.cv) == pytest.approx((plain.amount.scale_km, plain.cv))


def test_presets_follow_the_table():
    assert monthly_preset(1).amount == Correlation(scale_km=51.3, nugget=0.03)
    assert monthly_preset("December")["occurrence"] == Correlation(scale_km=94.3, nugget=0.18)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: monthly_preset(0), "1 to 12"),
        (lambda: monthly_preset("juli"), "july"),
        (lambda: fit_climatology([], source="gauge"), "gauges"),
        (lambda: fit_climatology([], model="gauss"), "gaussian"),
        (lambda: fit_climatology([np.ones(3)]), "Observations"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
