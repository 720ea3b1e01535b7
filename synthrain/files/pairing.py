"""Reading gauges and radar together."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.arrays import Floats
from estimators.errors import InputError
from synthrain.files.agreement import disagreements
from synthrain.files.gauges import files_of
from synthrain.files.gauges_and_radar import for_side, read_gauges_and_radar
from synthrain.files.grids.stack import GridStack, IncompleteError, describe_steps
from synthrain.files.grids.turning import clear_of_gauges
from synthrain.files.options import ReadOptions
from synthrain.files.record import Record
from synthrain.files.time.intervals import Times, as_times, format_interval, group_steps, known_interval

if TYPE_CHECKING:
    import xarray as xr

Interval = np.timedelta64 | None


def open_record(gauges: Any, radar: Any = None, **options: Any) -> Record:
    """``gauges`` and, optionally, ``radar`` from files or from pandas and xarray objects, as one ``Record``.

    ``options`` are the fields of ``GaugeOptions`` and ``GridOptions``. With radar, ``units``, ``crs``,
    ``xy_units`` and ``interval`` only fill in what a side leaves open. They, ``variable``, ``stamps``,
    ``cumulative`` and ``max_mm`` also have forms for one side, such as ``radar_units`` and ``gauge_units``,
    which overrule the files.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": ["a", "b"], "x_km": [0, 8], "y_km": [0, 5], "rain": [1.5, 4.0]})
    >>> open_record(table).values
    array([[1.5, 4. ]])
    """
    table, stack, notes, warnings = read_gauges_and_radar(gauges, radar, options)
    pairing_notes, pairing_warnings = list[str](), list[str]()
    record = pair(table, stack, options, pairing_notes, pairing_warnings)
    for lines, key in ((notes, "notes"), (warnings, "warnings")):
        lines += [f"gauges: {for_side('gauge', line) if stack else line}" for line in table.attrs[key]]
    if record.radar is not None:
        notes[:0] = [f"radar: {for_side('radar', line)}" for line in record.radar.notes]
    return replace(record, notes=(*notes, *pairing_notes), _warnings=(*warnings, *pairing_warnings))


def pair(
    table: "xr.Dataset",
    stack: GridStack | None,
    options: Mapping[str, Any],
    notes: list[str],
    warnings: list[str],
) -> Record:
    """Gauges and radar that have been read, on one plane and one interval. Adds to the notes and warnings."""
    from synthrain.files.places.stations import place, plane_of

    stack = clear_of_gauges(stack, table) if stack else stack
    plane = (
        stack.plane
        if stack
        else plane_of(
            table, ReadOptions(crs=options.get("gauge_crs") or options.get("crs")).crs, notes, warnings
        )
    )
    points = place(table, plane)
    placed = np.isfinite(points[:, 0])
    if not placed.any():
        raise InputError("no gauge has coordinates. Give a table of them with --stations.")
    if not placed.all():
        notes.append(f"gauges left out for want of coordinates: {(~placed).sum()}")
    ids, points, values = table["gauge"].values[placed], points[placed], table["rain"].values[:, placed]
    times = as_times(table["time"].values) if "time" in table.coords else None
    interval = known_interval(table.attrs.get("interval", ""))
    if stack is not None:
        if stack.crs is not None and "lon" not in table.coords and "crs" not in table.attrs:
            notes.append("the gauges' x and y are taken to be in the radar's system (--gauge-crs)")
        _check_on_grid(stack, ids, points, warnings)
        summing = ReadOptions(accumulate=options.get("accumulate"), ending=options.get("ending"))
        stack, values, times = _line_up(stack, values, times, interval, summing, notes, warnings)
        warnings += disagreements(stack, points, values, times)
        if times is not None and stack.times is not None:
            values = values[np.isin(times, stack.times)]
        times, interval = stack.times, stack.interval
    notes.append(f"record: {len(ids)} gauges, {describe_steps(len(values), times, interval)}")
    return Record(
        ids=tuple(map(str, ids)),
        points=points,
        values=values,
        times=times,
        interval=interval,
        radar=stack,
        plane=plane,
        files=tuple(dict.fromkeys([*files_of(table), *(stack.files if stack else ())])),
        notes=tuple(notes),
        _warnings=tuple(warnings),
    )


def _check_on_grid(stack: GridStack, ids: Any, points: Floats, warnings: list[str]) -> None:
    off = ~stack.grid.locate(points)[2]
    if off.all():
        extent = "x {:.6g} to {:.6g}, y {:.6g} to {:.6g} km".format
        (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
        raise InputError(
            f"no gauge lies on the radar grid: the gauges span {extent(west, east, south, north)}, the grid "
            f"{extent(*stack.grid.bounds)}. Check --gauge-crs, --radar-crs and --gauge-xy-units, and that x "
            "and y are not swapped."
        )
    if off.any():
        names = ", ".join(ids[off][:5]) + ", ..." * int(off.sum() > 5)
        warnings.append(f"{off.sum()} of {len(ids)} gauges lie off the radar grid, so have no radar: {names}")


def _line_up(
    stack: GridStack,
    values: Floats,
    times: Times | None,
    step: Interval,
    summing: ReadOptions,
    notes: list[str],
    warnings: list[str],
) -> tuple[GridStack, Floats, Times | None]:
    """Radar at the intervals that both sides have, and the gauges at all of theirs."""
    if times is None or stack.times is None:
        return _without_times(stack, values, times, step, summing, notes), values, times
    spans = f"The gauges have {describe_steps(len(times), times, step)}; the radar has {stack.span}"
    if stack.interval is None or step is None:
        unknown = "gauge" if step is None else "radar"
        if len(stack) > 1 or len(times) > 1:
            raise InputError(
                f"nothing says how long a time one {unknown} value covers. {spans}. Give it with "
                f"--{unknown}-interval" + (" or --accumulate." if step is None else ".")
            )
        notes.append("gauges and radar, with one step each, are taken to cover the same length of time")
        stack = replace(stack, interval=step if stack.interval is None else stack.interval)
    elif stack.interval != step:
        total = summing.total
        if total is None:
            total = np.lcm(step.astype(np.int64), stack.interval.astype(np.int64)).astype("timedelta64[s]")
            steps = f"gauges every {format_interval(step)} and radar every {format_interval(stack.interval)}"
            notes.append(f"{steps} are paired as sums over {format_interval(total)} (--accumulate)")
        if total != step:
            anchor = summing.anchor
            if anchor is None and stack.times is not None and stack.interval > step:
                anchor = group_steps(stack.times, stack.interval, total).anchor
            windows = group_steps(times, step, total, anchor)
            times, values = windows.ends, windows.sum(values)
            notes.append(f"gauges: {windows}")
        stack = _summed_like(stack, times, total, spans, warnings)
    assert stack.times is not None
    shared = np.flatnonzero(np.isin(stack.times, times))
    if not shared.size:
        raise InputError(
            f"gauges and radar have no interval in common. {spans}. Check --timezone, --gauge-stamps and "
            "--radar-stamps; rain cannot be moved between intervals that end at different times."
        )
    if (alone := (len(times) - len(shared), len(stack) - len(shared))) != (0, 0):
        notes.append("intervals left out: {} with gauges alone, {} with radar alone".format(*alone))
    return stack[shared], values, times


def _summed_like(
    stack: GridStack, ends: Times, total: np.timedelta64, spans: str, warnings: list[str]
) -> GridStack:
    """The radar summed to intervals that end when the gauges' do."""
    assert stack.times is not None and stack.interval is not None
    if stack.interval == total:
        return stack
    for moved in (
        [stack] if stack.stamps_stated else [stack, replace(stack, times=stack.times + stack.interval)]
    ):
        try:
            summed = moved.summed(total, ends[0]) if len(ends) else None
        except IncompleteError:
            continue
        if summed is not None and np.isin(summed.times, ends).any():  # type: ignore[arg-type]
            if moved is not stack:
                warnings.append(
                    "the radar's stamps are taken to start their steps, since only then does it cover one of "
                    "the gauges' intervals. Confirm this with --radar-stamps start, or refuse it with end."
                )
            return summed
    raise InputError(
        f"gauges and radar have no complete interval of {format_interval(total)} in common. {spans}. "
        "Check --timezone, --gauge-stamps and --radar-stamps, or give a shorter --accumulate."
    )


def _without_times(
    stack: GridStack,
    values: Floats,
    times: Times | None,
    step: Interval,
    summing: ReadOptions,
    notes: list[str],
) -> GridStack:
    if summing.total is not None:
        stack = stack.summed(summing.total, summing.anchor)
    if len(stack) > 1 or len(values) > 1:
        raise InputError(
            f"the {'gauges have' if times is None else 'radar has'} no times, so {len(values)} gauge steps "
            f"cannot be paired with {len(stack)} radar steps. Add times, or give one step of each."
        )
    if step is not None and stack.interval is not None and step != stack.interval:
        raise InputError(
            f"the gauges cover {format_interval(step)}, but the radar {format_interval(stack.interval)}. "
            "Give data for the same interval."
        )
    notes.append("one side has no times; gauges and radar are taken to cover the same interval")
    return replace(
        stack,
        times=times if stack.times is None else stack.times,
        interval=step if stack.interval is None else stack.interval,
    )
