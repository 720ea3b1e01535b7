"""The twin's closed-form moments agree with its own simulation, and its study file runs."""

import tomllib
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import synthrain
from benchmarks.twins import NETWORKS, fitted_radars, numbers
from estimators import Grid, InputError, Observations
from synthrain.realdata import twin
from synthrain.realdata.twinning.model import Model, fit_model, has_no_small_holes, with_blindness
from synthrain.realdata.twinning.moments import Parameters
from synthrain.realdata.twinning.statistics import Curve, Statistics
from synthrain.realdata.twinning.tables import study_tables
from synthrain.report.twin_page import Side, compare
from synthrain.scores.sums import ALL, LEAVE_ONE_OUT
from synthrain.sensors.base import RADARS
from synthrain.study.definition.study import Study
from synthrain.study.experiments.base import Streams
from synthrain.truth import Thresholded
from tests.monte_carlo import assert_mean

KNOWN = Model(
    Parameters(
        coverage_spread=0.1,
        log_sd=0.7,
        storm_variance=0.06,
        log_scale=np.log(12),
        shape=1.3,
        texture_variance=0.1,
        log_texture_scale=np.log(5),
        gauge_variance=0.03,
        exponent=0.7,
        radar_variance=0.15,
        log_noise_scale=np.log(9),
        noise_nugget=0.2,
        bias_variance=0.02,
        shift_km=1.5,
        blur_km=1.2,
    ),
    coverage=0.6,
    cell_km=2.0,
)
REACH_KM = np.array([2.0, 4.0, 8.0, 16.0])


class Endless:
    """The statistics of an endless record of a model."""

    lag_km, neighbors_km, all_pairs_km = np.geomspace(1.5, 30, 10), np.linspace(2, 7, 8), np.arange(60.0)
    reach_km, spacing_km, least_radar_mm, steps, has_radar = REACH_KM, 3.0, 1e-9, 1000, True

    def __init__(self, model):
        shares = ("wet_share", "radar_wet_share", "either_wet_share", "area_wet_share")
        self.values = dict.fromkeys(shares, model.coverage) | {"missing_share": 0, "radar_total": 1.0}
        own = model.expected(self)
        self.values |= {name: value for name, value in own.items() if not np.ndim(value)}
        self._curves = {name: value for name, value in own.items() if np.ndim(value)}

    @property
    def curves(self):
        lags = {len(self.lag_km): self.lag_km, len(REACH_KM): REACH_KM}
        return {name: Curve(lags[len(v)], v, np.full(len(v), 1e6)) for name, v in self._curves.items()}


def simulated(model, storms, batches):
    """The statistics of the study that is written for a model, in independent batches of storms."""
    points = np.random.default_rng(0).uniform(10, [80, 60], (250, 2))
    tables = study_tables(model, Endless(model))
    tables["gauges"]["points"] = points.tolist()
    study = Study.load(tables | {"grid": {"nx": 45, "ny": 35, "cell_km": 2}, "estimators": ["idw"]})
    found = [Statistics(points, REACH_KM) for _ in range(batches)]
    for number in range(storms):
        found[number % batches].add(study.scenarios[0].experiment.trial(Streams(0, number)).seen)
    return found


def test_statistics_by_hand():
    points = np.array([[0.5, 0.5], [1.5, 0.5]])
    found = Statistics(points, np.array([1.0]))
    for gauges, radar in (([1, 3], [2, 2]), ([0, 2], [0, 8]), ([np.nan, 4], [1, 8])):
        found.add(Observations(points, gauges, radar=[radar], grid=Grid.regular(2, 1)))
    wanted = {"wet_share": 4 / 5, "mean_mm": 2, "rms_mm": 6**0.5, "missing_share": 1 / 6, "radar_total": 2}
    assert {name: found.values[name] for name in wanted} == pytest.approx(wanted)
    assert found.values["radar_likeness"] == pytest.approx(56 / np.sqrt(30 * 136))
    likeness = {name: found.curves[name].likeness.item() for name in ("depth", "wet", "error")}
    assert likeness == pytest.approx({"depth": 6 / 14, "wet": 2 / 3, "error": 0})
    # The gauges differ by 2 and 2 mm, and the radar by 0 and 8 mm, which is 0 and 4 without its bias.
    for name, value in {"contrast": 2**0.5, "agreement": 0.5**0.5}.items():
        assert found.curves[name].likeness.item() == found.values[f"near_{name}"] == pytest.approx(value)


