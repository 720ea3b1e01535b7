"""Draws the gallery from the runs. In ``![CAPTION](gallery/RUN.png)``, the caption picks the figure."""

import io
import re
from pathlib import Path

from PIL import Image

from synthrain import Results
from synthrain.storage import write_atomically

# With a palette, a picture takes a fifth of the room in the repository.
_COLORS = 128


def redraw(page: Path, run: str, results: Results) -> None:
    """Does nothing for a run that the page does not show."""
    shown = re.search(rf"!\[(.*)\]\((gallery/{re.escape(run)}\.png)\)", page.read_text(encoding="utf-8"))
    if not shown:
        return
    picture = next((each for each in results.figures() if each.caption.startswith(shown[1])), None)
    if picture is None:
        raise ValueError(
            f"no figure of {run} has a caption that starts with '{shown[1]}'. Correct {page.name}."
        )
    whole, small = Image.open(io.BytesIO(picture.png(dpi=80))), io.BytesIO()
    image = whole.convert("RGB").quantize(_COLORS, Image.Quantize.FASTOCTREE)
    image.save(small, format="png", optimize=True)
    write_atomically(page.parent / shown[2], small.getvalue())
