"""Covariates from a fixed grid, from a column of the stations, or from both."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.covariates import Covariate
from estimators.errors import InputError, unknown_name
from synthrain.files.gauges import GaugeOptions
from synthrain.files.gauges.attributes import read_attribute
from synthrain.files.gauges_and_radar import split_options
from synthrain.files.options import GridOptions
from synthrain.files.others.fixed_grid import read_fixed_grid, without_codes
from synthrain.files.others.request import Request, advised, naming
from synthrain.files.record import Record, amended
from synthrain.files.time.intervals import counted


def gauge_options(reading: Mapping[str, Any]) -> GaugeOptions:
    """Those of the keywords of ``open_record`` that say how to find the stations in the gauges' files."""
    own, _, shared = split_options(reading)
    return GaugeOptions(**{key: value for key, value in (shared | own).items() if key != "stations"})


def with_covariate(
    record: Record, name: str, asked: Request, gauges: Any, reading: Mapping[str, Any]
) -> Record:
    """The record with one more covariate."""
    notes, warnings, files = list[str](), list[str](), []
    covariate: Any = asked.grids.get(name)
    if covariate is not None and not isinstance(covariate, Covariate):
        with naming("covariate", name):
            options = GridOptions(**asked.options[name])
            fixed = read_fixed_grid(covariate, name, options, notes, warnings, record.plane)
            covariate, files = fixed.on(record, notes, warnings), fixed.files
            if np.isnan(covariate.at(record.points)).all():
                raise InputError("its grid has no value at any gauge. Check the file, --crs and --xy-units.")
        notes, warnings = (
            [advised(line, "covariate", name) for line in lines] for lines in (notes, warnings)
        )
    if name in asked.columns:
        own, titles = read_attribute(
            name, record.ids, gauges, reading.get("stations"), gauge_options(reading)
        )
        if own is None:
            raise InputError(
                f"--covariate: {unknown_name('column', name, titles)} "
                f"For a grid, write --covariate {name}=FILE."
            )
        if np.isnan(own := without_codes(own, warnings)).all():
            raise InputError(
                f"--covariate: no gauge has a value of {name!r}. Fill it in, or give a grid instead."
            )
        notes.append(f"{np.isfinite(own).sum():,} of {len(own):,} gauges have a value of their own")
        if covariate is None:
            covariate = Covariate(points=record.points, values=own)
        else:
            of_cells = covariate.at(record.points)
            warnings += _mismatch(own, of_cells)
            covariate = covariate.replace(points=record.points, values=np.where(np.isnan(own), of_cells, own))
    values = covariate.at(record.points)
    if (lacking := np.isnan(values)).any():
        names = ", ".join(np.array(record.ids)[lacking][:5])
        warnings.append(f"it has no value at {lacking.sum():,} of {len(values):,} gauges, such as {names}.")
    if not lacking.all():
        notes.append(f"from {np.nanmin(values):.6g} to {np.nanmax(values):.6g} at the gauges")
    record = amended(record, f"covariate {name}", notes, warnings, files)
    return replace(record, covariates={**record.covariates, name: covariate})


def _mismatch(own: Floats, of_cells: Floats) -> list[str]:
    """Feet beside metres would put a step between each gauge and the cells around it."""
    both = np.isfinite(own + of_cells)
    if both.sum() < 3 or np.median(np.abs(own - of_cells)[both]) <= min(
        own[both].std(), of_cells[both].std()
    ):
        return []
    return [
        f"the gauges' own values, with a median of {np.median(own[both]):.4g}, are far from those of their "
        f"cells, with {np.median(of_cells[both]):.4g}. Check that both have the same unit, or give only one."
    ]


def with_own_values(
    record: Record,
    asked: Request,
    subject: str,
    ids: Sequence[str],
    points: Floats,
    gauges: Any,
    stations: Any,
    options: GaugeOptions,
    *,
    are_targets: bool = False,
) -> Record:
    """The record with the values that further stations have in the columns that are covariates.

    ``gauges`` and ``stations`` are their files. To estimate at them, some must have a value.
    """
    covariates, warnings = dict(record.covariates), list[str]()
    for name, covariate in record.covariates.items():
        own = read_attribute(name, ids, gauges, stations, options)[0] if name in asked.columns else None
        if own is not None:
            assert covariate.points is not None and covariate.values is not None
            own = without_codes(own, warnings)
            # A place keeps the one value that it has.
            new = np.isnan(Covariate(points=covariate.points, values=covariate.values).at(points))
            covariates[name] = covariate = covariate.replace(
                points=np.vstack([covariate.points, points[new]]),
                values=np.append(covariate.values, own[new]),
            )
            if (differs := np.abs(covariate.at(points) - own) > 0).any():
                first = int(differs.argmax())
                warnings.append(
                    f"a place has only one {name}, so that of {counted(int(differs.sum()), 'row')} is not "
                    f"used: {ids[first]} gets {covariate.at(points)[first]:g} from another at its position, "
                    f"not {own[first]:g}. Move it by a few metres to give it its own."
                )
        if are_targets and (lacking := np.isnan(covariate.at(points))).any():
            cure = f"Add the column {name}, or give a grid that covers them with --covariate {name}=FILE."
            if lacking.all():
                raise InputError(f"{subject}: none of its places has a value of the covariate {name}. {cure}")
            warnings.append(f"{lacking.sum():,} of its {len(points):,} places have no {name}. {cure}")
    return amended(replace(record, covariates=covariates), subject, (), warnings)
