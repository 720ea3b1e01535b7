"""Pools the sums of many replicates, and turns them into scores with errors."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from estimators.arrays import Bools, Floats, Ints
from synthrain.scores.metrics import Metric, Reduction, averaged_metrics
from synthrain.scores.uncertainty import GROUPS, Jackknife, Quantity, Resampling, Share, folded

_LABELS = ["replicate", "estimator", "stratum", "group"]


@dataclass(slots=True)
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
    fails_with_all: bool = False
    """Its failures are few, and every method failed on just those replicates, so comparisons are fair."""
    may_fail_rarely: bool = False
    """The same, except that the run is too short to show whether they are few."""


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
    period: int

    def evaluate(self, metric: Metric) -> tuple[Floats, Bools] | None:
        self.totals.read = set()
        try:
            values = metric.compute(self.totals)
            self.totals[metric.weight]
        except KeyError:
            return None
        offered = reduce(np.logical_and, (self.present[name] for name in self.totals.read))
        return np.where(np.isfinite(values), values, np.nan), offered


class Pool:
    """The sums of one scenario. Memory does not grow with the number of replicates.

    ``groups`` is the number of groups of the rows that name their own ``group``, if any can. With a
    ``block``, there are that many new groups after each such number of replicates. ``is_real`` says that the
    groups are days of real rain.
    """

    def __init__(
        self,
        resampling: Resampling | None = None,
        groups: int | None = None,
        block: int = 0,
        *,
        is_real: bool = False,
    ) -> None:
        self.resampling = resampling or Jackknife()
        self.strata: dict[str, int] = {}
        self.replicates = 0
        self._period, self._block = groups or GROUPS, block
        self._is_real = is_real
        self._ungrouped = Pool(resampling) if groups else None
        self._grouped: set[str] = set()
        self._estimators: dict[str, int] = {}
        self._names: dict[str, int] = {}
        # Sums are kept apart by the set of estimators with a result, so that any two can be paired later.
        self._patterns: dict[frozenset[str], int] = {}
        self._pattern_sizes: Counter[int] = Counter()
        self._keys: Ints = np.empty((0, 4), np.int64)
        """For each row of ``_layers``, its estimator, pattern, stratum and group."""
        self._layers = np.empty((0, 3, 0))
        """``[row, layer, sum]``: the sum; the replicates that have it; and those in which it is not 0."""
        self._selections: dict[tuple[str, tuple[int, ...], int], _Selection] = {}

    def add(self, rows: pd.DataFrame, replicates: int) -> None:
        """Add that many whole replicates, of which ``rows`` holds the results.

        Columns are ``replicate``, ``estimator``, ``stratum``, the sums, and ``group`` for the rows that are
        not independent of other replicates. A failure has no rows.
        """
        self.replicates += replicates
        self._selections.clear()
        if self._ungrouped:
            self._ungrouped.add(rows.drop(columns="group", errors="ignore"), replicates)
        if rows.empty:
            return
        numbers, estimators = (
            rows["replicate"].to_numpy(np.int64),
            _coded(rows["estimator"], self._estimators),
        )
        distinct, position = np.unique(numbers, return_inverse=True)
        has_result = np.zeros((len(distinct), len(self._estimators)), bool)
        has_result[position, estimators] = True
        names = np.array(list(self._estimators), dtype=object)
        patterns = [
            self._patterns.setdefault(frozenset(names[own]), len(self._patterns)) for own in has_result
        ]
        self._pattern_sizes.update(patterns)
        given = rows["group"].to_numpy(float) if "group" in rows else np.full(len(rows), np.nan)
        self._grouped.update(names[np.unique(estimators[np.isfinite(given)])])
        groups = np.where(np.isfinite(given), given, numbers % GROUPS).astype(np.int64)
        keys = np.column_stack(
            [estimators, np.array(patterns)[position], _coded(rows["stratum"], self.strata), groups]
        )

        sums = rows.drop(columns=_LABELS, errors="ignore")
        columns, values = _coded(pd.Series(sums.columns), self._names), sums.to_numpy(float)
        before, keys = len(self._keys), np.vstack([self._keys, keys])
        sizes = keys.max(axis=0) + 1
        codes, row = np.unique(np.ravel_multi_index(tuple(keys.T), sizes), return_inverse=True)
        layers = np.zeros((len(codes), 3, len(self._names)))
        layers[row[:before], :, : self._layers.shape[2]] = self._layers
        for column, own in zip(columns, values.T, strict=True):
            given_at = np.flatnonzero(~np.isnan(own))
            into, terms = row[before + given_at], own[given_at]
            for layer, weights in enumerate((terms, None, terms != 0)):
                layers[:, layer, column] += np.bincount(into, weights, len(codes))
        self._keys, self._layers = np.column_stack(np.unravel_index(codes, sizes)), layers

    def scores(
        self, estimator: str, metrics: Sequence[Metric | Reduction], baselines: Sequence[str] = ()
    ) -> list[Score]:
        """Each metric in each stratum that has it, and each reduction against each baseline."""
        wanted = [*metrics, *averaged_metrics(self._names)]
        scores: list[Score] = []
        with np.errstate(all="ignore"):
            if own := self._select(estimator):
                for metric in wanted:
                    if isinstance(metric, Metric) and (found := own.evaluate(metric)):
                        scores += self._rows(estimator, metric.name, "", own, metric, *found)
        if self._ungrouped and estimator in self._grouped:
            _mark_grouped(scores, self._ungrouped.scores(estimator, metrics), self._is_real)
        reductions = [metric for metric in wanted if isinstance(metric, Reduction)]
        for baseline in baselines:
            if baseline != estimator:
                scores += self.compare(estimator, baseline, reductions)
        return scores

    def compare(self, estimator: str, baseline: str, reductions: Sequence[Reduction]) -> list[Score]:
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
        if self._ungrouped and {estimator, baseline} & self._grouped:
            _mark_grouped(scores, self._ungrouped.compare(estimator, baseline, reductions), self._is_real)
        return scores

    def fail_together(self, estimators: set[str]) -> bool:
        """Whether each replicate has a result from all of these, or from none."""
        return all(names >= estimators or not names & estimators for names in self._patterns)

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
        if not offered.any():
            return
        active = selection.groups[metric.weight] != 0
        deviations = self.resampling.deviations(values[0], values[1:], active * 1.0).T
        freedoms = np.where(np.isfinite(values[0]), active.sum(axis=0) - 1, 0)
        limits = (-np.inf, 100.0) if baseline else metric.limits
        columns = (offered, values[0], freedoms, selection.contributing[metric.weight].astype(int))
        for (stratum, index), is_offered, value, freedom, counted in zip(
            self.strata.items(), *(column.tolist() for column in columns), strict=True
        ):
            if is_offered:
                parts = value, deviations[index].copy(), freedom
                quantity = Quantity(
                    *parts,
                    skew_factor=self.resampling.skew_factor,
                    limits=limits,
                    period=selection.period,
                    block=self._block,
                )
                yield Score(
                    estimator,
                    name,
                    stratum,
                    baseline,
                    Share(*parts, counted, limits=(0.0, 100.0)) if metric.is_share and counted else quantity,
                    replicates=selection.replicates,
                    failures=self.replicates - selection.replicates,
                    undefined=selection.replicates - counted,
                    bounded=bounded is None or bool(bounded[index]),
                )

    def _select(self, estimator: str, *partners: str) -> _Selection | None:
        wanted = {estimator, *partners}
        patterns = tuple(number for names, number in self._patterns.items() if names >= wanted)
        if not patterns:
            return None
        key = estimator, patterns, self._period if wanted & self._grouped else GROUPS
        if key not in self._selections:
            self._selections[key] = self._gathered(*key)
        return self._selections[key]

    def _gathered(self, estimator: str, patterns: tuple[int, ...], period: int) -> _Selection:
        own = slice(*np.searchsorted(self._keys[:, 0], self._estimators[estimator] + np.arange(2)))
        (_, pattern, stratum, group), layers = self._keys[own].T, self._layers[own]
        dense = np.zeros((self._keys[:, 3].max() + 1, len(self.strata), 3, len(self._names)))
        for rows in (pattern == number for number in patterns):
            dense[group[rows], stratum[rows]] += layers[rows]
        groups, (_, present, contributing) = (
            folded(dense[:, :, 0].copy(), GROUPS if self._block else period),
            dense.sum(axis=0).swapaxes(0, 1),
        )
        totals = np.concatenate([groups.sum(axis=0, keepdims=True), self.resampling.totals(groups)])
        return _Selection(
            _Totals(zip(self._names, np.moveaxis(totals, -1, 0), strict=True)),
            dict(zip(self._names, np.moveaxis(groups, -1, 0), strict=True)),
            dict(zip(self._names, present.T > 0, strict=True)),
            dict(zip(self._names, contributing.T, strict=True)),
            sum(self._pattern_sizes[number] for number in patterns),
            period,
        )


def _mark_grouped(scores: list[Score], ungrouped: list[Score], is_real: bool) -> None:
    for score, other in zip(scores, ungrouped, strict=True):
        score.quantity = score.quantity.grouped(other.quantity, is_real=is_real)


def _coded(labels: pd.Series, codes: dict[str, int]) -> Ints:
    """A number for each label; new labels are added to ``codes``."""
    position, distinct = pd.factorize(labels)
    return np.array([codes.setdefault(label, len(codes)) for label in distinct], np.int64)[position]
