"""Reading gauges and radar with one set of options, each of which goes where it can be meant."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from estimators.errors import InputError, KeyInputError, unknown_name
from synthrain.files.errors import OptionNeeded, UnknownVariable
from synthrain.files.gauges import GaugeOptions
from synthrain.files.gauges.read import read_table_of_gauges
from synthrain.files.grids.opening import read_stack
from synthrain.files.grids.stack import GridStack
from synthrain.files.options import SUMMING, GridOptions, ReadOptions
from synthrain.files.time.intervals import format_mm, format_time, shifted
from synthrain.files.time.windows import group_steps, overlap
from synthrain.files.units import Units, known_units, parse_units

if TYPE_CHECKING:
    import xarray as xr

SIDED = ("variable", "units", "crs", "xy_units", "interval", "stamps", "cumulative", "max_mm")
Options = dict[str, Any]
T = TypeVar("T")


def split_options(options: Mapping[str, Any]) -> tuple[Options, Options, Options]:
    """The options for gauges, those for radar, and those that may be meant for either."""
    given = {key: value for key, value in options.items() if value is not None}
    known = {*GaugeOptions.model_fields, *GridOptions.model_fields}
    known |= {f"{side}_{key}" for side in ("gauge", "radar") for key in SIDED}
    for key in given.keys() - known:
        raise InputError(unknown_name("option", key, known))
    gauges, radar = (
        {key: value for key, value in given.items() if key in spec.model_fields and key not in SIDED}
        | {key: given[f"{side}_{key}"] for key in SIDED if f"{side}_{key}" in given}
        for side, spec in (("gauge", GaugeOptions), ("radar", GridOptions))
    )
    return gauges, radar, {key: given[key] for key in SIDED if key in given}


def for_side(side: str, line: str) -> str:
    """A message whose advice names the options of one side, as it must when there are two.

    >>> for_side("gauge", "rain assumed to be in mm (else give --units)")
    'rain assumed to be in mm (else give --gauge-units)'
    """
    if re.search("--(gauge|radar)-", line):
        return line  # It tells the forms apart itself.
    names = "|".join(key.replace("_", "-") for key in SIDED)
    return re.sub(rf"--(no-)?({names})\b", rf"--\1{side}-\2", line)


@contextmanager
def _advising_for(side: str) -> Iterator[None]:
    """A refusal that advises an option of both sides also gives its form for the side at fault."""
    try:
        yield
    except InputError as error:
        own = dict.fromkeys(re.findall(rf"--(?:no-)?{side}-[a-z-]+", for_side(side, str(error))))
        if own and not isinstance(error, KeyInputError) and not re.search("--(gauge|radar)-", str(error)):
            whose = "gauges" if side == "gauge" else side
            error.args = (f"{error} For the {whose} alone, write {' or '.join(own)}.",)
        raise


def read_gauges_and_radar(
    gauges: Any, radar: Any, options: Mapping[str, Any], *, leave_total: bool = False
) -> tuple["xr.Dataset", GridStack | None, list[str], list[str]]:
    """The gauges, cut and summed as asked; the radar, as it is stored; notes; and warnings.

    With radar or ``leave_total``, a total is left to the caller, as it can only cover what both sides have.
    """
    for_gauges, for_radar, shared = split_options(options)
    ReadOptions(**shared)
    if gauges is None or (isinstance(gauges, list | tuple) and not gauges):
        raise InputError("there are no gauges. Give their files with --gauges.")
    if radar is None or (isinstance(radar, list | tuple) and not radar):
        for key in for_radar.keys() - for_gauges.keys() | {k for k in SIDED if options.get(f"radar_{k}")}:
            option = f"radar-{key}" if key in SIDED else key
            raise InputError(f"--{option.replace('_', '-')} says how to read radar, but none is given.")
        return read_table_of_gauges(gauges, shared | for_gauges, leave_total=leave_total), None, [], []
    notes: list[str] = []
    warnings: list[str] = []
    variable, unused = shared.pop("variable", None), list[str]()
    summing = ReadOptions(**{key: for_radar.pop(key, None) for key in SUMMING})
    if isinstance(summing.anchor, np.timedelta64):
        for_radar["ending"] = summing.ending  # It also says when the months of a monthly grid end.

    def with_variable(side: str, read: Callable[[Options], T], own: Options) -> T:
        if variable is not None and "variable" not in own:
            try:
                return read(own | {"variable": variable})
            except UnknownVariable:
                if unused:
                    raise
            unused.append(side)
            notes.append(f"--variable is not applied to the {side}, where there is no {variable!r}")
        return read(own)

    cumulative = shared.pop("cumulative", None)
    if cumulative is False:
        for_radar.setdefault("cumulative", False)

    def read_radar(own: Options) -> GridStack:
        try:
            return read_stack(radar, GridOptions(**own), prefer=("radar",), spare=shared, lone=summing.total)
        except OptionNeeded as error:
            if not cumulative or "cumulative" not in error.options:
                raise
        for_radar["cumulative"] = True
        return read_radar(own | {"cumulative": True})

    with _advising_for("radar"):
        stack = with_variable("radar", read_radar, for_radar)
    if summing.total is not None and summing.ending is None and (ending := _ending(stack, summing.total)):
        for_gauges["ending"] = ending
    if cumulative is not None:
        # It is the gauges' unless the radar needed it; then it is theirs only if they need it too.
        (shared if cumulative and for_radar.get("cumulative") else for_gauges).setdefault(
            "cumulative", cumulative
        )
    spare = {key: value for key, value in shared.items() if key not in for_gauges}
    radar_units = known_units(for_radar.get("units")) or stack.units_stated

    def read_table(own: Options) -> "xr.Dataset":
        try:
            return _read_gauges(gauges, own, spare, radar_units, notes, warnings)
        except OptionNeeded as error:
            if "start" not in error.options or stack.times is None or stack.interval is None:
                raise
        # Tips have no steps of their own, so their total is taken over the radar's.
        asked, covered = summing.period, stack.within(summing.period).times
        assert covered is not None
        span = {"start": shifted(covered[0], stack.interval, -1), "end": covered[-1]}
        table = _read_gauges(gauges, own | span, spare, radar_units, notes, warnings)
        wide = {"start": asked.start_text or "1700", "end": asked.end_text or "2200"}
        whole = _read_gauges(gauges, own | wide, spare, radar_units, [], [])
        if (outside_mm := float(whole["rain"].sum() - table["rain"].sum())) > 1e-6:
            warnings.append(
                f"gauges: tips outside the radar's time are left out: {format_mm(outside_mm)} in all."
            )
        return table

    with _advising_for("gauge"):
        table = with_variable("gauges", read_table, for_gauges)
    return table, stack, notes, warnings


def _ending(stack: GridStack, total: np.timedelta64) -> str | None:
    """When sums must end, if the radar's steps do not end on the clock."""
    if stack.times is None or stack.interval is None or overlap(stack.times, stack.interval).any():
        return None
    clock = format_time(group_steps(stack.times[:1], stack.interval, total).anchor)[11:16]
    return None if clock == "00:00" else clock


