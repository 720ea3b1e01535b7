"""Opening gridded rain, whatever its format."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.errors import InputError
from synthrain.files.errors import GRID_FORMATS, OptionNeeded
from synthrain.files.grids import formats
from synthrain.files.grids.advection import are_instants, plan_advection
from synthrain.files.grids.formats.header import Header, stamp
from synthrain.files.grids.stack import GridStack
from synthrain.files.grids.steps import Part, Steps
from synthrain.files.grids.timing import order_steps, settle_bounds, settle_times
from synthrain.files.grids.totals import look_cumulative, take_increases
from synthrain.files.options import GridOptions
from synthrain.files.plausibility import running_total
from synthrain.files.sources import SIDE_FILES, Paths, Source, files_in, find_sources
from synthrain.files.time.dates import span_in, time_in
from synthrain.files.time.intervals import Times, describe_steps, infer_step
from synthrain.files.units import (
    EXAMPLES,
    Units,
    is_reflectivity,
    known_units,
    parse_units,
)

if TYPE_CHECKING:
    import xarray as xr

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
    parts: list[Part] = []
    stamps: list[Times | None] = []
    begun: list[Times] = []
    for source, header in _headers(paths, options.variable, prefer, warnings):
        if not parts:
            first, name = header, source or "the grid"
        elif difference := _difference(first, header):
            raise InputError(f"{name} and {source} differ in their {difference}. Read them separately.")
        missing = header.packing.missing + (() if options.nodata is None else (options.nodata,))
        parts.append(
            Part(source, header.read, replace(header.packing, missing=missing), header.count, header.block)
        )
        stamps.append(header.times)
        begun += [] if header.starts is None else [header.starts]
        notes += [note for note in header.notes if note not in notes]
        warnings += [warning for warning in header.warnings if warning not in warnings]
    times, order = order_steps(parts, stamps)
    starts = np.concatenate(begun)[order] if begun else None
    if times is not None and starts is not None and (lasting := starts < times).any():
        # A forecast's first field covers no time.
        times, starts, order = times[lasting], starts[lasting], order[lasting]
        starts = starts if settle_bounds(first, name, times, starts, options, warnings) else None
    else:
        starts = None
    options = _where_silent(first, times, options, spare or {}, notes, warnings)
    with formats.reading(name):
        units = _units(first, options, notes, warnings)
        layout = lay_out(first, options)
    if first.cadence is None:
        first.cadence = options.total if lone is None else lone
    times, interval = settle_times(first, times, len(order), units, options, notes, warnings)
    with formats.reading(name):
        factors = np.full(sum(part.count for part in parts), units.factor(interval))
    if times is not None and starts is not None:
        # Mean rates since a common start become totals by their own lengths.
        factors[order] = [units.factor(length) for length in times - starts]
    steps = Steps(parts, layout.order, factors, options.zr, interval, options.max_mm)
    if options.cumulative:
        if units.per is not None and starts is None:
            raise InputError(
                f"{name} holds rates in {units}, and rates cannot be running totals. Leave out --cumulative."
            )
        kept = take_increases(steps, order, times, starts, layout.grid.size, notes, warnings)
        order, times = order[kept], None if times is None else times[kept]
    elif options.cumulative is None and units.per is None:
        named_so = first.accumulated and first.interval is None
        if look_cumulative(steps, order, times, layout.grid.size, warnings, named_so=named_so):
            raise running_total(name)

    what = f"{len(parts)} {first.format} files" if len(parts) > 1 else first.format
    stack = GridStack(
        grid=layout.grid,
        plane=layout.plane,
        times=times,
        interval=interval,
        files=tuple(
            dict.fromkeys(file for part in parts if part.source for file in files_in(part.source.origin))
        ),
        notes=(
            what + (f", variable {first.variable}" if first.variable else ""),
            *layout.notes,
            describe_steps(len(order), times, interval),
            *notes,
        ),
        units_stated=known_units(first.units),
        stamps_stated=bool(options.stamps or first.stamps),
        _warnings=(*warnings, *layout.warnings),
        _steps=steps,
        _members=order[:, None],
    )
    if options.advect:
        instants = are_instants(first, units, options, interval)
        advection = plan_advection(stack._steps, stack.grid, order, times, interval, instants=instants)
        stack = replace(stack, notes=(*stack.notes, advection.note), _advection=advection)
    return stack.as_asked(options)


def _headers(
    paths: Any, variable: str | None, prefer: tuple[str, ...], warnings: list[str]
) -> Iterator[tuple[Source | None, Header]]:
    if hasattr(paths, "dims") or hasattr(paths, "shape"):
        from synthrain.files.grids.formats.arrays import labelled
        from synthrain.files.grids.formats.netcdf import describe_object

        yield None, describe_object(paths if hasattr(paths, "dims") else labelled(paths), variable, prefer)
        return
    kinds = {source: formats.format_of(source) for source in find_sources(paths)}
    stems = {source.path.with_suffix("") for source, kind in kinds.items() if kind}
    others = [
        source
        for source, kind in kinds.items()
        if kind is None
        and source.path.suffix.lower() not in SIDE_FILES
        and source.path.with_suffix("").with_suffix("") not in stems
    ]
    if not any(kinds.values()) or any(source.named for source in others):
        culprit = next((f"{source} is" for source in others if source.named), "the files given are")
        raise InputError(f"{culprit} in no grid format that is supported: {GRID_FORMATS}.")
    if others:
        warnings.append(f"files that are no grids were left out: {len(others)}, such as {others[0]}.")
    for source, kind in kinds.items():
        if kind is None:
            continue
        header = formats.describe(source, kind, variable, prefer)
        unbounded = header.count == 1 and header.starts is None and header.interval is None
        if unbounded and (span := span_in(source.path.name)):
            header.starts, header.times = map(stamp, span)
            header.notes.append("starts and ends taken from the file names, as UTC")
        elif header.times is None and header.count == 1 and (found := time_in(source.path.name)):
            header.times = stamp(found[0])
            header.notes.append("times taken from the file names, as UTC")
            if not found[1]:
                header.stamps, header.cadence = "start", 24 * _HOUR
                header.notes.append("a date without a time of day names the day that starts then (--stamps)")
        yield source, header


def _difference(first: Header, other: Header) -> str | None:
    def same_axis(one: Any, two: Any) -> bool:
        if one is None or two is None:
            return one is two
        return np.allclose(one, two, rtol=0, atol=0.01 * np.ptp(one) / len(one), equal_nan=True)

    def meaning(header: Header) -> object:
        return known_units(header.units) or header.units

    if first.shape != other.shape or not (same_axis(first.x, other.x) and same_axis(first.y, other.y)):
        return "grids"
    if (
        first.x is None
        and first.lonlat
        and other.lonlat
        and not all(map(same_axis, first.lonlat, other.lonlat))
    ):
        return "grids"
    checks = {
        "coordinate systems": first.crs != other.crs or first.xy_units != other.xy_units,
        f"variables, {first.variable} and {other.variable}": first.variable != other.variable,
        f"units, {first.units} and {other.units}": meaning(first) != meaning(other),
        "intervals": str(first.interval) != str(other.interval)
        or (first.starts is None) != (other.starts is None),
        "times, which only one has": (first.times is None) != (other.times is None),
        "kind of time stamp": first.stamps != other.stamps,
    }
    return next((what for what, differs in checks.items() if differs), None)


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
        warnings.append(f"it states {stated['units']}, so --units is not applied to it; --radar-units is.")
    if "crs" in spare and stated["crs"]:
        notes.append("it states its coordinate system, so --crs is not applied to it (--radar-crs)")
    return options.replace(
        **{k: v for k, v in spare.items() if not stated[k] and getattr(options, k) is None}
    )


def _has_step(times: Times) -> bool:
    try:
        return infer_step(times) is not None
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
