"""A report as a list of sections, and how it becomes one self-contained HTML file."""

import base64
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from synthrain.report.style import lettered, rendered, styled
from synthrain.storage import Contents

LONG_TABLE = 40
_LISTING = "figures/.written"
# A cell that holds a number and then its interval, which is set lighter.
_INTERVAL = re.compile(r"(−?[\d.,]+(?: \S+)?) (\(\S+ to \S+\))")


@dataclass
class Picture:
    caption: str
    draw: Callable[[], Figure]
    """Called as the page is written, in the report's style."""

    def figure(self) -> Figure:
        """The matplotlib figure, with a letter on each panel."""
        with styled():
            return lettered(self.draw())

    def png(self, dpi: int = 100) -> bytes:
        """The figure as the content of a PNG file."""
        return rendered(self.figure(), "png", dpi)

    def _repr_html_(self) -> str:
        source, caption = base64.b64encode(self.png()).decode(), escape(self.caption)
        return f'<p><b>{caption}</b></p><img alt="{caption}" src="data:image/png;base64,{source}">'


@dataclass
class Table:
    """Cells are shown as they are, so format numbers first. A long table is folded away."""

    rows: pd.DataFrame
    caption: str = ""
    folded: bool = False


@dataclass
class Code:
    text: str
    caption: str = ""
    """With a caption, the code is folded away under it."""


@dataclass
class Items:
    """Short paragraphs under a caption, such as references."""

    texts: list[str]
    caption: str
    folded: bool = False


@dataclass
class Statement:
    """A claim with its verdict, or an answer, and the figures behind it."""

    text: str
    verdict: str = ""
    detail: str = ""
    table: Table | None = None


Block = str | Picture | Table | Code | Items | Statement


@dataclass
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)


@dataclass
class Page:
    title: str
    answer: list[str]
    """The sentences that the report opens with."""
    sections: list[Section]


def page_files(page: Page, folder: Path) -> Contents:
    """``report.html``, and each figure as SVG and PDF under ``figures``, in place of an earlier report."""
    drawn: Contents = {}

    def embed(picture: Picture) -> str:
        words = "-".join(re.findall("[a-z0-9]+", picture.caption.lower())[:5])
        stem = folder / "figures" / f"figure-{len(drawn) // 2 + 1:02d}-{words}"[:80]
        figure = picture.figure()
        drawn[stem.with_suffix(".svg")] = svg = rendered(figure, "svg", 150, Date=None)
        figure.set_layout_engine("none")  # The layout is done, and is most of the cost.
        drawn[stem.with_suffix(".pdf")] = rendered(figure, "pdf", 200, CreationDate=None)
        return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()

    environment = Environment(
        loader=PackageLoader("synthrain.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    html = environment.get_template("page.html").render(
        page=page, long=LONG_TABLE, embed=embed, kind=lambda b: type(b).__name__, interval=_INTERVAL.fullmatch
    )
    listing = "\n".join(path.name for path in drawn)
    return without_page(folder) | drawn | {folder / "report.html": html, folder / _LISTING: listing}


def without_page(folder: Path) -> Contents:
    """The files of an earlier report, marked for removal. Only the figures that we listed are ours."""
    listing = folder / _LISTING
    names = listing.read_text().split() if listing.is_file() else []
    figures = [listing.with_name(Path(name).name) for name in names]
    return dict.fromkeys([folder / "report.html", listing, *figures])
