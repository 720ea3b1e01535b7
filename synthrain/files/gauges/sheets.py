"""Finding the header and the rows of a table among the lines of a text or the rows of a sheet."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, takewhile

import numpy as np

from estimators.errors import InputError
from synthrain.files.errors import GAUGE_FORMATS
from synthrain.files.gauges.changes import Change
from synthrain.files.gauges.names import PLACE_ROLES, TIME_ROLES, mentions_rain, parse_name
from synthrain.files.gauges.numbers import BLANKS, is_trace_mark
from synthrain.files.gauges.table import Row, Table, gather
from synthrain.files.units import known_units

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
SAMPLE = 400
_NUMBER = re.compile(r"[-+−–]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?")
_DEGREES = re.compile(r"(?i)[nsew-]? ?\d[\d.,]* ?([°º].*|[nsew])")
DATE = re.compile(
    r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}|\d\d?\W{0,2}[^\W\d]{3,9}\W{0,2}\d\d|\w{3,9} \d\d?,? \d{4}"
)
_COMMENT = re.compile(r"(#(?!\d+$|N/A$)|%|//)")


@dataclass(frozen=True)
class Head:
    """Where a table starts among the rows, and how much it looks like one."""

    header: int
    body: int
    score: tuple[int, ...] = ()


def read_text_table(text: str, path: str) -> Table:
    """The one table in a text."""
    lines = unicodedata.normalize("NFC", re.sub(r"\x1b\[[\d;]*m|\u200b", "", text)).split("\n")
    sample = lines[:SAMPLE]
    heads = {mark: head for mark in SEPARATORS if (head := find_head(list(split_rows(sample, mark, path))))}
    if not heads:
        raise no_table(path, bool(text.strip()))
    # Spaces also occur within names and cells, so any other separator that gives a table comes first.
    mark = max(heads, key=lambda m: (heads[m].score[0], heads[m].score[1] > 0, m != " ", heads[m].score))
    rows = split_rows(lines, mark, path, is_chosen=True)
    if mark == " ":
        rows = _aligned(list(rows), lines, heads[mark], path)
    return table_of(path, rows, heads[mark], mark)


def no_table(source: str, has_text: bool) -> InputError:
    """The refusal of a file in which no table was found."""
    cause = "no row of column names with rows of numbers under it" if has_text else "it is empty"
    return InputError(
        f"{source}: {cause}. A gauge table starts with a header such as id,lon,lat,time,rain_mm. "
        f"Other formats than these are not supported: {GAUGE_FORMATS}."
    )


def split_rows(lines: list[str], mark: str, source: str, *, is_chosen: bool = False) -> Iterator[Row]:
    """The rows that are not empty, with their cells trimmed."""
    lines_in = (line.replace("\t", " ").strip() if mark == " " else line for line in lines)
    # A lone quotation mark in a comment must not swallow the lines after it.
    safe = ((_closed(line, mark) if line[:1] == "#" else line) + "\n" for line in lines_in)
    reader = csv.reader(safe, delimiter=mark, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            start, last = last + 1, reader.line_num
            # A cell may hold a line break, but not the rows that follow it.
            if (
                is_chosen
                and last > start
                and any(re.search(rf"\n[^\d\n]*\d.*[{mark}]", cell) for cell in cells)
            ):
                raise InputError(f"{source}, line {start}: a quotation runs on into the next rows. Close it.")
            cells = [cell.strip() for cell in cells]
            if mark == " " and cells[:1] == ["#"]:
                cells = ["#" + "".join(cells[1:2]), *cells[2:]]
            if len(cells) > 2 and all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells):
                continue  # the widths and types of the columns of an RDB table, as the USGS writes
            if any(cells) and not (len(cells[0]) > 2 and not "".join(cells).strip("-=_+|: ")):
                yield reader.line_num, cells
    except csv.Error:
        raise InputError(
            f"{source}: a quotation mark before line {reader.line_num} is never closed."
        ) from None


def _closed(line: str, mark: str) -> str:
    """A line as it is, or without its quotation marks if they do not pair up."""
    try:
        next(csv.reader([line], delimiter=mark, skipinitialspace=True, strict=True))
    except csv.Error:
        return line.replace('"', "")
    return line


def _is_data(cells: list[str]) -> bool:
    if _COMMENT.match(cells[0]):
        return False
    roles = {
        parse_name(cell).role
        for cell in takewhile(lambda cell: not DATE.match(cell), cells[:4])
        if cell[:1] > "9"
    }
    # A lone X or Y is a flag or a gauge's name.
    if roles & {*TIME_ROLES, "id", "lon", "lat"} or roles >= {"x", "y"}:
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


def find_head(rows: list[Row]) -> Head | None:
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
            roles |= {"date" for title in titles[1:] if "id" in roles and DATE.match(title)}
            if len(cells[header]) < 2 or (len(titles) < 2 and cells[header][0]):
                continue
            main = bool(roles & {"rain", "value", *TIME_ROLES, *PLACE_ROLES}) or bool(
                DATE.match(cells[body][0])
            )
            fits = width - 1 <= _width(cells[header]) <= len(cells[body]) + 1
            remark = bool(_COMMENT.match(cells[header][0]))
            plain = not remark or (fits and body - header == 1)
            score = (main and max(width, len(cells[body])) > 1, len(roles) > 0, plain, fits or len(roles) > 2)
            found.append(Head(header, body, (*score, (end - body) * width, len(roles), len(titles), -header)))
    best = max(found, key=lambda head: head.score, default=None)
    if best is None:
        return None
    # A text row or a repeated header within the table starts a later run, which must not win.
    same = (head for head in found if cells[head.header] == cells[best.header])
    return min(same, key=lambda head: head.header)


def _aligned(rows: list[Row], lines: list[str], head: Head, source: str) -> Iterator[Row]:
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


def table_of(source: str, rows: Iterable[Row], head: Head, separator: str | None) -> Table:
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
    table.columns, table.lines = gather(titles, _body(table, body, header, titles))
    for line, cells in extras:
        table.notes.append(f"line {line} is read as part of the header")
        if parse_name(cells[0]).role in PLACE_ROLES:
            table.margins[cells[0]] = cells + [""] * len(titles)
            continue
        for index, (column, cell) in enumerate(zip(table.columns, cells, strict=False)):
            if cell and not (column.below and column.name.units):
                table.columns[index] = replace(column, below=cell)
    return table


def _body(table: Table, rows: Iterable[Row], header: list[str], titles: list[str]) -> Iterator[Row]:
    skipped, commented, width = [], [], len(titles)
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
            if cells != header and len(cells) == width and any(map(_NUMBER.fullmatch, cells[1:])):
                commented.append((line, cells))
            else:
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
    if commented:
        change = Change("rows that begin with a comment mark are left out", 0, line=commented[0][0])
        table.left_out.append((change, gather(titles, commented)[0]))
    if skipped:
        table.notes.append(f"{len(skipped)} comments or repeated headers skipped, first in line {skipped[0]}")
