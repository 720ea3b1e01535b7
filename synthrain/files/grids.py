"""Opening gridded rain, whatever its format."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.errors import InputError
from synthrain.files import formats
from synthrain.files.formats.header import Header, stamp, time_in
from synthrain.files.intervals import Times, format_interval, format_time, infer_step
from synthrain.files.options import GridOptions
from synthrain.files.sources import Paths, Source, find_sources
from synthrain.files.stack import GridStack, describe_steps
from synthrain.files.steps import Part, Steps
from synthrain.files.units import EXAMPLES, Units, UnitsNeeded, is_reflectivity, known_units, parse_units

if TYPE_CHECKING:
    import xarray as xr

_HOUR = np.timedelta64(3600, "s")
_SIDECARS = (".prj", ".xml", ".tfw", ".ovr", ".idx", ".md5")


def open_grids(paths: "Paths | xr.Dataset | xr.DataArray", **options: Any) -> GridStack:
    """Gridded rain from files, folders, archives or an xarray object, as a lazy stack in mm per interval.

    ``options`` are the fields of ``GridOptions``.
    """
    return read_stack(paths, GridOptions(**options), prefer=("truth",))


def read_stack(
    paths: Any, options: GridOptions, *, prefer: tuple[str, ...] = (), spare: Mapping[str, Any] | None = None
) -> GridStack:
    """``open_grids``, with ``spare`` options that apply only where the files are silent."""
    from synthrain.files.layout import lay_out

    notes: list[str] = []
    warnings: list[str] = []
    parts: list[Part] = []
    stamps: list[Times | None] = []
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
        notes += [note for note in header.notes if note not in notes]
        warnings += [warning for warning in header.warnings if warning not in warnings]
    options = _where_silent(first, options, spare or {}, notes, warnings)
    with formats.reading(name):
        units = _units(first, options, notes, warnings)
        layout = lay_out(first, options)
    times, order = _times(parts, stamps)
    times, interval = _timing(first, times, units, options, notes, warnings)
    with formats.reading(name):
        factor = units.factor(interval)
    # The world's largest point rainfalls follow 422 mm × hours^0.475.
    ceiling = 422 * (24 * 31 if interval is None else float(interval / _HOUR)) ** 0.475

    what = f"{len(parts)} {first.format} files" if len(parts) > 1 else first.format
    stack = GridStack(
        grid=layout.grid,
        plane=layout.plane,
        times=times,
        interval=interval,
        files=tuple(dict.fromkeys(part.source.origin for part in parts if part.source)),
        notes=(
            what + (f", variable {first.variable}" if first.variable else ""),
            *layout.notes,
            describe_steps(len(order), times, interval),
            *notes,
        ),
        stamps_stated=bool(options.stamps or first.stamps),
        _warnings=(*warnings, *layout.warnings),
        _steps=Steps(parts, layout.order, factor, options.zr, ceiling),
        _members=order[:, None],
    )
    return stack if options.total is None else stack.summed(options.total, options.anchor)


def _headers(
    paths: Any, variable: str | None, prefer: tuple[str, ...], warnings: list[str]
) -> Iterator[tuple[Source | None, Header]]:
    if hasattr(paths, "dims"):
        from synthrain.files.formats.netcdf import describe_object

        yield None, describe_object(paths, variable, prefer)
        return
    if hasattr(paths, "shape"):
        raise InputError("a bare array has no coordinates or units. Wrap it in an xarray.DataArray.")
    kinds = {source: formats.format_of(source) for source in find_sources(paths)}
    others = [s for s, kind in kinds.items() if kind is None and s.path.suffix.lower() not in _SIDECARS]
    if not any(kinds.values()) or any(source.named for source in others):
        culprit = next((f"{source} is" for source in others if source.named), "the files given are")
        raise InputError(f"{culprit} in no grid format that can be read: {formats.NAMES}.")
    if others:
        warnings.append(f"files that are no grids were left out: {len(others)}, such as {others[0]}.")
    for source, kind in kinds.items():
        if kind is None:
            continue
        header = formats.describe(source, kind, variable, prefer)
        if header.times is None and header.count == 1 and (found := time_in(source.path.name)):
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
        "intervals": str(first.interval) != str(other.interval),
        "times, which only one has": (first.times is None) != (other.times is None),
        "kind of time stamp": first.stamps != other.stamps,
    }
    return next((what for what, differs in checks.items() if differs), None)


def _where_silent(
    header: Header, options: GridOptions, spare: Mapping[str, Any], notes: list[str], warnings: list[str]
) -> GridOptions:
    stated = {
        "units": known_units(header.units) or (header.units if is_reflectivity(header.units) else None),
        "crs": header.crs or ("longitude and latitude" if header.xy_units == "degrees" else None),
        "xy_units": header.xy_units in ("m", "km", "degrees") or (header.crs and header.xy_units == "crs"),
        "interval": header.interval is not None or (header.times is not None and header.count > 1),
        "stamps": header.stamps,
    }
    if "units" in spare and stated["units"] and stated["units"] != parse_units(spare["units"]):
        notes.append(f"--units is not applied to the radar, which states {stated['units']} (--radar-units)")
    if "crs" in spare and stated["crs"]:
        notes.append("--crs is not applied to the radar, which states its own (--radar-crs)")
    return options.replace(
        **{k: v for k, v in spare.items() if not stated[k] and getattr(options, k) is None}
    )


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
            raise UnitsNeeded(f"{found}. Give them with --units, such as {EXAMPLES}.")
        notes.append(f"units {stated}, as the file states")
        return stated
    given = parse_units(options.units)
    if stated is not None and stated != given:
        warnings.append(f"--units {options.units} replaces the file's own units, {stated}.")
    notes.append(f"units {given}, as given")
    return given


def _times(parts: list[Part], stamps: list[Times | None]) -> tuple[Times | None, Any]:
    """The stamps in order, and the stored step of each."""
    if stamps[0] is None:
        return None, np.arange(sum(part.count for part in parts))
    times = np.concatenate([some for some in stamps if some is not None])
    order = np.argsort(times, kind="stable")
    if (twice := np.flatnonzero(times[order][1:] == times[order][:-1])).size:
        owners = np.repeat(np.arange(len(parts)), [part.count for part in parts])[order[twice[0] :][:2]]
        where = " and ".join(dict.fromkeys(str(parts[owner].source or "the grid") for owner in owners))
        raise InputError(
            f"the time {format_time(times[order[twice[0]]])} occurs twice, in {where}. Keep one."
        )
    return times[order], order


def _timing(
    header: Header,
    times: Times | None,
    units: Units,
    options: GridOptions,
    notes: list[str],
    warnings: list[str],
) -> tuple[Times | None, np.timedelta64 | None]:
    """The ends of the steps, and their length."""
    interval = header.interval if options.step is None else options.step
    if header.interval is not None and interval != header.interval:
        warnings.append(f"--interval replaces the file's own interval, {format_interval(header.interval)}.")
    if times is not None and len(times) > 1:
        minutes = (times + np.timedelta64(30, "s")).astype("datetime64[m]").astype("datetime64[s]")
        kinds = [len(np.unique(np.diff(stamps))) for stamps in (times, minutes)]
        # Scans start a few seconds early or late.
        if np.diff(times).min() > np.timedelta64(90, "s") and kinds[1] < kinds[0]:
            times = minutes
            notes.append("stamps rounded to the minute")
        if interval is None:
            try:
                interval = infer_step(times)
            except InputError as error:
                if units.per is not None or options.total is not None:
                    raise
                warnings.append(str(error))
        if interval is not None and (np.diff(times) < interval).any():
            warnings.append(
                f"the steps overlap: each covers {format_interval(interval)}, but they come more often."
            )
        elif interval is not None and (gaps := int((times[-1] - times[0]) // interval) + 1 - len(times)):
            notes.append(f"steps absent between the first and the last: {gaps}")
    elif interval is None and (times is not None or header.count == 1):
        interval = options.total if header.cadence is None else header.cadence
        if interval is not None:
            notes.append(f"the one field is taken to cover {format_interval(interval)} (--interval)")
    if units.per is not None and interval is not None and interval != units.per:
        notes.append(f"each rate is held for its step of {format_interval(interval)}")
    if times is not None and (options.stamps or header.stamps) == "start":
        if interval is None:
            raise InputError("stamps that start their steps need the length of a step. Give --interval.")
        notes.append("the stored stamps start their steps, and were moved to the ends")
        times = times + interval
    return times, interval
