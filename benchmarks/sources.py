"""What each source is worth to `blend` at withheld real gauges: ``python -m benchmarks.sources FOLDER``.

Each case is run with the weights from one field at a time, and from the record of the gauges that are given.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.calibration import NETWORKS, figures, scored, wet_hours
from estimators import Estimator, Observations, create
from estimators.arrays import Floats, Ints
from estimators.targets import first_at_place
from synthrain.files import open_record

# The constants of the method were chosen with the shuffles of seeds below this one.
SEED = 100
Steps = list[Observations]


@dataclass(frozen=True)
class Split:
    """``count`` ways to part the gauges, each of which marks those given by their ranks in a shuffle."""

    words: str
    count: int
    given: Callable[[Ints, int], np.ndarray]
    shuffles: int = 1
    """With few gauges given, one field can decide a shuffle's RMSE, so the table pools several."""


def folds(count: int, shuffles: int = 1) -> Split:
    return Split(f"{count} folds", count, lambda ranks, number: ranks % count != number, shuffles)


def few(gauges: int, count: int, shuffles: int = 1) -> Split:
    return Split(f"{gauges} given", count, lambda ranks, number: ranks // gauges == number, shuffles)


def fifth(shuffles: int = 1) -> Split:
    return Split("a fifth given", 5, lambda ranks, number: ranks % 5 == number, shuffles)


def withheld(
    method: Estimator, steps: Steps, split: Split, *, from_record: bool = False, seed: int = SEED
) -> Floats:
    """The pairs of ``benchmarks.calibration``, for the gauges that are not given."""
    places = np.unique(np.vstack([seen.points for seen in steps]), axis=0)
    shuffle = np.random.default_rng(seed).permutation(len(places))[first_at_place(places)]
    rank = dict(zip(map(tuple, places), shuffle, strict=True))
    ranks, rows = [np.array([rank[tuple(point)] for point in seen.points]) for seen in steps], []
    for number in range(split.count):
        given = [seen.without(~split.given(own, number)) for seen, own in zip(steps, ranks, strict=True)]
        fitted = method.fit_record(given) if from_record else method
        for seen, part, own in zip(steps, given, ranks, strict=True):
            hidden = ~split.given(own, number) & np.isfinite(seen.values)
            if hidden.any() and np.isfinite(part.values).any():
                rows.append(scored(fitted, part, seen.points[hidden], seen.values[hidden]))
    return np.concatenate(rows, axis=1)


def with_links(folder: Path, gauges: str, links: str, radar: str | None = None, **options: str) -> Steps:
    record = open_record(
        sorted(folder.glob(gauges)),
        radar and folder / radar,
        networks={"links": folder / "links" / links},
        network_options={"links": {"units": "mm"}},
        **options,
    )
    return [seen for seen in record if np.isfinite(seen.networks["links"].values).any()]


def openrainer(folder: Path, *, radar: bool = False, **options: str) -> Steps:
    grid = "openrainer/openrainer_RAD.nc" if radar else None
    return with_links(folder, "openrainer/*AWS.nc", "openrainer_CML.nc", grid, **options)


def openmrg(folder: Path, *, radar: bool = False) -> Steps:
    grid = "openmrg/openmrg_rad_8d.nc" if radar else None
    period = {"accumulate": "15min", "start": "2015-07-25 12:30", "end": "2015-07-25 15:00"}
    return with_links(folder, "openmrg/*gauge_8d.nc", "openmrg_cml_5min_2h.nc", grid, **period)


def eight_days(folder: Path) -> Steps:
    steps = with_links(folder, "openrainer/*gauges_8d.nc", "links_2022-08_8d_15min.nc", accumulate="1h")
    return wetter_than(steps, 0.1)


def amsterdam(folder: Path) -> Steps:
    folder /= "amsterdam_pws"
    record = open_record(
        folder / "reference_hourly.nc", stamps="start", networks={"pws": folder / "pws_hourly.nc"}
    )
    return wetter_than(record, 0.5)


def colorado(folder: Path, **options: str) -> Steps:
    folder /= "colorado"
    period = {"stamps": "start", "start": "1968-01-01", "end": "1998-01-01"}
    return list(open_record(folder / "gauges_monthly.nc", covariates=["elevation"], **period, **options))


def wetter_than(steps: Sequence[Observations], mean_mm: float) -> Steps:
    return [seen for seen in steps if np.nansum(seen.values) > mean_mm * np.isfinite(seen.values).sum()]


def shuffled_cells(hours: Steps, rng: np.random.Generator) -> Steps:
    fields = (rng.permutation(np.nan_to_num(seen.radar).ravel()) for seen in hours)
    return [
        seen.replace(radar=field.reshape(np.shape(seen.radar)))
        for seen, field in zip(hours, fields, strict=True)
    ]


def another_hour(hours: Steps, rng: np.random.Generator) -> Steps:
    """Each hour under the radar of another, turned around."""
    fields = np.roll([np.nan_to_num(seen.radar) for seen in hours], rng.integers(1, len(hours)), axis=0)
    return [seen.replace(radar=field[::-1, ::-1]) for seen, field in zip(hours, fields, strict=True)]


def sic97(folder: Path) -> Steps:
    folder /= "sic97"
    tables = [folder / f"sic97_{part}.csv" for part in ("train", "test")]
    return list(
        open_record(
            tables, folder / "sic97_dem.asc", gauge_units="0.1mm", radar_units="mm", radar_max_mm=5000
        )
    )


class Case(NamedTuple):
    part: str
    name: str
    read: Callable[[], Steps]
    split: Split
    spoil: Callable[[Steps, np.random.Generator], Steps] = lambda steps, rng: steps
    """Makes the radar useless, in another way for each shuffle."""


def cases(folder: Path) -> Iterator[Case]:
    hours = {network: partial(wet_hours, folder, network) for network in NETWORKS}
    for network in NETWORKS:
        yield Case("radar", f"{network}, its radar", hours[network], folds(10))
    for network, count in (("DWD", 20), ("NRW", 4), ("OpenRainER", 20)):
        yield Case("radar", f"{network}, its radar", hours[network], few(10, count, 10))
    for network, split in (("NRW", few(10, 4, 10)), ("OpenMRG", folds(11, 5))):
        yield Case("useless", f"{network}, shuffled cells", hours[network], split, shuffled_cells)
        yield Case("useless", f"{network}, another hour's radar", hours[network], split, another_hour)
    for split in (few(10, 46, 10), few(100, 4, 10)):
        yield Case("useless", "SIC97, its DEM as radar", partial(sic97, folder), split)
    for radar, words in ((False, ""), (True, " and radar")):
        yield Case("links", f"OpenMRG{words}, 15 min", partial(openmrg, folder, radar=radar), folds(11))
        for split in (fifth(10), folds(5)):
            yield Case("links", f"OpenRainER{words}, 15 min", partial(openrainer, folder, radar=radar), split)
    for split in (fifth(3), folds(5)):
        yield Case("links", "OpenRainER, wet hours of 8 days", partial(eight_days, folder), split)
    for split in (few(3, 6), folds(5)):
        yield Case("private", "Amsterdam, wet hours", partial(amsterdam, folder), split)
    yield Case("elevation", "Colorado, months", partial(colorado, folder), folds(5))
    yield Case("elevation", "Colorado, years", partial(colorado, folder, accumulate="1y"), folds(5))


def baseline(part: str, steps: Steps, split: Split, from_record: bool, seed: int = SEED) -> Floats:
    """A real radar is set against trusting it fully, and any other source against going without it."""
    if part == "radar":
        return withheld(create("blend", trust={"radar": 1}), steps, split, seed=seed)
    plain = [seen.replace(networks={}, covariates={}) for seen in steps]
    return withheld(
        create("blend", use_radar=part != "useless"), plain, split, from_record=from_record, seed=seed
    )


def compared(case: Case, steps: Steps, from_record: bool) -> list[tuple[Floats, Floats]]:
    """For each shuffle, the pairs of the baseline and of `blend`."""
    found = []
    for seed in range(SEED, SEED + case.split.shuffles):
        own = case.spoil(steps, np.random.default_rng([seed, 1]))
        before = baseline(case.part, own, case.split, from_record, seed)
        found.append((before, withheld(create("blend"), own, case.split, from_record=from_record, seed=seed)))
    return found


def row(case: Case) -> list[str]:
    steps, rmse, crps, inside = case.read(), ["", ""], ["", ""], ""
    for from_record in (False, True)[: len(steps)]:
        shuffles = compared(case, steps, from_record)
        before, after = (figures(np.hstack(each)) for each in zip(*shuffles, strict=True))
        rmse[from_record], crps[from_record] = map(_change, after[:2] / before[:2])
        if len(shuffles) > 1 and not from_record:
            ratios = [figures(own)[0] / figures(other)[0] for other, own in shuffles]
            rmse[0] += f" ({_change(min(ratios))} to {_change(max(ratios))})"
        inside = f"{100 * before[3]:.0f} to {100 * after[3]:.0f}"
    times = f", {case.split.shuffles} times" if case.split.shuffles > 1 else ""
    return [case.name, case.split.words + times, *rmse, *crps, inside]


def _change(ratio: float) -> str:
    percent = round(100 * (ratio - 1), 1)
    return f"{percent:+.1f}".replace("-", "−") if percent else "0.0"


def main() -> None:
    parts = ("radar", "useless", "links", "private", "elevation")
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sources", description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the data sets")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="some parts of the table")
    arguments = parser.parse_args()
    print("| Data | Gauges | RMSE, one field | RMSE, record | CRPS, one field | CRPS, record | Inside |")
    print("|---" * 7 + "|")
    for case in cases(arguments.folder):
        if case.part in arguments.only:
            print("|", " | ".join(row(case)), "|", flush=True)


if __name__ == "__main__":
    main()
