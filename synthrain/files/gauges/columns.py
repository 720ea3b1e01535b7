"""What a table says of a column, and which column names the gauges."""

import re
from collections import Counter

import numpy as np

from synthrain.files.gauges.numbers import is_blank, tidy
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.places import id_key
from synthrain.files.gauges.table import Column, Table, plain_id

# A spreadsheet's mark for text, but not the start of a Dutch name such as 's-Hertogenbosch.
_GUARDED = re.compile(r"=|'(?![st][- ])")


def legend(table: Table, column: Column) -> str:
    """What the preamble says of a column, in lines such as ``RH = hourly precipitation``."""
    lines = table.sentences
    for index, line in enumerate(lines):
        if column.title and re.match(rf"{re.escape(column.title)}(\s*[=:]|\s+\w.* )", line, re.I):
            return " ".join(lines[index : index + 1 + line.endswith("/")])
    return ""


def is_numeric(column: Column) -> bool:
    """Whether it holds any number, so that a column with a few bad cells is refused rather than skipped."""
    words = [word for word in column.words[:50] if not is_blank(word)]
    return not words or any(re.fullmatch(r"[-+<\d.,' ]+([eE][-+]\d+|\w{0,4})|T", tidy(w)) for w in words)


def id_column(table: Table, options: GaugeOptions) -> Column | None:
    return table.named(options.id_column, "--id-column") if options.id_column else table.first("id")


def gauge_ids(table: Table, column: Column | None, places: dict[str, Column]) -> tuple[list[str], np.ndarray]:
    """The ids in the order in which they first appear, and the gauge of each row."""
    if column is None:
        keys = np.unique([c.codes for c in places.values()], axis=1, return_inverse=True)[1].ravel()
        table.notes.append("no column of ids: the gauges are numbered by place")
    else:
        words = [
            re.sub(r"^(\d+)\.0$", r"\1", plain_id(tidy(word) if _GUARDED.match(word) else word))
            for word in column.words
        ]
        if "" in words:
            raise table.error(
                f"{column.title!r} is blank. Name the gauge in every row.", column.row_of(words.index(""))
            )
        names, keys = np.unique(words, return_inverse=True)
        keys, spellings = keys[column.codes], Counter(map(id_key, names.tolist()))
        if alike := [name for name in names.tolist() if spellings[id_key(name)] > 1]:
            table.warnings.append(
                f"names that differ only in spelling count as several gauges: {', '.join(alike[:6])}"
            )
        table.notes.append(f"gauge ids in {column.title!r}")
    distinct, first, gauges = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    ids = [str(n + 1) for n in range(len(order))] if column is None else names[distinct[order]].tolist()
    return ids, np.argsort(order)[gauges]
