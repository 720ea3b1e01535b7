"""One odd radar cell hardly changes an estimate, and patchy rain keeps the correlogram fitted to it."""

import numpy as np
import pytest

from estimators import Grid, Observations, create
from estimators.climatology import fit_climatology
from estimators.climatology.patchiness import Patchiness
from estimators.methods.patchy import TEMPERED

GRID = Grid.regular(40, 40, cell_km=4)
TARGETS = GRID.points[::7]
RADAR_USED = "no gauge within the radius: radar used"


def storm(seed, *, gauge_limit_mm=0.0):
    """Rain everywhere, under a radar that reads a third low."""
    rng = np.random.default_rng(seed)
    rain = np.exp(np.sin(GRID.x / 17 + seed) + np.cos(GRID.y[:, None] / 13))
    points = rng.uniform(0, 160, (40, 2))
    values = GRID.read(rain, points)
    radar = 0.67 * rain * rng.lognormal(0, 0.3, GRID.shape)
    time = np.datetime64("2020-07-01") + seed
    return Observations(points, values * (values > gauge_limit_mm), radar=radar, grid=GRID, time=time)


def with_dry_cells(seen, count):
    radar = seen.radar.copy()
    radar.flat[np.argsort(radar, axis=None)[:count]] = 0
    return seen.replace(radar=radar)


def change(before, after):
    return np.linalg.norm(after.mean - before.mean) / np.linalg.norm(before.mean)


USES = {
    "field": lambda method, seen: method.predict(seen, TARGETS),
    "leave-one-out": lambda method, seen: method.leave_one_out(seen),
    "climatology": lambda method, seen: method.fit([seen, storm(2)]).predict(storm(3), TARGETS),
    "by month": lambda method, seen: method.replace(by_month=True).fit([seen]).predict(storm(3), TARGETS),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("kind", ["ock", "cbpck", "soe", "doe"])
def test_one_dry_cell_hardly_changes_the_estimate(kind, use):
    # Dry gauges bring the correlogram of occurrence into the weights, and not only into the radius.
    method, seen = create(kind, source="radar"), storm(1, gauge_limit_mm=0.5)
    before, after = (USES[use](method, each) for each in (seen, with_dry_cells(seen, 1)))
    assert change(before, after) < 0.005
    assert RADAR_USED not in after.fallbacks


@pytest.mark.parametrize("kind", ["soe", "doe"])
def test_one_wet_cell_hardly_changes_the_estimate(kind):
    seen = storm(1, gauge_limit_mm=1)
    before, after = (with_dry_cells(seen, GRID.size - wet) for wet in (0, 1))
    tempered, plain = (
        change(method.predict(before, TARGETS), method.predict(after, TARGETS))
        for method in (create(kind, source="radar", temper_occurrence=on) for on in (True, False))
    )
    assert tempered < 0.03 < plain


def test_untempered_one_dry_cell_leaves_the_plain_radar():
    seen = with_dry_cells(storm(1), 1)
    assert create("ock", temper_occurrence=False).predict(seen, TARGETS).fallbacks[RADAR_USED] > 200
    assert TEMPERED in create("ock").predict(seen, TARGETS).fallbacks


def test_a_twentieth_dry_is_halfway_to_the_typical_correlogram():
    seen = with_dry_cells(storm(1, gauge_limit_mm=0.5), GRID.size // 20)
    measured, method = fit_climatology(seen), create("ock").fit([seen])
    assert method.occurrence.scale_km == pytest.approx((measured.occurrence.scale_km + 86) / 2, abs=0.3)
    assert method.occurrence.nugget == pytest.approx((measured.occurrence.nugget + 0.17) / 2, abs=0.005)
    assert method.cross_occurrence == pytest.approx((measured.cross_occurrence + 0.8) / 2)


@pytest.mark.parametrize(("dry", "options"), [(160, {}), (800, {}), (1584, {}), (1, {"radius_km": 30})])
def test_patchy_rain_and_a_given_radius_keep_the_fit(dry, options):
    seen = with_dry_cells(storm(1), dry)
    fitted = create("ock", source="radar", **options).fit([seen])
    assert fitted.occurrence == fit_climatology(seen, source="radar").occurrence


def test_many_fields_with_one_odd_cell_do_not_outweigh_a_patchy_one():
    patchiness = Patchiness()
    for wet in [1, 9_999] * 100 + [5_000]:
        patchiness.add(wet, 10_000)
    assert patchiness.value == 1


@pytest.mark.parametrize("kind", ["ock", "cbpck"])
def test_only_a_tempered_fit_is_a_corrected_result(kind):
    assert create(kind).revision == 1
    for options in [{"radius_km": 9}, {"preset": 7}, {"occurrence": {"scale_km": 9}}]:
        assert create(kind, **options).revision == 0
    assert create(kind, temper_occurrence=False).revision == 0
