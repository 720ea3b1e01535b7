"""The commands that run a study, copy one, and rebuild its report."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from synthrain.cli.reading import COMMON, GRIDS, NO_OPTIONS, reads

StudyArgument = Annotated[
    str, typer.Argument(help="A bundled study's name (see `synthrain list`), or a TOML file.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the study. May be repeated."),
]


@reads(COMMON, GRIDS)
def run(
    study: StudyArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Results folder. Default: results/STUDY.")
    ] = None,
    replicates: Annotated[int | None, typer.Option(help="The number of storms in each scenario.")] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of all random numbers.")] = None,
    until_decided: Annotated[
        bool,
        typer.Option("--until-decided", help="Add replicates wherever a claim, or else the winner, is open."),
    ] = False,
    budget: Annotated[
        str | None, typer.Option(metavar="TIME", help="End --until-decided after this long, such as 30min.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Processes to use. Default: all cores.")] = None,
    truth: Annotated[
        list[Path] | None, typer.Option(metavar="FILE...", help="Replay these radar files as truth.")
    ] = None,
    settings: Settings = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    redo: Annotated[
        list[str] | None, typer.Option(metavar="METHOD", help="Compute this method's stored replicates anew.")
    ] = None,
    reading: dict[str, Any] = NO_OPTIONS,
) -> None:
    """Run a study, or resume it where it stopped.

    \b
    Examples:
      synthrain run first-look --set gauges.count=50 --out results/sparse
      synthrain run seo-1998 --until-decided --budget 30min
      synthrain run seo-1998 --truth radar.nc --accumulate 1h
    """
    from synthrain import api
    from synthrain.cli.terminal import show_results
    from synthrain.study.tables import parse_setting

    folder = out or Path("results") / (Path(study).stem + ("-replay" if truth else ""))
    try:
        results = api.run(
            study,
            out=folder,
            replicates=replicates,
            seed=seed,
            until_decided=until_decided or None,
            budget=budget,
            changes=dict(map(parse_setting, settings or [])),
            truth=truth,
            reading=reading,
            workers=workers,
            scheduler=scheduler,
            redo=redo or (),
        )
    except KeyboardInterrupt:
        print("Stopped. Finished replicates are kept; run the same command to resume.", file=sys.stderr)
        raise typer.Exit(130) from None
    show_results(results)
    if results.summary["value"].isna().all():
        raise typer.Exit(1)


def new(
    study: StudyArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write it. Default: STUDY.toml.")
    ] = None,
) -> None:
    """Copy a bundled study, to edit.

    \b
    Example:
      synthrain new first-look --out my-study.toml
    """
    from estimators import InputError
    from synthrain.storage import write_atomically
    from synthrain.study.definition.bundled import find_study

    source = find_study(study)
    target = out or Path(source.name)
    if target.exists() or target.is_symlink():
        raise InputError(f"{target} exists. Choose another name with --out.")
    write_atomically(target, source.read_bytes())
    print(f"Wrote {target}. Edit it, then: synthrain run {target}")


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]) -> None:
    """Rebuild the summary and report from stored results.

    \b
    Example:
      synthrain report results/first-look
    """
    from synthrain import api
    from synthrain.cli.terminal import show_results

    show_results(api.load(folder, report=True))