def test_closed_form_matches_the_study_that_is_written():
    batches = simulated(KNOWN, 200, 10)
    expected = KNOWN.expected(batches[0])
    # The real total is taken as given, and the edges of the radar's rain are only approximated.
    expected["radar_rms"] /= batches[0].values["radar_total"]
    expected["radar_total"] = 1
    del expected["radar_wet"]
    # Pairs closer than a cell or two are too few for a ratio's mean to be the ratio of means.
    many = batches[0].lag_km > 3
    for name, value in expected.items():
        measured = np.array([b.curves[name].likeness if np.ndim(value) else b.values[name] for b in batches])
        if np.shape(value) == many.shape:
            measured, value = measured[:, many], value[many]
        error = measured.std(axis=0, ddof=1) / np.sqrt(10)
        # About sixty comparisons, each with nine degrees of freedom.
        assert (np.abs(measured.mean(axis=0) - value) < 4.5 * error).all(), name


def test_a_radar_of_coarse_cells_may_have_a_blur_of_several():
    coarse = replace(KNOWN, parameters=KNOWN.parameters._replace(blur_km=5 * 111.0), cell_km=111.0)
    assert RADARS.parse(study_tables(coarse, Endless(coarse))["radar"]).faults[1].sd_km == 555


def test_a_storms_factor_raises_the_root_mean_square_more_than_the_mean():
    steady = replace(KNOWN, parameters=KNOWN.parameters._replace(storm_variance=0))
    varying = replace(KNOWN, parameters=KNOWN.parameters._replace(storm_variance=0.5))
    for name, factor in {"mean_mm": np.exp(0.25), "rms_mm": np.exp(0.5)}.items():
        assert Endless(varying).values[name] / Endless(steady).values[name] == pytest.approx(factor)


def test_textured_weibull_rain_has_its_own_and_the_twins_moments():
    model = replace(KNOWN, parameters=KNOWN.parameters._replace(gauge_variance=0, coverage_spread=0))
    endless = Endless(model)
    truth = Thresholded(**{k: v for k, v in study_tables(model, endless)["truth"].items() if k != "kind"})
    products = truth.covariance(endless.lag_km, 0 * endless.lag_km, 0.0) + truth.mean_mm**2
    assert truth.mean_mm == pytest.approx(endless.values["mean_mm"], rel=0.005)
    assert products == pytest.approx(
        endless.curves["depth"].likeness * endless.values["rms_mm"] ** 2, rel=0.01
    )


def test_fit_recovers_a_known_model():
    found = fit_model(Endless(KNOWN), 2.0)
    for name in ("log_scale", "shape", "exponent"):
        assert getattr(found.parameters, name) == pytest.approx(getattr(KNOWN.parameters, name), rel=0.09), (
            name
        )
    # Blur, displacement and white noise trade off, but what they do together is known.
    for name in ("radar_rms", "radar_likeness", "near_contrast", "near_agreement"):
        assert Endless(found).values[name] == pytest.approx(Endless(KNOWN).values[name], rel=0.02), name


def test_each_sensor_is_wet_as_often_as_the_real_one():
    sharp = KNOWN.parameters._replace(log_sd=1.5, log_scale=np.log(20), shape=1.9, shift_km=0, blur_km=0)
    real = Endless(known := Model(sharp._replace(coverage_spread=0), 0.8, 2.0))
    real.values |= {"wet_share": 0.6, "radar_wet_share": 0.7}
    tables = study_tables(with_blindness(known, real.values), real)
    tables["gauges"] |= {"kind": "random", "count": 200}
    study = Study.load(tables | {"grid": {"nx": 30, "ny": 25, "cell_km": 2}, "estimators": ["idw"]})
    trials = [study.scenarios[0].experiment.trial(Streams(0, number)) for number in range(60)]
    missed = [
        [(t.storm.at(t.seen.points) > 0).mean() - (t.seen.values > 0).mean() for t in trials],
        [(t.storm.centers > 0).mean() - (t.seen.radar > 0).mean() for t in trials],
    ]
    assert_mean(np.transpose(missed), [0.2, 0.1], scale=0.8)


@pytest.mark.parametrize(("dry", "wanted"), [("corner", True), ("specks", False), ("half", False)])
def test_only_a_few_large_dry_areas_are_filled(dry, wanted):
    rng, grid = np.random.default_rng(0), Grid.regular(60, 50)
    x, y = grid.points.T
    is_dry = {"corner": x + y < 22, "specks": rng.random(grid.size) < 0.08, "half": x < 30}[dry]
    points = rng.uniform(0, [60, 50], (100, 2))
    found = Statistics(points, REACH_KM / 2)
    found.add(Observations(points, np.ones(100), radar=1.0 - is_dry.reshape(grid.shape), grid=grid))
    assert has_no_small_holes(found) == wanted


