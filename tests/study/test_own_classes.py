"""Users' subclasses of truths and sensors, and the hooks of their other objects, are used as they are."""

import subprocess
import sys

import numpy as np
import pytest

import synthrain
from estimators import Estimate, Estimator, InputError
from estimators.methods import InverseDistance
from synthrain import realdata
from synthrain.sensors import GaugeSensor, MultiplicativeRadar, RadarSensor, RandomGauges
from synthrain.sensors.gauge_faults import GaugeFault, TippingBucket
from synthrain.truth import Event, Lognormal, Replay, Truth
from synthrain.truth.gridded import GriddedStorm
from tests.study import own_code
from tests.study.test_plugins import run, score
from tests.truth.test_replay import write

STUDY = {
    "replicates": 2,
    "grid": {"nx": 4, "ny": 3},
    "truth": lambda grid, rng: np.full(grid.shape, 4.0),
    "gauges": {"count": 3},
    "estimators": ["nearest"],
}
TIME = {"time": {"step_min": 15}}


def bias(study, name="nearest", **options):
    return score(run(STUDY | study, **options), name, "bias")["value"]


class Swelling(Event):
    """The rate is the square of the time in hours."""

    def __init__(self, grid, time):
        self.grid, self.time = grid, time

    def frame(self, minute):
        return GriddedStorm(self.grid, np.full(self.grid.shape, (minute / 60) ** 2))


class Swells:
    def sample(self, grid, rng):
        return np.ones(grid.shape)

    def sample_event(self, grid, rng, time):
        return Swelling(grid, time)


class SwellingTruth(Swells, Truth): ...


@pytest.mark.parametrize("truth", [Swells(), SwellingTruth(), SwellingTruth])
def test_a_truths_own_events_are_drawn(truth):
    # By the trapezoid rule, two scans give 1/2 and five frames give 11/32.
    radar = {"log_variance": 0, "scan_min": 60}
    assert bias(TIME | {"truth": truth, "radar": radar, "estimators": ["radar"]}, "radar") == pytest.approx(
        5 / 32
    )


class Doubling:
    def sample(self, grid, rng):
        return 2 * super().sample(grid, rng).field


class DoubledLognormal(Doubling, Lognormal): ...


class DoubledReplay(Doubling, Replay): ...


@pytest.mark.parametrize("time", [{}, TIME])
def test_a_subclasss_own_sample_is_never_passed_by(time, tmp_path):
    path = write(tmp_path / "a.nc", np.random.default_rng(0).uniform(1, 2, (13, 3, 4)), step_minutes=15)
    for parent, own in [(Lognormal(), DoubledLognormal()), (Replay(files=path), DoubledReplay(files=path))]:
        plain, doubled = (synthrain.rebuild(STUDY | time | {"truth": each}, 1) for each in (parent, own))
        np.testing.assert_allclose(doubled.truth, 2 * plain.truth)
    assert run(STUDY | time | {"truth": own}).manifest.scenarios[0].is_real


class High(GaugeFault):
    by_mm: float = 1.0

    def apply(self, seen, rng, site_rng):
        return seen.replace(values=seen.values + self.by_mm)


class HighBucket(TippingBucket):
    def apply(self, seen, rng, site_rng):
        return seen.replace(values=super().apply(seen, rng, site_rng).values + 1)


class HighGauges(RandomGauges):
    def observe(self, storm, rng):
        seen = super().observe(storm, np.random.default_rng(0))
        return seen.points, seen.values + 1


class HighRadar(MultiplicativeRadar):
    def observe(self, storm, rng):
        return super().observe(storm, rng) + 1


class HighIdw(InverseDistance):
    def predict(self, seen, targets, *, support="point"):
        return Estimate(super().predict(seen, targets, support=support).mean + 1)


@pytest.mark.parametrize(
    ("keys", "changes"),
    [
        ({"gauges": HighGauges(count=3)}, {"gauges.count": 4}),
        ({"gauges": RandomGauges(faults=[High()])}, {"gauges.count": 4}),
        ({"gauges": {"faults": [{"kind": High, "by_mm": 1}]}}, {}),
        ({"gauges": {"faults": [HighBucket(step_mm=1)]}}, {}),
        ({"radar": HighRadar(), "estimators": {"nearest": "radar"}}, {"radar.log_variance": 0}),
        ({"estimators": {"nearest": HighIdw()}}, {"estimators.nearest.power": 1}),
    ],
)
def test_a_subclass_stays_itself_when_one_of_its_keys_is_set(keys, changes):
    assert bias(keys, changes=changes) == pytest.approx(1)


def test_a_folder_does_not_bring_back_a_subclass_as_its_parent(tmp_path):
    run(STUDY | {"truth": DoubledLognormal()}, out=tmp_path)
    with pytest.raises(InputError, match="DoubledLognormal was handed over in Python"):
        synthrain.rebuild(tmp_path, 0)


