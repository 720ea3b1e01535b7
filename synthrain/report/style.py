"""The look that all figures share."""

import io
import math
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from synthrain.storage import write_atomically
from synthrain.study.experiments.base import OBSERVATIONS
from synthrain.study.experiments.field import ORACLE
from synthrain.study.results.results import Results

WIDTH_INCHES = 10.0

# Okabe and Ito's colors go to the methods that are most often compared, and Tol's to the others. The
# markers help readers who cannot tell the colors apart.
METHOD_LOOKS = {
    "idw": ("#0072B2", "o"),
    "nearest": ("#888888", "o"),
    "ok": ("#009E73", "s"),
    "sk": ("#999933", "s"),
    "soe": ("#44AA99", "v"),
    "doe": ("#882255", ">"),
    "ik": ("#DDCC77", "P"),
    "ick": ("#AA4499", "h"),
    "cbpk": ("#BBCC33", "<"),
    "ecbpk": ("#117733", "<"),
    "radar": ("#E69F00", "^"),
    "mfb": ("#CC79A7", "v"),
    "quantile-match": ("#663333", "^"),
    "conditional-merge": ("#56B4E9", "P"),
    "ked": ("#D55E00", "D"),
    "merge83": ("#225555", "X"),
    "ock": ("#6699CC", "X"),
    "cbpck": ("#CC6677", "d"),
    "blend": ("#332288", "p"),
    "published": ("#0072B2", "o"),
    "exact": ("#D55E00", "s"),
}
# No built-in method has one of these.
_OWN_COLORS = ("#CC0033", "#7744DD", "#A6761D", "#EE3399", "#00AACC", "#555555")
_LEVEL_COLORS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288", "#44AA99", "#888888", "#AA4499"),
)
_MARKERS = "osD^vPX"
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.08,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    # Users' names are text, whatever dollar signs they hold.
    "text.parse_math": False,
    "text.usetex": False,
    "svg.hashsalt": "synthrain",
    "pdf.fonttype": 42,
}

Looks = dict[str, dict[str, Any]]


@contextmanager
def styled() -> Iterator[None]:
    """Draw and save figures within this."""
    with matplotlib.rc_context(_SETTINGS):
        yield


def rendered(figure: Figure, kind: str, dpi: int, **metadata: str | None) -> bytes:
    """The content of a file of that kind: png, svg or pdf."""
    content = io.BytesIO()
    with styled():
        figure.savefig(content, format=kind, dpi=dpi, metadata=metadata)
    return content.getvalue()


def write_png(figure: Figure, path: Path, software: str) -> None:
    """The picture beside a command's result, signed with the name of the command."""
    write_atomically(path, rendered(figure, "png", 130, Software=software))


def keep_plain(texts: Iterable[Text]) -> None:
    """Take no name for a formula, on axes that keep the user's own style and so are not ``styled``."""
    for text in texts:
        # matplotlib itself may set numbers as formulas.
        if "$" in text.get_text() and "mathdefault" not in text.get_text():
            text.set_parse_math(False)


def looks(labels: Mapping[str, str]) -> Looks:
    """A color, marker and label for each series that is no method, such as the values of a swept key."""
    return {
        name: {"color": color, "marker": marker, "label": label}
        for (name, label), color, marker in zip(labels.items(), cycle(_LEVEL_COLORS), cycle(_MARKERS))
    }


def estimator_looks(results: Results) -> Looks:
    """A built-in method has the same color in every report. Its variants have it too, hollow and dashed."""
    kinds, found = results.methods.kinds, {}
    keys = dict.fromkeys(key for scenario in results.manifest.scenarios for key in scenario.estimators)
    spare = zip(cycle(_OWN_COLORS), cycle(_MARKERS))
    for key in keys:
        if key in kinds:
            color, marker = METHOD_LOOKS[kinds[key]]
            alike = sorted((k for k in keys if kinds.get(k) == kinds[key]), key=lambda k: k != kinds[key])
            if variant := alike.index(key):
                marker = (marker + _MARKERS.replace(marker, ""))[(variant - 1) % len(_MARKERS)]
            look = {"markerfacecolor": "white", "linestyle": "--"} if variant else {}
        else:
            color, marker = ("#000000", "*") if key in (OBSERVATIONS, ORACLE) else next(spare)
            look = {"linestyle": ":"} if key == ORACLE else {}
        found[key] = look | {"color": color, "marker": marker, "label": results.methods.label(key)}
    return found


def lettered(figure: Figure) -> Figure:
    """Start the title of each panel with (a), (b) and so on, if there are several."""
    axes = [panel for panel in figure.axes if panel.get_label() != "<colorbar>"]
    for index, panel in enumerate(axes if len(axes) > 1 else ()):
        title = panel.get_title()
        panel.set_title("")
        panel.set_title(f"({ascii_lowercase[index % 26] * (index // 26 + 1)}) {title}".rstrip(), loc="left")
    return figure


def panels(
    count: int,
    *,
    most_columns: int = 3,
    height: float = 2.9,
    new_figure: Callable[..., Figure] = Figure,
    **sharing: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure of the report's width, with that many axes in rows as even as may be."""
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)
    width = WIDTH_INCHES * (0.65 if columns == 1 else 1)
    figure = new_figure(figsize=(width, rows * height + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def legend_below(figure: Figure, entries: Looks) -> None:
    """Outside the axes, where it hides no data."""
    handles = [Line2D([], [], markersize=5, **look) for look in entries.values()]
    labels = [look.get("label", name) for name, look in entries.items()]
    fitting = int(figure.get_figwidth() / (0.7 + 0.066 * max(map(len, labels))))
    columns = max(min(len(labels), fitting), 1)
    figure.set_figheight(figure.get_figheight() + 0.19 * ((len(labels) - 1) // columns))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def wrapped(text: str, width: int = 42) -> str:
    return textwrap.fill(text, width, break_on_hyphens=False)


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label
