"""Opening gridded rain, whatever its format."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.arrays import Floats
from estimators.errors import InputError
from synthrain.files.errors import OptionNeeded
from synthrain.files.grids import formats
from synthrain.files.grids.advection import are_instants, plan_advection
from synthrain.files.grids.formats.header import Header
from synthrain.files.grids.series import Series, read_series
from synthrain.files.grids.stack import GridStack
from synthrain.files.grids.steps import Steps
from synthrain.files.grids.timing import settle_bounds, settle_times
from synthrain.files.grids.totals import refuse_running_totals, take_increases
from synthrain.files.options import GridOptions
from synthrain.files.sources import Paths, files_in
from synthrain.files.time.intervals import Times, describe_steps, infer_step, shifted
from synthrain.files.time.months import bounded_step, calendar_step, length_ratios
from synthrain.files.units import (
    EXAMPLES,
    Units,
    is_reflectivity,
    known_units,
    parse_units,
)

if TYPE_CHECKING:
    import xarray as xr

    from synthrain.files.grids.layout import Layout

_HOUR = np.timedelta64(3600, "s")


def open_grids(paths: "Paths | xr.Dataset | xr.DataArray", **options: Any) -> GridStack:
    """Gridded rain from files, folders, archives or an xarray object, as a lazy stack in mm per interval.

    ``paths`` is one of those, or a list of paths. ``options`` are the fields of ``GridOptions``.

    >>> import numpy as np
    >>> np.save("rain.npy", np.full((2, 3), 6.0))
    >>> stack = open_grids("rain.npy", cell_km=2, units="mm/h", interval="30min")
    >>> stack.grid, float(stack[0].max())
    (Grid(3 × 2 cells of 2 × 2 km), 3.0)
    """
    return read_stack(paths, GridOptions(**options), prefer=("truth",))


def read_stack(
    paths: Any,
    options: GridOptions,
    *,
    prefer: tuple[str, ...] = (),
    spare: Mapping[str, Any] | None = None,
    lone: np.timedelta64 | None = None,
) -> GridStack:
    """``open_grids``, with ``spare`` options that apply only where the files are silent.

    ``lone`` is the interval of a single field that states none.
    """
    from synthrain.files.grids.layout import lay_out

    notes: list[str] = []
    warnings: list[str] = []
    series = read_series(paths, options, prefer, notes, warnings)
    header = series.header
    timeless = _apply_bounds(series, options, warnings)
    options = _where_silent(header, series.times, options, spare or {}, notes, warnings)
    with formats.reading(series.name):
        units = _units(header, options, notes, warnings)
        layout = lay_out(header, options)
    if header.cadence is None:
        header.cadence = options.total if lone is None else lone
    series.times, interval = settle_times(
        header, series.times, len(series.order), units, options, notes, warnings
    )
    factors = _factors(series, units, interval)
    steps = Steps(series.parts, layout.order, factors, options.zr, interval, options.max_mm)
    _tell_of_timeless(steps, timeless, notes, warnings)
    _settle_totals(series, steps, units, options.cumulative, layout.grid.size, notes, warnings)
    stack = _as_stack(series, steps, layout, options, notes, warnings)
    if options.advect:
        instants = are_instants(header, units, options, interval)
        advection = plan_advection(steps, stack.grid, series.order, series.times, interval, instants=instants)
        stack = replace(stack, notes=(*stack.notes, advection.note), _advection=advection)
    return stack.as_asked(options)


def _apply_bounds(series: Series, options: GridOptions, warnings: list[str]) -> list[int]:
    """Use the steps' own starts, and keep them only if they mark running totals.

    Returns the stored steps that are left out because they cover no time, as a forecast's first does.
    """
    if series.times is None or series.starts is None or not (lasting := series.starts < series.times).any():
        series.starts = None
        return []
    timeless: list[int] = series.order[~lasting].tolist()
    series.keep(lasting)
    if (months := bounded_step(series.starts, series.times, warnings)) is not None:
        series.header.interval, series.header.stamps, series.header.ends_from_bounds = months, "end", True
        series.times, series.starts = shifted(series.starts, months, 1), None
        return timeless
    if not settle_bounds(series.header, series.name, series.times, series.starts, options, warnings):
        series.starts = None
    return timeless


def _tell_of_timeless(steps: Steps, timeless: list[int], notes: list[str], warnings: list[str]) -> None:
    line = f"fields left out, as they cover no time: {len(timeless)}"
    if mm := sum(steps.mean_mm(step) for step in timeless):
        warnings.append(f"{line}. They hold {mm:.3g} mm on average over the grid.")
    elif timeless:
        notes.append(f"{line}; they hold no rain")


def _factors(series: Series, units: Units, interval: np.timedelta64 | None) -> Floats:
    """For each stored step, the factor to mm."""
    with formats.reading(series.name):
        factors = np.full(sum(part.count for part in series.parts), units.factor(interval))
    if series.times is not None and series.starts is not None:
        # Mean rates since a common start become totals by their own lengths.
        factors[series.order] = [units.factor(length) for length in series.times - series.starts]
    elif series.times is not None:
        factors[series.order] *= length_ratios(series.times, interval, units.per)
    return factors


def _settle_totals(
    series: Series,
    steps: Steps,
    units: Units,
    cumulative: bool | None,
    cells: int,
    notes: list[str],
    warnings: list[str],
) -> None:
    """Take running totals apart if the user says so, and refuse what looks like them if nothing was said."""
    if cumulative:
        if units.per is not None and series.starts is None:
            raise InputError(
                f"{series.name} holds rates in {units}, and rates cannot be running totals. Leave out "
                "--cumulative."
            )
        series.keep(take_increases(series, steps, cells, notes, warnings))
    elif cumulative is None and units.per is None:
        refuse_running_totals(series, steps, cells, warnings)


def _as_stack(
    series: Series,
    steps: Steps,
    layout: "Layout",
    options: GridOptions,
    notes: list[str],
    warnings: list[str],
) -> GridStack:
    header, parts = series.header, series.parts
    what = f"{len(parts)} {header.format} files" if len(parts) > 1 else header.format
    files = (file for part in parts if part.source for file in files_in(part.source.origin))
    return GridStack(
        grid=layout.grid,
        plane=layout.plane,
        times=series.times,
        interval=steps.interval,
        files=tuple(dict.fromkeys(files)),
        notes=(
            what + (f", variable {header.variable}" if header.variable else ""),
            *layout.notes,
            describe_steps(len(series.order), series.times, steps.interval),
            *notes,
        ),
        units_stated=known_units(header.units),
        stamps_stated=bool(options.stamps or header.stamps),
        _warnings=(*warnings, *layout.warnings),
        _steps=steps,
        _members=series.order[:, None],
    )


def _where_silent(
    header: Header,
    times: Times | None,
    options: GridOptions,
    spare: Mapping[str, Any],
    notes: list[str],
    warnings: list[str],
) -> GridOptions:
    stated = {
        "units": known_units(header.units) or (header.units if is_reflectivity(header.units) else None),
        "crs": header.crs or ("longitude and latitude" if header.xy_units == "degrees" else None),
        "xy_units": header.xy_units in ("m", "km", "degrees") or (header.crs and header.xy_units == "crs"),
        "interval": header.interval is not None or (times is not None and _has_step(times)),
        "stamps": header.stamps,
        "max_mm": False,
    }
    if "units" in spare and stated["units"] and stated["units"] != parse_units(spare["units"]):
        warnings.append(f"it states {stated['units']}, which is kept; only --radar-units overrules that.")
    if "crs" in spare and stated["crs"]:
        notes.append("it states its coordinate system, which is kept; only --radar-crs overrules that")
    return options.replace(
        **{k: v for k, v in spare.items() if not stated[k] and getattr(options, k) is None}
    )


def _has_step(times: Times) -> bool:
    try:
        return calendar_step(times) is not None or infer_step(times) is not None
    except InputError:
        return False


def _units(header: Header, options: GridOptions, notes: list[str], warnings: list[str]) -> Units:
    stated = known_units(header.units)
    if is_reflectivity(header.units):
        if options.zr is None:
            raise InputError(
                "it holds radar reflectivity (dBZ), not rain. To convert it, give a and b of a law "
                "Z = a R^b with --zr, such as --zr 200,1.6."
            )
        notes.append("reflectivity turned into mm/h by Z = {:g} R^{:g}".format(*options.zr))
        return Units(1.0, _HOUR)
    if options.zr is not None:
        if stated is not None or options.units is not None:
            raise InputError(f"it holds rain in {options.units or stated}, not reflectivity. Leave out --zr.")
        header.units = "dBZ"
        return _units(header, options, notes, warnings)
    if options.units is None:
        if stated is None:
            found = (
                f"its units, {header.units!r}, are no depth or rate" if header.units else "it states no units"
            )
            raise OptionNeeded(f"{found}. Give them with --units, such as {EXAMPLES}.", "units")
        notes.append(f"units {stated}, as the file states")
        return stated
    given = parse_units(options.units)
    if stated is not None and stated != given:
        warnings.append(f"--units {options.units} replaces the file's own units, {stated}.")
    notes.append(f"units {given}, as given")
    return given
