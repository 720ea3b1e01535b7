"""A run leaves a user's session and objects as they are, and takes up what release 0.2.0 has stored."""

import importlib
import os
import pickle
import sys
import time
from typing import Any

import numpy as np
import pandas as pd
import pytest
from pydantic import PrivateAttr

import synthrain
from estimators import Estimator, InputError, Observations, create
from synthrain.plugins import imported, sources
from synthrain.plugins.adapters import as_gauges, as_radar, as_truth
from synthrain.plugins.methods import as_definition
from synthrain.sensors import FileGauges, RandomGauges
from synthrain.study.definition.study import Study
from synthrain.study.results.manifest import Manifest, row_keys
from synthrain.study.running.resuming import resume
from synthrain.truth import Lognormal, Replay, Truth
from tests.study import own_code
from tests.study.test_own_classes import STUDY, bias
from tests.study.test_plugins import run
from tests.truth.test_replay import write

RAIN = np.arange(1.0, 7)[:, None, None] * np.ones((6, 3, 4))


@pytest.mark.parametrize("parse", [as_truth, as_radar, as_gauges, as_definition])
def test_rows_of_plug_ins_from_before_labels_and_masks_counted_are_not_kept(parse):
    assert parse(lambda first, second: None).revision > 0


class Lightest(Replay):
    def sample(self, grid, rng):
        return super().sample(grid, rng, among=np.array([0]))


class Heaviest(Replay):
    def sample(self, grid, rng):
        return max((super(Heaviest, self).sample(grid, rng) for _ in range(99)), key=lambda s: s.field.max())


@pytest.mark.parametrize(("kind", "depth"), [(Lightest, 1), (Heaviest, 6)])
def test_a_replay_that_chooses_its_storms_gives_them(kind, depth, tmp_path):
    study = STUDY | {"truth": kind(files=write(tmp_path / "a.nc", RAIN))}
    assert {synthrain.rebuild(study, number).truth.mean() for number in range(5)} == {depth}
    notes = " ".join(run(study).notes)
    assert "treat replicates as independent" in notes and "leave out" not in notes


@pytest.fixture
def helper(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sources._CARRIED, "files", {})
    monkeypatch.setattr(sources._CARRIED, "_stand_ins", {})
    (tmp_path / "own_helper.py").write_text("DEPTH = 1\nclass Thing: pass\n")
    os.utime(tmp_path / "own_helper.py", (0, imported._STARTED - 60))  # It is older than the session.
    (tmp_path / "mine.py").write_text(
        f"# {tmp_path}\nimport numpy, own_helper as early\n"
        "def flat(seen, targets):\n"
        "    import own_helper\n"
        "    return numpy.full(len(targets), (early.DEPTH + own_helper.DEPTH) / 2)\n"
    )
    yield importlib.import_module("own_helper")
    del sys.modules["own_helper"]


@pytest.mark.parametrize("is_edited", [False, True])
def test_an_imported_module_is_used_unless_its_file_was_edited_and_stays_as_it_is(
    is_edited, helper, tmp_path
):
    helper.DEPTH = 3
    if is_edited:
        (tmp_path / "own_helper.py").write_text("DEPTH = 22\n")
    assert bias({"estimators": {"m": f"{tmp_path}/mine.py:flat"}}, "m") + 4 == (22 if is_edited else 3)
    assert sys.modules["own_helper"] is helper and helper.DEPTH == 3
    assert pickle.dumps(helper.Thing())
    (tmp_path / "own_helper.py").write_text("DEPTH = 333\n")
    assert importlib.reload(helper).DEPTH == 333


def test_a_module_that_still_holds_what_it_took_from_a_reloaded_one(helper, tmp_path):
    (tmp_path / "own_taker.py").write_text(
        "import numpy\nfrom own_helper import DEPTH\n"
        "def flat(seen, targets): return numpy.full(len(targets), DEPTH)\n"
    )
    importlib.invalidate_caches()
    taker = importlib.import_module("own_taker")
    (tmp_path / "own_helper.py").write_text("DEPTH = 22\n")
    os.utime(helper.__file__, (0, time.time()))  # The file system's clock may lag.
    importlib.reload(helper)
    assert bias({"estimators": {"m": "own_taker:flat"}}, "m") + 4 == 22
    assert sys.modules.pop("own_taker") is taker