def test_design_reads_new_gauges_as_the_subclass_does():
    study = STUDY | {
        "truth": lambda grid, rng: rng.uniform(4, 4.01, grid.shape),
        "gauges": HighGauges(count=3),
    }
    gains = realdata.design(study, add=1, replicates=4).gains
    assert gains["rmse_mm"].tolist() == pytest.approx([1] * 4, abs=0.01)


class Corner(RandomGauges):
    def observe(self, storm, rng, *, site_rng=None):
        return [[0, 0]], storm.at([[0, 0]])


def test_design_refuses_gauges_that_stay_where_they_are():
    with pytest.raises(InputError, match="cannot be moved"):
        realdata.design(STUDY | {"gauges": Corner()}, add=1, replicates=4)


class TotalsOnly(RadarSensor):
    def observe(self, storm, rng):
        return storm.field


class Picky(GaugeSensor):
    def observe(self, storm, rng, *, site_rng=None): ...

    def check(self, grid):
        raise InputError("too small.")


class PickyObject:
    observe, check = Picky.observe, Picky.check


PARTS = TIME | {"scores": {"extremes": {"durations_min": [30]}}}
ORACLE = {"oracle": True, "scores": {"support": "point"}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (PARTS | {"radar": HighRadar()}, "radar: .*a method `sums`"),
        (PARTS | {"radar": TotalsOnly()}, "radar: .*a method `sums`"),
        (PARTS | {"gauges": lambda storm, rng: None}, "gauges: .*a method `sums`"),
        (TIME | {"truth": DoubledLognormal(motion={"speed_kmh": 9})}, "Write `sample_event`"),
        (ORACLE | {"truth": DoubledLognormal()}, "not exact with the methods of DoubledLognormal"),
        ({"gauges": Picky()}, "gauges: too small"),
        ({"gauges": PickyObject()}, "gauges: too small"),
        ({"gauges": {"faults": ["math:sqrt"]}}, "faults.0.kind: .*must be a subclass"),
        ({"truth": {"kind": DoubledLognormal, "log_s": 1}}, "truth.log_s: .*'log_sd'"),
    ],
)
def test_what_cannot_work_is_refused_before_any_work(keys, words, tmp_path):
    with pytest.raises(InputError, match=words):
        run(STUDY | keys, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_closed_forms_are_kept_for_a_subclass_only_if_it_changes_nothing():
    assert np.isfinite(bias(ORACLE | {"truth": own_code.SameLognormal()}, "oracle"))
    keys = {"radar": {"scan_min": 30}, "scores": {"diagnostics": ["scan-error"]}}
    for truth, has_closed_form in [(own_code.SameLognormal(), True), (DoubledLognormal(), False)]:
        strata = set(run(STUDY | TIME | keys | {"truth": truth}).summary["stratum"])
        assert ("scans, closed form" in strata) == has_closed_form


class Counts:
    """Estimates as many mm as it had fields in its record, and a tenth for each of its climatology."""

    depth = 0.0

    def fit_record(self, record):
        self.depth += len(record)

    def fit(self, archive):
        self.depth += len(archive) / 10

    def predict(self, seen, targets):
        return np.full(len(targets), self.depth)


class CountingEstimator(Estimator):
    depth: float = 0.0

    def fit_record(self, record):
        return self.replace(depth=len(record))

    def fit(self, archive):
        return self.replace(depth=self.depth + len(archive) / 10)

    def predict(self, seen, targets, *, support="point"):
        return np.full(targets.shape, self.depth)


@pytest.mark.parametrize("method", [Counts(), CountingEstimator()])
def test_fit_record_is_called_and_fit_goes_on_from_it(method):
    study = {"estimators": {"mine": method}, "climatology": 2, "refits": 1}
    assert bias(study | {"record": 7}, "mine") == pytest.approx(7.2 - 4)
    assert "add record = 30" in " ".join(run(STUDY | study).notes)


def test_an_edited_fault_is_run_again(tmp_path):
    path = tmp_path / "mine.py"
    for depth in (1, 2):
        path.write_text(
            "from synthrain.sensors.gauge_faults import GaugeFault\n"
            "class High(GaugeFault):\n"
            f"    def apply(self, seen, rng, site_rng): return seen.replace(values=seen.values + {depth})\n"
        )
        assert bias({"gauges": {"faults": [f"{path}:High"]}}, out=tmp_path / "out") == depth


SCRIPT = """
from synthrain.plugins.base import code_digests
from synthrain.truth import Lognormal
class Mine(Lognormal):
    factor: float = 2.0
    def sample(self, grid, rng):
        return super().sample(grid, rng).field {} self.factor
print(code_digests(Mine(lines=10, log_sd=0.5, median_mm=3)))
"""


def test_a_subclass_in_a_script_has_the_same_key_in_each_process_until_it_is_edited():
    first, again, edited = (
        subprocess.check_output([sys.executable, "-c", SCRIPT.format(sign)]) for sign in "**/"
    )
    assert first == again != edited
