"""Text formats that are more than a header over rows. Each reader returns None for another format."""

import calendar
import re
from dataclasses import replace

from estimators.errors import InputError
from synthrain.files.gauges.changes import Change
from synthrain.files.gauges.flags import MULTI_DAY
from synthrain.files.gauges.sheets import DATE, Head, read_text_table, split_rows, table_of
from synthrain.files.gauges.table import Row, Table, gather
from synthrain.files.units import known_units

_GHCN_MONTH = re.compile(r"(\w{11})(\d{4})(0[1-9]|1[0-2])(\w{4})((?:[ \d-]{4}\d...){31})")
_GHCN_DAY = re.compile(r"[A-Z]{2}\w{9},\d{8},[A-Z]\w{3},-?\d+,.?,.?,.?,\d{0,4}$", re.M)
# PRCP is the only number in a row that has two decimals.
_GSOD_DAY = re.compile(r"(\w{6})[ ,]+(\d{5})[ ,]+(\d{8})\b.*?[ ,](\d?\d\.\d\d)([A-I]?)(?:[ ,].*)?")
_HOBO_HEADER = re.compile(r'^(?:"?#"?[,;\t])?(?:"?Date"?[ ,;\t])?"?Time, GMT[-+ \d:]*"?([,;\t])', re.M)


def ghcn_daily(text: str, path: str) -> Table | None:
    """A line for each month and element; a day has a value and flags for measurement, quality and source."""
    if not _GHCN_MONTH.match(text[:269].partition("\n")[0].ljust(269)):
        return None
    rows: dict[str, list[Row]] = {"PRCP": [], "MDPR": []}
    for number, line in enumerate(text.split("\n"), 1):
        month = _GHCN_MONTH.fullmatch(line.rstrip().ljust(269))
        if month is None and line.strip():
            raise InputError(
                f"{path}, line {number}: this line is not a monthly record of GHCN-Daily. Fetch the file "
                "again."
            )
        if month and month[4] in rows:
            for day in range(calendar.monthrange(int(month[2]) or 1, int(month[3]))[1]):
                field, date = month[5][8 * day : 8 * day + 8], f"{month[2]}-{month[3]}-{day + 1:02}"
                cells = [month[1], date, field[:5], field[5], field[6]]
                rows[month[4]].append((number, [cell.strip() for cell in cells]))
    if not rows["PRCP"]:
        raise InputError(f"{path} has no lines of PRCP, so this station reports no rain. Leave it out.")
    titles = ["station", "date", "precipitation (0.1 mm)", "m_flag", "q_flag"]
    table = Table(path, *gather(titles, rows["PRCP"]), [["missing value: -9999"]], " ")
    table.notes.append("GHCN-Daily")
    if totals := [int(cells[2]) for _, cells in rows["MDPR"] if cells[2].isdigit()]:
        table.changes.append(Change(MULTI_DAY, len(totals), stored=sum(totals)))
    return table


def ghcn_without_header(text: str, path: str) -> Table | None:
    """GHCN-Daily's files by year and by station, with a row for each day and element."""
    if not _GHCN_DAY.match(text):
        return None
    header = ["ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"]
    rows = split_rows(text.split("\n"), ",", path)
    return table_of(path, [(0, header), *rows], Head(0, 1), ",")


def summary_of_day(text: str, path: str) -> Table | None:
    """NOAA's Global Summary of the Day in its older form, whose counts and flags have no titles."""
    if not re.match(r"STN---[ ,]+WBAN[ ,]+YEARMODA.*PRCP", text):
        return None
    rows: list[Row] = []
    for number, line in enumerate(text.split("\n"), 1):
        if day := _GSOD_DAY.fullmatch(line.strip()):
            rows.append((number, [day[1] + day[2], day[3], day[4], day[5]]))
        elif line.strip() and not line.startswith("STN---"):
            raise InputError(f"{path}, line {number}: this line is not a day of GSOD. Fetch the file again.")
    titles = ["STATION", "YEARMODA", "PRCP (in)", "PRCP_ATTRIBUTES"]
    table = Table(path, *gather(titles, rows), [["missing value: 99.99"]], " ")
    table.notes.append("Global Summary of the Day")
    return table


def badc_csv(text: str, path: str) -> Table | None:
    """BADC-CSV, as of MIDAS Open: lines of ``label,column,values`` (G is the whole file), then the data."""
    start = re.search(r'(?i)\bConventions"?([,;\t])[ "]*G[,;\t "]+BADC-CSV', text[:100])
    data = start and re.search(r'(?im)^"?data[,;\t "]*$', text)
    if not (start and data):
        return None
    head, body = text[: data.start()], re.split(r'(?im)^"?end data', text[data.end() :])[0]
    table = read_text_table("\n" * head.count("\n") + body, path)
    lines = (cells for _, cells in split_rows(head.split("\n"), start[1], path) if len(cells) > 2)
    said = {(label.lower(), about): [value for value in values if value] for label, about, *values in lines}
    if len(place := said.get(("location", "G"), [])) == 2:
        table.preamble += [["latitude", place[0]], ["longitude", place[1]]]
    if name := said.get(("observation_station", "G")):
        table.preamble.append(["station", name[0]])
    for index, column in enumerate(table.columns):
        description, unit = [*said.get(("long_name", column.title), []), "", ""][:2]
        if scale := said.get(("scale_factor", column.title)):
            unit = f"{scale[0]} {unit}"
        if known_units(unit):
            table.columns[index] = replace(column, below=unit)
        table.preamble.append([f"{column.title} = {description}"])
    codes = {code for (label, _), codes in said.items() if label == "missing_value" for code in codes}
    table.preamble += [[f"missing value: {code}"] for code in sorted(codes)]
    table.notes.append("BADC-CSV")
    return table


def hobo_export(text: str, path: str) -> Table | None:
    """A HOBO logger's export, which may list the logger's details to the right of its rows."""
    found = _HOBO_HEADER.search(text[:2000])
    if found is None:
        return None
    rows = list(split_rows(text.split("\n"), found[1], path, is_chosen=True))
    header = next(n for n, (line, _) in enumerate(rows) if line > text.count("\n", 0, found.start()))
    titles = rows[header][1]
    width = next((n for n, title in enumerate(titles) if title in ("", "Details")), len(titles))
    # Digits right after the last column may be what follows a decimal comma, and are refused as such.
    body = [(line, c if "".join(c[width : width + 1]).isdigit() else c[:width]) for line, c in rows[header:]]
    body = [(line, cells) for line, cells in body if any(cells)]
    first = next((n for n, (_, cells) in enumerate(body) if any(map(DATE.match, cells[:2]))), None)
    if first is None:
        return None
    return table_of(path, rows[:header] + body, Head(header, header + first), found[1])


READERS = (ghcn_daily, ghcn_without_header, summary_of_day, badc_csv, hobo_export)
