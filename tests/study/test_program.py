"""The exchange with an outside program, and its end."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import synthrain
from estimators import InputError, Observations
from synthrain.plugins.guardian import Guarded
from synthrain.plugins.program_answer import read_answer

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="runs a shell, and looks into /proc")

SEEN = Observations([[0, 0]], [1.5])
TARGETS = np.array([[4200.123, 1], [4201.123, 1], [4200.123, 2], [4200.123, 1]])


def test_the_three_names_mean_the_exchange_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = dict.fromkeys(("gauges.csv", "targets.csv", "estimate.csv"), "x_km,y_km,rain_mm\n0,0,80\n")
    for name, text in own.items():
        Path(name).write_text(text)
    Path("copy.sh").write_text('cut -d, -f3 "$1" > "$3"')
    program = synthrain.Program(command=["sh", "copy.sh", "./gauges.csv", "targets.csv", "estimate.csv"])
    assert program.predict(SEEN, [[5, 5]]).mean == [1.5]
    assert {name: Path(name).read_text() for name in own} == own


@pytest.fixture
def answer(tmp_path):
    def read(*lines):
        (tmp_path / "estimate.csv").write_text("\n".join(lines))
        return read_answer(tmp_path / "estimate.csv", TARGETS, "mine")

    return read


def test_rows_are_matched_by_place(answer):
    rows = ["2,4200.12,3,30", "1,4201.12,2,20", "1,4200.12,1,10", "1,4200.12,1,10"]
    found = answer("y_km,x_km,rain_mm,variance_mm2", *rows)
    assert found["mean"].tolist() == [1, 2, 3, 1] and found["variance"].tolist() == [10, 20, 30, 10]


@pytest.mark.parametrize(
    "lines",
    [
        "x_km,y_km,rain_mm 4200.1,1,1 4201.1,1,2 4201.1,1,2 4200.1,1,1",
        "x_km,y_km,rain_mm 1,4200.1,1 1,4201.1,2 2,4200.1,3 1,4200.1,1",
        "x_km,y_km,rain_mm 4200.1,1,1 4201.1,1,2 NaN,2,3 4200.1,1,1",
        "x_km,rain_mm 4201.1,2 4200.1,1 4200.1,3 4200.1,1",
    ],
    ids=["a target twice", "x and y swapped", "no place", "x alone"],
)
def test_rows_that_fit_no_targets_are_refused(answer, lines):
    with pytest.raises(InputError, match="cannot be matched"):
        answer(*lines.split())


def test_the_numbers_of_fortran(answer):
    found = answer(" rain_mm ", "  0.15D+01 ", ".25d1", "0.15-100", "   NaN")["mean"]
    np.testing.assert_array_equal(found, [1.5, 2.5, 0.15e-100, np.nan])


def test_a_program_that_cannot_start_says_so(tmp_path):
    (tmp_path / "mine").write_text("#!/no/such/interpreter\n")
    (tmp_path / "mine").chmod(0o755)
    with pytest.raises(InputError, match="cannot be started"):
        synthrain.Program(command=[str(tmp_path / "mine")]).predict(SEEN, [[5, 5]])


def test_the_guardian_keeps_the_cause_until_it_has_been_read(tmp_path):
    with Guarded() as guarded:
        assert guarded.run([str(tmp_path)])[0] == 126
        with pytest.raises(subprocess.TimeoutExpired):
            guarded._guardian.wait(0.3)
        assert guarded.folder.exists()


def hanging(log):
    """With one child in its group, and one that has left it."""
    return ["sh", "-c", f"sleep 300 & a=$!; setsid sleep 300 & echo $PWD $$ $a $! >> {log}; wait"]


def until(is_so):
    for _ in range(2400):
        if is_so():
            return True
        time.sleep(0.025)
    return False


def is_gone(log):
    folder, *pids = log.read_text().split()
    return not any(path.exists() for path in (Path(folder).parent, *(Path("/proc", pid) for pid in pids)))


@pytest.mark.parametrize(("how", "workers"), [(signal.SIGKILL, 1), (signal.SIGINT, 0)])
def test_a_program_does_not_outlive_its_run(small_study, tmp_path, how, workers):
    log = tmp_path / "log"
    study = small_study | {"estimators": {"mine": {"kind": "program", "command": hanging(log)}}}
    script = (
        "import signal, synthrain; signal.signal(signal.SIGINT, signal.default_int_handler); "
        f"synthrain.run({study}, out={str(tmp_path / 'out')!r}, replicates=1, workers={workers}, quiet=True)"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=Path(__file__).parents[2]) as run:
        has_started = until(lambda: log.exists() and log.read_text())
        os.kill(run.pid, how)
    assert has_started and until(lambda: is_gone(log))
