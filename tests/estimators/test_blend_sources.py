"""`blend` with a poor background, covariates and other networks."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import sources
from benchmarks.calibration import figures, wet_hours
from estimators import Covariate, Grid, InputError, Network, Observations, create
from estimators.blend import cokriging, learning
from estimators.blend.sensors import Sensors
from estimators.fields import turning_bands
from estimators.targets import Targets
from synthrain import engine

BLEND = create("blend")
GRID = Grid.regular(40, 40, cell_km=2)
SITES = np.random.default_rng(0).uniform(0, 80, (80, 2))
HILLS = 1000 + 400 * turning_bands({"scale_km": 10}, GRID, np.random.default_rng(1))


def rain(rng):
    return np.maximum(2 + 0.6 * turning_bands({"scale_km": 20}, GRID, rng), 0) ** 2


def case(seed, gauges=12, *, factors=1.0, noise=0.1, radar=None, per_km=None):
    """Gauges, and private stations unless there is a radar or an effect of height; and the truth."""
    rng = np.random.default_rng(seed)
    truth, more = rain(rng), {}
    if per_km is not None:
        truth, more = truth * np.exp(per_km * (HILLS - 1000) / 1000), {"covariates": {"elevation": HILLS}}
    elif radar:
        more = {"radar": (truth if radar == "sound" else rain(rng)) * rng.lognormal(0, 0.1, GRID.shape)}
    else:
        values = GRID.read(truth, SITES) * factors * rng.lognormal(0, noise, len(SITES))
        more = {"networks": {"private": Network(SITES, values, ids=range(len(SITES)))}}
    points = rng.uniform(0, 80, (gauges, 2))
    return Observations(points, GRID.read(truth, points), grid=GRID, **more), truth


def squared_errors(method, cases, **changes):
    return np.array(
        [np.mean((method.predict(seen.replace(**changes), GRID).mean - truth) ** 2) for seen, truth in cases]
    )


def ratio_and_error(first, second):
    """The ratio of two RMSEs, and its standard error from the paired storms."""
    ratio = np.sqrt(first.mean() / second.mean())
    return ratio, ratio / 2 * np.std(first / first.mean() - second / second.mean()) / np.sqrt(len(first))


def brute_force(nodes, network, own, data, target):
    """Ordinary cokriging written out, with each reading as the mean of its nodes."""

    def rain_covariance(first, second):
        lags = np.linalg.norm(first[:, None] - second, axis=2)
        return np.mean(0.88 * np.exp(-((lags / 20) ** 1.5)))

    smooth = np.array([[rain_covariance(a, b) for b in nodes] for a in nodes])
    shares = (network[:, None] == network) & (network >= 0)
    matrix = np.ones((len(data) + 1,) * 2)
    matrix[:-1, :-1], matrix[-1, -1] = smooth + shares * (1 + 0.1 * smooth) + np.diag(0.12 + own), 0
    side = np.array([*(rain_covariance(each, target[None]) for each in nodes), 1])
    solved = np.linalg.solve(matrix, side)
    return solved[:-1] @ data, 1 - solved @ side


@pytest.mark.parametrize("withheld", [False, True])
def test_cokriging_of_links_and_stations_against_the_whole_system(withheld):
    rng = np.random.default_rng(2)
    gauges, ends = rng.uniform(0, 30, (5, 2)), rng.uniform(0, 30, (6, 2, 2))
    stations = Network(rng.uniform(0, 30, (4, 2)), np.ones(4))
    sensors = Sensors.of({"links": Network.of_links(ends, np.ones(6)), "private": stations})
    errors, data = sensors.errors(rng.uniform(0.1, 1, 10)).after_gauges(5), rng.normal(size=15)
    paths = [
        next(each for each in ends if np.allclose(each.mean(axis=0), point)) for point in sensors.points[:6]
    ]
    nodes = [
        *gauges[:, None],
        *(a + np.outer([1 / 6, 1 / 2, 5 / 6], b - a) for a, b in paths),
        *sensors.points[6:, None],
    ]
    target = gauges[2] if withheld else np.array([11.0, 17.0])
    where = Targets(target[None], withheld=np.array([2]) if withheld else None)
    added = sensors.beside(gauges, for_fitting=False).added(data, errors, np.ones(15), where, 2)

    def solved(count):
        kept = [row for row in range(count) if not (withheld and row == 2)]
        return brute_force(
            [nodes[row] for row in kept], errors.network[kept], errors.own[kept], data[kept], target
        )

    (joint, variance), (alone, variance_alone) = solved(15), solved(5)
    assert_allclose(added.alone, alone)
    assert added.root.sum() == pytest.approx(joint - alone)
    assert added.gain.sum() == pytest.approx(1 - variance / variance_alone)


def test_a_useless_radar_costs_little_and_a_sound_one_keeps_its_gain():
    useless, sound = ([case(seed, radar=kind) for seed in range(40)] for kind in ("useless", "sound"))
    alone, trusting = squared_errors(BLEND, useless, radar=None), create("blend", trust={"radar": 1})
    learnt = BLEND.fit_record([case(seed, radar="useless")[0] for seed in range(100, 130)])
    ratio, error = ratio_and_error(squared_errors(trusting, useless), alone)
    assert ratio - 3 * error > 1.05
    for method, most in ((BLEND, 1.05), (learnt, 1.02)):
        ratio, error = ratio_and_error(squared_errors(method, useless), alone)
        assert ratio - 2 * error < most
    assert squared_errors(BLEND, sound).mean() == pytest.approx(
        squared_errors(trusting, sound).mean(), rel=0.02
    )
    assert "hardly at all" in learnt.explain(useless[0][0])[0]


def test_a_record_holds_the_slope_on_a_poor_grid_to_its_correlation_with_the_gauges(monkeypatch):
    def slope():
        return BLEND.fit_record(record).experience.weights["radar"][0]

    # The roots of this grid have the mean and the variance of the rain's, and a correlation of 0.6 with them.
    rng, record = np.random.default_rng(7), []
    for _ in range(60):
        own, other = (turning_bands({"scale_km": 5}, GRID, rng) for _ in range(2))
        truth, grid = ((3 + 0.6 * each) ** 2 for each in (own, 0.6 * own + 0.8 * other))
        points = GRID.points[rng.choice(GRID.size, 6, replace=False)]
        record.append(Observations(points, GRID.read(truth, points), radar=grid, grid=GRID))
    pairs = np.sqrt(np.hstack([[seen.values, GRID.read(seen.radar, seen.points)] for seen in record]))
    correlation = np.corrcoef(pairs)[0, 1]
    assert slope() == pytest.approx(correlation, abs=0.005)
    monkeypatch.setattr(learning, "_most_slope", lambda trusts: 1.0)
    assert slope() > correlation + 0.05


def test_faint_echoes_above_a_few_wet_gauges_do_not_multiply_the_radars_core():
    radar = np.zeros(GRID.shape)
    radar[18:22, 18:22] = 4.0
    radar[:4] = 1e-4
    points = np.array([[x, y] for x in (3, 21, 59, 77) for y in (3, 21, 77)])
    seen = Observations(points, 3.0 * (points[:, 1] == 3), radar=radar, grid=GRID)
    assert create("blend", trust={"radar": 1}).predict(seen, GRID).mean.max() > 25
    found = BLEND.predict(seen, GRID)
    assert found.mean.max() < 2 * radar.max()
    assert (
        found.fallbacks["too few gauges to confirm the bias factor: the radar's weight lowered"] == GRID.size
    )
    assert found.fallbacks["bias factor beyond tenfold: tenfold used"] == GRID.size
    typical = (radar.sum() / np.sqrt(radar).sum()) ** 2
    weight = 1.2 * (12 + 5 * typical) / (4e-4 + 5 * typical) / 10
    assert BLEND.explain(seen)[-1].endswith(f"So its weight is held to {weight:.2f}.")


@pytest.mark.parametrize("weight", [0.25, 0.5, 1])
def test_a_radar_that_is_trusted_in_part_may_be_low_at_the_gauges_by_chance(weight):
    # The gauges read 6 under 1 mm. The radar has 9 mm in half of the cells around them, and 1 mm far away.
    grid = Grid.regular(60, 2, cell_km=10)
    radar = np.ones(grid.shape)
    radar[1, :7] = 9
    seen = Observations([[5, 5], [15, 5], [25, 5]], [6, 6, 6], radar=radar, grid=grid)
    agreed = (radar.sum() / np.sqrt(radar).sum()) ** 2 / 3
    factor = (18 + agreed) / (3 * (weight * 1 + (1 - weight) * 5) + agreed)
    far = create("blend", trust={"radar": weight}).predict(seen, [[595, 5]])
    assert far.mean == pytest.approx((weight * np.sqrt(factor * 1) + (1 - weight) * np.sqrt(6)) ** 2)


def test_a_storm_far_from_the_gauges_does_not_lower_the_radars_weight():
    seen, truth = case(0, 10, radar="sound")
    wide, radar = Grid.regular(200, 200, cell_km=2), np.zeros((200, 200))
    radar[:40, :40], radar[130:, 130:] = truth / 2, 10
    seen = seen.replace(radar=radar, grid=wide)
    found, trusting = (
        each.predict(seen, GRID.points) for each in (BLEND, create("blend", trust={"radar": 1}))
    )
    assert_allclose(found.mean, trusting.mean, rtol=0.01, atol=0.01)


def test_a_dry_radar_above_wet_gauges_is_said_to_disagree():
    seen = case(0, radar="sound")[0].replace(radar=np.zeros(GRID.shape))
    assert "Its weight is 0.00, from how it agrees with the gauges" in BLEND.explain(seen)[0]


def test_a_radar_that_is_low_everywhere_keeps_its_weight_above_enough_gauges():
    seen = case(2, 60, radar="sound")[0]
    low = seen.replace(radar=seen.radar / 3)
    assert_allclose(
        BLEND.predict(low, GRID).mean, create("blend", trust={"radar": 1}).predict(low, GRID).mean
    )


def test_a_weight_of_zero_gives_the_estimate_without_that_source():
    for seen, name in (
        (case(0)[0], "private"),
        (case(0, per_km=1)[0], "elevation"),
        (case(0, radar="sound")[0], "radar"),
    ):
        without = BLEND.predict(Observations(seen.points, seen.values), GRID)
        found = create("blend", trust={name: 0}).predict(seen, GRID)
        assert_allclose(found.mean, without.mean, rtol=1e-6)
        assert_allclose(found.variance, without.variance, rtol=1e-6, atol=1e-9)


def test_the_record_gives_each_sensor_its_factor_and_variance():
    factors, noise = np.ones(80), np.full(80, 0.1)
    factors[:20], factors[20:30], noise[-3:] = 0.7, 1.3, 1.0
    record = [case(seed, factors=factors, noise=noise)[0] for seed in range(60)]
    fitted = BLEND.fit_record(record)
    found, variances = fitted.experience.networks["private"].of_sensors(map(str, range(80)))
    for group, factor in ((found[:20], 0.7), (found[20:30], 1.3), (found[30:-3], 1.0)):
        # The prior takes up to a quarter of a departure away.
        assert abs(group.mean() - factor) < abs(factor - 1) / 4 + 3 * group.std() / np.sqrt(len(group))
    assert set(np.argsort(variances)[-3:]) == {77, 78, 79}
    named = fitted.explain(record[0])[-1].partition("contradict: ")[2].rstrip(".").split(", ")
    assert set(named) <= {"77", "78", "79"}
    for copy in (
        pickle.loads(pickle.dumps(fitted)),
        create("blend", experience=fitted.to_table()["experience"]),
    ):
        assert_allclose(copy.predict(record[0], GRID).mean, fitted.predict(record[0], GRID).mean)


def test_a_spike_in_one_field_hardly_moves_the_map():
    seen, _ = case(3)
    network = seen.networks["private"]
    spiked = seen.replace(networks={"private": network.replace(values=np.append(2000, network.values[1:]))})
    change = BLEND.predict(spiked, GRID).mean - BLEND.predict(seen, GRID).mean
    assert np.abs(change).max() < 0.5 * seen.values.mean()
    assert BLEND.explain(spiked)[-1].endswith("contradict: 0.")


def test_a_network_of_noise_costs_little_from_a_record():
    cases = [case(seed) for seed in range(50)]
    cases = [
        (seen.replace(networks=case(seed + 500)[0].networks), truth)
        for seed, (seen, truth) in enumerate(cases)
    ]
    fitted = BLEND.fit_record([seen for seen, _ in cases[:25]])
    ratio, error = ratio_and_error(
        squared_errors(fitted, cases[25:]), squared_errors(BLEND, cases[25:], networks={})
    )
    assert ratio - 2 * error < 1.01


def test_the_slope_on_elevation_is_found_and_costs_nothing_where_there_is_none():
    fitted = BLEND.fit_record([case(seed, 60, per_km=0.5)[0] for seed in range(20)])
    # Over 20 fields of 60 gauges the slope has a standard error of about 0.01.
    assert fitted.experience.weights["elevation"][0] == pytest.approx(0.5 * HILLS.std() / 1000, abs=0.03)
    assert "the estimate rises by about" in fitted.explain(case(0, 60, per_km=0.5)[0])[0]
    flat = [case(seed, 30, per_km=0) for seed in range(30)]
    ratio, error = ratio_and_error(squared_errors(BLEND, flat), squared_errors(BLEND, flat, covariates={}))
    assert ratio - 2 * error < 1.02


def test_targets_without_the_covariate_are_estimated_without_it_and_counted():
    seen, _ = case(1, 40, per_km=1)
    heights = Covariate(points=seen.points, values=GRID.read(HILLS, seen.points))
    found = BLEND.predict(seen.replace(covariates={"elevation": heights}), GRID)
    assert_allclose(found.mean, BLEND.predict(seen.replace(covariates={}), GRID).mean)
    assert found.fallbacks["no elevation at the target: estimated without it"] == GRID.size


def everything(seed, gauges):
    seen = case(seed, gauges)[0]
    return seen.replace(radar=case(seed, radar="sound")[0].radar, covariates={"elevation": HILLS})


@pytest.mark.parametrize("from_record", [False, True])
def test_a_withheld_gauge_reaches_no_stage(from_record):
    first = everything(0, 9 if from_record else 25)
    record = [
        everything(seed, 0).replace(points=first.points, values=first.values * (1 + seed))
        for seed in range(3)
    ]
    found = []
    for factor in (1, 30):
        steps = [seen.replace(values=np.append(factor * seen.values[0], seen.values[1:])) for seen in record]
        method = engine.calibrate(BLEND, engine.TrainingSet(steps * from_record), withholding=True)
        assert bool(method.groups) == from_record
        found.append(method.withhold(steps[0]))
    assert found[0].mean[0] == pytest.approx(found[1].mean[0], rel=1e-7)
    assert found[0].variance[0] == pytest.approx(found[1].variance[0], rel=1e-7)
    assert not np.allclose(found[0].mean[1:], found[1].mean[1:], rtol=0.01)


def test_it_passes_through_the_gauges_with_all_sources():
    seen = everything(4, 15)
    assert_allclose(BLEND.predict(seen, seen.points).mean, seen.values, rtol=1e-6)
    assert_allclose(
        BLEND.sample(seen, seen.points, np.random.default_rng(0), 3), [seen.values] * 3, rtol=1e-3
    )


def test_intervals_hold_at_points_and_over_areas_with_a_network():
    points, areas = [], []
    for seen, truth in map(case, range(60)):
        found = BLEND.predict(seen, GRID)
        points.append(np.mean((found.quantile(0.05) <= truth) & (truth <= found.quantile(0.95))))
        fields = np.vstack([truth[None], BLEND.sample(seen, GRID, np.random.default_rng(len(points)), 19)])
        means = fields.reshape(20, 4, 10, 4, 10).mean(axis=(2, 4))
        areas.append(np.mean((means[1:].min(axis=0) <= means[0]) & (means[0] <= means[1:].max(axis=0))))
    for inside in (points, areas):
        assert abs(np.mean(inside) - 0.9) < 0.05 + 2 * np.std(inside) / np.sqrt(len(inside))


def test_a_large_map_from_the_lattice_agrees_with_the_exact_one(monkeypatch):
    seen, fine = case(5)[0], Grid.regular(160, 160, cell_km=0.5)
    quick = BLEND.predict(seen, fine).mean
    monkeypatch.setattr(cokriging, "_FEWEST_FOR_LATTICE", np.inf)
    exact = BLEND.predict(seen, fine).mean
    assert 0 < np.sqrt(np.mean((quick - exact) ** 2)) < 0.01 * exact.mean()


def test_without_a_valid_gauge_the_networks_stand_in():
    seen = case(6)[0]
    found = BLEND.predict(seen.replace(values=seen.values * np.nan), GRID)
    network = seen.networks["private"]
    assert_allclose(found.mean, BLEND.predict(Observations(network.points, network.values), GRID).mean)
    assert found.fallbacks["no valid gauge: the other networks taken as gauges"] == GRID.size


def test_bad_weights_are_named():
    seen = case(0)[0]
    with pytest.raises(InputError, match="from 0 to 1"):
        create("blend", trust={"radar": 2})
    with pytest.raises(InputError, match=r"from 0 to 1\.25"):
        create("blend", trust={"private": -1}).predict(seen, GRID)
    assert any(
        "'privat'" in reason for reason in create("blend", trust={"privat": 1}).predict(seen, GRID).fallbacks
    )


def test_dry_gauges_do_not_erase_a_shower_between_them():
    shower = 20 * np.exp(-(np.hypot(*(GRID.points - 40).T) ** 2) / 150).reshape(GRID.shape)
    gauges = [[x, y] for x in (3, 40, 77) for y in (3, 40, 77) if x != 40 or y != 40]
    dry = Observations(gauges, np.zeros(8), grid=GRID)
    stations = Network(SITES, GRID.read(shower, SITES).round(1))
    for seen in (dry.replace(networks={"private": stations}), dry.replace(radar=shower + 0.1)):
        assert BLEND.predict(seen, GRID).mean.max() > 6


def test_parameters_learnt_beside_a_network_hold_without_it():
    archive = [case(seed)[0] for seed in range(6)]
    plain = [seen.replace(networks={}) for seen in archive]
    assert_allclose(
        BLEND.fit(archive).predict(plain[0], GRID).variance, BLEND.fit(plain).predict(plain[0], GRID).variance
    )


def test_a_covariate_far_outside_its_range_at_the_gauges_is_capped_and_counted():
    seen = case(1, 40, per_km=1)[0]
    places = np.vstack([seen.points, [[40, 40]]])

    def at_height(height):
        heights = Covariate(points=places, values=[*GRID.read(HILLS, seen.points), height])
        return BLEND.predict(seen.replace(covariates={"elevation": heights}), places[-1:])

    assert at_height(32767).mean == pytest.approx(at_height(9000).mean)
    assert at_height(9000).fallbacks == {
        "elevation far outside its range at the gauges: its effect capped": 1
    }


def test_a_sensor_that_is_listed_twice_counts_once():
    seen = case(3)[0]
    values = np.append(2000, seen.networks["private"].values[1:])
    once, twice = Network(SITES, values), Network(np.vstack([SITES, SITES[0]]), np.append(values, 2000))
    assert_allclose(
        *(BLEND.predict(seen.replace(networks={"private": each}), GRID).mean for each in (once, twice))
    )


def test_a_network_in_another_unit_is_counted():
    fallbacks = BLEND.predict(case(0, 3, factors=12.0)[0], GRID).fallbacks
    assert any("check its unit" in reason for reason in fallbacks)


def test_a_network_with_its_places_in_metres_is_neither_trusted_nor_passed_over():
    seen = case(0)[0]
    far = seen.replace(networks={"private": seen.networks["private"].replace(points=1000 * SITES + 5e5)})
    assert any("give its places in km" in reason for reason in BLEND.predict(far, GRID).fallbacks)
    assert BLEND.explain(far)[0].startswith("No gauge left out tells how far to trust private")


def test_a_second_record_replaces_the_first_but_a_given_experience_stays():
    useless, sound = ([case(seed, radar=kind)[0] for seed in range(8)] for kind in ("useless", "sound"))
    first = BLEND.fit_record(useless)
    assert first.fit(sound).fit_record(sound).experience == BLEND.fit_record(sound).experience
    assert "spread" in BLEND.fit(sound).fit_record(useless).learnt
    assert create("blend", experience=first.experience).fit_record(sound).experience == first.experience


def change_in_rmse(steps, split):
    return (
        figures(sources.withheld(BLEND, steps, split))[0]
        / figures(sources.baseline("", steps, split, False))[0]
        - 1
    )


def test_real_links_and_elevation_lower_the_error_at_withheld_gauges(data):
    assert change_in_rmse(sources.openmrg(data), sources.folds(11)) < -0.15
    assert change_in_rmse(sources.colorado(data, accumulate="1y")[::3], sources.folds(5)) < -0.22


def test_the_dem_of_sic97_as_radar_costs_under_five_percent(data):
    steps, split = sources.sic97(data), sources.few(100, 4)
    found, alone = sources.withheld(BLEND, steps, split), sources.baseline("useless", steps, split, False)
    assert figures(found)[0] < 1.05 * figures(alone)[0]


def test_ten_real_gauges_do_better_for_not_trusting_their_radar_fully(data):
    steps, split = wet_hours(data, "DWD"), sources.few(10, 40)
    found, trusting = sources.withheld(BLEND, steps, split), sources.baseline("radar", steps, split, False)
    assert (figures(found)[:2] < figures(trusting)[:2]).all()
