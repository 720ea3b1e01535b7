"""How often intervals hold the true score, and how wide they are: ``python -m benchmarks.coverage [FOLDER]``.

Runs are drawn with replacement from one long study, whose own score is then exactly the truth. What is drawn
is what a real run draws independently: storms, fits with their storms, or days of real rain. The long studies
are kept in the folder, so that a second call only draws the runs. Those of the papers are the findings' own,
and take an hour more if ``make findings`` has not been run.
"""

import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

import synthrain
from benchmarks.coverage_studies import CHOSE, WITH_CLIMATOLOGY, Table, independent, replayed, with_fits
from estimators.arrays import Floats, Ints
from findings import runs as findings
from synthrain.scores.metrics import FIELD_METRICS, Metric
from synthrain.scores.uncertainty import GROUPS, Jackknife, Quantity
from synthrain.study.definition.study import Study
from synthrain.study.results.manifest import StoredScenario
from synthrain.study.results.store import Store

RUNS, REPLAYS = 2000, 100
SUMS = ["n", "error", "abs_error", "error2"]
METRICS = {metric.name: metric for metric in FIELD_METRICS if isinstance(metric, Metric)}
COLUMNS = ["Study", "Role", "Run", "Gain", "Width", "Misses at 99.5 %", "at 99.95 %", "RMSE", "MAE"]

# One run's sums as [replicate, baseline or method, sum], and the group of each replicate.
Run = tuple[Floats, Ints | None]


@dataclass(frozen=True)
class Case:
    study: str
    run: str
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


def figures(case: Case) -> list[float]:
    """Those of the table's columns from the gain on. Misses are those of the worse side."""
    rng = np.random.default_rng(0)
    runs = [scored(case, rng) for _ in range(RUNS)]

    def measured(name: str, level: float = 0.95) -> tuple[float, float, float]:
        return measure([run[name] for run in runs], float(score(name, case.storms.sum(axis=0))), level)

    above, below, width = measured("gain")
    misses = [max(measured("gain", level)[:2]) for level in (0.995, 0.9995)]
    return [100 - above - below, width, *misses, *(100 - sum(measured(name)[:2]) for name in ("rmse", "mae"))]


def row(alike: list[Case]) -> list[str]:
    """The range of each figure over the methods and scenarios of a study, and the most of its misses."""
    gain, width, *misses, rmse, mae = np.transpose([figures(case) for case in alike])
    study, run = alike[0].study, alike[0].run
    cells = [study, "chose" if study in CHOSE else "**tests**", run, span(gain, 1), span(width, 2)]
    return [*cells, *(f"{each.max():.2f}" for each in misses), span(rmse, 0), span(mae, 0)]


def span(values: Floats, decimals: int) -> str:
    return " to ".join(dict.fromkeys(f"{each:.{decimals}f}" for each in (values.min(), values.max())))


def paired(store: Store, scenario: StoredScenario) -> Iterator[tuple[Floats, Floats]]:
    """For each method, the sums ``[replicate, baseline or method, sum]`` and the group of each replicate."""
    rows = pd.concat(window.query("stratum == 'all'") for window in store.windows(scenario))
    groups = rows.get("group", rows["replicate"]).groupby(rows["replicate"].to_numpy()).max()
    # Storms on which a method failed are left out.
    table = rows.pivot(index="replicate", columns="estimator", values=SUMS).swaplevel(axis=1).dropna()
    baseline = scenario.baselines[0]
    for name in table.columns.unique("estimator").drop([baseline, *scenario.references], errors="ignore"):
        yield np.stack([table[baseline], table[name]], axis=1), groups[table.index].to_numpy()


def stored(study: Table, folder: Path) -> Iterator[tuple[Floats, Floats]]:
    (scenario,) = synthrain.run(study, out=folder, report=False, workers=0).manifest.scenarios
    return paired(Store(folder), scenario)


def split(storms: Floats, group: Floats) -> list[Floats]:
    return [storms[group == number] for number in np.unique(group)]


def draw_fits(fits: list[Floats], count: int, size: int, rng: np.random.Generator) -> Run:
    chosen = [rng.permutation(fits[fit])[:size] for fit in rng.integers(len(fits), size=count)]
    return np.vstack(chosen), np.arange(count).repeat([len(fit) for fit in chosen])


def fitted_case(study: str, storms: Floats, group: Floats, count: int, size: int) -> Case:
    return Case(
        study, f"{count} fits of {size}", storms, partial(draw_fits, split(storms, group), count, size)
    )


def draw_days(days: list[Floats], count: int, rng: np.random.Generator) -> Run:
    record, group = rng.integers(len(days), size=count), np.sort(rng.integers(count, size=REPLAYS))
    fields = rng.integers([len(days[day]) for day in record[group]])
    return np.array([days[day][field] for day, field in zip(record[group], fields, strict=True)]), group


def draw_storms(storms: Floats, count: int, rng: np.random.Generator) -> Run:
    return rng.choice(storms, count), None


def paper_cases(name: str) -> Iterator[Case]:
    """Runs as long as a plain one, and as the first look of the findings."""
    folder, run = findings.RESULTS / name, findings.RUNS[name]
    plain = {scenario.name: scenario.replicates for scenario in Study.load(name).scenarios}
    for scenario in findings.perform(run, folder, report=False).manifest.scenarios:
        if scenario.settings.get("climatology"):
            study = f"`{name}`, {scenario.levels.get('truth', scenario.levels['case'])}"
            lengths = (10, plain[scenario.name]), (run.changes["refits"], run.changes["replicates"])
            for storms, group in paired(Store(folder), scenario):
                for count, replicates in lengths:
                    yield fitted_case(study, storms, group, count, replicates // count)


def cases(folder: Path) -> Iterator[Case]:
    for name, study in with_fits().items():
        for storms, group in stored(study, folder / name):
            for count in (10, 40):
                yield fitted_case(name, storms, group, count, study["replicates"] // study["refits"])
    for name in WITH_CLIMATOLOGY:
        yield from paper_cases(name)
    for storms, group in stored(replayed(folder / "climate.nc"), folder / "replay"):
        days = split(storms, group)
        # Each day counts alike in the truth, as it does in a run.
        climate = np.array([day.mean(axis=0) for day in days])
        for count in (5, 11, 30):
            yield Case("replay", f"{count} days", climate, partial(draw_days, days, count))
    for name, study in independent().items():
        for storms, _ in stored(study, folder / name):
            for count in (25, 100, 400):
                yield Case(name, f"{count} storms", storms, partial(draw_storms, storms, count))


def main(folder: Path) -> None:
    rows: dict[tuple[str, str], list[Case]] = defaultdict(list)
    for case in cases(folder):
        rows[case.study, case.run].append(case)
    print(f"| {' | '.join(COLUMNS)} |\n" + "|---" * len(COLUMNS) + "|")
    for alike in rows.values():
        print(f"| {' | '.join(row(alike))} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
