"""The call that estimates the user's own rain, by any estimator."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators import Grid, InputError
from estimators.base import ESTIMATORS, Support
from estimators.errors import unknown_name
from estimators.methods.kriging import Kriging
from estimators.targets import Targets
from synthrain.files import open_record
from synthrain.files.others.request import Request
from synthrain.files.places.region_files import regions_from_options
from synthrain.files.time.windows import describe_span
from synthrain.plugins.methods import Definition, EstimatorPlugin, as_definition, as_estimator
from synthrain.realdata import sources
from synthrain.realdata.mapping.lasting import NOT_LASTING, USUAL_SHARE, LastingErrors, can_last
from synthrain.realdata.mapping.targets import (
    FarCells,
    cells_without_covariates,
    given_places,
    grid_around,
    placed_regions,
    with_values_at,
)
from synthrain.realdata.outputs import output_path, replacing, warn
from synthrain.scores.stated import LEAST_MEMBERS

if TYPE_CHECKING:
    import xarray as xr

_MEMBERS = 50
# With this many, chance moves the ends of a 90 % interval by under 1 % of the spread.
_MOST_MEMBERS = 100_000


def estimate(
    gauges: Any,
    radar: Any = None,
    *,
    method: Any = None,
    networks: Any = None,
    network_options: Any = None,
    covariates: Any = None,
    covariate_options: Any = None,
    at: Any = None,
    regions: Any = None,
    regions_crs: str | None = None,
    regions_name: str | None = None,
    regions_layer: str | None = None,
    members: int | None = None,
    seed: int = 0,
    lasting_share: float = USUAL_SHARE,
    support: Support = "point",
    climatology: int = 0,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
    **reading: Any,
) -> "xr.Dataset":
    """Estimate the rain of every time step: ``rain``, and ``variance`` if the method gives one.

    ``method`` is a kind, a table with its options, an estimator or a function; by default ``ok``, or with
    radar ``ked``. It learns what it was not given from each step, or from the ``climatology`` wettest steps.
    Estimates lie on the radar's grid, on a grid of ``cell_km`` around the gauges, or ``at`` a table's places.
    A grid has the flag ``far_from_gauges``. ``members`` adds that many equally likely fields, from ``seed``.
    Each member keeps ``lasting_share`` of its error variance from step to step, so that it can be summed.

    With ``regions``, a polygon file or a GeoDataFrame, the result is instead each region's mean ``rain`` in
    mm, and the ``lower`` and ``upper`` ends of its 90 % interval, from 50 members unless you ask for more.
    ``regions_crs``, ``regions_name`` and ``regions_layer`` give their system, column of names and layer.

    With ``out`` (``.nc``; ``.tif`` for a grid; ``.csv`` for places or regions) the steps are streamed to that
    file, with a picture beside it. The Dataset then reads lazily from a NetCDF file, and has only coordinates
    and attributes for the other formats. ``progress`` gets the steps done and their total.
    ``reading`` holds the options of ``open_record``.

    ``networks``, ``covariates`` and their ``network_options`` and ``covariate_options`` are as for
    ``open_record``. The attribute ``explanation`` says how far the method trusts each source.

    ``gauges`` and ``radar`` are files or objects, as for ``open_record``. ``support`` is ``"point"`` for the
    depth at the centre of each cell, or ``"cell"`` for its mean.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": ["a", "b"], "x_km": [0, 8], "y_km": [0, 5], "rain": [1.5, 4.0]})
    >>> estimate(table, method="nearest", at=table[["id", "x_km", "y_km"]])["rain"].values.ravel().tolist()
    [1.5, 4.0]
    """
    import xarray as xr

    from synthrain.files import writing
    from synthrain.realdata.mapping.products import Map, Places, RegionMeans
    from synthrain.realdata.mapping.steps import Run

    if support not in ("point", "cell"):
        raise InputError(unknown_name("support", support, ("point", "cell")))
    if support == "cell" and at is not None:
        raise InputError("places have no cells to take the mean of. Leave out --support or --at.")
    if regions is not None and at is not None:
        raise InputError("one result holds either regions or places. Leave out --regions or --at.")
    if not 0 <= lasting_share <= 1:
        raise InputError(f"--lasting-share is a share from 0 to 1, such as 0.1, not {lasting_share!r}.")
    chosen = as_definition(method or ("ok" if radar is None else "ked"))
    if as_estimator(chosen).uses_radar and radar is None:
        raise InputError(
            "this method needs radar. Give it with --radar, or choose another with --method."
            + sources.covariate_instead(as_estimator(chosen), "covariates")
        )
    count, doubts = _member_count(chosen, members, seed, for_regions=regions is not None)
    suffixes = (".nc", ".tif", ".tiff") if at is None and regions is None else (".nc", ".csv")
    path = None if out is None else output_path(out, "estimate", suffixes)
    suffix = "" if path is None else path.suffix.lower()
    if suffix == ".csv" and members and regions is None:
        raise InputError("a table has no room for members. End --out in .nc.")
    outlines = regions_from_options(regions, regions_crs, regions_name, regions_layer)
    asked = Request.of(networks, network_options, covariates, covariate_options)
    if at is None and (bare := [name for name in asked.columns if name not in asked.grids]):
        raise InputError(
            f"the column {bare[0]} gives values only at the gauges, and a map needs one in each cell. Add a "
            f"grid with --covariate {bare[0]}=FILE, or estimate --at places that have that column."
        )
    record = open_record(gauges, radar, **asked.keywords, **reading)
    warn(told := record.opening_warnings)

    frame, inputs = writing.time_frame(len(record), record.times, record.interval), list(record.files)
    keeps_members = bool(members) and suffix != ".csv"
    if keeps_members:
        about = {"standard_name": "realization", "units": "1"}
        frame.coords["member"] = "member", np.arange(1, count + 1, dtype="i4"), about
    if outlines:
        areas, unplaced = placed_regions(record, outlines, reading.get("cell_km"))
        doubts, inputs = doubts + unplaced, [*inputs, *outlines.files]
        frame.coords["region"] = "region", areas.names, {"long_name": "name of the region"}
        frame.coords["area_km2"] = "region", areas.area_km2.round(6), {"units": "km2", "long_name": "area"}
        far = FarCells(record.points, areas.grid)
        product: Places = RegionMeans(areas.grid, ("region",), "cell", count, far, areas, keeps_members)
    elif at is None:
        grid = record.grid or grid_around(record.points, reading.get("cell_km"))
        dims = writing.add_grid(frame, grid, record.plane)
        product = Map(grid, dims, support, count, FarCells(record.points, grid))
    else:
        points = given_places(record, frame, at, reading)
        record = with_values_at(record, asked, at, frame["gauge"].values.tolist(), points, reading)
        warn(record.opening_warnings, told=told)
        product, told = Places(points, ("gauge",), support, count), record.opening_warnings
        inputs += [Path(at)] if isinstance(at, str | os.PathLike) else []
    product.check()
    if isinstance(product.targets, Grid):
        doubts += cells_without_covariates(record, product.targets)
    if members and len(record) > 1:
        if lasting_share and can_last(as_estimator(chosen)):
            targets = Targets.of(product.targets, product.support)
            product.lasting = LastingErrors(record.points, targets, lasting_share, seed)
        elif keeps_members:
            doubts.append(NOT_LASTING)
    if reading.get("accumulate") == "total" and record.times is not None and record.interval is not None:
        frame.attrs["period"] = describe_span(record.times, record.interval)
    warn(doubts)
    told, variables = (*told, *doubts), product.variables
    run = Run(record, chosen, product, climatology, seed, doubts, progress)
    if path is None:
        run.into(writing.to_memory(frame, variables), frame)
        warn(frame.attrs["warnings"].splitlines(), told=told)
        return frame

    paths = {"rain": path, "picture": path.with_suffix(".png")}
    if suffix.startswith(".tif"):
        paths |= {name: path.with_suffix(f".{name}{path.suffix}") for name in list(variables)[1:]}
    with replacing(paths, "estimate", inputs) as partial:
        if suffix == ".nc":
            run.into(writing.to_netcdf(partial["rain"], frame, variables), frame)
        elif suffix == ".csv":
            run.into(writing.to_csv(partial["rain"], frame, product.columns), frame)
        else:
            assert isinstance(product.targets, Grid)
            run.into(writing.to_geotiff(partial, frame, variables, product.targets, record.plane), frame)
        run.draw(partial["picture"])
    warn(frame.attrs["warnings"].splitlines(), told=told)
    result = xr.open_dataset(path, engine="netcdf4", decode_coords="all") if suffix == ".nc" else frame
    # It opens again when values are asked for; until then, the same call can replace the file.
    result.close()
    result.encoding["written"] = [written for written in paths.values() if written.exists()]
    return result


def _member_count(
    method: Definition, asked: int | None, seed: int, *, for_regions: bool
) -> tuple[int, list[str]]:
    """The members to draw, and a warning if the regions' intervals are lacking or doubtful."""
    for flag, number in {"--members": asked or 0, "--seed": seed}.items():
        if isinstance(number, bool) or not isinstance(number, int | np.integer) or number < 0:
            raise InputError(f"{flag} must be a whole number of 0 or more, not {number!r}.")
    if asked and asked > _MOST_MEMBERS:
        raise InputError(
            f"--members is limited to {_MOST_MEMBERS:,}, and a few hundred mostly do. Give fewer."
        )
    if for_regions and asked and asked < LEAST_MEMBERS:
        raise InputError(f"a 90 % interval needs at least {LEAST_MEMBERS} members. Raise --members.")
    count = _MEMBERS * for_regions if asked is None else asked
    if count and for_regions and isinstance(method, Kriging) and method.can_sample:
        return count, [
            "plain kriging draws negative depths in dry places, and setting them to 0 adds rain, so in "
            "patchy rain its intervals for regions often lie too high. Use --method blend."
        ]
    # A user's method may bring members with its estimate.
    if not count or as_estimator(method).can_sample or (asked and isinstance(method, EstimatorPlugin)):
        return count, []
    able = ", ".join(kind for kind, cls in ESTIMATORS.classes().items() if cls().can_sample)
    if asked:
        raise InputError(f"this method cannot draw members. Give --method one that can: {able}.")
    return 0, [f"this method draws no members, so the means may lack intervals. Those that do: {able}"]
