"""No cache hands out what it has kept once an input has changed."""

import importlib
import os
import sys

import gstools
import numpy as np
import pytest
import xarray as xr

import synthrain
from estimators import InputError
from synthrain.sensors import FileGauges
from synthrain.study.definition.study import Study
from synthrain.study.experiments.field_options import Scores
from synthrain.truth import Replay, replayed_files
from tests.study.test_plugins import run, score
from tests.truth.test_replay import write

STUDY = {"replicates": 2, "gauges": {"count": 3}, "estimators": ["nearest"]}
SMALL = STUDY | {"truth": {"kind": "lognormal", "lines": 10}, "grid": {"nx": 4, "ny": 3}}
RAIN = np.ones((2, 3, 4))


def depth(truth):
    return synthrain.rebuild(STUDY | {"truth": truth}, 0).truth.mean()


@pytest.mark.parametrize("is_young", [True, False])
@pytest.mark.parametrize("name", ["r/a.nc", "r/*.nc", "r", "*"])
def test_a_replayed_file_that_is_rewritten_with_its_size_and_time(name, is_young, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(replayed_files, "_YOUNG_S", np.inf if is_young else -np.inf)
    (tmp_path / "r").mkdir()
    path, given = tmp_path / "r/a.nc", Replay(files=name)
    for factor in (1, 10):
        os.utime(write(path, factor * RAIN), (0, 0))
        assert depth({"kind": "replay", "files": name}) == depth(given) == factor


def test_a_young_file_is_told_by_its_content_where_time_stamps_are_coarse(tmp_path, monkeypatch):
    path = write(tmp_path / "a.nc", RAIN)
    about = path.stat()
    monkeypatch.setattr(type(path), "stat", lambda self, **_: about)
    monkeypatch.setattr(replayed_files, "_YOUNG_S", np.inf)
    before = replayed_files.state_of([str(path)])
    write(path, 2 * RAIN)
    assert replayed_files.state_of([str(path)]) != before


def test_the_same_relative_name_in_another_folder(tmp_path, monkeypatch):
    for factor in (1, 2):
        (folder := tmp_path / str(factor)).mkdir()
        os.utime(write(folder / "a.nc", factor * RAIN), (0, 0))
        monkeypatch.chdir(folder)
        assert Replay(files="a.nc").archive.field(0).mean() == factor


def test_a_chunk_of_a_zarr_store(tmp_path):
    pytest.importorskip("zarr")
    for factor in (1, 2):
        data = xr.load_dataset(write(tmp_path / "a.nc", factor * RAIN))
        data.to_zarr(tmp_path / "a.zarr", mode="r+" if factor > 1 else "w", consolidated=False)
        assert depth({"kind": "replay", "files": str(tmp_path / "*.zarr")}) == factor


def test_a_side_file(tmp_path):
    pytest.importorskip("rasterio")
    np.array([[1, 2], [3, 4]], "<f4").tofile(path := tmp_path / "rain.bil")
    header = "NROWS 2\nNCOLS 2\nNBITS 32\nPIXELTYPE FLOAT\nBYTEORDER I\n"
    header += "ULXMAP 0\nULYMAP 0\nXDIM 1\nYDIM 1\nNODATA {}"
    truth = {"kind": "replay", "files": str(path), "units": "mm", "xy_units": "km"}
    path.with_suffix(".hdr").write_text(header.format(9))
    run(STUDY | {"truth": truth}, out=tmp_path / "out")
    path.with_suffix(".hdr").write_text(header.format(4))
    assert np.isnan(depth(truth))
    with pytest.raises(InputError, match="an input file has changed"):
        run(STUDY | {"truth": truth}, out=tmp_path / "out")


def test_a_file_that_is_renamed_to_another_day_is_run_again(tmp_path):
    for day in (1, 2):
        np.save(tmp_path / f"rain_2020060{day}1200.npy", RAIN[0])
    truth = {"kind": "replay", "files": str(tmp_path / "*.npy"), "units": "mm", "cell_km": 1}
    run(STUDY | {"truth": truth}, out=tmp_path / "out")
    assert run(STUDY | {"truth": truth}, out=tmp_path / "out").reused
    (tmp_path / "rain_202006021200.npy").rename(tmp_path / "rain_202006011300.npy")
    assert not run(STUDY | {"truth": truth}, out=tmp_path / "out").reused


def test_objects_that_have_read_stations_regions_or_a_script_read_them_again(tmp_path):
    stations, basin, script = (tmp_path / name for name in ("stations.csv", "basin.json", "script.py"))

    def rewrite(number):
        stations.write_text(f"id,x_km,y_km\na,{number},1\n")
        basin.write_text(f'{{"type": "Polygon", "coordinates": [[[0,0],[{number},0],[0,2],[0,0]]]}}')
        script.write_text(f"# {number}")

    rewrite(1)
    study = SMALL | {
        "gauges": FileGauges(path=stations),
        "scores": Scores(regions={"path": basin, "crs": "km"}),
        "estimators": {"mine": synthrain.Program(command=[sys.executable, str(script)])},
    }
    rewrite(3)
    trial = synthrain.rebuild(study, 0)
    assert trial.seen.points.tolist() == [[3, 1]] and trial.regions.cells[0, 2]
    loaded = Study.load(study).scenarios[0].experiment
    assert loaded.estimators["mine"].digest != study["estimators"]["mine"].digest


def test_a_module_that_was_imported_before_it_was_edited(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "imported_early.py").write_text("DEPTH = 1\n")
    importlib.import_module("imported_early")
    (tmp_path / "imported_early.py").write_text("DEPTH = 22\n")
    (tmp_path / "mine.py").write_text(
        "import numpy, imported_early\n"
        "def rain(grid, rng): return numpy.full(grid.shape, imported_early.DEPTH)\n"
    )
    assert depth(f"{tmp_path}/mine.py:rain") == 22


class Powered(gstools.CovModel):
    def default_opt_arg(self):
        return {"power": 1.0}

    def cor(self, h):
        return np.exp(-(h**self.power))


def test_an_option_of_a_users_correlation_model(tmp_path):
    def rmse(model):
        return score(run(SMALL | {"estimators": {"ok": {"correlation": model}}}, out=tmp_path), "ok")["value"]

    assert rmse(Powered(dim=2, len_scale=3)) != rmse(Powered(dim=2, len_scale=3, power=1.5))

    class Local(Powered): ...

    with pytest.raises(InputError, match="Define it at the top of a file"):
        rmse(Local(dim=2, len_scale=3))


DEPTH = 1.0


def test_a_global_that_a_class_reads(tmp_path, monkeypatch):
    class Flat:
        def predict(self, seen, targets):
            return np.full(len(targets), DEPTH)

    before = score(run(SMALL, estimators=[Flat()], out=tmp_path), "Flat", "bias")["value"]
    monkeypatch.setitem(globals(), "DEPTH", 3.0)
    assert score(run(SMALL, estimators=[Flat()], out=tmp_path), "Flat", "bias")["value"] == pytest.approx(
        before + 2
    )
