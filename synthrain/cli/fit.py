"""The command that fits the band/cell model to the user's rain."""

from pathlib import Path
from typing import Annotated, Any

import typer

from synthrain.cli.reading import NO_OPTIONS, Radar, reads, tell


@reads()
def fit(
    gauges: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", help="Gauge tables. Without them, no depths are fitted."),
    ] = None,
    radar: Radar = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A .json or .csv file, or a folder for both and a picture."),
    ] = None,
    cell_radius_km: Annotated[
        float | None,
        typer.Option(
            metavar="KM", help="The radius of a rain cell. Default: estimated, if the radar shows it."
        ),
    ] = None,
    bands: Annotated[str, typer.Option(metavar="disc|ellipse", help="The shape of the bands.")] = "disc",
    method: Annotated[
        str,
        typer.Option(
            metavar="exact|published",
            help="Whether to match the exact moments, or those of Krajewski and Smith (1989).",
        ),
    ] = "exact",
    mask: Annotated[
        str,
        typer.Option(
            metavar="cell|center", help="Whether a dry radar cell is dry all over, or only at its center."
        ),
    ] = "cell",
    dry_mm: Annotated[float, typer.Option(metavar="MM", help="A radar cell is dry up to this depth.")] = 0.0,
    min_wet: Annotated[
        float, typer.Option(metavar="FRACTION", help="A step is a storm if this part of the grid is wet.")
    ] = 0.01,
    max_lag_km: Annotated[
        float | None, typer.Option(metavar="KM", help="The longest distance fitted. Default: half the grid.")
    ] = None,
    intervals: Annotated[
        str, typer.Option(metavar="delta|bootstrap", help="How the confidence intervals are computed.")
    ] = "delta",
    block: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="How many successive storms count as one independent sample. Default: those of 12 hours.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the bootstrap.")] = 0,
    reading: dict[str, Any] = NO_OPTIONS,
) -> None:
    """Fit the band/cell model to your rain, or find that it does not suit.

    \b
    Example:
      synthrain fit --gauges gauges.csv --radar radar.nc --accumulate 1h --out fit
    """
    from synthrain import realdata
    from synthrain.cli.terminal import show_table

    table = realdata.fit(
        gauges or None,
        radar or None,
        out=out,
        cell_radius_km=cell_radius_km,
        bands=bands,
        method=method,
        mask=mask,
        dry_mm=dry_mm,
        min_wet=min_wet,
        max_lag_km=max_lag_km,
        intervals=intervals,
        block=block,
        seed=seed,
        **reading,
    )
    about = table.attrs
    tell(about["notes"])
    shown = table.drop(columns="se")
    shown.loc["index of variability"] = [about["index"], *about["index_interval"]]
    shown = shown.map("{:.4g}".format).replace("nan", "-")
    shown = shown.rename(index={name: f"{name} (per km²)" for name in ("band_rate", "cell_rate")})
    show_table(shown.rename(columns={"low": "95 % from", "high": "to"}).reset_index())
    print(*about["cautions"], about["verdict"], sep="\n")
    if about["written"]:
        print(f"Wrote {', '.join(about['written'])}")
