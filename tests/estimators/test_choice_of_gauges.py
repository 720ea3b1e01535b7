"""Which gauges a target gets: a radius that widens, one in each quadrant, and the correlated ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators import Correlation, Grid, InputError, Observations, create
from estimators.base import ESTIMATORS
from tests.estimators.scenes import GRID, OCCURRENCE, given, nearest, storm

SEEN = storm()
CELLS = np.random.default_rng(2).choice(GRID.size, 30, replace=False)


@pytest.mark.parametrize("kind", ["soe", "doe"])
@pytest.mark.parametrize("neighbors", [5, 12])
def test_a_radius_left_out_widens_until_it_holds_the_neighbors(kind, neighbors):
    result = given(kind, neighbors=neighbors).predict(SEEN, GRID)
    distances = np.sort(np.linalg.norm(GRID.points[:, None] - SEEN.points, axis=2))
    needed, scale = distances[:, neighbors - 1] + 1e-9, OCCURRENCE["scale_km"]
    wide, plain = np.flatnonzero(needed > scale), np.flatnonzero(needed <= scale)
    assert len(wide) and len(plain)
    for cell in [*wide[:: len(wide) // 8 + 1], *plain[::40]]:
        method = given(kind, neighbors=neighbors, radius_km=max(needed[cell], scale))
        expected = method.predict(SEEN, GRID.points[[cell]])
        assert_allclose(
            [result.mean.flat[cell], result.variance.flat[cell]],
            [expected.mean[0], expected.variance[0]],
            atol=1e-9,
        )
    assert not any("radius" in reason for reason in result.fallbacks)


@pytest.mark.parametrize("kind", ["soe", "doe"])
def test_only_the_radius_left_out_is_a_corrected_result(kind):
    fitted = create(kind).fit([SEEN])
    assert fitted.revision == ESTIMATORS.parse(fitted.to_table()).revision == 1
    assert (create(kind).revision, create(kind, temper_occurrence=False).revision) == (2, 1)
    assert create(kind, radius_km=25).revision == create(kind, radius_km=25).fit([SEEN]).revision == 0


def by_quadrant(points, values, target, radius=np.inf):
    dx, dy = (points - target).T
    distance, quadrant = np.hypot(dx, dy), np.round(np.degrees(np.arctan2(dy, dx)), 9) % 360 // 90
    if distance.min() == 0:
        return values[distance.argmin()]
    chosen = np.array([np.where(quadrant == each, distance, np.inf).argmin() for each in set(quadrant)])
    if distance.min() <= radius:
        chosen = chosen[distance[chosen] <= radius]
    return np.average(values[chosen], weights=distance[chosen] ** -3.0)


@pytest.mark.parametrize("radius", [None, 6])
@pytest.mark.parametrize("on_lattice", [False, True])
def test_idw_by_quadrant(radius, on_lattice):
    # Gauges at cell centres lie on the axes of other cells, and tie in distance.
    points = GRID.points[CELLS] if on_lattice else SEEN.points
    seen = Observations(points, SEEN.values[: len(points)] + np.arange(len(points)))
    result = create("idw", quadrants=True, power=3, radius_km=radius).predict(seen, GRID)
    expected = [by_quadrant(points, seen.values, at, radius or np.inf) for at in GRID.points]
    assert_allclose(result.mean.ravel(), expected, rtol=1e-12)
    far = sum(not len(nearest(points, at, 1, radius or np.inf)) for at in GRID.points)
    assert sum(result.fallbacks.values()) == far


def test_idw_by_quadrant_withholds_a_gauge():
    result = create("idw", quadrants=True, power=3).leave_one_out(SEEN)
    others = [SEEN.without(np.arange(40) == gauge) for gauge in range(40)]
    expected = [
        by_quadrant(rest.points, rest.values, at) for rest, at in zip(others, SEEN.points, strict=True)
    ]
    assert_allclose(result.mean, expected, rtol=1e-12)


@pytest.mark.parametrize("support", ["point", "cell"])
def test_merge83_takes_the_best_correlated_gauges(support):
    ellipse = Correlation(scale_km=20, anisotropy=0.3, angle_deg=35, nugget=0.1)
    method = given("merge83", correlation=ellipse, least_correlation=0.4, neighbors=3, clip=False)
    result, counts = method.predict(SEEN, GRID, support=support), set()
    for cell in CELLS:
        correlations = ellipse.at(*(SEEN.points - GRID.points[cell]).T)
        dropped = correlations < max(np.sort(correlations)[-3], 0.4)
        counts.add(int((~dropped).sum()))
        plain = method.replace(least_correlation=None).predict(SEEN.without(dropped), GRID, support=support)
        assert result.mean.flat[cell] == pytest.approx(plain.mean.flat[cell], abs=1e-9)
    assert counts == {0, 1, 2, 3}
    best = ellipse.at(*(SEEN.points[:, None] - GRID.points).transpose(2, 0, 1)).max(axis=0)
    assert result.fallbacks == {"no gauge within the radius: radar used": (best < 0.4).sum()}


def test_merge83_withholds_a_correlated_gauge():
    method = given("merge83", correlation={"scale_km": 20, "anisotropy": 0.5}, least_correlation=0.3)
    expected = [
        method.predict(SEEN.without(np.arange(40) == gauge), SEEN.points[[gauge]]).mean[0]
        for gauge in range(8)
    ]
    assert_allclose(method.leave_one_out(SEEN).mean[:8], expected, atol=1e-9)


def test_a_level_that_the_nugget_rules_out_leaves_the_radar():
    cells = Grid(GRID.x[:4], GRID.y[:3])
    result = given("merge83", least_correlation=0.96).predict(SEEN, cells)
    assert (result.mean == SEEN.radar[:3, :4]).all()


def test_two_rules_for_one_choice_are_refused():
    with pytest.raises(InputError, match="Leave neighbors out"):
        create("idw", quadrants=True, neighbors=4)
    with pytest.raises(InputError, match="Give one"):
        create("merge83", least_correlation=0.2, radius_km=30)