def test_an_edit_of_a_module_that_was_imported_before_synthrain(helper, monkeypatch):
    monkeypatch.setattr(imported, "_STARTED", os.stat(helper.__file__).st_mtime)
    assert not imported.is_outdated(helper, helper.__file__)
    os.utime(helper.__file__, (0, imported._STARTED + 0.001))
    assert imported.is_outdated(helper, helper.__file__)


MEMO = {}


def remembering(seen, targets):
    return MEMO.setdefault(len(targets), np.ones(len(targets)))


def test_a_function_that_writes_to_its_globals_is_not_taken_for_edited(tmp_path):
    first, second = (run(STUDY, estimators=[remembering], out=tmp_path) for _ in range(2))
    assert not first.reused and second.reused["remembering"] == 2 and not MEMO


class Offset(FileGauges):
    _by_mm: float = PrivateAttr(default=0.0)

    def __init__(self, table):
        super().__init__(path=table)

    def observe(self, storm, rng):
        seen = super().observe(storm, rng)
        return seen.replace(values=seen.values + self._by_mm)


class Derived(Truth):
    half_mm: float = 1.0
    _depth: float = PrivateAttr()
    _extra: float = PrivateAttr(default=0.0)

    def model_post_init(self, context):
        self._depth = 2 * self.half_mm

    def sample(self, grid, rng):
        return np.full(grid.shape, self._depth + self._extra)


class OneFile(Replay):
    def __init__(self, file):
        super().__init__(files=file)


class Ones(synthrain.Program):
    def __init__(self):
        script = "print('rain_mm', *[1] * 12, sep=chr(10), file=open('estimate.csv', 'w'))"
        super().__init__(command=[sys.executable, "-c", script])


def test_objects_keep_their_private_state_and_need_no_constructor(tmp_path):
    (table := tmp_path / "stations.csv").write_text("id,x_km,y_km\na,1,1\n")
    gauges = Offset(table)
    gauges._by_mm = 3.0
    assert bias({"gauges": gauges}) == bias({"gauges": gauges}, changes={"gauges.center": False}) == 3
    truth = OneFile(write(tmp_path / "a.nc", RAIN[:1]))
    assert bias({"truth": truth, "estimators": {"m": Ones()}}, "m", replicates=1) == 0


def test_setting_a_key_renews_only_the_private_state_that_follows_from_it():
    truth = Derived()
    truth._extra = 0.5
    study = Study.load(STUDY | {"truth": truth}, changes=[("truth.half_mm", 3)])
    assert synthrain.rebuild(study, 0).truth.mean() == 6.5


def test_one_of_a_users_faults_cannot_be_set():
    gauges = RandomGauges(faults=[own_code.SameOutage()])
    with pytest.raises(InputError, match="one item of a list cannot be set"):
        run(STUDY | {"gauges": gauges}, changes={"gauges.faults.0.probability": 0.2})


class Holding(Estimator):
    model: Any = None

    def predict(self, seen, targets, *, support="point"):
        return np.full(targets.shape, self.model(seen.values) + 1)


class Pattern(Truth):
    pattern: Any

    def sample(self, grid, rng):
        return self.pattern(grid.shape) if callable(self.pattern) else np.asarray(self.pattern)


@pytest.mark.parametrize("pattern", [np.ones, pd.DataFrame(np.ones((3, 4)))])
def test_fields_that_are_no_data(pattern):
    assert bias({"truth": Pattern(pattern=pattern), "estimators": {"m": Holding(model=np.mean)}}, "m") == 1


