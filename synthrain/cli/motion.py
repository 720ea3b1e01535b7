"""The command that fits moving rain to the user's radar scans."""

from pathlib import Path
from typing import Annotated, Any

import typer

from synthrain.cli.reading import COMMON, GRIDS, NO_OPTIONS, counting_steps, reads, tell

_OF_SUMS = ("accumulate", "ending", "min_complete", "advect")
_OF_SCANS = {key: about for key, about in {**COMMON, **GRIDS}.items() if key not in _OF_SUMS}


@reads(_OF_SCANS)
def motion(
    radar: Annotated[
        list[Path], typer.Option(metavar="FILE...", help="Radar scans, at most 30 minutes apart.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A .toml file or a folder for the study. Default: print it."),
    ] = None,
    purpose: Annotated[
        str,
        typer.Option(
            metavar="plain|advected",
            help="Whether the study is about plain or advected sums. The lifetime is fitted to suit them.",
        ),
    ] = "plain",
    min_wet: Annotated[
        float, typer.Option(metavar="FRACTION", help="An hour is used if this part of the grid is wet.")
    ] = 0.05,
    wet_mm: Annotated[
        float, typer.Option(metavar="MM", help="A cell is wet from this depth in the hour.")
    ] = 0.1,
    reading: dict[str, Any] = NO_OPTIONS,
) -> None:
    """Find how your rain moves, and write a study that mimics it.

    \b
    Example:
      synthrain motion --radar radar.nc --out my-rain.toml
    """
    from synthrain.realdata.motion_fit import fit_motion

    with counting_steps() as progress:
        fitted = fit_motion(
            radar,
            out=out,
            purpose=purpose,  # type: ignore[arg-type]
            min_wet=min_wet,
            wet_mm=wet_mm,
            progress=progress,
            **reading,
        )
    found, lifetimes = fitted.statistics, fitted.lifetimes_min
    slow, fast = found.speed_quantiles([0.1, 0.9])
    fading = (
        f"falls to 1/e in about {found.lifetime_min:.0f} minutes"
        if found.lifetime_min < 1000
        else "hardly falls"
    )
    lines = [
        f"Hours used: {found.counts['used']} of {found.counts.total()}. Those with heavy rain count most.",
        f"Speed: {found.speed_kmh:.0f} km/h, and mostly between {slow:.0f} and {fast:.0f}.",
        f"Direction: toward {found.direction_deg:.0f}°, counterclockwise from east.",
        f"The correlation along the motion {fading}.",
        f"The study suits {purpose} sums (--purpose), for which its Gaussian field has a lifetime of "
        f"{lifetimes[purpose]:g} minutes.",
    ]
    if fitted.written:
        tell(fitted.notes)
        print(*lines, f"Wrote {fitted.written}", sep="\n")
    else:
        # As comments, so that all that is printed is a study file.
        tell(f"# {note}" for note in fitted.notes)
        print(fitted.to_toml(), *(f"# {line}" for line in lines), sep="\n")
