"""Chooses the scenarios that get more replicates in a run that goes on until it is decided."""

import math
from dataclasses import dataclass

from synthrain.study.definition.study import Header
from synthrain.study.results.figures import Row, figures_of, is_needed
from synthrain.study.results.looks import Need, seconds_for
from synthrain.study.results.manifest import Manifest, StoredScenario
from synthrain.study.results.names import duration, listed, roughly
from synthrain.study.results.ranking import Ranking, rank, settle_ties
from synthrain.study.results.store import Store
from synthrain.study.results.summary import all_scores, is_headline, pool_rows
from synthrain.study.results.verdicts import judge

_MOST_NAMED = 8


@dataclass
class _Scored:
    """What a look needs of one scenario, as long as it has that many replicates."""

    replicates: int
    rows: list[Row]
    ranking: Ranking | None


class Decider:
    """Its choices follow from the stored results alone, so a resumed run retraces them."""

    def __init__(self, header: Header, manifest: Manifest, store: Store) -> None:
        self._header, self._manifest, self._store = header, manifest, store
        self._scored: dict[str, _Scored] = {}
        self._open: dict[str, Need] = {}

    def look(self) -> dict[str, int]:
        """For each scenario that should go on, its replicates at the next look."""
        scored, looks = [self._score(each) for each in self._manifest.scenarios], self._manifest.looks
        if self._header.claims:
            rows = [row for each in scored for row in each.rows]
            needs = {
                str(number): judge(claim, figures_of(claim, rows), looks, looks).need
                for number, claim in enumerate(self._header.claims, 1)
            }
        else:
            rankings = [each.ranking for each in scored if each.ranking]
            settle_ties(rankings, looks, looks)
            needs = {ranking.scenario: ranking.need for ranking in rankings}
        most = self._header.max_replicates
        self._open = {
            name: need
            for name, need in needs.items()
            if need and any(scenario.replicates < most for scenario in need.scenarios)
        }
        return {
            scenario.name: min(2 * scenario.replicates, most)
            for need in self._open.values()
            for scenario in need.scenarios
            if scenario.replicates < most
        }

    def status(self, cores: int) -> str:
        """What was open at the last look, and how long it should take."""
        needs, most = list(self._open.values()), self._header.max_replicates
        reached = max(scenario.replicates for need in needs for scenario in need.scenarios)
        wanted = max(need.replicates or math.inf for need in needs)
        text = f"After {reached:,} replicates, {self._what_is_open()}. "
        if wanted <= most:
            text += f"The run should end at about {roughly(wanted)}"
        else:
            text += f"Not all may be settled within max_replicates, so the run should end at {most:,}"
        seconds = seconds_for(needs, most) / cores
        return f"{text}, in {duration(seconds)}." if math.isfinite(seconds) else f"{text}."

    def _what_is_open(self) -> str:
        count = len(self._open)
        if not self._header.claims:
            scenarios = len(self._manifest.scenarios)
            return "the winner is open" + (f" in {count} of {scenarios} scenarios" if scenarios > 1 else "")
        if count > _MOST_NAMED:
            return f"{count} of the {len(self._header.claims)} claims are open"
        return (
            f"claim {listed(self._open)} is open" if count == 1 else f"claims {listed(self._open)} are open"
        )

    def _score(self, scenario: StoredScenario) -> _Scored:
        known = self._scored.get(scenario.name)
        if known is None or known.replicates != scenario.replicates:
            pool, tally = pool_rows(scenario, self._store.windows(scenario))
            scores, claims = all_scores(scenario, pool, tally), self._header.claims
            rows = [(scenario, score) for score in scores if any(is_needed(claim, score) for claim in claims)]
            ranking = None if claims else rank(scenario, [*filter(is_headline, scores)], pool, "")
            known = self._scored[scenario.name] = _Scored(scenario.replicates, rows, ranking)
        return known
