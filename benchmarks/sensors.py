"""Simulated links, private stations and satellites beside real ones: ``python -m benchmarks.sensors DATA``.

The real reference serves as the true rain. The simulated sensors read it at the real places, a simulated
reference reads it with an error of its own, and the same statistics are taken from both pairs.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform

from estimators import Correlation, Grid, Observations
from estimators.arrays import Bools, Floats, Ints
from synthrain.files.places.plane import Plane
from synthrain.sensors import Links, PrivateStations, Satellite
from synthrain.sensors.gauge_faults import SharedBias
from synthrain.sensors.gauges import Network
from synthrain.truth import Storm
from synthrain.truth.base import Fallback
from synthrain.truth.gridded import GriddedStorm

Figures = dict[str, float]
WET_MM = 0.1
LINK_FILES = {
    "Germany": "germany_2018-05_hourly.nc",
    "Emilia-Romagna": "links_2022-08_8d_15min.nc",
    "Gothenburg": "openmrg_cml_5min_2h.nc",
}
# Links and radar cannot tell whose error is shared between neighbors. Each is given half of it.
RADAR_ALONG_LINKS = tuple(fault.replace(mean=1) for fault in Links().faults if isinstance(fault, SharedBias))
# The stations' reference is a cell of radar some 2.5 km away, so all the error that they share is put on it.
RADAR_NEAR_STATIONS = (SharedBias(log_sd=0.45, correlation=Correlation(scale_km=20)),)


@dataclass(frozen=True)
class Record:
    """Hourly ``readings`` and their ``reference``, ``[hour, sensor]``, and pairs of close sensors."""

    readings: Floats
    reference: Floats
    points: Floats
    reference_points: Floats
    neighbors: Ints


def _ends(links: xr.Dataset) -> tuple[Floats, Plane]:
    lon, lat = (np.ravel([links[f"site_0_{axis}"], links[f"site_1_{axis}"]], "F") for axis in ("lon", "lat"))
    plane = Plane.around(lon, lat)
    return plane.project(lon, lat).reshape(-1, 2, 2), plane


def _close(points: Floats, km: float) -> Ints:
    return KDTree(points).query_pairs(km, output_type="ndarray")


def german_links(data: Path, stride: int = 1) -> Record:
    links = xr.load_dataset(data / "links" / LINK_FILES["Germany"]).thin(time=stride)
    points = _ends(links)[0].mean(axis=1)
    readings, radar = (links[name].values.astype(float) for name in ("rainfall_amount", "radar_along_link"))
    return Record(readings, radar, points, points, _close(points, 3))


def _by_nearest(readings: xr.DataArray, points: Floats, gauges: xr.DataArray, plane: Plane) -> Record:
    """Each sensor with the nearest reference that has values."""
    gauges = gauges.dropna("id", how="all").reindex(time=readings.time).transpose("time", "id")
    places = plane.project(gauges.lon.values, gauges.lat.values)
    nearest, pairs = KDTree(places).query(points)[1], _close(points, 0.5)
    pairs = pairs[nearest[pairs[:, 0]] == nearest[pairs[:, 1]]]
    return Record(readings.values.astype(float), gauges.values[:, nearest], points, places[nearest], pairs)


def italian_links(data: Path) -> Record:
    """Those within 4 km of a gauge."""
    links = xr.load_dataset(data / "links" / LINK_FILES["Emilia-Romagna"])
    gauges = xr.load_dataset(data / "openrainer" / "openrainer_gauges_8d.nc")
    ends, plane = _ends(links)
    hourly = [
        quarters["rainfall_amount"].resample(time="1h", closed="right", label="right").sum(min_count=4)
        for quarters in (links, gauges)
    ]
    every = _by_nearest(hourly[0], ends.mean(axis=1), hourly[1], plane)
    near = np.hypot(*(every.points - every.reference_points).T) < 4
    points, places = every.points[near], every.reference_points[near]
    return Record(every.readings[:, near], every.reference[:, near], points, places, _close(points, 3))


def amsterdam_stations(data: Path, stride: int = 1) -> Record:
    stations = xr.load_dataset(data / "amsterdam_pws" / "pws_hourly.nc")["rainfall_amount"][::stride]
    cells = xr.load_dataset(data / "amsterdam_pws" / "reference_hourly.nc")["rainfall"]
    cells["time"] = cells.time + np.timedelta64(1, "h")  # Its stamps start the hour.
    plane = Plane.around(stations.lon.values, stations.lat.values)
    return _by_nearest(stations, plane.project(stations.lon.values, stations.lat.values), cells, plane)


class _NearestRain(Storm):
    """Rain that is known at some places, and is the same around each."""

    def __init__(self, places: KDTree, values: Floats) -> None:
        self.grid, self._places, self._values = Grid.regular(1, 1), places, values

    @property
    def field(self) -> Floats:
        return self.centers

    def at(self, points: ArrayLike) -> Floats:
        return self._values[self._places.query(points)[1]]


def simulated(real: Record, sensors: Network, reference_error: tuple[SharedBias, ...], seed: int) -> Record:
    """The record that such sensors would leave. They keep their lasting faults throughout."""
    rng, places = np.random.default_rng([seed, 0]), KDTree(real.points)
    # The real reference is a mean along the path already, so a link needs no length.
    sensors = sensors.moved_to(np.stack([real.points] * 2, axis=1) if sensors.reads_paths else real.points)
    readings, reference = [], []
    for rain in real.reference:
        site_rng = np.random.default_rng([seed, 1])
        readings.append(sensors.observe(_NearestRain(places, rain), rng, site_rng=site_rng).values)
        seen = Observations(real.reference_points, rain)
        for fault in reference_error if (rain > 0).any() else ():
            seen = fault.apply(seen, rng, rng)
        reference.append(seen.values)
    return replace(real, readings=np.array(readings), reference=np.array(reference))


def _lasting(happens: Bools, could: Bools) -> float:
    """The correlation between two hours at one sensor. Each sensor counts alike."""
    times, hours = (marks.sum(axis=0)[could.sum(axis=0) > 1] for marks in (happens & could, could))
    mean, twice = np.mean(times / hours), np.mean(times * (times - 1) / (hours * (hours - 1)))
    return (twice - mean**2) / (mean * (1 - mean))


def error_figures(record: Record) -> Figures:
    """Totals and logs are of sensor over reference. Depths in the names are those of the reference."""
    known = np.isfinite(record.readings + record.reference)
    seen, rain = (np.where(known, values, np.nan) for values in (record.readings, record.reference))
    missing = np.isnan(record.readings)[np.isfinite(record.reference).all(axis=1)]
    dry = known & ~(record.reference > 0).any(axis=1, keepdims=True)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        totals = np.nansum(rain, axis=0)
        factors = np.where(totals > 5, np.nansum(np.where(rain > 0, seen, 0), axis=0) / totals, np.nan)
        low, middle, high = np.nanquantile(factors, [0.25, 0.5, 0.75])
        ratios = np.where(seen >= WET_MM, seen / (factors * rain), np.nan)
        logs = np.log(np.where(rain > 1, ratios, np.nan))
        logs -= np.nanmean(logs, axis=0)
        figures = {
            "median ratio of totals": middle,
            "spread of their logs": np.log(high / low) / 1.349,
            "share off by 2.5 times": np.sum(abs(np.log(factors / middle)) > np.log(2.5)) / sum(totals > 5),
            # The far tail decides what pooling does to an RMSE.
            "second largest ratio, over the median": np.sort(factors[factors > 0])[-2] / middle,
            "largest excess, mm": np.nanmax(seen - rain),
            "missing": missing.mean(),
            "missing, lasting": _lasting(missing, np.ones_like(missing)),
            "wet in dry hours": np.mean(seen[dry] >= WET_MM),
            "over 1 mm in dry hours": np.mean(seen[dry] > 1),
            "over 10 mm in dry hours": np.mean(seen[dry] > 10),
            "sensors with such a spike": np.mean((dry & (seen > 10)).any(axis=0)),
        }
        for least, most in [(0.1, 0.5), (0.5, 1), (1, 2), (2, 5)]:
            figures[f"misses of {least} to {most} mm"] = np.mean(
                seen[(rain > least) & (rain <= most)] < WET_MM
            )
        one, other = (
            np.where(rain > WET_MM, seen, np.nan).T[pairs]
            for pairs in (record.neighbors, record.neighbors[:, ::-1])
        )
        figures["misses beside 0.3 to 1 mm"] = np.mean(
            one[(other > 0.3) & (other <= 1) & (one >= 0)] < WET_MM
        )
        downpour = (rain > 2) & (np.nanmedian(seen, axis=1, keepdims=True) > 1)
        figures["false zeros"] = np.nanmean(np.sum(downpour & (seen == 0), axis=0) / downpour.sum(axis=0))
        figures["false zeros, lasting"] = _lasting(seen == 0, downpour)
        for name, chosen in [("0.5 to 2 mm", (rain > 0.5) & (rain <= 2)), ("over 3 mm", rain > 3)]:
            one, other = np.where(chosen, ratios, np.nan).T[record.neighbors.T]
            figures[f"neighbors differ at {name}"] = np.nanmean(2 * abs(one - other) / (one + other))
    present, logs = np.isfinite(logs).astype(float), np.nan_to_num(logs)
    products, counts, km = logs.T @ logs, present.T @ present, squareform(pdist(record.reference_points))
    for near, far in [(1, 10), (10, 30), (50, 300)]:
        if (apart := (km > near) & (km <= far)).any():
            figures[f"covariance of logs, {near} to {far} km"] = products[apart].sum() / counts[apart].sum()
    return figures


def place_figures(points: Floats, ends: Floats | None = None) -> Figures:
    """Distances are over those among as many uniform points in the same box."""
    low, high = points.min(axis=0), points.max(axis=0)
    uniform = 0.5 * np.sqrt(np.prod(high - low) / len(points))
    anywhere = low + (high - low) * Grid.regular(40, 40, 1 / 40).points
    tree = KDTree(points)
    figures = {
        "distance to a neighbor": tree.query(points, 2)[0][:, 1].mean() / uniform,
        "distance from anywhere": tree.query(anywhere)[0].mean() / uniform,
    }
    if ends is None:
        return figures
    short, middle, long = np.quantile(np.hypot(*(ends[:, 1] - ends[:, 0]).T), [0.1, 0.5, 0.9])
    masts = ends.reshape(-1, 2)
    users = KDTree(masts).query_ball_point(masts, 0.05, return_length=True)
    return figures | {
        "median length, km": middle,
        "10 % quantile over median": short / middle,
        "90 % quantile over median": long / middle,
        "masts for each link": np.sum(1 / users) / len(ends),
    }


def side_by_side(real: Figures, draw: Callable[[int], Figures], records: int) -> pd.DataFrame:
    """The real figures, and the mean and standard deviation over simulated records of the same size."""
    drawn = pd.DataFrame([draw(seed) for seed in range(records)])
    return pd.DataFrame({"real": real, "simulated": drawn.mean(), "sd": drawn.std()})


def errors(real: Record, sensors: Network, reference: tuple[SharedBias, ...], records: int) -> pd.DataFrame:
    draw = partial(simulated, real, sensors, reference)
    return side_by_side(error_figures(real), lambda seed: error_figures(draw(seed)), records)


def places(points: Floats, ends: Floats | None, sensors: Network, records: int) -> pd.DataFrame:
    """For as many sensors as the real ones, in a box of the same size."""
    width, height = np.ptp(points if ends is None else ends.reshape(-1, 2), axis=0).round().astype(int)
    storm = GriddedStorm(Grid.regular(width, height), np.zeros((height, width)))
    perfect = sensors.replace(count=len(points), error=None, faults=())

    def draw(seed: int) -> Figures:
        seen = perfect.observe(storm, np.random.default_rng(seed))
        return place_figures(seen.points, getattr(seen, "ends", None))

    return side_by_side(place_figures(points, ends), draw, records)


def link_places(data: Path, name: str, sensors: Links, records: int) -> pd.DataFrame:
    ends = _ends(xr.load_dataset(data / "links" / LINK_FILES[name]))[0]
    return places(ends.mean(axis=1), ends, sensors, records)


def radar_days(data: Path) -> Floats:
    """Eleven daily sums of RADOLAN YW on cells of 1 km."""
    with xr.open_dataset(data / "radar_stacks" / "radolan_yw_2018-05.nc", decode_times=False) as stack:
        scans = stack["rainfall_amount"]
        return np.array([np.nansum(scans[day : day + 288], axis=0) for day in range(0, len(scans), 288)])


def satellite_figures(days: Floats, satellite: Satellite, seed: int) -> Figures:
    """Scores against single cells, which stand for gauges. A day is wet from 1 mm."""
    rng, grid = np.random.default_rng(seed), Grid.regular(*days.shape[:0:-1])
    seen = np.array([satellite.observe(GriddedStorm(grid, day), rng) for day in days])
    wet = np.flatnonzero(days.mean(axis=(1, 2)) > 1)
    means = days.mean(axis=(1, 2))
    whole = satellite.replace(wet_days=round(means.sum() ** 2 / np.sum(means**2))).observe(
        GriddedStorm(grid, days.sum(axis=0)), rng
    )

    def correlation(one: Floats, other: Floats) -> float:
        return np.corrcoef(one.ravel(), other.ravel())[0, 1]

    return {
        "ratio of totals": seen.sum() / days.sum(),
        "correlation over all days": correlation(seen, days),
        "correlation within a wet day": float(np.mean([correlation(seen[day], days[day]) for day in wet])),
        "wet days detected": np.mean(seen[days >= 1] >= 1),
        "false alarms": np.mean(days[seen >= 1] < 1),
        "correlation of the sum of the days": correlation(seen.sum(axis=0), days.sum(axis=0)),
        "the same, read at once with wet_days": correlation(whole, days.sum(axis=0)),
    }


def main() -> None:
    warnings.simplefilter("ignore", Fallback)  # Now and then a link is too long for its box.
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public files that the tests use")
    parser.add_argument("--records", type=int, default=10, help="simulated records for each table")
    given = parser.parse_args()
    data, records = given.data, given.records

    def show(title: str, table: pd.DataFrame) -> None:
        print(f"\n{title}\n{table.dropna(how='all').to_string(float_format='{:.3g}'.format)}", flush=True)

    show("Links in Germany, against radar", errors(german_links(data), Links(), RADAR_ALONG_LINKS, records))
    show("Not fitted: Emilia-Romagna, against gauges", errors(italian_links(data), Links(), (), records))
    for name in LINK_FILES:
        show(f"Places of links: {name}", link_places(data, name, Links(), 5 * records))
    stations = amsterdam_stations(data, stride=5)
    show("Stations in Amsterdam", errors(stations, PrivateStations(), RADAR_NEAR_STATIONS, records))
    show("Their places", places(stations.points, None, PrivateStations(), 5 * records))
    show("Satellite", side_by_side({}, partial(satellite_figures, radar_days(data), Satellite()), records))


if __name__ == "__main__":
    main()
