"""Pools the sums of many replicates, and turns them into scores with errors."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.arrays import Bools, Floats
from synthrain.scores.metrics import Metric, Reduction, averaged_metrics
from synthrain.scores.uncertainty import GROUPS, Jackknife, Quantity, Resampling, Share

_KEYS = ["estimator", "pattern", "stratum", "group"]


@dataclass(frozen=True)
class Score:
    """One metric of one estimator in one stratum."""

    estimator: str
    metric: str
    stratum: str
    baseline: str
    quantity: Quantity
    replicates: int
    failures: int
    undefined: int
    """Replicates that gave a result, but nothing for this score: a dry storm, say."""
    bounded: bool = True
    """False for a ratio whose denominator cannot be told from 0, which no finite interval covers."""


class _Totals(dict[str, Floats]):
    """Notes which sums a metric reads."""

    read: set[str]

    def __getitem__(self, name: str) -> Floats:
        self.read.add(name)
        return super().__getitem__(name)


@dataclass
class _Selection:
    """One estimator's sums over the replicates in which it, and any partner, gave a result."""

    totals: _Totals  # Each [1 + resample, stratum]; row 0 is the sample itself.
    groups: dict[str, Floats]
    present: dict[str, Bools]
    contributing: dict[str, Floats]
    replicates: int

    def evaluate(self, metric: Metric) -> tuple[Floats, Bools] | None:
        self.totals.read = set()
        try:
            values = metric.compute(self.totals)
            self.totals[metric.weight]
        except KeyError:
            return None
        offered = np.all([self.present[name] for name in self.totals.read], axis=0)
        return np.where(np.isfinite(values), values, np.nan), offered


