"""Which columns of a table give the time, and which interval each row covers."""

import re
from dataclasses import replace

import numpy as np

from synthrain.files.gauges.agencies import Known, metar_zone
from synthrain.files.gauges.names import fold
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.series import Stored, interval_in
from synthrain.files.gauges.sheets import DATE
from synthrain.files.gauges.table import Column, Table
from synthrain.files.gauges.times import DAY, Clock, joined, read_clock, to_utc


def time_columns(table: Table, options: GaugeOptions) -> list[Column]:
    """The columns that spell the time together; none for a table without times."""
    if options.time_column:
        return [table.named(title, "--time-column") for title in options.time_column]
    date, time, hour, minute = (_best(table, role) for role in ("date", "time", "hour", "minute"))
    bounds = [c for c in table.having("end") + table.having("start") if _has_dates(c)]
    if bounds and not (date or time):
        ends = [c for c in table.having(str(bounds[0].name.role)) if ":" in c.filled[0] and not _has_dates(c)]
        return [bounds[0], *ends[:1]]
    clock = [time] if time else [column for column in (hour, hour and minute) if column]
    year, month, day = (table.first(role) for role in ("year", "month", "day"))
    month = month or next((c for c in table.columns if c.title.lower() == "mm" and year and day), None)
    if time and _has_dates(time):
        return [time]
    if date is None and year and month and day:
        return [year, month, day, *clock]
    spare = [c for c in table.columns[:3] if c.name.role in (None, "index", "day") and c.filled]
    date = date or next((c for c in spare if all(DATE.match(word) for word in c.filled[:20])), None)
    if date is None and (part := time or hour or day or month):
        raise table.error(
            f"{part.title!r} gives no full date. Add one, or name its columns with --time-column."
        )
    if date is None:
        return []
    has_clock = any(re.search(r":(?!00)|(?<![:\d])(?!00)\d\d?:|\d{10}", word) for word in date.words)
    return [date] if has_clock else [date, *clock]


def _best(table: Table, role: str) -> Column | None:
    """Of a local time and UTC, the latter."""
    return min(table.having(role), key=lambda column: column.name.zone not in ("utc", "gmt"), default=None)


def _has_dates(column: Column) -> bool:
    return bool(DATE.match(column.filled[0]) or re.match(r"\d{8}|\d{5}\.", column.filled[0]))


def read_stamps(
    table: Table,
    columns: list[Column],
    gauges: np.ndarray,
    options: GaugeOptions,
    title: str,
    legend: str,
    known: Known | None,
) -> tuple[Stored, np.ndarray]:
    """The distinct times, in a ``Stored`` that has no rain yet, and the time of each row among them."""
    stored = Stored([], None, np.empty((0, 0)), None)
    stored.interval = interval_in(known.interval if known and known.interval else title)
    if not columns:
        table.notes.append("no times: one step")
        return stored, np.zeros(len(table.lines), int)
    table.notes.append(f"times in {', '.join(repr(column.title) for column in columns)}")
    clock = read_clock(table, joined(columns), options, f"{columns[0].title} {columns[0].below}")
    if (columns[0].name.role in ("end", "start")) and not clock.dates_only:
        stored.stamps = columns[0].name.role
    elif said := re.search(
        r"(?:time|stamp)[^.;]{0,40}\b(start|begin|end)\w* of", fold(" ; ".join(table.sentences))
    ):
        stored.stamps = "end" if said[1] == "end" else "start"
    starts = [column for column in table.having("start") if _has_dates(column)]
    if stored.stamps == "end" and starts and len(columns) == 1:
        lengths = clock.seconds - read_clock(table, starts[0], options).seconds
        # An end such as 00:59:59 stands for the full hour.
        lengths = np.round(lengths / 60).astype(int) * 60 if lengths.min() >= 59 else lengths
        if np.ptp(lengths) == 0 and lengths[0] > 0:
            stored.interval = np.timedelta64(int(lengths[0]), "s")
        elif options.interval is None:
            raise table.error(
                "the rows cover unlike lengths of time, by their starts and ends. Keep those of one length "
                "with --where, or split the file.",
                int(np.argmax(lengths != lengths[0])),
            )
    zone = _zone(table, columns, clock, known, legend)
    if clock.dates_only:
        clock = _day_ends(table, stored, clock, options, legend, known)
    stored.times, steps = np.unique(to_utc(table, clock, gauges, zone, options), return_inverse=True)
    if clock.dates_only and np.any(np.diff(stored.times).astype(np.int64) % DAY):
        raise table.error(
            "a change of clocks makes these days unequal. Give one offset for all, such as --timezone UTC+1."
        )
    return stored, steps


def _zone(table: Table, columns: list[Column], clock: Clock, known: Known | None, legend: str) -> str | None:
    if (column := table.first("zone")) and len(column.filled) == 1:
        return column.filled[0]
    if column:
        raise table.error(f"{column.title!r} holds several zones. Give --time-column with it as the last.")
    zone = next((column.name.zone for column in columns if column.name.zone), None) or table.stated("zone")
    if known and known.zone:
        return zone or metar_zone(table, clock.seconds) or known.zone
    named = r"\btimes?\b(?: \w+){0,3} \(?((?:utc|gmt)(?: ?[+-]\d[\d:]*)?|local|[cm]es?[tz]|[ecmp][sd]t)\b"
    said = {found for line in table.sentences for found in re.findall(named, fold(line))}
    said |= {"local" for line in table.sentences if re.search(r"local (standard )?time|ortszeit", fold(line))}
    said = said or ({"utc"} if re.search(r"\bUTC?\b", legend) or (known and known.day_end) else set())
    return zone or (said.pop() if len(said) == 1 else " or ".join(sorted(said)) or None)


def _day_ends(
    table: Table, stored: Stored, clock: Clock, options: GaugeOptions, legend: str, known: Known | None
) -> Clock:
    """A bare date names a day; its total is stamped with the time at which that day ends."""
    days = np.unique(clock.seconds) // DAY
    if len(days) > 2 and np.diff(days).min() >= 7 and np.ptp(np.diff(days)) <= 3 and options.interval is None:
        raise table.error(
            f"the dates are {np.diff(days).min()} days or more apart, so the values may be totals of days, "
            "weeks or months. Give the length of time that each covers with --interval, such as 1d."
        )
    stated = re.search(r"(\d\d)[.:](\d\d) ?(?:UTC)? (?:on the )?(present|same|next|following) day", legend)
    end, why = "24:00", "assumed; else give --day-end"
    if options.day_end or options.stamps:
        end, why = options.day_end or ("00:00" if options.stamps == "end" else "24:00"), "as given"
    elif stated:
        end, why = f"{int(stated[1]) + 24 * (stated[3] in ('next', 'following')):02}:{stated[2]}", "as stated"
    elif known and known.day_end:
        end, why = known.day_end, f"the present practice of {known.service}"
    match = re.fullmatch(r"([0-4]?\d):([0-5]\d)", end)
    if match is None:
        raise table.error(f"--day-end {end} is no time. Write it like 08:00, or 32:00 for the next morning.")
    hours = int(match[1])
    day = "the next day" if hours > 23 else "that day"
    table.notes.append(f"a date's total ends at {hours % 24:02}:{match[2]} on {day} ({why})")
    stored.dates_only, stored.interval = True, np.timedelta64(DAY, "s")
    return replace(clock, seconds=clock.seconds + hours * 3600 + int(match[2]) * 60)
