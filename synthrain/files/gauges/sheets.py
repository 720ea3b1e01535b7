"""Finding the header and the rows of a table in a text file or a workbook."""

import csv
import datetime
import io
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from estimators.errors import InputError, unknown_name
from synthrain.files.gauges.names import PLACE_ROLES, TIME_ROLES, mentions_rain, parse_name
from synthrain.files.gauges.numbers import BLANKS, is_trace_mark
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.table import Row, Table, from_frame, gather
from synthrain.files.text import decode, read_bytes
from synthrain.files.units import known_units

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_SAMPLE = 400
_NUMBER = re.compile(r"[-+−–]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?")
_DEGREES = re.compile(r"(?i)[nsew-]? ?\d[\d.,]* ?([°º].*|[nsew])")
DATE = re.compile(
    r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}|\d\d?\W{0,2}[^\W\d]{3,9}\W{0,2}\d\d|\w{3,9} \d\d?,? \d{4}"
)
_COMMENT = re.compile(r"(#(?!\d+$|N/A$)|%|//)")


@dataclass(frozen=True)
class _Head:
    """Where a table starts among the rows, and how much it looks like one."""

    header: int
    body: int
    score: tuple[int, ...]


def read_table(path: str, options: GaugeOptions) -> Table:
    """The one table in a file."""
    raw = read_bytes(path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or a locked Excel workbook. Save it as .xlsx or as CSV.")
    if raw.startswith(b"PK\x03\x04"):
        return _workbook(raw, path, options)
    if raw.startswith(b"PAR1"):
        import pandas as pd

        return from_frame(pd.read_parquet(io.BytesIO(raw)), path)
    text, encoding = decode(raw, path, options.encoding)
    lines = unicodedata.normalize("NFC", re.sub(r"\x1b\[[\d;]*m|\u200b", "", text)).split("\n")
    sample = lines[:_SAMPLE]
    heads = {mark: head for mark in _SEPARATORS if (head := _find_head(list(_split(sample, mark, path))))}
    if not heads:
        raise _no_table(path, bool(text.strip()))
    # Spaces also occur within names and cells, so any other separator that gives a table comes first.
    mark = max(heads, key=lambda m: (heads[m].score[0], heads[m].score[1] > 0, m != " ", heads[m].score))
    rows = _split(lines, mark, path, is_chosen=True)
    if mark == " ":
        rows = _aligned(list(rows), lines, heads[mark], path)
    table = _table(path, rows, heads[mark], mark)
    if not (options.encoding or encoding.startswith(("utf", "cp1252"))):
        table.warnings.append(f"the encoding {encoding} is a guess; if names look wrong, give --encoding")
    table.notes.insert(0, f"{encoding} text separated by {_SEPARATORS[mark]}, {len(table.lines)} rows")
    return table


def _no_table(source: str, has_text: bool) -> InputError:
    cause = "no row of column names with rows of numbers under it" if has_text else "it is empty"
    return InputError(
        f"{source}: {cause}. A gauge table starts with a header such as id,lon,lat,time,rain_mm."
    )


def _split(lines: list[str], mark: str, source: str, *, is_chosen: bool = False) -> Iterator[Row]:
    """The rows that are not empty, with their cells trimmed."""
    lines_in = (line.replace("\t", " ").strip() if mark == " " else line for line in lines)
    # A lone quotation mark in a comment must not swallow the lines after it.
    safe = (line.replace('"', "") + "\n" if line[:1] == "#" else line + "\n" for line in lines_in)
    reader = csv.reader(safe, delimiter=mark, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            start, last = last + 1, reader.line_num
            # A cell may hold a line break, but not the rows that follow it.
            if is_chosen and last > start and any(re.search(rf"\n.*\d.*[{mark}]", cell) for cell in cells):
                raise InputError(f"{source}, line {start}: a quotation runs on into the next rows. Close it.")
            cells = [cell.strip() for cell in cells]
            if mark == " " and cells[:1] == ["#"]:
                cells = ["#" + "".join(cells[1:2]), *cells[2:]]
            if any(cells) and not (len(cells[0]) > 2 and not "".join(cells).strip("-=_+|: ")):
                yield reader.line_num, cells
    except csv.Error:
        raise InputError(
            f"{source}: a quotation mark before line {reader.line_num} is never closed."
        ) from None


def _is_data(cells: list[str]) -> bool:
    if _COMMENT.match(cells[0]):
        return False
    if any(
        parse_name(cell).role in (*TIME_ROLES, "id", *PLACE_ROLES) for cell in cells[:4] if cell[:1] > "9"
    ):
        # Gauge numbers and dates may be the titles of columns; "Station" may also be a gauge's name.
        return sum(map(bool, cells)) > 1 and bool(DATE.match(cells[0]) or _NUMBER.fullmatch(cells[0]))
    return any(_NUMBER.fullmatch(cell) or DATE.match(cell) or _DEGREES.fullmatch(cell) for cell in cells)


def _is_value(cell: str) -> bool:
    """Whether a cell under the header is a reading, however odd, rather than a unit or more of the title."""
    if re.match(r"""[-+−–='"]*\d""", cell):
        return known_units(cell) is None
    # These marks also spell units; a logger's TS is a time stamp.
    return cell.lower() not in ("", "m", "none", "ts") and (is_trace_mark(cell) or cell.lower() in BLANKS)


def _width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _find_head(rows: list[Row]) -> _Head | None:
    """The best of the runs of data rows, each with the best header among the rows just above it."""
    cells = [row for _, row in rows]
    data = [_is_data(row) for row in cells]
    for index in range(len(rows) - 1):
        # pandas leaves the title of an index empty, also where the other titles are gauge numbers.
        if not cells[index][0] and not any(data[:index]) and DATE.match(cells[index + 1][0]):
            data[index] = False
    found = []
    for body in (index for index in range(1, len(rows)) if data[index] and not data[index - 1]):
        end = next((index for index in range(body, len(rows)) if not data[index]), len(rows))
        width = int(np.median([_width(row) for row in cells[body:end]]))
        for header in range(body - 1, -1, -1):
            if data[header]:
                break
            titles = [title for title in cells[header] if title]
            roles = {parse_name(title).role for title in titles} - {None, "index", "other", "total"}
            roles |= {"rain" for title in titles if len(title) < 30 and mentions_rain(title)}
            if len(cells[header]) < 2 or (len(titles) < 2 and cells[header][0]):
                continue
            main = bool(roles & {"rain", "value", *TIME_ROLES, *PLACE_ROLES}) or bool(
                DATE.match(cells[body][0])
            )
            fits = width - 1 <= _width(cells[header]) <= len(cells[body]) + 1
            remark = bool(_COMMENT.match(cells[header][0]))
            plain = not remark or (fits and body - header == 1)
            score = (main and max(width, len(cells[body])) > 1, len(roles) > 0, plain, fits or len(roles) > 2)
            found.append(
                _Head(header, body, (*score, (end - body) * width, len(roles), len(titles), -header))
            )
    best = max(found, key=lambda head: head.score, default=None)
    if best is None:
        return None
    # A text row or a repeated header within the table starts a later run, which must not win.
    same = (head for head in found if cells[head.header] == cells[best.header])
    return min(same, key=lambda head: head.header)


def _aligned(rows: list[Row], lines: list[str], head: _Head, source: str) -> Iterator[Row]:
    """Rows separated by spaces, where cells may be blank or hold spaces themselves."""
    titles: list[str] = []
    for title in rows[head.header][1]:
        titles += [f"{titles.pop()} {title}" if titles and title[:1] in "([" else title]
    yield from (*rows[: head.header], (rows[head.header][0], titles), *rows[head.header + 1 : head.body])
    body = [row for row in rows[head.body :] if _is_data(row[1])]
    texts = [lines[line - 1].expandtabs() for line, _ in body]
    used = np.zeros(max(map(len, texts)) + 1, bool)
    for text in texts:
        used[: len(text)] |= np.array(list(text)) != " "
    spans = np.flatnonzero(np.diff(used, prepend=False)).reshape(-1, 2)
    for line, cells in rows[head.body :]:
        text = lines[line - 1].expandtabs()
        if len(cells) != len(titles) and _is_data(cells):
            if len(spans) == len(titles):
                cells = [text[start:end].strip() for start, end in spans]
            else:
                cells = re.findall(r"\S+ \d\d?:\d\d\S*|[^\s\d]\S*(?: [^\s\d+-]\S*)*|\S+", text)
            if len(cells) != len(titles):
                raise InputError(
                    f"{source}, line {line}: {len(cells)} values stand under {len(titles)} names, and spaces "
                    "do not show which is which. Separate the columns with commas or semicolons."
                )
        yield line, cells


def _table(source: str, rows: Iterable[Row], head: _Head, separator: str | None) -> Table:
    stream = iter(rows)
    top = list(islice(stream, head.body + 1))
    header = top[head.header][1]
    titles = [" ".join(title.split()) for title in (header[0].lstrip("#%/ "), *header[1:])]
    between = [row for row in top[head.header + 1 : head.body] if not _COMMENT.match(row[1][0])]
    # Under a header stand units, or the coordinates of a wide table's gauges, or a gauge with no numbers.
    is_wide = bool(DATE.match(top[-1][1][0]))
    extras = [(line, cells) for line, cells in between if is_wide or not any(map(_is_value, cells[1:]))]
    table = Table(source, [], np.empty(0, int), [cells for _, cells in top[: head.header]], separator)
    table.preamble += [cells for _, cells in top[head.header + 1 : head.body] if _COMMENT.match(cells[0])]
    if separator not in (",", None) and len(top[-1][1]) == len(titles) + 1 and top[-1][1][0] == "1":
        titles.insert(0, "")  # R writes row numbers without a title
    body = chain((row for row in between if row not in extras), top[-1:], stream)
    table.columns, table.lines = gather(titles, _body(table, body, header, len(titles)))
    for line, cells in extras:
        table.notes.append(f"line {line} is read as part of the header")
        if parse_name(cells[0]).role in PLACE_ROLES:
            table.margins[cells[0]] = cells + [""] * len(titles)
            continue
        for index, (column, cell) in enumerate(zip(table.columns, cells, strict=False)):
            if cell and not (column.below and column.name.units):
                table.columns[index] = replace(column, below=cell)
    return table


def _body(table: Table, rows: Iterable[Row], header: list[str], width: int) -> Iterator[Row]:
    skipped = []
    for line, cells in rows:
        first = cells[0]
        remark = not any(cells[1:]) and " " in first and not DATE.match(first)
        if (
            remark
            and len(re.findall(r"[;\t|,] ?-?\d", first)) >= max(width - 2, 2)
            and not _COMMENT.match(first)
        ):
            raise InputError(
                f"{table.source}, line {line}: the row is all one cell. Separate it like the others."
            )
        if remark or cells == header or (first[:1] in "#%/" and _COMMENT.match(first)):
            skipped.append(line)
            if mentions_rain(first):
                table.preamble.append(cells)
        elif any(cells[width:]):
            raise InputError(
                f"{table.source}, line {line}: {_width(cells)} values stand under {width} names. Put "
                "quotation marks around a cell that holds the separator, such as a decimal comma."
            )
        else:
            yield line, cells if len(cells) == width else (cells + [""] * width)[:width]
    if skipped:
        table.notes.append(f"{len(skipped)} comments or repeated headers skipped, first in line {skipped[0]}")


def _workbook(raw: bytes, path: str, options: GaugeOptions) -> Table:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(raw), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)
    except Exception:  # a broken archive fails in many ways
        raise InputError(
            f"{path} is an archive but no xlsx workbook. Unpack it, or save it as xlsx."
        ) from None
    names = [sheet.title for sheet in book.worksheets]
    if options.sheet is not None and options.sheet not in names:
        raise InputError(f"{path}: --sheet: {unknown_name('sheet', options.sheet, names)}")
    tables = {}
    for name in [options.sheet] if options.sheet else [n for n in names if book[n].sheet_state == "visible"]:
        rows = list(_sheet_rows(book[name]))
        if (head := _find_head(rows[:_SAMPLE])) and (head.score[0] or len(names) == 1 or options.sheet):
            tables[name] = rows, head
    if len(tables) > 1:
        raise InputError(f"{path}: the sheets {', '.join(tables)} all hold tables. Choose one with --sheet.")
    if not tables:
        raise _no_table(path, True)
    name, (rows, head) = tables.popitem()
    for cell in chain.from_iterable(formulas[name].iter_rows()):
        stored = book[name][cell.coordinate] if cell.data_type == "f" else None
        if stored is not None and stored.value is None and stored.data_type == "n":
            raise InputError(
                f"{path}: the formula in {cell.coordinate} has no stored result. Open and save the workbook."
            )
    table = _table(path, rows, head, None)
    table.notes.insert(0, f"sheet {name!r} of a workbook, {len(table.lines)} rows")
    return table


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    rows = [[_cell_text(cell) for cell in row] for row in sheet.iter_rows()]
    for block in sheet.merged_cells.ranges:
        for row in rows[block.min_row : block.max_row]:
            row[block.min_col - 1] = rows[block.min_row - 1][block.min_col - 1]
    margin = min((next(i for i, cell in enumerate(row) if cell) for row in rows if any(row)), default=0)
    return ((number, row[margin:]) for number, row in enumerate(rows, 1) if any(row))


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        value = (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0)
        bare = value.time() == datetime.time() and "h" not in cell.number_format.lower()
        return str(value.date() if bare else value)
    if isinstance(value, datetime.timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    return "" if value is None else str(value).strip()