class Pool:
    """The sums of one scenario. Memory does not grow with the number of replicates."""

    def __init__(self, resampling: Resampling | None = None) -> None:
        self.resampling = resampling or Jackknife()
        self.strata: dict[str, int] = {}
        self.replicates = 0
        self._groups = 0
        # Sums are kept apart by the set of estimators with a result, so that any two can be paired later.
        self._patterns: dict[frozenset[str], int] = {}
        self._pattern_sizes: dict[int, int] = {}
        self._sums = pd.DataFrame()
        self._contributing = pd.DataFrame()

    def add(self, rows: pd.DataFrame, replicates: int) -> None:
        """Add that many whole replicates, of which ``rows`` holds the results.

        Columns are ``replicate``, ``estimator``, ``stratum`` and the sums; a failure has no rows.
        """
        self.replicates += replicates
        if rows.empty:
            return
        for stratum in rows["stratum"].unique():
            self.strata.setdefault(stratum, len(self.strata))
        results = rows[["replicate", "estimator"]].drop_duplicates()
        pattern_of = {}
        for replicate, names in results.groupby("replicate")["estimator"].agg(frozenset).items():
            pattern = pattern_of[replicate] = self._patterns.setdefault(names, len(self._patterns))
            self._pattern_sizes[pattern] = self._pattern_sizes.get(pattern, 0) + 1
        sums = rows.assign(
            pattern=rows["replicate"].map(pattern_of),
            stratum=rows["stratum"].map(self.strata),
            group=rows["replicate"] % GROUPS,
        )
        self._groups = max(self._groups, int(sums["group"].max()) + 1)
        sums = sums.drop(columns="replicate").set_index(_KEYS)
        nonzero = (sums.fillna(0) != 0).groupby(_KEYS[:3]).sum()
        self._sums = _pooled(self._sums, sums)
        self._contributing = _pooled(self._contributing, nonzero)

    def scores(
        self, estimator: str, metrics: Iterable[Metric | Reduction], baselines: Sequence[str] = ()
    ) -> list[Score]:
        """Each metric in each stratum that has it, and each reduction against each baseline."""
        wanted = [*metrics, *averaged_metrics(self._sums.columns)]
        scores: list[Score] = []
        with np.errstate(all="ignore"):
            if own := self._select(estimator):
                for metric in wanted:
                    if isinstance(metric, Metric) and (found := own.evaluate(metric)):
                        scores += self._rows(estimator, metric.name, "", own, metric, *found)
        reductions = [metric for metric in wanted if isinstance(metric, Reduction)]
        for baseline in baselines:
            if baseline != estimator:
                scores += self.compare(estimator, baseline, reductions)
        return scores

    def compare(self, estimator: str, baseline: str, reductions: Iterable[Reduction]) -> list[Score]:
        """Reductions over the replicates in which both gave a result."""
        own, other = self._select(estimator, baseline), self._select(baseline, estimator)
        scores: list[Score] = []
        with np.errstate(all="ignore"):
            for reduction in reductions:
                metric = reduction.of
                if own and other and (ours := own.evaluate(metric)) and (theirs := other.evaluate(metric)):
                    values = np.where(theirs[0] != 0, 100 * (1 - np.abs(ours[0] / theirs[0])), np.nan)
                    active = other.groups[metric.weight]
                    error = np.hypot.reduce(self.resampling.deviations(theirs[0][0], theirs[0][1:], active))
                    # Only a signed metric can truly be near 0.
                    bounded = (np.abs(theirs[0][0]) > 2 * error) | (metric.ideal != 0)
                    offered = ours[1] & theirs[1]
                    scores += self._rows(
                        estimator, reduction.name, baseline, own, metric, values, offered, bounded
                    )
        return scores

    def _rows(
        self,
        estimator: str,
        name: str,
        baseline: str,
        selection: _Selection,
        metric: Metric,
        values: Floats,
        offered: Bools,
        bounded: Bools | None = None,
    ) -> Iterator[Score]:
        active = selection.groups[metric.weight] != 0
        deviations = self.resampling.deviations(values[0], values[1:], active * 1.0)
        freedom = np.where(np.isfinite(values[0]), active.sum(axis=0) - 1, 0)
        limits = (-np.inf, 100.0) if baseline else metric.limits
        for stratum, index in self.strata.items():
            if offered[index]:
                parts = float(values[0, index]), deviations[:, index].copy(), int(freedom[index])
                counted = int(selection.contributing[metric.weight][index])
                quantity = Quantity(*parts, skew_factor=self.resampling.skew_factor, limits=limits)
                yield Score(
                    estimator,
                    name,
                    stratum,
                    baseline,
                    Share(*parts, counted) if metric.is_share and counted else quantity,
                    replicates=selection.replicates,
                    failures=self.replicates - selection.replicates,
                    undefined=selection.replicates - counted,
                    bounded=bounded is None or bool(bounded[index]),
                )

    def _select(self, estimator: str, *partners: str) -> _Selection | None:
        patterns = [number for names, number in self._patterns.items() if names >= {estimator, *partners}]
        if not patterns:
            return None
        sums, counts = (frame.loc[estimator].loc[patterns] for frame in (self._sums, self._contributing))
        strata, names = sums.index.get_level_values("stratum"), list(sums.columns)
        groups = np.zeros((self._groups, len(self.strata), len(names)))
        np.add.at(groups, (sums.index.get_level_values("group"), strata), sums.fillna(0).to_numpy())
        present, contributing = np.zeros(groups.shape[1:], bool), np.zeros(groups.shape[1:])
        np.logical_or.at(present, strata, sums.notna().to_numpy())
        np.add.at(
            contributing, counts.index.get_level_values("stratum"), counts[names].fillna(0).to_numpy(float)
        )
        totals = np.concatenate([groups.sum(axis=0, keepdims=True), self.resampling.totals(groups)])
        return _Selection(
            _Totals(zip(names, np.moveaxis(totals, -1, 0), strict=True)),
            dict(zip(names, np.moveaxis(groups, -1, 0), strict=True)),
            dict(zip(names, present.T, strict=True)),
            dict(zip(names, contributing.T, strict=True)),
            sum(self._pattern_sizes[pattern] for pattern in patterns),
        )


def _pooled(earlier: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    both = new if earlier.empty else pd.concat([earlier, new])
    return both.groupby(list(new.index.names)).sum(min_count=1)
