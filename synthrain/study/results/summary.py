"""From stored rows to the scores of one scenario, with its failures, fallbacks and examples."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from synthrain.scores.metrics import RMSE, Metric, Reduction
from synthrain.scores.pool import Pool, Score
from synthrain.scores.sums import ALL
from synthrain.scores.uncertainty import GROUPS, Quantity, Resampling
from synthrain.study.experiments.base import EXPERIMENTS
from synthrain.study.experiments.grouping import Grouping
from synthrain.study.results.looks import RISK
from synthrain.study.results.manifest import StoredScenario
from synthrain.study.results.rows import DETAILS, PackedArrays

# A long run meets the odd storm that no method can estimate, such as one that no gauge reports. Up to this
# share of the replicates, that is the sensors' doing and does not keep methods from being compared.
_RARE = 0.01


@dataclass
class Tally:
    """What happened in one scenario, besides the scores."""

    failures: Counter[str] = field(default_factory=Counter)
    first_failure: dict[str, tuple[int, str]] = field(default_factory=dict)
    fallbacks: Counter[tuple[str, str]] = field(default_factory=Counter)
    fallback_replicates: Counter[tuple[str, str]] = field(default_factory=Counter)
    examples: dict[str, dict[int, Mapping[str, Any]]] = field(default_factory=lambda: defaultdict(dict))
    """For each estimator and replicate, its example arrays."""

    def add(self, details: pd.DataFrame, *, examples: bool) -> None:
        columns = (
            details[name].tolist() for name in ("replicate", "estimator", "failure", "fallbacks", "arrays")
        )
        for replicate, name, failure, fallbacks, arrays in zip(*columns, strict=True):
            if failure:
                self.failures[name] += 1
                self.first_failure.setdefault(name, (replicate, failure))
            for reason, count in json.loads(fallbacks).items() if fallbacks != "{}" else ():
                self.fallbacks[name, reason] += count
                self.fallback_replicates[name, reason] += count > 0
            if examples and arrays:
                self.examples[name][replicate] = PackedArrays(arrays)


def metrics_of(scenario: StoredScenario) -> tuple[Metric | Reduction, ...]:
    return EXPERIMENTS.classes()[scenario.experiment].metrics


def pool_rows(
    scenario: StoredScenario,
    windows: Iterable[pd.DataFrame],
    resampling: Resampling | None = None,
    *,
    examples: bool = False,
) -> tuple[Pool, Tally]:
    """Each window holds whole replicates. One that some estimator has yet to run is left for later."""
    block = scenario.refit_block if scenario.has_grown_fits else 0
    pool, tally = Pool(resampling, scenario.groups, block, is_real=scenario.is_real), Tally()
    for rows in windows:
        if block:
            # Methods that learn nothing take the groups of those that do, so that the two can be paired.
            fits = Grouping(scenario.groups or 1, block=block).fit_of(rows["replicate"].to_numpy(np.int64))
            rows = rows.assign(group=fits % GROUPS)
        first = (rows["stratum"] == "").to_numpy(bool)
        replicate = np.unique(rows["replicate"].to_numpy(), return_inverse=True)[1]
        is_whole = np.bincount(replicate, first) == len(scenario.estimators)
        tally.add(rows[["replicate", "estimator", *DETAILS]][first & is_whole[replicate]], examples=examples)
        pool.add(rows.drop(columns=DETAILS)[~first & is_whole[replicate]], int(is_whole.sum()))
    return pool, tally


def all_scores(scenario: StoredScenario, pool: Pool, tally: Tally) -> list[Score]:
    """Every score of every estimator. One that failed on all replicates keeps an empty RMSE."""
    scores = []
    for name in scenario.estimators:
        own = pool.scores(name, metrics_of(scenario), scenario.baselines)
        if not own and tally.failures[name] == pool.replicates > 0 and name not in scenario.references:
            own = [Score(name, "rmse", ALL, "", Quantity(np.nan, np.zeros(1), 0), 0, pool.replicates, 0)]
        scores += own
    methods = set(scenario.estimators) - set(scenario.references)
    failures = max((tally.failures[name] for name in methods), default=0)
    if failures and len(methods) > 1 and pool.fail_together(methods):
        is_rare = failures <= _RARE * pool.replicates
        # So many failures or more would be no surprise if they were rare.
        may_be_rare = not is_rare and bdtrc(failures - 1, pool.replicates, _RARE) > RISK
        for score in scores:
            # The oracle may have failed on other replicates too.
            if score.failures == failures:
                score.fails_with_all, score.may_fail_rarely = is_rare, may_be_rare
    return scores


def is_headline(score: Score) -> bool:
    return score.metric == RMSE.name and score.stratum == ALL


def largest_headline_error(scenario: StoredScenario, windows: Iterable[pd.DataFrame]) -> float:
    """The largest standard error of an RMSE in stratum ``all``, or in any stratum if there is none such."""
    pool, _ = pool_rows(scenario, windows)
    rmse = [metric for metric in metrics_of(scenario) if metric.name == RMSE.name]
    scores = [
        score
        for name in scenario.estimators
        for score in pool.scores(name, rmse)
        if score.metric == RMSE.name
    ]
    errors = [score.quantity.mcse for score in [*filter(is_headline, scores)] or scores]
    return float(np.max(errors)) if errors else np.nan
