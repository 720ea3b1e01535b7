"""On rain with just the covariances that they assume, methods for patchy rain state honest variances."""

import numpy as np
import pytest

from estimators import Grid, Observations, create

GRID, CELLS = Grid.regular(40, 40, 5), Grid(np.arange(5, 200, 10.0), [95.0, 105.0])
CROSS, STORMS = 0.8, 30
_SEO = {"amount": {"scale_km": 12}, "occurrence": {"scale_km": 20}, "radius_km": 500, "clip": False}
_KIM = _SEO | {"cv": 0.5, "cross_amount": CROSS, "cross_occurrence": CROSS, "neighbors": 10}


def mosaic(scale_km, draw, rng):
    """Rain and radar, constant between Poisson lines: two places share a piece with chance exp(−h/scale)."""
    reach_km = 145
    count = rng.poisson(np.pi * reach_km / scale_km)
    angles, offsets = rng.uniform(0, np.pi, count), rng.uniform(-reach_km, reach_km, count)
    sides = (GRID.points - 100) @ [np.cos(angles), np.sin(angles)] > offsets
    names, piece = np.unique((sides * rng.random(count)).sum(axis=1), return_inverse=True)
    rain = draw(len(names))
    radar = np.where(rng.random(len(names)) < CROSS, rain, draw(len(names)))
    return np.array([rain[piece], radar[piece]]).reshape(2, *GRID.shape)


@pytest.fixture(scope="module")
def storms():
    rng, found = np.random.default_rng(0), []
    for _ in range(STORMS):
        amount = mosaic(12, lambda count: rng.gamma(4, 0.5, count), rng)
        rain, radar = amount * mosaic(20, lambda count: rng.random(count) < 0.5, rng)
        points = GRID.points[rng.choice(GRID.size, 100, replace=False)]
        found.append((rain, Observations(points, GRID.read(rain, points), radar=radar, grid=GRID)))
    return found


@pytest.mark.parametrize(
    ("kind", "options", "support"),
    [
        ("soe", _SEO, "point"),
        ("doe", _SEO, "point"),
        ("doe", _SEO, "cell"),
        ("ock", _KIM, "point"),
        ("cbpck", _KIM | {"alpha": 1}, "point"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_squared_error_matches_the_stated_variance(storms, kind, options, support):
    method, sums = create(kind, **options), []
    for rain, seen in storms:
        if support == "cell":
            targets, truth = CELLS, rain[18:22].reshape(2, 2, 20, 2).mean(axis=(1, 3))
        else:
            targets, truth = GRID.points[::7], rain.ravel()[::7]
        result = method.predict(seen, targets, support=support)
        sums.append([np.mean((result.mean - truth) ** 2), result.variance.mean()])
    squared, stated = np.transpose(sums)
    error = (squared - stated).std(ddof=1) / np.sqrt(STORMS) / stated.mean()
    assert error < 0.12
    assert squared.mean() / stated.mean() == pytest.approx(1, abs=4 * error)