def test_a_miss_is_allowed_ten_percent_or_the_real_standard_error():
    names = ["idw", "near", "far", "vague"]

    def side(stratum, ratios, errors):
        rows = [
            (name, where, *row)
            for name, ratio, error in zip(names, ratios, errors, strict=True)
            for row in (("rmse", ratio, 0), ("rmse_reduction", 100 * (1 - ratio), 100 * error))
            for where in {stratum, ALL}
        ]
        summary = pd.DataFrame(rows, columns=["estimator", "stratum", "metric", "value", "mcse"])
        return Side(SimpleNamespace(values={"wet_share": 1}, steps=9), SimpleNamespace(summary=summary))

    real = side(ALL, [1, 0.8, 0.8, 2], [0, 0.01, 0.01, 0.5])
    found = compare({"real": real, "twin": side(LEAVE_ONE_OUT, [1, 0.87, 0.9, 2.4], [0, 0, 0, 0.3])}, names)
    assert found["allowed_percent"].values == pytest.approx([10, 10, 10, 25])
    assert "2 of the 3 other methods; it misses far (+12.5 %). For vague, chance" in found.attrs["answer"]


@pytest.mark.parametrize("name", NETWORKS)
def test_a_radar_preset_is_the_fit_to_its_network(data, name):
    fitted, preset = numbers(next(fitted_radars(data, name))), numbers(RADARS.parse(name).to_table())
    # These two are sharply fitted. The rest trade off, so the optimizer's path can move them.
    for key in ("bias", "exponent"):
        assert preset.pop(key) == pytest.approx(fitted.pop(key), abs=0.02)
    assert preset == pytest.approx(fitted, rel=0.09, abs=0.005)


@pytest.fixture(scope="module")
def gauges():
    rng = np.random.default_rng(2)
    x, y = rng.uniform(100, 160, 40), rng.uniform(0, 40, 40)
    rain = np.maximum(np.sin(x / 9) + np.cos(y / 7) + 0.4 + rng.normal(0, 0.1, 40), 0)
    return pd.DataFrame({"id": [f"g{n}" for n in range(40)], "x_km": x, "y_km": y, "rain_mm": rain})


def test_study_file_gives_the_reported_scores_and_holds_the_real_network(gauges, tmp_path):
    options = {"methods": "idw,nearest", "replicates": 4, "workers": 0, "quiet": True, "out": tmp_path}
    found = twin(gauges, **options)
    places = np.array(tomllib.loads((tmp_path / "study.toml").read_text())["gauges"]["points"])
    assert np.ptp(places - gauges[["x_km", "y_km"]].to_numpy(), axis=0) == pytest.approx([0, 0], abs=0.0011)
    again = synthrain.run(tmp_path / "study.toml", workers=0, quiet=True).summary.query("metric == 'rmse'")
    rmse = again.set_index(["stratum", "estimator"])["value"]
    ratio = rmse["leave-one-out", "nearest"] / rmse["leave-one-out", "idw"]
    assert found["relative_rmse"].sel(source="twin").values == pytest.approx([1, ratio])
    assert found["map_rmse"].sel(stratum="domain", estimator="idw") == pytest.approx(rmse["domain", "idw"])
    distance = np.hypot(*(places[:, None] - places).T) + 1e9 * np.eye(40)
    errors = gauges["rain_mm"].to_numpy()[distance.argmin(axis=1)] - gauges["rain_mm"]
    assert found["rmse"].sel(source="real", estimator="nearest") == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert "Between the gauges" in (tmp_path / "report.html").read_text()

    with (tmp_path / "study.toml").open("a") as file:
        file.write("# my change\n")
    with pytest.raises(InputError, match="not as `synthrain twin` left it"):
        twin(gauges, **options)


def test_the_fit_does_not_depend_on_the_methods(gauges):
    wet = gauges.assign(rain_mm=gauges["rain_mm"] + 1)
    first, second = (
        tomllib.loads(twin(wet, methods=name, replicates=1, workers=0, quiet=True).attrs["study"])
        for name in ("idw", "nearest")
    )
    assert first["truth"] == second["truth"] and first["truth"]["coverage"] == 1


def test_too_little_rain_is_refused(gauges):
    with pytest.raises(InputError, match="20 wet values"):
        twin(gauges.assign(rain_mm=0.0))


def test_the_twin_scores_the_users_regions():
    from tests.realdata.test_validation import made_up

    ring = [[2, 2], [9, 2], [9, 7], [2, 7], [2, 2]]
    shape = {"type": "Polygon", "coordinates": [ring]}
    basin = {"type": "Feature", "properties": {"name": "basin"}, "geometry": shape}
    found = twin(
        made_up(count=12)[0],
        methods="idw",
        regions=basin,
        regions_crs="km",
        replicates=3,
        workers=0,
        quiet=True,
    )
    errors = found["map_rmse"].sel(estimator="idw").to_series()
    assert 0 < errors["region basin"] < errors["all"]
