import subprocess
import sys

import gstools
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pykrige import OrdinaryKriging

from estimators import Correlation, Grid, Observations, create, limit_threads
from estimators.solver import Mixture, Neighborhood
from estimators.targets import Targets
from tests.estimators.scenes import GRID, between, cell_points, given, krige, nearest, storm

RNG = np.random.default_rng(3)
NETWORKS = {
    "scattered": RNG.uniform(-5, 60, (70, 2)),
    "lattice full of ties": RNG.permutation(Grid(np.arange(8) * 6.0, np.arange(7) * 5.0).points),
    "distant cluster": RNG.normal([300, 20], 0.5, (60, 2)),
    "line": np.column_stack([np.arange(30) * 2.0, np.zeros(30)]),
    "three": RNG.uniform(0, 40, (3, 2)),
}
FINE = Grid(np.arange(61) * 0.75, np.arange(45) * 0.5)


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize(
    ("count", "radius", "widen"),
    [(1, None, True), (9, None, True), (9, 6, True), (9, 10, False), (999, 10, True)],
)
def test_neighbors_are_those_of_a_full_sort(network, count, radius, widen):
    gauges = NETWORKS[network]
    for targets in (Targets.of(FINE), Targets.of(GRID), Targets.of(FINE.points[::3])):
        near = Neighborhood(gauges, targets, count, radius, widen=widen)
        sets, which = near.sets()
        squares = np.square(targets.points[:, None] - gauges).sum(axis=2)
        inside = squares <= (radius or np.inf) ** 2
        far = ~inside.any(axis=1)
        ranks = squares.argsort(axis=1, kind="stable").argsort(axis=1)
        found = np.zeros((len(targets), len(gauges) + 1), dtype=bool)
        np.put_along_axis(found, sets[which], True, axis=1)
        assert_array_equal(found[:, :-1], (ranks < count) & (inside | (far & widen)[:, None]))
        assert_array_equal(near.far, far)
        assert len(np.unique(sets, axis=0)) == len(sets)


@pytest.mark.parametrize(
    "model",
    [
        gstools.Exponential(dim=2, var=3, len_scale=15, nugget=0.5, anis=0.25, angles=np.radians(30)),
        gstools.Gaussian(dim=2, var=2, len_scale=10, nugget=0.1),
        gstools.Spherical(dim=2, var=2, len_scale=30),
        gstools.Matern(dim=2, var=2, len_scale=12, nu=1.5, anis=0.5, angles=2),
        gstools.Stable(dim=2, var=5, len_scale=20, alpha=0.6),
    ],
    ids=lambda model: model.name,
)
def test_any_gstools_model_agrees_with_gstools(model):
    seen = storm()
    for kind, options, peer in (
        ("ok", {}, gstools.krige.Ordinary(model, seen.points.T, seen.values, exact=True)),
        (
            "sk",
            {"mean_mm": 1.5},
            gstools.krige.Simple(model, seen.points.T, seen.values, mean=1.5, exact=True),
        ),
    ):
        ours = create(kind, correlation=model, neighbors=99, clip=False, **options).predict(seen, GRID)
        mean, variance = peer(GRID.points.T)
        assert_allclose(ours.mean.ravel(), mean, atol=1e-7)
        assert_allclose(ours.variance.ravel(), variance, atol=1e-7)


def test_a_moving_neighborhood_agrees_with_pykrige():
    seen = storm(count=90)
    settings = {"sill": 4.0, "range": 3 * 14, "nugget": 0.2}
    peer = OrdinaryKriging(*seen.points.T, seen.values, "exponential", settings)
    mean, variance = peer.execute("grid", FINE.x, FINE.y, backend="C", n_closest_points=20)
    ours = given("ok", neighbors=20, clip=False).predict(seen, FINE)
    assert_allclose(ours.mean, mean, atol=1e-10)
    assert_allclose(ours.variance, variance, atol=1e-10)


@pytest.mark.parametrize("support", ["point", "cell"])
@pytest.mark.parametrize("count", [12, 150])
def test_the_shared_dense_and_per_target_paths_agree(support, count):
    seen, correlation = storm(count=150), Correlation(scale_km=9, nugget=0.1, anisotropy=0.6, angle_deg=20)
    near = Neighborhood(seen.points, Targets.of(Grid(GRID.x[:7], GRID.y[:5]), support), count)
    per_target = near.mixed_products(Mixture(correlation, None, (0, 0, 1)), seen.values)
    assert_allclose(near.products(correlation, seen.values).ordinary(), per_target.ordinary(), atol=1e-10)


