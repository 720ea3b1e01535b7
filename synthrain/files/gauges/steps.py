"""The time step of each gauge: even steps, steps that change, and tips."""

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.errors import InputError
from synthrain.files.gauges.changes import Change, stored_sum
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.stored import HOUR, Stored
from synthrain.files.gauges.table import Table
from synthrain.files.time.intervals import (
    ONE_DAY,
    SECOND,
    Times,
    counted,
    format_interval,
    format_time,
    is_calendar,
    shifted,
)
from synthrain.files.time.period import Period
from synthrain.files.time.stamps import changing_steps, routine, sum_spans
from synthrain.files.time.windows import Anchor, anchor_time, common_interval
from synthrain.files.units import known_units

DAILY_REPORTS = (
    "For daily totals that are read at different hours, name the column of dates alone with --time-column, "
    "and give the usual hour with --day-end, such as 07:00."
)
_MOST_STEPS = 20_000_000


def resample(table: Table, stored: Stored, options: GaugeOptions) -> None:
    """Sum gauges whose step changes to ``accumulate``; drop reports that come between the routine ones."""
    if stored.times is None or stored.rows is None or stored.dates_only or is_calendar(stored.interval):
        return
    seconds, present, given = stored.times.astype(np.int64), stored.rows >= 0, options.step or stored.interval
    if given is not None:
        step, extra = int(given / np.timedelta64(1, "s")), np.zeros_like(present)
        for gauge, rows in enumerate(present.T):
            if (np.diff(seconds[rows]) < step).any() and (usual := routine(seconds[rows], step)) is not None:
                extra[rows, gauge] = ~usual
        if extra.any():
            what = "reports between the routine ones are left out, as they repeat their rain"
            table.changes.append(Change(what, int(extra.sum()), stored=stored_sum(stored.values[extra])))
            stored.rows = np.where(extra, -1, stored.rows)
            stored.values = np.where(extra, np.nan, stored.values)
        return
    if len(seconds) > 1 and present.sum(axis=0).max() == 1:
        raise table.error(
            "each gauge has one value, at different times, so nothing shows how long they cover. "
            f"Give --interval. {DAILY_REPORTS}",
            needs=("interval",),
        )
    lengths = [changing_steps(seconds[rows]) for rows in present.T]
    changing = [name for name, found in zip(stored.ids, lengths, strict=True) if found is not None]
    if not changing or options.cumulative:
        return
    known = np.unique(np.concatenate([found for found in lengths if found is not None]))
    steps = [format_interval(np.timedelta64(length, "s")) for length in known]
    what = f"gauge {changing[0]!r} has steps of {' and '.join(steps)}"
    rates = any(units and units.per is not None for units in [*stored.units, known_units(options.units)])
    if options.accumulate is None or rates or (options.stamps or stored.stamps) == "start":
        raise table.error(
            f"{what}. If each value is the depth since the one before, sum them with --accumulate; "
            "if the longer steps are gaps, give --interval; else split the file where the step changes.",
            needs=("interval",),
        )
    table.warnings.append(
        f"{what}; each value is taken as the depth since the one before (else give --interval)"
    )
    spans = []
    for gauge, (rows, found) in enumerate(zip(present.T, lengths, strict=True)):
        own = np.full(rows.sum(), np.diff(seconds[rows]).min(initial=2**31)) if found is None else found
        spans.append((seconds[rows], own, stored.values[rows, gauge]))
    # Sums over the shortest time that all steps fill are summed further, and judged, like any other steps.
    common = common_interval(
        *(SECOND * length for _, own, _ in spans for length in np.unique(own[own < 2**31]))
    )
    total = options.total
    if total is None or not (ONE_DAY if is_calendar(total) else total) % common:
        total = common
    _sum_up(stored, spans, total, options.anchor)


def sum_tips(
    table: Table, stored: Stored, seconds: Ints, gauges: Ints, depths: Floats, options: GaugeOptions
) -> None:
    """Fill ``stored`` with the sums of each gauge's tips, from its first row to its last."""
    if options.accumulate is None:
        raise table.error(
            "the rows seem to be tips of a bucket, which have no time step. Sum them with --accumulate, "
            "such as 5min. If they are not tips, give the time that each covers with --interval."
        )
    if options.is_total and not (options.start and options.end):
        raise table.error(
            "tips do not show when their total starts and ends. Give --from and --to.", needs=("start", "end")
        )
    line = "each row is taken as a tip, and the time between a gauge's first row and its last as dry"
    (table.notes if options.layout == "tips" else table.warnings).append(f"{line} (--layout tips)")
    total = options.total or options.period.end - options.period.start
    anchor = options.period.end if options.is_total else options.anchor
    stored.tips = True
    table.used -= {"--stamps"}
    rows = [gauges == gauge for gauge in range(len(stored.ids))]
    _sum_up(stored, [(seconds[own], 0 * seconds[own], depths[own]) for own in rows], total, anchor)
    if total > ONE_DAY:
        _doubt_silence(table, stored, [seconds[own].astype("datetime64[s]") for own in rows], options.period)


