"""Which method won a scenario, by how much and how surely."""

from dataclasses import dataclass

import numpy as np

from synthrain.scores.digits import with_interval
from synthrain.scores.metrics import RMSE_REDUCTION
from synthrain.scores.pool import Pool, Score
from synthrain.scores.sums import ALL, LEAVE_ONE_OUT
from synthrain.scores.uncertainty import Quantity
from synthrain.study.results.looks import (
    RISK,
    SHORT_RECORD,
    Need,
    chances_in_words,
    exhausts_record,
    least_growth,
    projected,
)
from synthrain.study.results.manifest import StoredScenario
from synthrain.study.results.names import Methods, listed, roughly


@dataclass
class Pick:
    """The method that leave-one-out validation would choose, set against the truth."""

    scenario: str
    chosen: str
    best: str
    regret: Quantity | None
    """The percent by which the best method's true RMSE is below the chosen one's."""

    @property
    def is_wrong(self) -> bool:
        return self.regret is not None and _p_of_lead(self.regret) < RISK


@dataclass
class Ranking:
    stored: StoredScenario
    order: list[Score]
    """Headline scores, best first. Methods with more failures come later, as they met fewer storms."""
    leads: dict[str, Quantity]
    """The leader's percent reduction in RMSE against each other method."""
    tied: list[str]
    """The methods that the leader does not surely beat."""
    rmse_unit: str
    baseline: str
    methods: Methods
    chances: str = ""
    """In words, the many chances of a false win that the test allows for; empty if there is only one."""
    need: Need | None = None
    """What it would take to name a winner; None if one is named, or if the leaders are identical."""

    @property
    def scenario(self) -> str:
        return self.stored.name

    @property
    def doubt(self) -> str:
        """Why no method can be named the winner, whatever its lead."""
        return self.stored.doubt

    @property
    def is_nearly_won(self) -> bool:
        """Whether only the allowance for many ``chances`` keeps the leader from winning."""
        return (
            bool(self.tied)
            and not self.doubt
            and all(_p_of_lead(self.leads[key]) < RISK for key in self.tied)
        )

    @property
    def leader(self) -> str:
        return self.order[0].estimator

    def sentence(self, unit: str = "replicates") -> str:
        best, label = self.order[0], self.methods.label
        leader, rmse = self.methods.subject(self.leader), with_interval(best.quantity, f" {self.rmse_unit}")
        failing = [label(score.estimator) for score in self.order if score.failures > best.failures]
        aside = f" The ranking leaves out {listed(failing)}, which failed on some {unit}." * bool(failing)
        if not self.leads:
            return f"{leader} has an RMSE of {rmse}.{aside}"
        key = max(self.tied, key=lambda name: _p_of_lead(self.leads[name]), default=next(iter(self.leads)))
        lead, rival = self.leads[key], label(key)
        gap = with_interval(lead, " %")
        if self.baseline in self.leads.keys() - {key, *self.tied}:
            gain = with_interval(self.leads[self.baseline], " %")
            baseline = f"the baseline, {label(self.baseline)}"
            aside = f" The RMSE of {self.leader} is {gain} below that of {baseline}.{aside}"
        if self.doubt:
            return f"{leader} has the lowest RMSE, {rmse}. No winner is named, as {self.doubt}.{aside}"
        if not self.tied:
            return (
                f"{leader} wins with an RMSE of {rmse}. That is {gap} below the next best method, "
                f"{rival}.{aside}"
            )
        if not lead.mcse >= 0:
            return f"There are too few {unit} to tell {label(self.leader)} from {rival}.{aside}"
        if _is_identical(lead):
            return f"{leader} and {rival} lead with the same RMSE, {rmse}.{aside}"
        if self.is_nearly_won:
            text = (
                f"{leader} leads with an RMSE of {rmse}, which is {gap} below that of {rival}. "
                f"With {self.chances}, such a lead may be chance, so no winner is named."
            )
        else:
            text = (
                f"This run cannot tell {label(self.leader)} from {rival}. The first has an RMSE of {rmse}, "
                f"which is {gap} lower."
            )
        if self.need and self.need.replicates:
            text += f" If that gap is real, about {roughly(self.need.replicates)} {unit} would show it."
        return text + aside


