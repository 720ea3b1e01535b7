"""A report as a list of sections, and how it becomes one self-contained HTML file."""

import base64
import io
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from synthrain.report.style import lettered, styled
from synthrain.storage import write_atomically

LONG_TABLE = 40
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
        content = io.BytesIO()
        with styled():
            self.figure().savefig(content, format="png", dpi=dpi)
        return content.getvalue()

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


def write_page(page: Page, folder: Path) -> Path:
    """Write ``report.html``, and each figure as SVG and PDF under ``figures``."""
    figures = folder / "figures"
    figures.mkdir(parents=True, exist_ok=True)
    written: list[Path] = []

    def embed(picture: Picture) -> str:
        words = "-".join(re.findall("[a-z0-9]+", picture.caption.lower())[:5])
        stem = figures / f"figure-{len(written) // 2 + 1:02d}-{words}"[:80]
        with styled():
            figure = picture.figure()
            svg, pdf = io.BytesIO(), io.BytesIO()
            figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
            figure.set_layout_engine("none")  # The layout is done, and is most of the cost.
            figure.savefig(pdf, format="pdf", dpi=200, metadata={"CreationDate": None})
        for suffix, buffer in ((".svg", svg), (".pdf", pdf)):
            written.append(stem.with_suffix(suffix))
            write_atomically(written[-1], buffer.getvalue())
        return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()

    environment = Environment(
        loader=PackageLoader("synthrain.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    html = environment.get_template("page.html").render(
        page=page, long=LONG_TABLE, embed=embed, kind=lambda b: type(b).__name__, interval=_INTERVAL.fullmatch
    )
    write_atomically(folder / "report.html", html)
    # An earlier report's figures would pass for this one's. Only those that we listed are ours to remove.
    listing = figures / ".written"
    earlier = listing.read_text().split() if listing.is_file() else []
    for name in {Path(name).name for name in earlier} - {path.name for path in written}:
        (figures / name).unlink(missing_ok=True)
    write_atomically(listing, "\n".join(path.name for path in written))
    return folder / "report.html"
