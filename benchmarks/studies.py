"""Whole studies: beside a script over the peers, on one and two workers, and in memory."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

import synthrain
from benchmarks.estimation import pykrige_ok
from benchmarks.measure import Row, Size, timed

_SCALE_KM, _WIDTH_KM, _LOG_SD = 20.0, 256.0, 0.5


def _study(cells: int) -> dict[str, Any]:
    correlation = {"scale_km": _SCALE_KM}
    return {
        "title": "Benchmark",
        "grid": {"nx": cells, "ny": cells, "cell_km": _WIDTH_KM / cells},
        "truth": {
            "kind": "lognormal",
            "median_mm": 2,
            "log_sd": _LOG_SD,
            "correlation": correlation,
            "subsamples": 1,
        },
        "radar": {"log_variance": 0.03},
        "gauges": {"count": 100},
        "estimators": {
            "idw": {"neighbors": 15},
            "ok": {"neighbors": 30, "correlation": correlation, "sill": 1},
        },
        "scores": {"support": "point"},
    }


def _script(cells: int, seed: int) -> list[float]:
    """One replicate over GSTools and PyKrige: the mean squared errors of idw, ok and the radar."""
    import gstools
    from scipy.spatial import KDTree

    axis = (np.arange(cells) + 0.5) * _WIDTH_KM / cells
    points = np.random.default_rng(seed).uniform(0, _WIDTH_KM, (100, 2))
    rain = gstools.SRF(gstools.Exponential(dim=2, len_scale=_SCALE_KM), seed=2 * seed)
    truth, values = (
        2 * np.exp(_LOG_SD * rain.structured([axis, axis]).T),
        2 * np.exp(_LOG_SD * rain(points.T)),
    )
    noise = gstools.SRF(gstools.Exponential(dim=2, len_scale=50), seed=2 * seed + 1).structured([axis, axis])
    radar = truth * 10 ** (np.sqrt(0.03) * noise.T)
    distance, near = KDTree(points).query(np.stack(np.meshgrid(axis, axis), axis=-1), 15)
    idw = np.average(values[near], weights=distance**-2, axis=-1)
    ok = pykrige_ok(points, values, axis, axis, _SCALE_KM)[0].clip(0)
    return [float(np.mean((estimate - truth) ** 2)) for estimate in (idw, ok, radar)]


@cache
def _run(cells: int, replicates: int, workers: int, repeats: int) -> tuple[float, Any]:
    """Median seconds, starting the workers and storing the results included, and the rows of RMSE."""

    def run(count: int) -> Any:
        with tempfile.TemporaryDirectory() as folder:
            options: dict[str, Any] = {
                "replicates": count,
                "workers": workers,
                "report": False,
                "quiet": True,
            }
            table = synthrain.run(_study(cells), out=f"{folder}/results", **options).summary
            return table[(table.metric == "rmse") & (table.stratum == "all")].set_index("estimator")

    return timed(run, [4] + [replicates] * repeats)


def study(size: Size) -> Iterator[Row]:
    cells, replicates, sample = size.pick(128, 24), size.pick(200, 20), size.pick(20, 4)
    ours, scores = _run(cells, replicates, 2, size.pick(3, 1))
    squares = []
    each, _ = timed(lambda seed: squares.append(_script(cells, seed)[:2]), list(range(sample + 1)))
    rmse = np.sqrt(np.mean(squares, axis=0))
    error = np.std(squares, axis=0, ddof=1) / np.sqrt(len(squares)) / (2 * rmse)
    scores = scores.loc[["idw", "ok"]]
    apart = np.max(np.abs(scores.value.to_numpy() - rmse) / np.hypot(scores.mcse.to_numpy(), error))
    yield Row(
        f"a study with radar, `idw` and `ok`, {cells} × {cells}, 100 gauges, {replicates} replicates",
        ours,
        f"a serial script over GSTools and PyKrige: its median over {sample} replicates × {replicates}",
        each * replicates,
        30,
        f"RMSEs {apart:.1f} standard errors apart",
        bool(apart < 4),
    )


def workers(size: Size) -> Iterator[Row]:
    cells, replicates = size.pick(128, 24), size.pick(2000, 8)
    (one, alone), (two, together) = (_run(cells, replicates, count, 1) for count in (1, 2))
    same = bool((alone.value == together.value).all())
    work = f"that study on two workers, {replicates} replicates, one run"
    yield Row(work, two, "one worker", one, 1.8, "identical RMSEs" if same else "other RMSEs", same)


_PEAK_MEMORY = """
import json, resource, sys, synthrain
if __name__ == "__main__":
    synthrain.run(json.loads(sys.argv[1]), out=sys.argv[2], workers=0, report=False, quiet=True)
    try:
        # On Linux the peak that getrusage gives includes the parent's, from before this program began.
        peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    except FileNotFoundError:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(peak)
"""


def memory(size: Size) -> Iterator[Row]:
    peaks, counts = [], (size.pick(200, 4), size.pick(4000, 8))
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            definition = json.dumps(_study(24) | {"replicates": count})
            command = [sys.executable, "-c", _PEAK_MEMORY, definition, f"{folder}/results"]
            peaks.append(int(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout) / 1e6)
    work = f"peak memory of a study in one process, 24 × 24, {counts[1]} replicates"
    yield Row(work, peaks[1], f"{counts[0]} replicates", peaks[0], unit="MB")


def startup(size: Size) -> Iterator[Row]:
    def seconds(*arguments: str) -> float:
        command = [sys.executable, "-c", *arguments]
        runs = [command] * size.pick(10, 2)
        return timed(lambda each: subprocess.run(each, check=True, capture_output=True), runs)[0]

    ours = seconds("from synthrain.cli import main; main()", "--help")
    yield Row("`synthrain --help`", ours, "importing numpy and typer", seconds("import numpy, typer"))