def rank(scenario: StoredScenario, headlines: list[Score], pool: Pool, rmse_unit: str) -> Ranking | None:
    order = [s for s in headlines if s.estimator not in scenario.references and np.isfinite(s.quantity.value)]
    if not order:
        return None
    order.sort(key=lambda score: (score.failures, score.quantity.value))
    leads = {
        rival.estimator: score.quantity
        for rival in order[1:]
        if rival.failures == order[0].failures
        for score in pool.compare(order[0].estimator, rival.estimator, [RMSE_REDUCTION])
        if score.stratum == ALL
    }
    baseline = next(iter(scenario.baselines), "")
    return Ranking(scenario, order, leads, list(leads), rmse_unit, baseline, Methods([scenario]))


def pick(ranking: Ranking, scores: list[Score]) -> Pick | None:
    ranked = (ranking.leader, *ranking.leads)
    withheld = [
        s for s in scores if (s.metric, s.stratum) == ("rmse", LEAVE_ONE_OUT) and s.estimator in ranked
    ]
    if (
        not ranking.leads
        or ranking.doubt
        or not (withheld := [score for score in withheld if np.isfinite(score.quantity.value)])
    ):
        return None
    chosen = min(withheld, key=lambda score: score.quantity.value).estimator
    return Pick(ranking.scenario, chosen, ranking.leader, ranking.leads.get(chosen))


def settle_ties(rankings: list[Ranking], looks: int, looks_to_decide: int) -> None:
    """A win needs every lead to stand out, with Holm's correction for the number of scenarios.

    The risk is shared among the run's ``looks``. What an open scenario lacks is reckoned for
    ``looks_to_decide``.
    """
    contested, risk = [ranking for ranking in rankings if ranking.leads and not ranking.doubt], RISK / looks
    p_values = [{name: _p_of_lead(lead) for name, lead in ranking.leads.items()} for ranking in contested]
    weakest = np.array([max(each.values()) for each in p_values])
    for ranking, each, raw, adjusted in zip(contested, p_values, weakest, holm(weakest), strict=True):
        bar = min(risk, raw) if adjusted >= risk else np.inf
        ranking.tied = [name for name, p_value in each.items() if p_value >= bar]
        ranking.chances = chances_in_words({"scenarios": len(contested)}, looks)
    undecided = [ranking for ranking in contested if ranking.tied]
    for ranking in undecided:
        ranking.need = _need(ranking, RISK / looks_to_decide / len(undecided))


def _need(ranking: Ranking, risk: float) -> Need | None:
    leads = [ranking.leads[name] for name in ranking.tied if not _is_identical(ranking.leads[name])]
    if not leads:
        return None
    is_real = ranking.stored.is_real
    if is_real and any(map(exhausts_record, leads)):
        return Need(obstacle=SHORT_RECORD)

    def is_settled(growth: int) -> bool:
        return all(projected(lead, 1 - risk, growth, is_real=is_real)[0] > 0 for lead in leads)

    return Need((ranking.stored,), least_growth(is_settled))


def _is_identical(lead: Quantity) -> bool:
    return abs(lead.value) < 1e-9 and lead.mcse < 1e-9


def _p_of_lead(lead: Quantity) -> float:
    # Methods that agree to rounding differ "significantly" by that rounding.
    return lead.p_value if lead.value > 1e-9 and np.isfinite(lead.p_value) else 1.0


def holm(p_values: np.ndarray) -> np.ndarray:
    """P-values adjusted for their number; NaN stays NaN."""
    # statsmodels collects garbage at each call, which costs a summary many seconds.
    adjusted = np.array(p_values, dtype=float)
    order = np.argsort(adjusted)[: np.isfinite(adjusted).sum()]
    adjusted[order] = np.maximum.accumulate(adjusted[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted
