"""Which interval each row of a table covers."""

import datetime
import re
from dataclasses import replace

import numpy as np

from estimators.arrays import Floats, Ints
from synthrain.files.gauges.agencies import Known, metar_zone
from synthrain.files.gauges.clocks import Clock, joined, read_clock, to_utc
from synthrain.files.gauges.months import monthly_ends, named_by_columns
from synthrain.files.gauges.names import bound_in
from synthrain.files.gauges.numbers import numbers
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.sheets import DATE
from synthrain.files.gauges.stored import Stored, interval_in
from synthrain.files.gauges.table import Column, Table
from synthrain.files.gauges.time_columns import bound_columns
from synthrain.files.text import fold
from synthrain.files.time.dates import DAY
from synthrain.files.time.intervals import Times, format_interval, known_interval
from synthrain.files.time.stamps import DATES_ASSUMED, are_dates, closed, snapped, spacings
from synthrain.files.time.zones import zone_offset

_ZONE_NAME = re.compile(
    r"(Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)/[\w/+-]+|UTC([-+][\d:]+)?"
)

_BY_STAMPS = {"end": "00:00", "start": "24:00", None: "24:00"}


def read_stamps(
    table: Table,
    columns: list[Column],
    gauges: np.ndarray,
    options: GaugeOptions,
    title: str,
    legend: str,
    known: Known | None,
) -> tuple[Stored, Ints, np.ndarray]:
    """A ``Stored`` that has no rain yet; each row's time in seconds; and the rows of another length."""
    stored = Stored([], None, np.empty((0, 0)), None)
    stored.interval = interval_in(known.interval if known and known.interval else title)
    if not columns:
        table.notes.append("no times: one step")
        return stored, np.zeros(len(table.lines), int), np.zeros(len(table.lines), bool)
    table.notes.append(f"times in {', '.join(repr(column.title) for column in columns)}")
    alike = np.zeros(len(table.lines), bool)
    if named := named_by_columns(columns, options):
        stored.stamps, step = "start", options.step or named[1]
        ends = monthly_ends(
            table, stored, named[0], None, options.replace(interval=format_interval(step), stamps=None)
        )
        if ends is None:
            raise table.error("the rows name months or years, but no day. Add one, or leave out --interval.")
        table.used.discard("--stamps")
        return stored, ends.astype(np.int64), alike
    clock = read_clock(table, joined(columns), options, f"{columns[0].title} {columns[0].below}")
    about = fold(" ; ".join(table.sentences_about(columns)))
    said = re.search(r"(?:time|stamp)[^.;]{0,40}\b(start|begin|end)\w* of", about)
    stored.stamps = bound_in(columns[-1].title) or (said and ("end" if said[1] == "end" else "start"))
    rivals = [c.title for c in table.columns if c.filled and c not in columns and DATE.match(c.filled[0])]
    if rivals and not (columns[0].name.role or stored.stamps or options.time_column):
        table.warnings.append(
            f"{columns[0].title!r} is taken to end each interval, though {rivals[0]!r} also holds times. "
            "Choose with --time-column."
        )
    if (ends := _monthly_ends(table, stored, columns, clock, gauges, options)) is not None:
        return stored, ends.astype(np.int64), alike
    clock, lengths = _lengths(table, columns, clock, gauges, options)
    if not clock.dates_only and _mean_dates(table, columns, clock, stored, options):
        clock = replace(clock, dates_only=True)
    zone = _zone(table, columns, clock, known, legend)
    first_date = clock.seconds[0]
    if clock.dates_only:
        clock = _day_ends(table, stored, clock, options, legend, known)
    elif options.layout != "tips":
        table.used.add("--stamps")
    seconds = to_utc(table, clock, gauges, zone, options)
    if clock.dates_only and np.any(spacings(seconds, gauges) % DAY):
        offset = str(datetime.timezone(datetime.timedelta(seconds=int((clock.seconds - seconds).min()))))
        raise table.error(
            "a change of clocks makes these days unequal. Give one offset for all, such as "
            f"--timezone {offset}."
        )
    if clock.dates_only:
        stored.date_offset = np.timedelta64(int(seconds[0] - first_date) - DAY, "s")
    even = seconds if options.layout == "tips" else evened(table, seconds, gauges)
    if options.cumulative:
        stamps, first = np.unique(even, return_index=True)
        stored.offsets = stamps, (clock.seconds - seconds)[first]
    return stored, even, _of_other_length(table, stored, lengths, options)


