"""The text of every CSV file that synthrain writes, and of the JSON files of its commands."""

import json
import re
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# What a spreadsheet takes for a formula. Apostrophes before it count too, as a reader strips the first.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r\n])")


def csv_text(table: "pd.DataFrame", **options: Any) -> str:
    """CSV in which a spreadsheet takes no text for a formula. ``options`` are those of pandas' ``to_csv``."""
    marked = table.copy()
    for name in table:
        if table[name].dtype.kind == "O":
            # As objects, lest whole numbers among missing ones turn into floats.
            marked[name] = np.array([_marked(cell) for cell in table[name]], dtype=object)
    return str(marked.rename(columns=_marked).to_csv(index=False, lineterminator="\n", **options))


def _marked(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # Before Python 3.13, a lone carriage return is not quoted, and would start a row.
    text = re.sub("\r\n?", "\n", cell)
    return f"'{text}" if _FORMULA.match(text) else text


def json_text(content: Any) -> str:
    """Strict JSON, in which NaN and infinity are null."""
    strict = json.loads(json.dumps(content), parse_constant=lambda _: None)
    return json.dumps(strict, indent=2) + "\n"
