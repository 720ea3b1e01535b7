"""What is made of each step's estimate: values at places, a map, or the means over regions."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators import Estimate, Estimator, Grid, InputError, Observations
from estimators.arrays import Floats
from estimators.base import Support
from synthrain import engine
from synthrain.files.writing import DEPTH, Variable
from synthrain.realdata.mapping.lasting import LastingErrors
from synthrain.realdata.mapping.targets import FarCells
from synthrain.realdata.outputs import CSV_COLUMNS
from synthrain.scores.regions import LEAST_VALID_SHARE, Regions
from synthrain.scores.stated import TAIL

_FIELDS = {"rain": "mean", "variance": "variance", "rain_probability": "rain_probability"}
_MOST_BYTES_A_STEP = 2**31
# From this share of far cells on, the user is warned.
_MUCH = 0.25


@dataclass
class Places:
    """The estimate at some points, as it is."""

    targets: Grid | Floats
    dims: tuple[str, ...]
    support: Support
    members: int
    lasting: LastingErrors | None = field(default=None, kw_only=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.targets.shape if isinstance(self.targets, Grid) else (len(self.targets),)

    @property
    def variables(self) -> dict[str, Variable]:
        return {
            "rain": Variable(self.dims, DEPTH | {"long_name": "estimated rain"}),
            "variance": Variable(
                self.dims, {"units": "mm2", "long_name": "variance of the estimate's error"}
            ),
            "rain_probability": Variable(self.dims, {"units": "1", "long_name": "probability of any rain"}),
            "members": Variable(("member", *self.dims), DEPTH | {"long_name": "equally likely rain"}),
        }

    @property
    def columns(self) -> dict[str, str]:
        """The title of each variable in a CSV file."""
        return dict(zip(_FIELDS, CSV_COLUMNS["estimate"], strict=True))

    def check(self) -> None:
        if (size := 4 * self.members * np.prod(self.shape, dtype=float)) > _MOST_BYTES_A_STEP:
            raise InputError(
                f"{self.members:,} members of one step would fill {size / 1e9:.1f} GB. Draw fewer in each of "
                "several runs, each with another --seed."
            )

    def values(
        self, method: Estimator, seen: Observations, estimate: Estimate, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """The variables of one step."""
        values = {
            name: array for name, part in _FIELDS.items() if (array := getattr(estimate, part)) is not None
        }
        if self.members:
            values["members"], done = np.empty((self.members, *self.shape), np.float32), 0
            for batch in self._batches(method, seen, estimate, rng):
                values["members"][done : done + len(batch)] = batch
                done += len(batch)
        return values

    def _batches(
        self, method: Estimator, seen: Observations, estimate: Estimate, rng: np.random.Generator
    ) -> Iterator[Floats]:
        if method.can_sample or estimate.members is None:
            return engine.sample(
                method,
                seen,
                self.targets,
                rng,
                members=self.members,
                support=self.support,
                lasting=self.lasting,
            )
        if (own := len(estimate.members)) != self.members:
            raise InputError(f"the method gives {own} members of its own. Ask for that many with --members.")
        return iter([estimate.members])

    def warnings(self, steps: int) -> list[str]:
        return []

    def marks(self, seen: Observations) -> dict[str, Any]:
        """What the picture of a step shows besides the rain."""
        return {}


@dataclass
class Map(Places):
    """The estimate on a grid, with a flag on the cells that are far from the gauges."""

    far: FarCells

    @property
    def variables(self) -> dict[str, Variable]:
        about = {
            "long_name": f"whether the cell lies {self.far} with a value",
            "flag_values": np.array([0, 1], np.int8),
            "flag_meanings": "near_a_gauge far_from_gauges",
            "distance_km": self.far.reach_km,
        }
        return super().variables | {"far_from_gauges": Variable(self.dims, about, "i1")}

    def values(
        self, method: Estimator, seen: Observations, estimate: Estimate, rng: np.random.Generator
    ) -> dict[str, Floats]:
        return super().values(method, seen, estimate, rng) | {
            "far_from_gauges": self.far.at(seen).astype(float)
        }

    def warnings(self, steps: int) -> list[str]:
        share = self.far.always.mean()
        return [
            f"map: {share:.0%} of the cells lie {self.far}, and are marked in far_from_gauges; what is "
            "learnt at the gauges is extrapolated there"
        ] * bool(share >= _MUCH)

    def marks(self, seen: Observations) -> dict[str, Any]:
        return {"hatched": (self.far.at(seen), str(self.far))}


@dataclass
class RegionMeans(Map):
    """The mean over each region, with the 90 % interval of its members' means."""

    regions: Regions
    keeps_members: bool

    def __post_init__(self) -> None:
        # For each region, the most of it that a step lacked an estimate or radar in, and the steps that did.
        self._gaps = {cause: np.zeros((2, *self.shape)) for cause in ("empty", "partial", "radar", "members")}

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.regions.names),)

    @property
    def variables(self) -> dict[str, Variable]:
        depths = {"rain": "estimated mean rain", "lower": "its 5 % quantile", "upper": "its 95 % quantile"}
        shares = {"valid_share": "that has an estimate", "far_share": f"that lies {self.far} with a value"}
        return (
            {name: Variable(self.dims, DEPTH | {"long_name": words}) for name, words in depths.items()}
            | {
                name: Variable(self.dims, {"units": "1", "long_name": f"share of the region {words}"})
                for name, words in shares.items()
            }
            | {"members": super().variables["members"]}
        )

    @property
    def columns(self) -> dict[str, str]:
        depths = zip(("rain", "lower", "upper"), CSV_COLUMNS["estimate regions"], strict=True)
        return {name: name for name in ("valid_share", "far_share")} | dict(depths)

    def values(
        self, method: Estimator, seen: Observations, estimate: Estimate, rng: np.random.Generator
    ) -> dict[str, Floats]:
        regions, known = self.regions, np.isfinite(estimate.mean)
        rain, valid = regions.means(estimate.mean), regions.share(known)
        values = {
            "rain": rain,
            "valid_share": valid.round(4),
            "far_share": regions.share(self.far.at(seen)).round(4),
        }
        on_grid, has_mean = regions.share(), np.isfinite(rain)
        self._count("empty", (1 - valid) * ~has_mean * (on_grid >= LEAST_VALID_SHARE))
        self._count("partial", (1 - valid) * has_mean)
        if seen.radar is not None:
            self._count(
                "radar",
                regions.share(np.isnan(seen.radar_at(regions.grid.points)) & known.ravel()) * has_mean,
            )
        means = None
        if self.members:
            means = np.vstack(
                [regions.means(batch, known) for batch in self._batches(method, seen, estimate, rng)]
            )
        elif estimate.members is not None:
            means = regions.means(estimate.members, known)
        drawn = Estimate(rain, members=np.full((1, len(rain)), np.nan) if means is None else means)
        values |= {"lower": drawn.quantile(TAIL), "upper": drawn.quantile(1 - TAIL)}
        if means is not None:
            self._count("members", has_mean * np.isnan(values["lower"]) * 1.0)
        return values | ({"members": means} if self.keeps_members and means is not None else {})

    def _count(self, cause: str, shares: Floats) -> None:
        most, steps = self._gaps[cause]
        np.maximum(most, shares, out=most)
        steps += shares > 1e-3

    def warnings(self, steps: int) -> list[str]:
        sentences = {
            "empty": "there is no estimate for up to {}, so such a region is left empty",
            "partial": "there is no estimate for up to {}, so the mean is that of the rest; see valid_share",
            "radar": "the radar is missing over up to {}, so the estimate there rests on the gauges",
            "members": "{1} has no interval, as the method states no spread there or has under 19 members",
        }
        lines = []
        for cause, (most, counts) in self._gaps.items():
            if (touched := np.flatnonzero(counts)).size:
                first = repr(self.regions.names[touched[0]])
                words = sentences[cause].format(self.regions.listed(touched, most), first)
                lines.append(f"regions: in {counts.max():,.0f} of {steps:,} steps, {words}")
        if (remote := np.flatnonzero((far := self.regions.share(self.far.always)) >= _MUCH)).size:
            lines.append(f"regions: {self.regions.listed(remote, far)} lies {self.far}; see far_share")
        return lines

    def marks(self, seen: Observations) -> dict[str, Any]:
        return super().marks(seen) | {"regions": self.regions.polygons}
