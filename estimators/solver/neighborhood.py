"""The solver as estimators see it."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Bools, Floats, Ints
from estimators.compiled import Function, in_threads
from estimators.correlation import Correlation
from estimators.sharing import once
from estimators.solver.cells import cell_rule, within_cell
from estimators.solver.products import Products
from estimators.solver.tiles import Tiles, flat, make_tiles
from estimators.targets import Targets

if TYPE_CHECKING:
    from estimators.solver.search import Batch

_DENSE_FROM = 100
_NOTHING = np.empty(0)


class Mixture(NamedTuple):
    """The covariance a·ρ·ρ_I + b·ρ_I + c·ρ, for amounts correlated by ρ and occurrence by ρ_I."""

    amount: Correlation
    occurrence: Correlation | None
    weights: Sequence[ArrayLike]
    """a, b and c, each a number or one for each target."""
    cross: Sequence[float] = (0, 0, 0, 0)
    """Between radar and gauge: ρ at lag 0, the factor on its shape beyond, and the same two for ρ_I."""
    radar_sill: float = 1.0
    given_wet: bool = False
    """Instead, Seo's covariance given a wet target. The weights are wet variance, squared wet mean and
    coverage, and ``ONES`` stands for each gauge's chance of being wet."""


class RadarSites(NamedTuple):
    """The radar values that join the gauges. NaN leaves one out."""

    at_gauges: Floats = _NOTHING
    anchors: Floats = _NOTHING
    """One point for each target."""
    steps: Floats = _NOTHING
    """Offsets from the anchor, the first being zero."""
    near_targets: Floats = _NOTHING
    """The values there, as ``[step, target]``."""


def _shared(solve: Function) -> Function:
    """Methods that ask the same of equal neighborhoods, as `ock` and `cbpck` do, get one solution."""

    @wraps(solve)
    def shared(near: "Neighborhood", *inputs: Any, **options: Any) -> Any:
        def solve_and_mark() -> Any:
            return solve(near, *inputs, **options), near.far

        found, near.far = once(solve_and_mark, solve.__name__, near, inputs, options, copied=True)
        return found

    return cast(Function, shared)


