"""The figures behind a study's claims and answers, from paired scores."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from synthrain.scores.pool import Score
from synthrain.scores.uncertainty import Quantity, combine
from synthrain.study.definition.questions import Answer, Counterpart, Selection, matches
from synthrain.study.results.manifest import StoredScenario

Row = tuple[StoredScenario, Score]

_NO_COUNTERPART = Counterpart()


@dataclass
class Figure:
    """One number behind a claim or an answer."""

    labels: dict[str, Any]
    quantity: Quantity
    bounded: bool = True
    remark: str = ""
    """Stands in the place of a number that could not be computed."""
    verdict: str = ""
    failures: int = 0
    """Replicates that it leaves out. They may be the hard ones, so it settles nothing, unless it is fair."""
    is_fair: bool = False
    """It compares methods that all failed on the same few replicates."""
    may_become_fair: bool = False
    """It compares methods that all failed on the same replicates, which a longer run may show to be few."""
    scenarios: tuple[StoredScenario, ...] = ()
    """Those that it is computed from."""

    @property
    def is_spoilt(self) -> bool:
        return self.failures > 0 and not self.is_fair

    @property
    def doubt(self) -> str:
        """Any other reason why it settles nothing."""
        return next((scenario.doubt for scenario in self.scenarios if scenario.doubt), "")

    @property
    def is_real(self) -> bool:
        return any(scenario.is_real for scenario in self.scenarios)


def selects(
    selection: Selection, scenario: StoredScenario, estimator: str, stratum: str, baseline: str
) -> bool:
    """Whether a row of the selection's metric belongs to it."""
    return (
        selection.takes(scenario.keys)
        and matches(estimator, selection.estimator)
        and matches(stratum, selection.stratum)
        and (not baseline or baseline == (selection.baseline or scenario.baselines[0]))
    )


def is_needed(question: Answer, score: Score) -> bool:
    other = question.minus or question.over or _NO_COUNTERPART
    return score.metric in (question.metric, other.metric) and (
        score.stratum == other.stratum or matches(score.stratum, question.stratum)
    )


def figures_of(question: Answer, rows: list[Row]) -> list[Figure]:
    other = question.minus or question.over
    figures = []
    for scenario, score in rows:
        if score.metric != question.metric or not selects(
            question, scenario, score.estimator, score.stratum, score.baseline
        ):
            continue
        labels = scenario.levels | {"estimator": score.estimator, "stratum": score.stratum}
        figure = Figure(labels, abs(score.quantity) if question.absolute else score.quantity, score.bounded)
        figure.failures, figure.scenarios = score.failures, (scenario,)
        figure.is_fair = score.fails_with_all and bool(score.baseline)
        figure.may_become_fair = score.may_fail_rarely and bool(score.baseline)
        if other:
            place, match = _counterpart(other, scenario, score, rows) or (scenario, None)
            if match is score:
                continue
            if match is None:
                figure.quantity, figure.remark = _UNKNOWN, "nothing to compare with"
            elif (score.failures or match.failures) and not _fail_alike((scenario, score), (place, match)):
                figure.quantity, figure.remark = _UNKNOWN, "not comparable, as some replicates failed"
                is_rival = place is scenario and match.estimator != score.estimator
                figure.may_become_fair = is_rival and score.may_fail_rarely and match.may_fail_rarely
            else:
                figure.scenarios += (place,)
                figure.is_fair |= score.estimator != match.estimator
                theirs = abs(match.quantity) if question.absolute else match.quantity
                figure.quantity = figure.quantity - theirs if question.minus else figure.quantity / theirs
                near_zero = question.over and not abs(theirs.value) > 2 * theirs.mcse
                figure.bounded = figure.bounded and match.bounded and not near_zero
        figures.append(figure)
    if question.along and question.reaches is not None:
        figures = _crossings(figures, question.along, question.reaches)
    return figures


_UNKNOWN = Quantity(np.nan, np.zeros(1), 0)


def _fail_alike(own: Row, other: Row) -> bool:
    return own[0] is other[0] and own[1].fails_with_all and other[1].fails_with_all


def _counterpart(other: Counterpart, scenario: StoredScenario, score: Score, rows: list[Row]) -> Row | None:
    levels = scenario.levels | other.where
    wanted = (
        other.metric or score.metric,
        other.estimator or score.estimator,
        other.stratum or score.stratum,
    )
    for candidate, match in rows:
        if (
            (match.metric, match.estimator, match.stratum) == wanted
            and match.baseline in ("", score.baseline)
            and all(levels.get(key) == level for key, level in candidate.levels.items())
        ):
            return candidate, match
    return None


def _crossings(figures: list[Figure], along: str, level: float) -> list[Figure]:
    curves: dict[tuple[Any, ...], list[Figure]] = defaultdict(list)
    for figure in figures:
        if isinstance(figure.labels.get(along), int | float):
            curves[tuple(item for item in figure.labels.items() if item[0] != along)].append(figure)
    found = []
    for labels, curve in curves.items():
        curve.sort(key=lambda figure: figure.labels[along])
        ends = curve[0], curve[-1]
        nearest = min(ends, key=lambda figure: abs(figure.quantity.value - level))
        side = "under" if nearest is ends[0] else "over"
        result = Figure(dict(labels), _UNKNOWN, remark=f"{side} {nearest.labels[along]:g}")
        for first, second in pairwise(curve):
            low, high = first.quantity.log(), second.quantity.log()
            if (low.value - np.log(level)) * (high.value - np.log(level)) <= 0 and low.value != high.value:
                rise, span = high.value - low.value, np.log(second.labels[along] / first.labels[along])
                share = (np.log(level) - low.value) / rise
                value = first.labels[along] * np.exp(share * span)
                slope = value * span / rise
                result = Figure(
                    dict(labels),
                    combine(value, [(slope * (share - 1), low), (-slope * share, high)]),
                    failures=max(first.failures, second.failures),
                    scenarios=first.scenarios + second.scenarios,
                )
                break
        found.append(result)
    return found
