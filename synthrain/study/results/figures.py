"""The figures behind a study's claims and answers, from paired scores."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from synthrain.scores.pool import Score
from synthrain.scores.uncertainty import Quantity, combine
from synthrain.study.definition.questions import Answer, Counterpart, Selection, is_level, matches
from synthrain.study.results.crossing import Crossing
from synthrain.study.results.manifest import StoredScenario

Row = tuple[StoredScenario, Score]

_NO_COUNTERPART = Counterpart()
_NOT_POSITIVE = "it is interpolated in logarithms, but a score is not above 0"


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
    other = question.counterpart or _NO_COUNTERPART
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
        if question.worth and question.along:
            figure = _worth(question, figure, (scenario, score), rows)
        figures.append(figure)
    if question.along and question.reaches is not None:
        figures = [_reached(question, labels, curve) for labels, curve in _curves(figures, question.along)]
    return figures


_UNKNOWN = Quantity(np.nan, np.zeros(1), 0)


def _fail_alike(own: Row, other: Row) -> bool:
    return own[0] is other[0] and own[1].fails_with_all and other[1].fails_with_all


def _counterpart(other: Counterpart, scenario: StoredScenario, score: Score, rows: list[Row]) -> Row | None:
    return next(_counterparts(other, scenario, score, rows), None)


def _counterparts(
    other: Counterpart, scenario: StoredScenario, score: Score, rows: list[Row], along: str = ""
) -> Iterator[Row]:
    """The rows that differ from this one as ``other`` says, and freely in the key ``along``."""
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
            and all(
                key == along or is_level(level, levels.get(key)) for key, level in candidate.levels.items()
            )
        ):
            yield candidate, match


def _worth(question: Answer, figure: Figure, row: Row, rows: list[Row]) -> Figure:
    """The value of the key at which the counterparts score as this row does, less the row's own value."""
    assert question.worth and question.along
    along, start = question.along, row[0].keys.get(question.along)
    curve = [
        (place, match)
        for place, match in _counterparts(question.worth, *row, rows, along)
        if _is_positive(place.levels.get(along))
    ]
    curve.sort(key=lambda each: each[0].levels[along])
    if len(curve) < 2 or not isinstance(start, int | float):
        return Figure(figure.labels, _UNKNOWN, remark=f"no sweep of {along} to compare with")
    if figure.failures or any(match.failures for _, match in curve):
        return Figure(figure.labels, _UNKNOWN, remark="not comparable, as some replicates failed")
    scores = [abs(match.quantity) if question.absolute else match.quantity for _, match in curve]
    if not all(score.value > 0 for score in (figure.quantity, *scores)):
        return Figure(figure.labels, _UNKNOWN, remark=_NOT_POSITIVE)
    own, is_falling = figure.quantity.log(), scores[-1].value < scores[0].value
    gaps = [score.log() - own if is_falling else own - score.log() for score in scores]
    return Figure(
        figure.labels,
        Crossing.of([place.levels[along] for place, _ in curve], gaps, start),
        bounded=figure.bounded and all(match.bounded for _, match in curve),
        scenarios=(row[0], *(place for place, _ in curve)),
    )


def _is_positive(level: Any) -> bool:
    return isinstance(level, int | float) and level > 0


def _curves(figures: list[Figure], along: str) -> Iterator[tuple[dict[str, Any], list[Figure]]]:
    """The figures that differ only in that key, in its order, with the labels that they share."""
    curves: dict[tuple[Any, ...], list[Figure]] = defaultdict(list)
    for figure in figures:
        if isinstance(figure.labels.get(along), int | float):
            curves[tuple(item for item in figure.labels.items() if item[0] != along)].append(figure)
    for labels, curve in curves.items():
        yield dict(labels), sorted(curve, key=lambda figure: figure.labels[along])


def _reached(question: Answer, labels: dict[str, Any], curve: list[Figure]) -> Figure:
    along, level = question.along, question.reaches
    assert along and level is not None
    if question.trend is None:
        return _first_crossing(labels, curve, along, level)
    curve = [figure for figure in curve if figure.labels[along] > 0]
    remark = next((figure.remark for figure in curve if figure.remark), "")
    if len(curve) < 2:
        remark = f"no sweep of {along} to solve in"
    elif not remark and not (level > 0 and all(figure.quantity.value > 0 for figure in curve)):
        remark = _NOT_POSITIVE
    if remark:
        return Figure(labels, _UNKNOWN, remark=remark)
    sign, logs = 1 if question.trend == "falling" else -1, [figure.quantity.log() for figure in curve]
    gaps = [combine(sign * (each.value - np.log(level)), [(sign, each)]) for each in logs]
    return Figure(
        labels,
        Crossing.of([figure.labels[along] for figure in curve], gaps),
        bounded=all(figure.bounded for figure in curve),
        failures=max(figure.failures for figure in curve),
        scenarios=tuple(scenario for figure in curve for scenario in figure.scenarios),
    )


def _first_crossing(labels: dict[str, Any], curve: list[Figure], along: str, level: float) -> Figure:
    for first, second in pairwise(curve):
        low, high = first.quantity.log(), second.quantity.log()
        if (low.value - np.log(level)) * (high.value - np.log(level)) <= 0 and low.value != high.value:
            rise, span = high.value - low.value, np.log(second.labels[along] / first.labels[along])
            share = (np.log(level) - low.value) / rise
            value = first.labels[along] * np.exp(share * span)
            slope = value * span / rise
            crossing = combine(value, [(slope * (share - 1), low), (-slope * share, high)])
            return Figure(
                labels,
                crossing.not_negative() if value > 0 else crossing,
                failures=max(first.failures, second.failures),
                scenarios=first.scenarios + second.scenarios,
            )
    ends = curve[0], curve[-1]
    nearest = min(ends, key=lambda figure: abs(figure.quantity.value - level))
    side = "under" if nearest is ends[0] else "over"
    return Figure(labels, _UNKNOWN, remark=f"{side} {nearest.labels[along]:g}")
