"""Estimators beside PyKrige, gstlearn and wradlib."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from benchmarks.measure import CORRELATION, SCALE_KM, Row, Size, compared, problem, problems, timed
from estimators import Estimator, Observations, create

KRIGING = {"neighbors": 30, "correlation": CORRELATION, "sill": 1.0, "clip": False}
_PATCHY = {"amount": CORRELATION, "occurrence": {"scale_km": 80, "nugget": 0.15}}
_COKRIGING = _PATCHY | {
    "neighbors": 30,
    "radius_km": 60,
    "cv": 1,
    "cross_amount": 0.85,
    "cross_occurrence": 0.8,
}
_INDICATOR = {
    "neighbors": 10,
    "cutoffs_mm": np.geomspace(0.2, 6, 15).tolist(),
    "lognormal": {"median_mm": 1, "log_sd": 0.8, "scale_km": SCALE_KM},
    "auxiliary": [0.6, 1.5],
}
WITHOUT_PEER: dict[str, tuple[str, dict[str, Any]]] = {
    "soe": ("15 neighbors", _PATCHY),
    "doe": ("15 neighbors", _PATCHY),
    "ock": ("30 neighbors within 60 km", _COKRIGING),
    "cbpck": ("30 neighbors within 60 km", _COKRIGING),
    "ick": ("10 neighbors, 15 cutoffs", _INDICATOR),
}


def on_grid(method: Estimator, inputs: list[Observations]) -> tuple[float, Any]:
    return timed(lambda seen: method.predict(seen, seen.grid), inputs)


def pykrige_ok(points: Any, values: Any, x: Any, y: Any, scale_km: float = SCALE_KM) -> Any:
    from pykrige import OrdinaryKriging

    # PyKrige's range is three e-folding distances.
    settings = {"sill": 1.0, "range": 3 * scale_km, "nugget": 0.0}
    kriging = OrdinaryKriging(points[:, 0], points[:, 1], values, "exponential", settings)
    return kriging.execute("grid", x, y, backend="C", n_closest_points=30)


@cache
def _pykrige(size: Size) -> tuple[float, Any]:
    return timed(
        lambda seen: pykrige_ok(seen.points, seen.values, seen.grid.x, seen.grid.y), problems(size, 3)
    )


def ok(size: Size) -> Iterator[Row]:
    ours, result = on_grid(create("ok", **KRIGING), problems(size, 9))
    theirs, expected = _pykrige(size)
    check = compared([result.mean, result.variance], expected)
    yield Row("`ok`, 30 neighbors, with variance", ours, "PyKrige, C backend", theirs, 25, **check)


def without_peer(size: Size) -> Iterator[Row]:
    theirs, _ = _pykrige(size)
    for kind, (settings, options) in WITHOUT_PEER.items():
        ours, result = on_grid(create(kind, **options), problems(size, 5))
        finite = bool(np.isfinite(result.mean).all())
        yield Row(f"`{kind}`, {settings}", ours, "PyKrige's plain `ok`", theirs, 2, "no peer has it", finite)


def idw(size: Size) -> Iterator[Row]:
    from wradlib.ipol import Idw

    inputs = problems(size, 9)
    ours, result = on_grid(create("idw", neighbors=15), inputs)
    theirs, expected = timed(
        lambda seen: Idw(seen.points, seen.grid.points, nnearest=15, p=2)(seen.values), inputs
    )
    yield Row("`idw`, 15 neighbors", ours, "wradlib", theirs, 4, **compared(result.mean.ravel(), expected))


def gstlearn_grid(grid: Any) -> Any:
    import gstlearn

    return gstlearn.DbGrid.create(nx=grid.shape[::-1], dx=[grid.dx_km, grid.dy_km], x0=[grid.x[0], grid.y[0]])


def gstlearn_model() -> Any:
    import gstlearn

    return gstlearn.Model.createFromParam(
        gstlearn.ECov.EXPONENTIAL, range=SCALE_KM, sill=1.0, flagRange=False
    )


def _gstlearn_gauges(seen: Observations) -> Any:
    import gstlearn

    table = gstlearn.Db.create()
    table["x"], table["y"], table["z"] = np.array([*seen.points.T, seen.values])
    table.setLocators(["x", "y"], gstlearn.ELoc.X)
    table.setLocator("z", gstlearn.ELoc.Z)
    return table


def _gstlearn_ked(seen: Any) -> Any:
    import gstlearn

    gauges, cells, model = _gstlearn_gauges(seen), gstlearn_grid(seen.grid), gstlearn_model()
    for table, radar in ((gauges, seen.radar_at(seen.points)), (cells, seen.radar.flatten())):
        table["radar"] = radar
        table.setLocator("radar", gstlearn.ELoc.F)
    model.setDriftIRF(0, 1)
    gstlearn.kriging(gauges, cells, model, gstlearn.NeighMoving.create(nmaxi=30))
    return cells["Kriging.z.estim"], cells["Kriging.z.stdev"] ** 2


def ked(size: Size) -> Iterator[Row]:
    ours, result = on_grid(create("ked", **KRIGING), problems(size, 9))
    theirs, expected = timed(_gstlearn_ked, [problem(40, 0), *problems(size, 3)[1:]])
    check = nearly_all_agree([result.mean.ravel(), result.variance.ravel()], expected)
    yield Row("`ked`, 30 neighbors, with variance", ours, "gstlearn", theirs, 50, **check)


def nearly_all_agree(ours: Any, theirs: Any) -> dict[str, Any]:
    """Leaves room for near-ties in distance, and for cells where `ked` declines to fit a slope."""
    share = float(np.mean(np.isclose(ours, theirs, rtol=0, atol=1e-8, equal_nan=True)))
    return {"check": f"{share:.2%} of values within 1e-08", "agrees": share >= 0.999}


def _gstlearn_xvalid(seen: Observations) -> Any:
    import gstlearn

    gauges, model = _gstlearn_gauges(seen), gstlearn_model()
    model.setDriftIRF(0)
    neighborhood = gstlearn.NeighMoving.create(nmaxi=30)
    gstlearn.xvalid(gauges, model, neighborhood, flag_xvalid_est=-1, flag_xvalid_std=-1)
    # gstlearn also estimates at the missing gauges.
    return np.where(np.isnan(seen.values), np.nan, gauges["Xvalid.z.estim"])


def leave_one_out(size: Size) -> Iterator[Row]:
    rng, count, method = np.random.default_rng(0), size.pick(100, 2), create("ok", **KRIGING)
    records = []
    for seen in problems(size, 5):
        values = rng.gamma(1, 2, (count, 199))
        values[rng.random(values.shape) < 0.05] = np.nan
        records.append([Observations(seen.points, step) for step in values])
    ours, result = timed(lambda record: [method.leave_one_out(seen).mean for seen in record], records)
    theirs, expected = timed(lambda record: [_gstlearn_xvalid(seen) for seen in record], records[:4])
    work = f"leave-one-out `ok`, 199 gauges, {count} steps, 5 % missing at each"
    yield Row(work, ours, "gstlearn `xvalid`", theirs, 10, **nearly_all_agree(result, expected))


def scaling(size: Size) -> Iterator[Row]:
    """Each larger problem beside the base problem's time, multiplied by its share of cells."""
    large, repeats = round(size.cells * np.sqrt(10)), size.pick(4, 2)
    shapes = {
        "10 × the cells": (large, 199, 560.0),
        "10 × the gauges": (size.cells, 1990, 560.0),
        "10 × the cells, gauges and area": (large, 1990, 560 * np.sqrt(10)),
        "the size of the DWD composite": (size.pick(900, 60), 1142, 900.0),
    }
    methods = {"ok": create("ok", **KRIGING), "soe": create("soe", **_PATCHY)}
    base = {kind: on_grid(method, problems(size, 5))[0] for kind, method in methods.items()}
    for name, (cells, gauges, width) in shapes.items():
        inputs = [problem.__wrapped__(cells, number, gauges, width) for number in range(repeats)]
        for kind, method in methods.items():
            work = f"`{kind}`, {name}: {cells} × {cells} cells, {gauges} gauges"
            linear = base[kind] * (cells / size.cells) ** 2
            yield Row(work, on_grid(method, inputs)[0], "the base problem's time per cell", linear)
