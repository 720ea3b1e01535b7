"""The formats of gauge tables, told apart by their content: text, workbooks and Parquet."""

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from itertools import chain
from typing import Any

from estimators.errors import InputError, unknown_name
from synthrain.files.gauges.frames import as_word, from_frame
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.products import READERS
from synthrain.files.gauges.sheets import (
    DATE,
    SAMPLE,
    SEPARATORS,
    find_head,
    no_table,
    read_text_table,
    table_of,
)
from synthrain.files.gauges.table import Row, Table
from synthrain.files.text import decode, is_guessed, read_bytes


def read_table(path: str, options: GaugeOptions) -> Table:
    """The one table in a file."""
    raw = read_bytes(path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or a locked Excel workbook. Save it as .xlsx or as CSV.")
    if raw.startswith(b"PK\x03\x04"):
        return _workbook(raw, path, options)
    if raw.startswith(b"PAR1"):
        import pandas as pd

        try:
            return from_frame(pd.read_parquet(io.BytesIO(raw)), path, options.decimal)
        except (OSError, ValueError, LookupError, TypeError, NotImplementedError) as error:
            raise InputError(f"{path} cannot be read as Parquet ({error}). Check that it is whole.") from None
    text, encoding = decode(raw, path, options.encoding)
    table = next(filter(None, (read(text, path) for read in READERS)), None)
    if table is None:
        if options.tip_mm and not re.search(r"[,;\t|]", text.rstrip().rpartition("\n")[2]):
            text = "time,tip\n" + "".join(
                f"{line},1\n" for line in text.split("\n") if re.match(r"\W*\d", line) or DATE.match(line)
            )
        table = read_text_table(text, path)
    table.used |= {"--encoding", "--decimal"}
    if not options.encoding and is_guessed(raw, encoding):
        table.warnings.append(f"the encoding {encoding} is a guess; if names look wrong, give --encoding")
    table.notes.insert(
        0, f"{encoding} text separated by {SEPARATORS[str(table.separator)]}, {len(table.lines)} rows"
    )
    return table


def _workbook(raw: bytes, path: str, options: GaugeOptions) -> Table:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(raw), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)
    except Exception:  # a broken archive fails in many ways
        raise InputError(
            f"{path} is an archive of several files, not an xlsx workbook. Unpack it, or save it as xlsx."
        ) from None
    names = [sheet.title for sheet in book.worksheets]
    if options.sheet is not None and options.sheet not in names:
        raise InputError(f"{path}: --sheet: {unknown_name('sheet', options.sheet, names)}")
    tables = {}
    for name in [options.sheet] if options.sheet else [n for n in names if book[n].sheet_state == "visible"]:
        rows = list(_sheet_rows(book[name], options.decimal))
        if (head := find_head(rows[:SAMPLE])) and (head.score[0] or len(names) == 1 or options.sheet):
            tables[name] = rows, head
    if len(tables) > 1:
        raise InputError(f"{path}: the sheets {', '.join(tables)} all hold tables. Choose one with --sheet.")
    if not tables:
        raise no_table(path, True)
    name, (rows, head) = tables.popitem()
    for cell in chain.from_iterable(formulas[name].iter_rows()):
        stored = book[name][cell.coordinate] if cell.data_type == "f" else None
        if stored is not None and stored.value is None and stored.data_type == "n":
            raise InputError(
                f"{path}: the formula in {cell.coordinate} has no stored result. Open and save the workbook."
            )
    table = table_of(path, rows, head, None)
    table.used |= {"--sheet", "--decimal"}
    table.notes.insert(0, f"sheet {name!r} of a workbook, {len(table.lines)} rows")
    return table


def _sheet_rows(sheet: Any, decimal: str | None) -> Iterator[Row]:
    rows = [[_cell_text(cell, decimal) for cell in row] for row in sheet.iter_rows()]
    for block in sheet.merged_cells.ranges:
        for row in rows[block.min_row : block.max_row]:
            row[block.min_col - 1] = rows[block.min_row - 1][block.min_col - 1]
    margin = min((next(i for i, cell in enumerate(row) if cell) for row in rows if any(row)), default=0)
    return ((number, row[margin:]) for number, row in enumerate(rows, 1) if any(row))


def _cell_text(cell: Any, decimal: str | None) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        value = (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0)
        bare = value.time() == datetime.time() and "h" not in cell.number_format.lower()
        return str(value.date() if bare else value)
    if isinstance(value, datetime.timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    return "" if value is None else as_word(value, decimal)
