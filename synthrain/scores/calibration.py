"""Whether stated chances come true: intervals, rank histograms and reliability diagrams, as sums."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from estimators.arrays import Bools, Floats
from synthrain.scores.options import ScoreOptions
from synthrain.scores.stated import BINS, SLACK_MM, TAIL, Stated, bin_edges, share_below
from synthrain.scores.strata import ALL, Sums, classes, within


def interval_terms(stated: Stated) -> dict[str, Floats]:
    """What each place adds to the scores of the 90 % interval."""
    (lower, upper), truth = stated.interval, stated.truth
    terms = {
        "n_interval": np.ones(truth.shape),
        "below_90": truth < lower - SLACK_MM,
        "above_90": truth > upper + SLACK_MM,
        "shared_90": share_below(stated.ranks, 1 - TAIL) - share_below(stated.ranks, TAIL),
        "width_90": upper - lower,
    }
    return {name: np.where(np.isfinite(lower), term, 0.0) for name, term in terms.items()}


def rank_counts(ranks: Floats, bins: int) -> Floats:
    """How many of the ranges of ranks fall into each of that many equal bins."""
    return np.diff([share_below(ranks, edge).sum() for edge in bin_edges(bins)])


def chance_counts(chances: Floats, happened: Bools, bins: int) -> Floats:
    """``[sum, bin]``: the places, their stated chances, and the events. A bin holds its upper edge."""
    index = np.searchsorted(bin_edges(bins)[1:-1], chances)
    return np.array([np.bincount(index, weights, bins) for weights in (None, chances, happened)], dtype=float)


def calibration_sums(stated: Stated, options: ScoreOptions, scope: str = ALL) -> Sums:
    """The strata that depend on what was stated, for the places of a scope such as ``area 100 km2``.

    They hold no errors of the mean: each method has other places in them, so those could not be paired.
    """
    stated = stated.at(np.isfinite(stated.ranks[0]))
    if not (count := len(stated.truth)):
        return {}
    terms, sums = interval_terms(stated), Sums()
    if terms["n_interval"].any():
        for name, members in classes("estimate", stated.mean, options.estimate_edges_mm, " mm"):
            sums[name] = {key: float(term[members].sum()) for key, term in terms.items()}
    for name, ranked in zip(_bins("rank"), rank_counts(stated.ranks, BINS), strict=True):
        sums[name] = {"ranked": float(ranked), "n_ranked": float(count)}
    for depth, chances in zip(options.event_depths_mm, stated.chances, strict=True):
        counts = chance_counts(chances, stated.truth > depth, BINS)
        for name, own in zip(_bins("chance"), counts.T.tolist(), strict=True):
            if own[0]:
                sums[f"{name} of >{depth:g} mm"] = dict(
                    zip(("n_chance", "chance", "events"), own, strict=True)
                )
    return {within(name, scope): own for name, own in sums.items()}


def stated_sums(stated: Stated) -> dict[str, float]:
    """The CRPS and, if there is any, the interval, summed over all the places."""
    terms = {"n": np.ones(stated.truth.shape), "crps": stated.crps}
    if np.isfinite(stated.interval).any():
        terms |= interval_terms(stated)
    return {name: float(term.sum()) for name, term in terms.items()}


def scope_sums(stated: Stated, options: ScoreOptions, scope: str) -> Sums:
    """All the scores of the distributions that were stated for the places of a scope."""
    return {scope: stated_sums(stated)} | calibration_sums(stated, options, scope)


def _bins(name: str) -> Sequence[str]:
    return [f"{name} {low:g}-{high:g}" for low, high in pairwise(bin_edges(BINS))]
