import math
import sys
import threading
import time
from concurrent.futures import Future

import numpy as np
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

import synthrain
from synthrain.study.definition.study import Study
from synthrain.study.running import executors, rounds, runner


def test_a_cluster_gives_the_local_numbers_without_the_studys_files(
    small_study, tmp_path, numbers, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    rain = np.random.default_rng(0).gamma(0.5, 2, (6, 16, 24))
    times = np.datetime64("2020-06-01T01") + np.arange(6) * np.timedelta64(12, "h")
    coordinates = {
        name: (name, np.arange(size) + 0.5, {"units": "km"}) for name, size in (("y", 16), ("x", 24))
    }
    stack = xr.Dataset({"rain": (("time", "y", "x"), rain, {"units": "mm"})}, coordinates | {"time": times})
    stack.to_netcdf(tmp_path / "stack.nc")
    (tmp_path / "cluster_helper.py").write_text("FACTOR = 0.5\n")
    (tmp_path / "mine.py").write_text(
        "from cluster_helper import FACTOR\nclass Half:\n"
        "    def fit(self, archive):\n        self.offset = archive[0].radar.mean()\n"
        "    def predict(self, seen, targets):\n        return FACTOR * seen.radar_at(targets) + "
        "self.offset\n"
    )
    options = {"truth": tmp_path / "stack.nc", "estimators": [f"{tmp_path}/mine.py:Half"], "quiet": True}
    study = small_study | {"climatology": 2}
    local = synthrain.run(study, workers=0, **options)

    def open_after_removing_the_files(*arguments):
        for name in ("mine.py", "cluster_helper.py", "stack.nc"):
            (tmp_path / name).unlink()
        return executors.open_executor(*arguments)

    monkeypatch.setattr(runner, "open_executor", open_after_removing_the_files)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, local_directory=tmp_path
    ) as cluster:
        remote = synthrain.run(study, scheduler=cluster.scheduler_address, **options)
    assert remote.summary["failures"].max() == 0
    assert_frame_equal(numbers(remote), numbers(local), check_exact=True)


def test_tasks_are_made_only_as_room_comes_free():
    made, most = 0, 0

    def tasks():
        nonlocal made
        for made in range(1, 10**6):  # noqa: B007
            yield None, None

    def submit(task):
        future = Future()
        threading.Timer(0.005, future.set_result, [([], 0.0)]).start()
        return future

    executor = executors.Executor(submit, lambda: 3)
    completed = rounds._as_completed(tasks().__next__, executor, math.inf, rounds._Unstored(store=None))
    for done, _ in zip(range(40), completed, strict=False):
        most = max(most, made - done)
    assert 1 < most <= 6


def test_a_missing_dask_is_named_with_its_install_command(small_study, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(synthrain.InputError, match=r"pip install .*\[cluster\]"):
        synthrain.run(Study(small_study), scheduler="tcp://127.0.0.1:8786")


def slow(seen, targets):
    time.sleep(0.3)
    return seen.radar_at(targets)


def test_an_adaptive_cluster_is_shown_enough_work_to_grow(small_study, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        distributed.LocalCluster(
            protocol="tcp://", n_workers=1, threads_per_worker=1, processes=False, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):

        def stop_and_ask(*_):
            raise LookupError(cluster.scheduler.adaptive_target())

        monkeypatch.setattr(runner.Store, "save", stop_and_ask)
        with pytest.raises(LookupError) as asked:
            synthrain.run(small_study, estimators=[slow], replicates=1000, scheduler=client, quiet=True)
    assert asked.value.args[0] >= 3


def test_a_lost_scheduler_says_how_to_resume(small_study, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path,
        "protocol": "tcp://",
    }
    save = runner.Store.save
    with (
        distributed.client.dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster,
    ):

        def save_and_lose_it(*arguments):
            save(*arguments)
            cluster.sync(cluster.scheduler.close)

        with monkeypatch.context() as patch, pytest.raises(executors.WorkerError, match="again to resume"):
            patch.setattr(runner.Store, "save", save_and_lose_it)
            synthrain.run(
                small_study, replicates=200, out=tmp_path / "out", scheduler=cluster.scheduler_address
            )
    assert synthrain.run(small_study, out=tmp_path / "out", workers=0, report=False, quiet=True).reused