def _monthly_ends(
    table: Table,
    stored: Stored,
    columns: list[Column],
    clock: Clock,
    gauges: np.ndarray,
    options: GaugeOptions,
) -> Times | None:
    """As ``monthly_ends``. What the rows say of their own lengths wins over the spacing of their stamps."""
    times, starts = clock.seconds.astype("datetime64[s]"), None
    if columns == bound_columns(table, "end") and (begun := bound_columns(table, "start")):
        first = read_clock(table, joined(begun), options).seconds
        # From 1 to 31 January is all of January.
        is_inclusive = clock.dates_only and (times != times.astype("datetime64[M]")).all()
        starts, times = (
            edges.astype("datetime64[s]") for edges in closed(first, clock.seconds + DAY * is_inclusive)
        )
    elif not options.step and (_lengths(table, columns, clock, gauges, options)[1] < 28 * DAY).any():
        return None
    return monthly_ends(table, stored, times, starts, options)


def evened(table: Table, seconds: Ints, gauges: Ints) -> Ints:
    """The stamps without a logger's jitter."""
    even = snapped(seconds, gauges)
    if moved := np.abs(even - seconds).max():
        most = format_interval(np.timedelta64(moved, "s"))
        table.changed(f"stamps are moved by up to {most}, to make their steps even", even != seconds)
    return even


def _mean_dates(
    table: Table, columns: list[Column], clock: Clock, stored: Stored, options: GaugeOptions
) -> bool:
    """Whether times at midnight stand for dates."""
    if options.day_end and not np.any(clock.seconds % DAY):
        return True
    if (
        not clock.midnights
        or stored.stamps
        or {options.step, stored.interval} - {None, np.timedelta64(DAY, "s")}
    ):
        return False
    # Outside text files a date cannot be stored without a time.
    plain = table.separator is None and len(columns) == 1 and not re.search("time|zeit", columns[0].name.key)
    if not plain and are_dates(clock.seconds) and not (options.stamps or _reading_hours(table)):
        table.warnings.append(DATES_ASSUMED)
    return plain or are_dates(clock.seconds)


def _lengths(
    table: Table, columns: list[Column], clock: Clock, gauges: np.ndarray, options: GaugeOptions
) -> tuple[Clock, Floats]:
    """The seconds that each row says it covers, by its start and end or by a column of periods; else NaN."""
    if columns == bound_columns(table, "end") and (starts := bound_columns(table, "start")):
        begun = read_clock(table, joined(starts), options)
        if (
            clock.dates_only
            and np.all(clock.seconds > begun.seconds)
            and (clock.seconds - begun.seconds).min() == DAY
        ):
            # From the 13th to the 14th is one day, which ends on the 14th whichever hour is given.
            back = day_end_seconds(table, options.day_end or _BY_STAMPS[options.stamps]) // DAY * DAY
            return replace(clock, seconds=clock.seconds - back), (clock.seconds - begun.seconds).astype(float)
        first, last = closed(begun.seconds, clock.seconds)
        lengths = last - first + DAY * clock.dates_only - np.nan_to_num(clock.offsets - begun.offsets)
        if not clock.dates_only and options.interval is None and (np.ptp(lengths) or lengths[0] <= 0):
            raise table.error(
                "the rows cover unlike lengths of time, by their starts and ends. Give the length to "
                "keep with --interval, or split the file.",
                int(np.argmax(lengths != lengths[0])),
                needs=("interval",),
            )
        return replace(clock, seconds=last), lengths
    lengths = np.full(len(table.lines), np.nan)
    if (
        len(columns) == 2
        and columns[1].name.role == "start"
        and (end := table.first("end"))
        and ":" in end.filled[0]
    ):
        first, last = closed(clock.seconds, read_clock(table, joined([columns[0], end]), options).seconds)
        lengths = (last - first - 1) % DAY + 1.0
    if column := table.first("period"):
        unit = re.search(r"(?<![a-z])(min|h\b|hour|day|dapr)", fold(column.title).replace("_", " "))
        counts = numbers(table, column, options)[column.codes]
        gaps = spacings(clock.seconds, gauges)
        if unit or clock.dates_only:
            lengths = counts * {"m": 60, "h": 3600, "d": DAY}[unit[1][0] if unit else "d"]
        elif gaps.size and (counts > 0).any() and gaps.min() / counts[counts > 0].min() in (1, 60, 3600):
            lengths = counts * gaps.min() / counts[counts > 0].min()
        spelt = np.array([known_interval(word) or "NaT" for word in column.words], "timedelta64[s]")
        lengths = np.where(np.isnan(counts), spelt[column.codes] / np.timedelta64(1, "s"), lengths)
    return clock, np.where((lengths >= 1) & (lengths < 1e9), lengths, np.nan)


