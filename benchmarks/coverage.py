"""How often intervals hold the true score, and how wide they are: ``python -m benchmarks.coverage [FOLDER]``.

Runs are drawn with replacement from one long study, whose own score is then exactly the truth. What is drawn
is what a real run draws independently: storms, fits with their storms, or days of real rain. The long studies
are kept in the folder, so that a second call only draws the runs.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

import synthrain
from benchmarks.coverage_studies import CHOSE, Table, independent, replayed, with_fits
from estimators.arrays import Floats, Ints
from synthrain.scores.metrics import FIELD_METRICS, Metric
from synthrain.scores.uncertainty import GROUPS, Jackknife, Quantity
from synthrain.study.results.store import Store

RUNS, REPLAYS = 2000, 100
SUMS = ["n", "error", "abs_error", "error2"]
METRICS = {metric.name: metric for metric in FIELD_METRICS if isinstance(metric, Metric)}
COLUMNS = ["Study", "Role", "Run", "Method", "Gain", "Width", "Misses at 99.5 %", "at 99.95 %", "RMSE", "MAE"]

# One run's sums as [replicate, baseline or method, sum], and the group of each replicate.
Run = tuple[Floats, Ints | None]


@dataclass(frozen=True)
class Case:
    study: str
    run: str
    method: str
    storms: Floats
    """Their score is the truth."""
    draw: Callable[[np.random.Generator], Run]


def score(name: str, totals: Floats) -> Floats:
    values = METRICS["rmse" if name == "gain" else name].compute(dict(zip(SUMS, totals.T, strict=True)))
    return 1 - values[1] / values[0] if name == "gain" else values[1]


def jackknifed(groups: Floats) -> dict[str, Quantity]:
    jackknife, found = Jackknife(), {}
    total, totals, active = groups.sum(axis=0), jackknife.totals(groups), groups[:, 0, :1]
    for name in ("gain", "rmse", "mae"):
        value = score(name, total)
        deviations = jackknife.deviations(value, score(name, totals)[:, None], active)[:, 0]
        found[name] = Quantity(float(value), deviations, int(np.count_nonzero(active)) - 1)
    return found


def scored(case: Case, rng: np.random.Generator) -> dict[str, Quantity]:
    run, group = case.draw(rng)
    # Rows of zeros let a long run be dealt into GROUPS by one reshape.
    padded = np.concatenate([run, np.zeros((-len(run) % min(GROUPS, len(run)), *run.shape[1:]))])
    single = jackknifed(padded.reshape(-1, min(GROUPS, len(run)), *run.shape[1:]).sum(axis=0))
    if group is None:
        return single
    grouped = jackknifed(np.add.reduceat(run, np.unique(group, return_index=True)[1]))
    return {
        name: each.grouped(single[name], is_real=case.study == "replay") for name, each in grouped.items()
    }


def measure(runs: list[Quantity], truth: float, level: float) -> tuple[float, float, float]:
    """The percent of intervals above and below the truth, and their mean width over that which is needed."""
    low, high = np.transpose([run.interval(level) for run in runs])
    needed = 2 * ndtri((1 + level) / 2) * np.std([run.value for run in runs])
    return 100 * np.mean(low > truth), 100 * np.mean(high < truth), np.mean(high - low) / needed


def row(case: Case) -> list[str]:
    rng = np.random.default_rng(0)
    runs = [scored(case, rng) for _ in range(RUNS)]

    def measured(name: str, level: float = 0.95) -> tuple[float, float, float]:
        return measure([run[name] for run in runs], float(score(name, case.storms.sum(axis=0))), level)

    above, below, width = measured("gain")
    cells = [case.study, "chose" if case.study in CHOSE else "**tests**", case.run, case.method]
    cells += [f"{100 - above - below:.1f}", f"{width:.2f}"]
    cells += ["{:.2f}, {:.2f}".format(*measured("gain", level)) for level in (0.995, 0.9995)]
    return cells + [f"{100 - sum(measured(name)[:2]):.0f}" for name in ("rmse", "mae")]


def stored(study: Table, folder: Path) -> Iterator[tuple[str, Floats, Floats]]:
    """For each method, the sums ``[replicate, baseline or method, sum]`` and the group of each replicate."""
    (scenario,) = synthrain.run(study, out=folder, report=False, workers=0).manifest.scenarios
    rows = pd.concat(Store(folder).windows(scenario)).query("stratum == 'all'").set_index("estimator")
    baseline, *methods = study["estimators"]
    for name in methods:
        sums = np.stack([rows.loc[each, SUMS].to_numpy() for each in (baseline, name)], axis=1)
        yield f"`{name}`", sums, rows.loc[name].get("group", rows.loc[name, "replicate"]).to_numpy()


def draw_fits(fits: Floats, count: int, rng: np.random.Generator) -> Run:
    return np.vstack(rng.choice(fits, count)), np.arange(count).repeat(fits.shape[1])


def draw_days(days: list[Floats], count: int, rng: np.random.Generator) -> Run:
    record, group = rng.integers(len(days), size=count), np.sort(rng.integers(count, size=REPLAYS))
    fields = rng.integers([len(days[day]) for day in record[group]])
    return np.array([days[day][field] for day, field in zip(record[group], fields, strict=True)]), group


def draw_storms(storms: Floats, count: int, rng: np.random.Generator) -> Run:
    return rng.choice(storms, count), None


def cases(folder: Path) -> Iterator[Case]:
    for name, study in with_fits().items():
        for method, storms, group in stored(study, folder / name):
            fits = np.array([storms[group == number] for number in np.unique(group)])
            for count in (10, 40):
                run = f"{count} fits of {fits.shape[1]}"
                yield Case(name, run, method, storms, partial(draw_fits, fits, count))
    for method, storms, group in stored(replayed(folder / "climate.nc"), folder / "replay"):
        days = [storms[group == number] for number in np.unique(group)]
        # Each day counts alike in the truth, as it does in a run.
        climate = np.array([day.mean(axis=0) for day in days])
        for count in (5, 11, 30):
            yield Case("replay", f"{count} days", method, climate, partial(draw_days, days, count))
    for name, study in independent().items():
        for method, storms, _ in stored(study, folder / name):
            for count in (25, 100, 400):
                yield Case(name, f"{count} storms", method, storms, partial(draw_storms, storms, count))


def main(folder: Path) -> None:
    print(f"| {' | '.join(COLUMNS)} |\n" + "|---" * len(COLUMNS) + "|")
    for case in cases(folder):
        print(f"| {' | '.join(row(case))} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