def _read_gauges(
    gauges: Any,
    own: Options,
    spare: Options,
    radar_units: Units | None,
    notes: list[str],
    warnings: list[str],
) -> "xr.Dataset":
    """Read the gauges as they stand, and again with those shared options that they leave open."""
    used: Options = {key: spare[key] for key in ("stamps", "max_mm") if key in spare}
    while True:
        try:
            table = read_table_of_gauges(gauges, used | own, leave_total=True)
            break
        except OptionNeeded as error:
            asked = [key for key in spare if key not in used and key in error.options]
            if not asked:
                raise
            used[asked[0]] = spare[asked[0]]
    open_ended = {
        "crs": "x" in table.coords and "crs" not in table.attrs,
        "xy_units": "xy_units_assumed" in table.attrs,
        "interval": "interval" not in table.attrs or table.sizes["time"] == 1,
    }
    if "units" in spare and "units" not in used:
        units, stated = parse_units(spare["units"]), table.attrs.get("units_stated")
        if stated is not None and stated != str(units):
            in_vain = radar_units is not None and radar_units != units
            (warnings if in_vain else notes).append(
                f"--units is not applied to the gauges, which state {stated}. To overrule a file, give "
                "--gauge-units or --radar-units."
            )
        elif stated is None and units != Units():
            # Gauges without units are nearly always in mm, so the option is theirs only if not the radar's.
            open_ended["units"] = radar_units not in (None, units)
            side, other = (
                ("gauges", f"radar in {radar_units}") if open_ended["units"] else ("radar", "gauges in mm")
            )
            warnings.append(
                f"--units {spare['units']} is applied to the {side} alone, with the {other}. "
                "Say which is meant with --gauge-units and --radar-units."
            )
    more = {key: spare[key] for key, is_open in open_ended.items() if is_open and key in spare.keys() - used}
    return read_table_of_gauges(gauges, more | used | own, leave_total=True) if more else table