def test_a_named_class_is_run_again_when_a_field_that_is_no_data_changes(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from synthrain.truth import Truth\n"
        "class Mine(Truth):\n"
        "    table: object\n"
        "    def sample(self, grid, rng): return self.table.to_numpy()\n"
    )
    for depth, is_reused in [(1, False), (1, True), (2, False)]:
        truth = {"kind": f"{tmp_path}/mine.py:Mine", "table": pd.DataFrame(np.full((3, 4), depth))}
        assert bool(run(STUDY | {"truth": truth}, out=tmp_path / "out").reused) == is_reused


class Flags:
    check = check_time = check_event = sums = own_grid = sample_event = event_time = fit_record = True

    def sample(self, grid, rng):
        return np.ones(grid.shape)

    def observe(self, storm, rng):
        return storm.field

    def predict(self, seen, targets):
        return seen.radar_at(targets)


@pytest.mark.parametrize("keys", [{}, {"time": {"step_min": 30}}])
def test_an_attribute_that_only_shares_the_name_of_a_method(keys):
    assert bias(keys | {"truth": Flags(), "radar": Flags(), "estimators": {"m": Flags()}}, "m") == 0


def test_a_pickle_that_lacks_what_was_added_since():
    def aged(spec, *private):
        state = spec.__getstate__()
        kept = {name: state["__pydantic_private__"][name] for name in private}
        old = type(spec).__new__(type(spec))
        old.__setstate__(state | {"__pydantic_private__": kept or None})
        return old

    seen = Observations([[0, 0], [1, 1]], [1, 2])
    assert aged(create("idw"), "_learnt").fit([seen]).replace(power=3) == create("idw", power=3)
    assert bias({"gauges": aged(RandomGauges(count=3))}) == 0


def manifests(study):
    loaded = Study.load(study)
    return loaded, Manifest.of(loaded), Manifest.of(loaded)


def test_a_folder_that_knew_subclasses_only_by_name_is_run_again(tmp_path):
    truth = own_code.SameReplay(files=write(tmp_path / "a.nc", RAIN))
    study, earlier, now = manifests(STUDY | {"truth": truth, "gauges": {"faults": [own_code.SameOutage()]}})
    old = earlier.scenarios[0]
    old.key, old.settings["input checksums"] = "other", []
    for table in (old.settings, old.resolved):
        table["truth"] = {"kind": "<python>:SameReplay"}
        table["gauges"]["faults"][0]["kind"] = "outage"
    assert "run again" in resume(study, now, earlier, tmp_path, ())[0]
    changed = Study.load(study, changes=[("truth.wet_mm", 0.2)])
    with pytest.raises(InputError, match="wet_mm was the default"):
        resume(changed, Manifest.of(changed), now, tmp_path, ())


def test_dated_names_cost_no_stored_rows(tmp_path):
    np.save(tmp_path / "rain_202006011200.npy", RAIN[0])
    by_name = {"files": str(tmp_path / "*.npy"), "units": "mm", "cell_km": 1}
    within = {"files": str(write(tmp_path / "rain_20200601.nc", RAIN))}
    for keys in (by_name, within):
        study, earlier, now = manifests(STUDY | {"truth": {"kind": "replay"} | keys})
        old, experiment = earlier.scenarios[0], study.scenarios[0].experiment
        old.key, _ = row_keys(experiment, old.settings, {}, with_names=False)
        assert bool(experiment.dated_names()) == (keys is by_name)
        assert not resume(study, now, earlier, tmp_path, ()) and now.scenarios[0].key == old.key


SHARED = {"depth": 1}


class ReadsShared:
    def depth(self):
        return SHARED["depth"]


def sets_shared(seen, targets):
    SHARED["depth"] = 7
    return np.full(len(targets), ReadsShared().depth())


def test_a_function_and_its_class_share_their_globals():
    assert bias({"estimators": {"m": sets_shared}}, "m") + 4 == 7


def test_a_key_is_not_set_behind_the_back_of_an_init():
    class Doubled(Lognormal):
        _depth: float = 0

        def __init__(self, half):
            super().__init__(median_mm=half)
            self._depth = 2 * half

    with pytest.raises(InputError, match="Give a new object"):
        Study.load({"truth": Doubled(1), "estimators": ["idw"]}, changes=[("truth.median_mm", 3)])
