"""The table of a pandas DataFrame."""

import unicodedata
from typing import Any

import numpy as np

from synthrain.files.gauges.names import TIME_ROLES, parse_name
from synthrain.files.gauges.sheets import DATE
from synthrain.files.gauges.table import Column, Table


def from_frame(frame: Any, source: str, decimal: str | None = None) -> Table:
    """The table of a DataFrame; an index that is more than row numbers becomes columns."""
    import pandas as pd

    if isinstance(frame.index, pd.PeriodIndex) and frame.index.freqstr.endswith(("h", "min", "s")):
        frame = frame.set_axis(frame.index.start_time).rename_axis("start")
    elif _index_names_gauges(frame):
        frame = frame.rename_axis("id")
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    columns = []
    for position, title in enumerate(frame.columns):
        cells = frame.iloc[:, position]
        if cells.dtype == object:
            cells = cells.map(lambda cell: None if cell is np.ma.masked else cell)
        codes, values = pd.factorize(cells, use_na_sentinel=False)
        words = ["" if pd.isna(value) else as_word(value, decimal) for value in values.array]
        columns.append(Column(str(title[-1] if isinstance(title, tuple) else title), words, codes))
    return Table(source, columns, np.arange(len(frame)), used={"--decimal"})


def as_word(value: object, decimal: str | None) -> str:
    """A cell as text. A number gets the decimal mark with which the text around it will be read."""
    word = unicodedata.normalize("NFC", str(value).strip())
    if decimal == "comma" and isinstance(value, float | np.floating):
        return word.removesuffix(".0").replace(".", ",")
    return word


def _index_names_gauges(frame: Any) -> bool:
    """Whether an index without a name holds ids: words, or numbers where nothing else tells rows apart."""
    roles = {parse_name(str(title)).role for title in frame.columns}
    if any(frame.index.names) or "id" in roles:
        return False
    if frame.index.inferred_type == "string":
        return not any(DATE.match(word) or word[:8].isdigit() for word in frame.index[:20].astype(str))
    if frame.index.inferred_type != "integer" or roles & set(TIME_ROLES):
        return False
    only_numbers = all(dtype.kind in "fiu" for dtype in frame.dtypes)
    return only_numbers and not np.array_equal(frame.index, np.arange(len(frame)))