def _of_other_length(table: Table, stored: Stored, lengths: Floats, options: GaugeOptions) -> np.ndarray:
    """Take the usual length as the interval. The other rows' rain cannot be put into one step."""
    stated = np.isfinite(lengths)
    if not stated.any():
        return stated
    kinds, counts = np.unique(lengths[stated], return_counts=True)
    if not stored.dates_only:
        stored.interval = np.timedelta64(int(kinds[counts.argmax()]), "s")
    interval = options.step or stored.interval
    assert interval is not None
    other = stated & (lengths != interval / np.timedelta64(1, "s"))
    table.changed(f"rows that cover another period than {format_interval(interval)} count as missing", other)
    return other


def _zone(
    table: Table, columns: list[Column], clock: Clock, known: Known | None, legend: str
) -> Column | str | None:
    zone = next((column.name.zone for column in columns if column.name.zone), None)
    # R turns the title GMT-07:00 into GMT.07.00, which is no longer an offset, nor UTC.
    if unsigned := re.search(r"(?i)(gmt|utc)[ ._](?!00)\d\d[:._ ]\d\d", " ".join(c.title for c in columns)):
        zone = unsigned[0]
    named_zones = (
        c for c in table.columns if c.filled and all(_ZONE_NAME.fullmatch(w) for w in c.filled[:9])
    )
    if (column := table.first("zone") or next(named_zones, None)) and zone_offset(zone or "") is None:
        return column.filled[0] if len(column.filled) == 1 and "" in column.words else column
    zone = zone or table.stated("zone")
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
            "weeks or months. Give the time that each covers with --interval, such as 1d or 3mo.",
            needs=("interval",),
        )
    stated = re.search(r"(\d\d)[.:](\d\d) ?(?:UTC)? (?:on the )?(present|same|next|following) day", legend)
    end, why = "24:00", "assumed; else give --day-end"
    if options.day_end or options.stamps:
        end, why = options.day_end or _BY_STAMPS[options.stamps], "as given"
        table.used.add("--day-end" if options.day_end else "--stamps")
    elif hours := _reading_hours(table):
        if len(hours) > 1:
            raise table.error(
                f"by ob_end_ctime the days end at {', '.join(hours[:5])}. Keep one hour with --where, or "
                f"take the usual one for all with --day-end {hours[0]}."
            )
        end, why = hours[0], "as ob_end_ctime states"
    elif stated:
        end, why = f"{int(stated[1]) + 24 * (stated[3] in ('next', 'following')):02}:{stated[2]}", "as stated"
    elif known and known.day_end:
        end, why = known.day_end, f"the present practice of {known.service}"
    since = day_end_seconds(table, end)
    day = "the next day" if since >= DAY else "that day"
    table.notes.append(f"a date's total ends at {since // 3600 % 24:02}:{end[-2:]} on {day} ({why})")
    stored.dates_only, stored.interval = True, np.timedelta64(DAY, "s")
    return replace(clock, seconds=clock.seconds + since)


def day_end_seconds(table: Table, text: str) -> int:
    """The seconds from the start of a date to the end of its total."""
    match = re.fullmatch(r"([0-4]?\d):([0-5]\d)", text)
    if match is None:
        raise table.error(
            f"--day-end {text} is not a time of day. Write it like 08:00, or 32:00 for the next morning."
        )
    return int(match[1]) * 3600 + int(match[2]) * 60


def _reading_hours(table: Table) -> list[str]:
    """When the days end, commonest first, from the Met Office's column that spells 09:00 as 900."""
    column = next((column for column in table.columns if column.name.key == "obendctime"), None)
    if column is None:
        return []
    words = (column.words[code].removesuffix(".0") for code in np.argsort(-np.bincount(column.codes)))
    return [f"{int(word) // 100:02}:{int(word) % 100:02}" for word in words if word.isdecimal()]
