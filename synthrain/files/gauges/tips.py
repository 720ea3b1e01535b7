"""Logs with a row for each tip of a bucket, or with a count of the tips."""

import re

import numpy as np

from estimators.arrays import Floats, Ints
from synthrain.files.gauges.changes import Change
from synthrain.files.gauges.columns import is_numeric
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.table import Column, Table
from synthrain.files.plausibility import NEVER_FALLS, running_total
from synthrain.files.time.stamps import spacings

_COUNT = re.compile(r"(rain)?(events?|tips?|counts?|tipcount)(units)?")


def look_like_tips(seconds: Ints, gauges: Ints, depths: Floats) -> bool:
    """Whether rows come at any time, or several at one time, and all hold one depth."""
    if len(np.unique(depths[depths > 0])) != 1:
        return False
    gaps = spacings(seconds, gauges)
    if gaps.min(initial=3600) >= 3600:
        return False
    counts = np.unique(gaps, return_counts=True)[1]
    repeats = len(gaps) + len(np.unique(gauges)) < len(seconds)
    uneven = len(counts) >= 2 if repeats else len(counts) >= 3 and 2 * counts.max() <= len(gaps)
    # A log may open and close with a dry row.
    return bool(uneven and (depths > 0).sum() >= max(4, len(depths) - 2 * (gauges.max() + 1)))


def tip_column(table: Table, options: GaugeOptions) -> Column:
    """The column that counts the tips; or, if there is none, a new one with a tip in each row."""
    if options.variable is not None:
        return table.named(options.variable, "--variable")
    numeric = [column for column in table.columns if column.filled and is_numeric(column)]
    counts = [c for c in numeric if _COUNT.fullmatch(c.name.key) or c.name.role == "rain"]
    if len(counts) > 1:
        titles = ", ".join(repr(column.title) for column in counts)
        raise table.error(f"the tips may be counted in {titles}. Choose with --variable.")
    if counts:
        return counts[0]
    if doubtful := [column.title for column in numeric if {"", "0"} & set(column.words)]:
        table.warnings.append(
            f"every row counts as a tip; --variable can name a count, such as {doubtful[0]!r}"
        )
    table.columns.append(Column("tips", ["1"], np.zeros(len(table.lines), int)))
    return table.columns[-1]


def refuse_counts(table: Table, columns: list[Column], options: GaugeOptions) -> None:
    """Tips that are counted cannot be summed as if they were mm."""
    for column in columns:
        if _COUNT.fullmatch(column.name.key) and not (options.tip_mm or options.units or column.name.units):
            raise table.error(f"{column.title!r} counts tips. Give the depth of one with --tip-mm.")


def tip_depths(table: Table, values: Floats, seconds: Ints, gauges: Ints, options: GaugeOptions) -> Floats:
    """What each row of a log adds: in mm if ``tip_mm`` is given, and otherwise in the stored unit."""
    added = values.copy()
    for gauge in np.unique(gauges):
        rows = np.flatnonzero((gauges == gauge) & np.isfinite(values))
        rows = rows[np.lexsort((values[rows], seconds[rows]))]
        if rows.size and _is_running(table, values[rows], options):
            added[rows] = _increases(table, values[rows])
    if options.tip_mm is None:
        return added
    tips = _in_tips(table, added, options.tip_mm)
    if options.variable is None and np.any(tips[values > 0] != 1):
        table.warnings.append(
            f"a column is taken to count the tips, and gives {np.nansum(tips):g} in {len(tips)} rows. "
            "Confirm this by naming it with --variable."
        )
    return tips * options.tip_mm


def _in_tips(table: Table, added: Floats, tip_mm: float) -> Floats:
    """Whole tips, also from a logger that multiplies its count by a depth in mm or in inches."""
    sizes = np.unique(added[added > 0])
    if not np.any(sizes % 1):
        return added
    for unit in [sizes[0]] if len(sizes) == 1 else [tip_mm, tip_mm / 25.4, sizes[0]]:
        if np.allclose(sizes / unit, np.round(sizes / unit), rtol=0.01):
            return np.round(added / float(unit))
    raise table.error(
        f"amounts such as {sizes[0]:g} and {sizes[-1]:g} are no whole numbers of tips. If they are depths, "
        "give --layout tips in place of --tip-mm; else name the count with --variable."
    )


def _is_running(table: Table, values: Floats, options: GaugeOptions) -> bool:
    """Whether values in the order of time count on, as 1, 2, 3 do, rather than each stand for itself."""
    if options.cumulative is not None:
        return options.cumulative
    change = np.diff(values)
    rises, falls = (change > 0).sum(), (change < 0).sum()
    # Counts of single rows fall about as often as they rise, and a counter only when it is reset.
    if not rises or 2 * falls >= rises:
        return False
    if options.tip_mm and rises >= 2 and 4 * falls <= rises:
        return True
    if options.tip_mm and values.max() <= 1 and rises == 1:  # a mark for each tip, after rows without
        return False
    if options.tip_mm or rises >= 4:
        raise running_total(table.source)
    if rises >= 2 and not falls:
        table.warnings.append(NEVER_FALLS)
    return False


def _increases(table: Table, own: Floats) -> Floats:
    """The rise at each of one gauge's rows. A counter that falls has started again from zero."""
    rises = np.diff(own).round(9)
    added = np.where(rises < 0, own[1:], rises)
    if (fell := rises < 0).any():
        what = "a running count that falls is taken to start again from zero"
        table.changes.append(Change(what, int(fell.sum())))
    table.notes.append("the tips are the increases of a running count")
    # The first row is a tip too if the logger writes a row for each; what it counted before is not placed.
    tip = added[added > 0].min(initial=np.inf)
    each_a_tip = added.size > 0 and (added == tip).mean() > 0.5
    return np.r_[min(own[0], tip) if each_a_tip else 0.0, added]