def _doubt_silence(table: Table, stored: Stored, times: list[Times], period: Period) -> None:
    """Within a long sum, the time before a log starts or after it stops counts as dry, and may not be."""
    assert stored.times is not None and stored.interval is not None
    used, silent = period.holds(stored.times, stored.interval), []
    for name, own, sums in zip(stored.ids, times, stored.values.T, strict=True):
        if (ends := stored.times[used & np.isfinite(sums)]).size:
            start = shifted(ends[0], stored.interval, -1)
            if own.min() - start > ONE_DAY or ends[-1] - own.max() > ONE_DAY:
                silent.append(f"{name!r} has rows from {format_time(own.min())} to {format_time(own.max())}")
    if silent:
        table.warnings.append(
            f"the sums of {counted(len(silent), 'gauge')} reach over a day beyond the rows, and that time "
            f"counts as dry; {silent[0]} UTC. Check that it was at work, or narrow --from and --to."
        )


def _sum_up(
    stored: Stored, spans: list[tuple[Ints, Ints, Floats]], total: np.timedelta64, anchor: Anchor
) -> None:
    if max(np.ptp(ends) for ends, _, _ in spans) / (total / SECOND) > _MOST_STEPS:
        raise InputError(
            f"the gauges span over {_MOST_STEPS:,} steps. Check their dates, or raise --accumulate."
        )
    sums = [
        sum_spans(*gauge, total, anchor_time(0 * HOUR if anchor is None else anchor, total))
        for gauge in spans
    ]
    ends = np.unique(np.concatenate([own for own, _ in sums]))
    stored.values = np.full((len(ends), len(sums)), np.nan)
    for gauge, (own, totals) in enumerate(sums):
        stored.values[np.searchsorted(ends, own), gauge] = totals
    stored.times, stored.rows = ends, None
    stored.interval, stored.stamps, stored.summed = total, "end", True


def by_interval(
    table: Table, stored: Stored, options: GaugeOptions
) -> list[tuple[np.timedelta64 | None, np.ndarray, np.ndarray]]:
    """Each interval with its gauges and its stamps."""
    steps, gauges = (np.arange(size) for size in stored.values.shape)
    given = stored.interval if stored.summed else options.step or stored.interval
    if stored.times is None or len(steps) == 1 or is_calendar(given):
        return [(given, gauges, steps)]
    seconds = stored.times.astype(np.int64)
    # A row that says "missing" shows the time step as well as one with a value does.
    present = np.isfinite(stored.values) if stored.rows is None else stored.rows >= 0
    gaps_of = [np.diff(seconds[present[:, gauge]]) for gauge in gauges]
    shortest = int(np.concatenate(gaps_of).min(initial=np.iinfo(np.int64).max))
    shortest = shortest if any(map(len, gaps_of)) and stored.rows is not None else int(np.diff(seconds).min())
    own = np.full(len(gauges), shortest if given is None else given // np.timedelta64(1, "s"))
    for gauge, gaps in enumerate(gaps_of):
        if given is None and gaps.size and (gaps == gaps.min()).sum() >= 3 and not np.any(gaps % gaps.min()):
            own[gauge] = gaps.min()
        odd = gaps < own[gauge] if given is not None else (gaps % own[gauge] > 0) | _slower(gaps, own[gauge])
        if odd.any():
            step = steps[present[:, gauge]][odd.argmax() + 1]
            gap, usual = (format_interval(np.timedelta64(int(n), "s")) for n in (gaps[odd][0], own[gauge]))
            cure = (
                "If each value covers one length of time and the rest are gaps, give it with --interval; "
                f"if each row is a tip, give --layout tips. {DAILY_REPORTS}"
                if given is None
                else "Their rain would be counted twice. Correct --interval, or choose rows with --where."
            )
            raise table.error(
                f"gauge {stored.ids[gauge]!r} has a step of {gap} before {format_time(stored.times[step])}, "
                f"but its values seem to cover {usual}. {cure}",
                None if stored.rows is None else stored.rows[step, gauge],
                needs=("interval",),
            )
    if len(set(own)) > 1:
        slow = stored.ids[own.argmax()]
        table.warnings.append(
            f"gauges such as {slow!r} have values at longer steps than others, taken as totals over those "
            "steps; if the steps between are missing, give --interval"
        )
    groups = []
    for length in np.unique(own):
        used = present[:, own == length].any(axis=1) | (stored.rows is None and len(set(own)) == 1)
        groups.append((np.timedelta64(int(length), "s"), gauges[own == length], steps[used]))
    return list(groups)


def _slower(gaps: np.ndarray, step: int) -> np.ndarray:
    """Where twelve equal, longer spacings in a row start: a change of step, rather than gaps."""
    starts = np.flatnonzero(np.diff(gaps, prepend=-1))
    found = np.zeros(len(gaps), bool)
    found[starts] = (np.diff(starts, append=len(gaps)) >= 12) & (gaps[starts] > step)
    return found
