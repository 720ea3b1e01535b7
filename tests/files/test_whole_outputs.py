"""Outputs are whole or absent, and users' text stays text."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from synthrain.files import read_stations
from synthrain.files.text_output import csv_text
from synthrain.realdata import estimate
from synthrain.storage import write_together

NAMES = ["=1+1", "+a", "-b", "@c", "plain"]
GAUGES = pd.DataFrame(
    {
        "time": pd.Timestamp("2024-06-01 01:00"),
        "id": NAMES,
        "lon": [-8.1, -8.2, -8.3, -8.15, -8.25],
        "lat": [50.1, 50.3, 50.2, 50.25, 50.05],
        "rain_mm": [1.0, 2, 3, 4, 5],
    }
)

# Writes each format once, and then under limits from a tenth of its size to one byte short of it.
UNDER_LIMITS = """
import json, resource, sys
from pathlib import Path
import numpy as np
from estimators import Grid
from synthrain.files import writing
from synthrain.files.places.plane import Plane
from synthrain.realdata.outputs import replacing

def write(path):
    grid, frame = Grid.regular(40, 30), writing.time_frame(2, None, None)
    frame.attrs["source"] = "synthrain estimate test"
    if path.suffix == ".csv":
        dims, shape = ("gauge",), 50
        frame.coords["gauge"] = np.arange(shape)
    else:
        dims, shape = writing.add_grid(frame, grid, Plane()), grid.shape
    variables = {"rain": writing.Variable(dims, writing.DEPTH)}
    columns = {name: name for name in ("variance_mm2", "rain_probability")}
    with replacing({"rain": path}, "estimate") as partial:
        with {
            ".nc": writing.to_netcdf(partial["rain"], frame, variables),
            ".tif": writing.to_geotiff(partial, frame, variables, grid, Plane()),
            ".csv": writing.to_csv(partial["rain"], frame, {"rain": "rain_mm"} | columns),
        }[path.suffix] as put:
            for step in range(2):
                put(step, {"rain": np.random.default_rng(step).random(shape)})

found, usual = [], resource.getrlimit(resource.RLIMIT_FSIZE)
for path in map(Path, sys.argv[1:]):
    write(path)
    old = path.read_bytes()
    for limit in np.linspace(len(old) // 10, len(old) - 1, 8).astype(int).tolist():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
        try:
            write(path)
            failure = None
        except OSError as error:
            failure = [error.filename, error.strerror]
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        found.append([path.name, failure, path.read_bytes() == old])
print(json.dumps(found))
"""


def test_a_full_disk_is_an_error_and_the_old_file_stays(tmp_path):
    pytest.importorskip("resource")
    pytest.importorskip("rasterio")
    names = ["rain.csv", "rain.nc", "rain.tif"]
    command = [sys.executable, "-c", UNDER_LIMITS, *(str(tmp_path / name) for name in names)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert json.loads(done.stdout) == [
        [name, [str(tmp_path / name), "File too large"], True] for name in names for _ in range(8)
    ]
    assert sorted(path.name for path in tmp_path.iterdir()) == names


@pytest.mark.parametrize("locked", "abc")
def test_files_are_replaced_together_or_not_at_all(tmp_path, monkeypatch, locked):
    def held():
        return {path.name: path.read_text() for path in tmp_path.iterdir()}

    def as_on_windows(source, target, usual=Path.replace):
        if locked in (source.name, target.name):
            raise PermissionError(13, "open in another program", str(tmp_path / locked))
        return usual(source, target)

    write_together({tmp_path / name: "old" for name in "abc"})
    new = {tmp_path / "a": "new", tmp_path / "b": "new", tmp_path / "c": None, tmp_path / "d": "new"}
    with monkeypatch.context() as patch, pytest.raises(PermissionError):
        patch.setattr(Path, "replace", as_on_windows)
        write_together(new)
    assert held() == dict.fromkeys("abc", "old")
    write_together(new)
    assert held() == dict.fromkeys("abd", "new")


def test_text_is_no_formula_and_numbers_stay_numbers():
    texts = ["=1+1", " -a", "\tb", "'=c", "d\r=1", "'s", None]
    table = pd.DataFrame({"=x": texts, "mixed": [-1, "-1", *[None] * 5], "kind": pd.Categorical(["@"] * 7)})
    head, *rows = csv.reader(io.StringIO(csv_text(table.assign(rain=-0.5)), newline=""))
    assert head == ["'=x", "mixed", "kind", "rain"]
    assert [row[0] for row in rows] == ["'=1+1", "' -a", "'\tb", "''=c", "d\n=1", "'s", ""]
    assert [row[1:] for row in rows[:2]] == [["-1", "'@", "-0.5"], ["'-1", "'@", "-0.5"]]


def test_names_of_places_are_text_and_come_back(tmp_path):
    estimate(GAUGES, method="nearest", at=GAUGES[["id", "lon", "lat"]], out=tmp_path / "rain.csv")
    written = pd.read_csv(tmp_path / "rain.csv")
    assert written["gauge"].tolist() == ["'=1+1", "'+a", "'-b", "'@c", "plain"]
    np.testing.assert_array_equal(written["lon"], GAUGES["lon"])
    assert read_stations(tmp_path / "rain.csv")["gauge"].values.tolist() == NAMES


@pytest.mark.filterwarnings("ignore")
def test_places_as_netcdf_are_valid_cf(tmp_path):
    suite = pytest.importorskip("compliance_checker.suite").CheckSuite()
    suite.checkers = {"cf": pytest.importorskip("compliance_checker.cf.cf").CF1_8Check}
    estimate(GAUGES, method="nearest", at=GAUGES[["id", "lon", "lat"]], out=tmp_path / "rain.nc")
    with suite.load_dataset(str(tmp_path / "rain.nc")) as file:
        results, crashes = suite.run_all(file, ["cf"], skip_checks=[])["cf"]
    failed = [result for result in results if np.ptp(np.ravel(result.value) * 1) or result.value is False]
    remarks = [line for result in failed for line in result.msgs if "recommended order" not in line]
    assert len(results) > 5 and not crashes and remarks == []
