import pickle
import tomllib

import numpy as np
import pytest
import tomli_w

from estimators import Grid, InputError, Observations
from estimators.qc import GaugeQC

GRID = Grid.regular(10, 6, 10.0)
POINTS = GRID.points
IDS = [f"g{k}" for k in range(len(POINTS))]
FACTOR = np.linalg.cholesky(np.exp(-np.linalg.norm(POINTS[:, None] - POINTS, axis=-1) / 25))


def storms(count, rng, threshold=0.3):
    """Patchy rain, [storm, gauge]; the default is wet 38 % of the time."""
    return 4 * np.maximum(rng.standard_normal((count, len(POINTS))) @ FACTOR.T - threshold, 0)


def archive(gauges, radar=None, start=None, ids=None):
    for step, values in enumerate(gauges):
        yield Observations(
            POINTS,
            values,
            radar=None if radar is None else radar[step].reshape(GRID.shape),
            grid=GRID,
            time=start and np.datetime64(start) + np.timedelta64(step + 1, "h"),
            ids=ids,
        )


@pytest.mark.parametrize("ids", [None, IDS])
def test_some_tens_of_storms_show_the_gauges_stuck_at_zero(ids):
    rain = storms(40, np.random.default_rng(1))
    rain[:, [7, 33, 52]] = 0
    qc = GaugeQC().fit(archive(rain, ids=ids))
    assert qc.table()[["x_km", "y_km"]].to_numpy().tolist() == POINTS[[7, 33, 52]].tolist()
    # Found again in another order, with names or without; a missing reading is not dropped twice.
    values = np.where(np.arange(60) == 52, np.nan, 1.0)[::-1]
    for names in None, IDS[::-1]:
        clean, counts = qc.apply(Observations(POINTS[::-1], values, ids=names))
        assert counts == {"rain_probability": 2}
        assert np.flatnonzero(np.isnan(clean.values[::-1])).tolist() == [7, 33, 52]
    assert GaugeQC(**tomllib.loads(tomli_w.dumps(qc.to_table()))) == qc == pickle.loads(pickle.dumps(qc))


@pytest.mark.parametrize(("count", "threshold"), [(1, 0.3), (5, 0.3), (15, 0.3), (40, 1.5), (100, 2.3)])
def test_sound_networks_are_left_alone_however_short_or_dry_the_record(count, threshold):
    rng = np.random.default_rng(2)
    alarms = 0
    for _ in range(15):
        rain = storms(count, rng, threshold)
        alarms += bool(GaugeQC().fit(archive(rain, radar=rain * rng.lognormal(-1, 0.5, rain.shape))).suspects)
    assert alarms <= 1  # two or more have a chance of 1 % at the stated rate


def test_hours_of_one_shower_are_one_piece_of_evidence():
    rain = np.ones((12, 60))
    rain[:, 20] = 0
    assert not GaugeQC().fit(archive(rain, start="2020-05-01")).suspects
    assert len(GaugeQC().fit(archive(rain)).suspects) == 1


def test_a_gauge_of_wild_amounts_is_found_but_a_wild_climate_is_not():
    rng = np.random.default_rng(3)
    rain = storms(300, rng) / 4
    rain[[5, 90], 11] = 110
    assert [(s.id, s.reason) for s in GaugeQC().fit(archive(rain, ids=IDS)).suspects] == [
        ("g11", "conditional_cv")
    ]
    wild = rng.gamma(0.07, 5, (300, 60))
    assert np.mean(wild.std(axis=0) / wild.mean(axis=0) > 3.2) > 0.5
    assert not GaugeQC().fit(archive(wild)).suspects


def test_only_the_bad_month_is_dropped_and_radar_faults_are_not_blamed_on_gauges():
    rng = np.random.default_rng(4)
    truth = storms(192, rng)
    radar = 0.25 * truth * rng.lognormal(0, 0.3, truth.shape)
    radar[:, 40] *= 0.05
    gauges = truth.copy()
    gauges[:96, 15] *= 0.1
    steps = list(archive(gauges, radar, start="2020-05-28", ids=IDS))
    qc = GaugeQC(checks=["radar_total"]).fit(steps)
    assert [(s.id, s.month) for s in qc.suspects] == [("g15", "2020-05")]
    dropped = qc.dropped(steps)
    assert dropped.step.tolist() == list(range(96))
    assert dropped.time.iloc[-1] == np.datetime64("2020-06-01T00:00")


@pytest.mark.parametrize(
    ("background", "reading", "radar", "expected"),
    [
        (1, 126, None, {"cap": 1}),
        (1, 60, None, {"neighbors": 1}),
        (1, 60, 1, {"neighbors": 1}),
        (1, 60, 30, {}),
        (8, 60, None, {}),
        (0, 15, None, {}),
        (8, 0, None, {"neighbors": 1}),
        (8, 0, 0, {}),
        (2, 0, None, {}),
    ],
)
def test_single_readings(background, reading, radar, expected):
    values = np.where(np.arange(60) == 24, reading, background)
    seen = next(archive([values], None if radar is None else [np.full(60, radar)]))
    clean, counts = GaugeQC().apply(seen)
    assert counts == expected
    assert np.flatnonzero(np.isnan(clean.values)).tolist() == [24] * len(expected)


@pytest.mark.filterwarnings("error")
def test_degenerate_archives_drop_nothing():
    steps = [
        Observations(np.empty((0, 2)), []),
        Observations([[0, 0]], [50]),
        Observations(np.zeros((9, 2)), np.ones(9)),
        Observations(POINTS, np.full(60, np.nan)),
        Observations(POINTS * 100, np.arange(60) % 2 * 50),
    ]
    assert GaugeQC().fit([]).table().empty
    assert GaugeQC().fit(steps).dropped(steps).empty


def test_an_unknown_check_is_named():
    with pytest.raises(InputError, match="Did you mean 'neighbors'"):
        GaugeQC(checks=["neighbours"])
