import gstools
import numpy as np
import pytest

from estimators import Correlation, Grid, InputError, Observations, create
from estimators.climatology import monthly_preset
from tests.estimators.scenes import GRID, between, storm


def gaussian_fields(correlation, points, count, rng):
    factor = np.linalg.cholesky(between(correlation.at, points, points))
    return (factor @ rng.normal(size=(len(points), count))).T


def test_an_archive_gives_back_the_correlogram_sill_and_mean():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 200, (200, 2))
    fields = 20 + 2 * gaussian_fields(Correlation(scale_km=25, nugget=0.2), points, 300, rng)
    fitted = create("sk").fit([Observations(points, values) for values in fields])
    # Candidate scales are 8 % apart.
    assert fitted.correlation.scale_km == pytest.approx(25, rel=0.08)
    assert fitted.correlation.nugget == 0.2
    assert fitted.sill == pytest.approx(4, rel=0.04)
    assert fitted.mean_mm == pytest.approx(20, abs=4 * fields.mean(axis=1).std() / np.sqrt(300))


def test_a_fit_to_each_field_is_nearly_as_good_as_the_truth_and_honest():
    rng, truth = np.random.default_rng(1), Correlation(scale_km=30, nugget=0.1)
    points = rng.uniform(0, 200, (250, 2))
    sums = []
    for values in 20 + gaussian_fields(truth, points, 200, rng):
        seen = Observations(points[:100], values[:100])
        own, best = (create("ok", correlation=each).predict(seen, points[100:]) for each in (None, truth))
        sums.append(
            [np.mean((each.mean - values[100:]) ** 2) for each in (own, best)] + [own.variance.mean()]
        )
    own, best, stated = np.mean(sums, axis=0)
    assert own < 1.06 * best
    assert stated == pytest.approx(own, rel=0.08)


def test_merge83_finds_the_shape_and_the_sills():
    rng, grid = np.random.default_rng(2), Grid.regular(32, 28, 2)
    truth = Correlation(scale_km=10, anisotropy=0.4, angle_deg=30)
    rain, noise = gaussian_fields(truth, grid.points, 200, rng).reshape(2, 100, -1)
    radars = 20 + 1.5 * (0.8 * rain + 0.6 * noise).reshape(-1, *grid.shape)
    archive = [
        Observations(grid.points[::11], 20 + field[::11], radar=radar, grid=grid)
        for field, radar in zip(rain, radars, strict=True)
    ]
    fitted = create("merge83").fit(archive)
    assert fitted.correlation.angle_deg == 30
    assert fitted.correlation.anisotropy == pytest.approx(0.4, rel=0.05)
    assert fitted.correlation.scale_km == pytest.approx(10, rel=0.09)
    assert fitted.sill == pytest.approx(1, rel=0.08)
    assert fitted.radar_variance_ratio == pytest.approx(2.25, rel=0.08)
    assert fitted.cross_correlation == pytest.approx(0.8, abs=0.02)


def test_merge83_returns_the_radar_with_too_few_gauges():
    seen = storm(count=4)
    result = create("merge83").predict(seen, GRID)
    assert (result.mean == seen.radar).all()
    assert result.fallbacks == {"too few gauges under the radar: radar used": GRID.size}


def test_what_is_given_stays_and_what_was_learnt_is_learnt_again():
    first = create("ok", sill=3).fit([storm(0)])
    again = first.fit(iter([storm(1), storm(2)]))
    assert again.correlation == create("ok").fit([storm(1), storm(2)]).correlation != first.correlation
    assert again.sill == 3
    assert str(again).startswith("ok {sill = 3}\n  learnt correlation = {scale_km = ")


def test_a_gstools_sill_serves_unless_one_is_given():
    model = gstools.Exponential(dim=2, var=3, nugget=1, len_scale=9)
    assert create("ok", correlation=model).sill == create("merge83", correlation=model).sill == 4
    assert create("ok", correlation=model, sill=2).sill == 2


@pytest.mark.parametrize("kind", ["soe", "cbpck"])
def test_monthly_presets(kind):
    seen = storm(time="2020-07-04")
    expected = create(kind, **monthly_preset(7)).predict(seen, GRID).mean
    for preset in (7, "monthly"):
        assert (create(kind, preset=preset).predict(seen, GRID).mean == expected).all()
    assert create(kind, preset="monthly").fit([seen]).amount is None
    with pytest.raises(InputError, match="needs times"):
        create(kind, preset="monthly").predict(storm(), GRID)