class Neighborhood:
    """For each target, the ``neighbors`` nearest gauges within ``radius_km``; ties go to the earlier gauge.

    The gauges, at least one, stand at distinct places. After any of the methods, ``far`` marks the targets
    with no gauge in the radius: with ``widen`` they took the nearest anyway, otherwise they have none.
    """

    def __init__(
        self,
        gauges: Floats,
        targets: Targets,
        neighbors: int,
        radius_km: float | None = None,
        *,
        widen: bool = True,
    ) -> None:
        self.gauges = gauges
        self.targets = targets
        self.neighbors = min(neighbors, len(gauges))
        self.radius_km = np.inf if radius_km is None else float(radius_km)
        self.widen = widen
        self.far = np.zeros(len(targets), dtype=bool)

    @_shared
    def sums(self, columns: Sequence[ArrayLike], power: float = 0.0) -> Floats:
        """``[column, target]``: sums over the neighbors, weighted by distance to the minus ``power``."""
        from estimators.solver.sums import WIDTH, sum_neighbors

        out, data = np.empty((len(columns), len(self.targets))), flat(np.array(columns))
        self._run(
            lambda batch: sum_neighbors(
                batch, data, float(power), np.empty(batch.most_members * WIDTH), out.reshape(-1)
            )
        )
        return out

    @_shared
    def products(self, correlation: Correlation, data: Floats, *more: Floats) -> Products:
        """Solve with one correlation for all targets. ``more`` are the sides from ``RADAR`` on."""
        columns = np.array([data, np.ones(len(data)), *more])
        rule = flat(cell_rule(self.targets.cell_km, correlation))
        prior = within_cell(self.targets.cell_km, correlation.at)
        singular = np.zeros(len(self.targets), dtype=bool)
        if _DENSE_FROM < self.neighbors == len(self.gauges) and self.radius_km == np.inf:
            from estimators.solver.dense import solve_dense

            if (pairs := solve_dense(self.gauges, self.targets, correlation, rule, columns)) is not None:
                return Products(pairs, prior, singular)
        from estimators.solver.shared import solve_shared

        model, level = self._pack(correlation), 1.0 - correlation.nugget
        out = np.empty(((len(columns) + 1) * (len(columns) + 2) // 2, len(self.targets)))
        self._run(
            lambda batch: solve_shared(batch, model, level, rule, flat(columns), out.reshape(-1), singular)
        )
        return Products(out, prior, singular)

    @_shared
    def mixed_products(
        self, mixture: Mixture, data: Floats, radar: RadarSites | None = None, *, only: Bools | None = None
    ) -> Products:
        """Solve with a covariance that differs from target to target, and with radar values if given.

        Targets outside ``only`` may be passed over. Their products are then 0, and ``far`` is not set.
        """
        from estimators.solver.per_target import SIDES, System, solve_per_target

        amount, occurrence, cell_km = mixture.amount, mixture.occurrence, self.targets.cell_km
        own = np.array([1, 1 - amount.nugget, 1, 1 - occurrence.nugget if occurrence else 1])
        weights = np.array([np.broadcast_to(weight, len(self.targets)) for weight in mixture.weights], float)
        system = System(
            self._pack(amount),
            self._pack(occurrence) if occurrence else flat([]),
            flat(cell_rule(cell_km, amount, occurrence or amount)),
            flat([*own, *mixture.cross, *own[:2] * mixture.radar_sill, *own[2:]]),
            flat(weights),
            mixture.given_wet,
            flat(data),
            *map(flat, radar or RadarSites()),
        )
        out = np.zeros((SIDES * (SIDES + 1) // 2, len(self.targets)))
        singular = np.zeros(len(self.targets), dtype=bool)
        tiles = None if only is None else make_tiles(self.targets, self.gauges).holding(only)
        self._run(lambda batch: solve_per_target(batch, system, out.reshape(-1), singular), tiles)
        if mixture.given_wet:
            return Products(out, weights[0], singular)
        prior = weights[2] * within_cell(cell_km, amount.at)
        if occurrence:
            prior += weights[0] * within_cell(
                cell_km, lambda dx, dy: amount.at(dx, dy) * occurrence.at(dx, dy)
            )
            prior += weights[1] * within_cell(cell_km, occurrence.at)
        return Products(out, prior, singular)

    @_shared
    def sets(self) -> tuple[Ints, Ints]:
        """The distinct sets of neighbors as ascending rows padded with -1, and each target's row."""
        from estimators.solver.sets import distinct_sets

        which, found = np.empty(len(self.targets), np.int64), []
        self._run(lambda batch: found.append(distinct_sets(batch, self.neighbors)))
        if not found:
            return np.empty((0, self.neighbors), np.int64), which
        rows = np.concatenate([sets for sets, _, _ in found])
        # Comparing rows as bytes is far quicker than np.unique along an axis.
        keys = rows.view(np.dtype((np.void, rows.itemsize * self.neighbors))).ravel()
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        start = 0
        for sets, targets, local in found:
            which[targets] = inverse[start + local]
            start += len(sets)
        return rows[first], which

    def _pack(self, correlation: Correlation) -> Floats:
        from estimators.solver.models import pack

        def longest_km() -> float:
            places = np.vstack([self.gauges, self.targets.points])
            # Twice the diagonal leaves room for the radar cells beside a target.
            return 2 * float(np.hypot(*np.ptp(places, axis=0)) + max(self.targets.cell_km or [0]))

        return pack(correlation, longest_km)

    def _run(self, solve: Callable[["Batch"], object], tiles: Tiles | None = None) -> None:
        from estimators.solver.search import batches

        order, starts = tiles or make_tiles(self.targets, self.gauges)
        gauges, points = flat(self.gauges), flat(self.targets.points)
        withheld = flat([] if self.targets.withheld is None else self.targets.withheld, np.int64)
        wanted = self.neighbors + (self.neighbors == len(self.gauges))
        settings = (withheld, wanted, self.radius_km, self.widen, self.far)

        def work(first: int, last: int) -> None:
            for batch in batches(gauges, points, order, starts[first : last + 1], *settings):
                solve(batch)

        in_threads(work, len(starts) - 1, least=200)