@pytest.mark.parametrize("scale_km", [2, 8, 40])
def test_cell_means_use_block_covariances(scale_km):
    seen = storm()
    correlation = Correlation(scale_km=scale_km, nugget=0.1, anisotropy=0.5, angle_deg=30)
    result = given("ok", correlation=correlation, clip=False).predict(seen, GRID, support="cell")
    rows, columns, _ = GRID.locate(seen.points[:3])
    for row, column in [*zip(rows, columns, strict=True), (0, 0), (9, 11)]:
        centre = np.array([GRID.x[column], GRID.y[row]])
        near, inside = nearest(seen.points, centre, 8), cell_points(centre, GRID)
        gauges = seen.points[near]
        right = between(correlation.at, gauges, inside).mean(axis=1)
        prior = between(correlation.at, inside, inside + 1e-9).mean()
        weights, variance = krige(between(correlation.at, gauges, gauges), right, prior, np.ones(8), [1])
        assert result.mean[row, column] == pytest.approx(weights @ seen.values[near], abs=2e-3)
        assert result.variance[row, column] == pytest.approx(4 * variance, rel=5e-3)


def test_threads_change_nothing():
    seen, grid = storm(count=200), Grid.regular(130, 100, 0.4)
    for kind in ("idw", "ok", "ock"):
        results = []
        for threads in (1, 3):
            with limit_threads(threads):
                results.append(given(kind).predict(seen, grid).mean)
        assert_array_equal(*results)


def test_a_singular_system_is_counted_and_stays_finite():
    seen = storm(count=150)
    for neighbors in (60, 150):
        smooth = {"scale_km": 200, "model": "gaussian"}
        result = given("ok", correlation=smooth, neighbors=neighbors).predict(seen, GRID)
        assert np.isfinite(result.mean).all()
        assert result.fallbacks["singular system: redundant observations dropped"] == GRID.size


@pytest.mark.parametrize("neighbors", [1, 500])
def test_scale_10_at_lag_10_is_one_over_e_on_every_path(neighbors):
    remote = Grid(np.arange(12) * 1e3 + 1e3, np.arange(12) * 1e3).points
    seen = Observations(np.vstack([[0, 0], remote]), np.append(1.0, np.zeros(144)))
    for model in (
        {"scale_km": 10},
        gstools.Exponential(dim=2, len_scale=10),
        gstools.Stable(dim=2, len_scale=10, alpha=1),
    ):
        method = create("sk", correlation=model, sill=1, mean_mm=0, neighbors=neighbors)
        assert method.predict(seen, [[6, 8]]).mean[0] == pytest.approx(np.exp(-1), abs=1e-8)


def test_a_band_at_30_degrees_is_long_counterclockwise_from_east():
    method = create("sk", correlation={"scale_km": 8, "anisotropy": 0.25, "angle_deg": 30}, sill=1, mean_mm=0)
    angles = np.radians([30, 120])
    result = method.predict(
        Observations([[0, 0]], [1]), 8 * np.column_stack([np.cos(angles), np.sin(angles)])
    )
    assert_allclose(result.mean, np.exp([-1, -4]))


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, estimators; print([m for m in ('numba', 'gstools', 'pandas') if m in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize("share", [0, 0.01, 0.5])
@pytest.mark.parametrize("targets", [FINE, FINE.points[::7]], ids=["grid", "points"])
def test_solving_only_some_targets_gives_them_the_same_products(targets, share):
    seen, mixture = (
        storm(count=90),
        Mixture(Correlation(scale_km=9), Correlation(scale_km=20), (0.2, 0.3, 0.5)),
    )
    near = Neighborhood(seen.points, Targets.of(targets), 12)
    chosen = np.random.default_rng(0).random(len(near.targets)) < share
    whole, part = (near.mixed_products(mixture, seen.values, only=only).pairs for only in (None, chosen))
    assert np.array_equal(part[:, chosen], whole[:, chosen])
    assert share > 0.01 or (part[0] == 0).mean() > 0.4
