"""The errors of the proposed network and its rivals in fresh storms."""

from collections import Counter
from collections.abc import Callable
from itertools import islice

import pandas as pd

from estimators import Estimator, InputError
from synthrain.realdata.designing.proposal import EVEN, PRESENT, PROPOSED, RANDOM, Proposal
from synthrain.realdata.designing.trials import Trials
from synthrain.scores.digits import with_interval
from synthrain.scores.metrics import RMSE, RMSE_REDUCTION
from synthrain.scores.pool import Pool
from synthrain.scores.strata import ALL
from synthrain.scores.uncertainty import Quantity


class Gains:
    """All networks meet the same storms and readings, so their differences are paired."""

    def __init__(
        self,
        trials: Trials,
        proposal: Proposal,
        method_name: str,
        method: Estimator,
        storms: int,
        progress: Callable[[int], None],
    ) -> None:
        rows, failures, fallbacks = [], Counter[str](), Counter[str]()
        for number, (trial, group) in enumerate(islice(trials.storms(testing=True), storms)):
            views = trials.seen_by(trial, *proposal.networks(trial.streams.rng("random sites")))
            try:
                found = {
                    name: trials.errors(trial, method_name, method, seen) for name, seen in views.items()
                }
            except InputError as error:
                failures[str(error)] += 1
            else:
                labels = {"replicate": number, "stratum": ALL} | ({} if group is None else {"group": group})
                rows += [labels | {"estimator": name} | sums for name, (sums, _) in found.items()]
                fallbacks.update({why for _, own in found.values() for why, times in own.items() if times})
            progress(number + 1)
        if not any(row["n"] for row in rows):
            raise InputError(
                f"no storm could be scored: {next(iter(failures), 'the truth or radar is missing.')}"
            )
        self.warnings = [
            f"{n} of {storms} storms are left out for all networks: {why}" for why, n in failures.items()
        ][:5]
        self.notes = [f"Fallback in {n} of {storms} storms: {why}." for why, n in fallbacks.most_common()]
        self._trials, self._proposal, self._pool = trials, proposal, Pool()
        self._pool.add(pd.DataFrame(rows), storms - failures.total())
        gain = self._gain(PROPOSED, PRESENT)
        if (gain.deviations**2).max() > 0.5 * gain.mcse**2 > 0:
            self.notes.append("One storm or day makes most of the gain's error. More storms would narrow it.")

    def _gain(self, network: str, over: str) -> Quantity:
        return self._pool.compare(network, over, [RMSE_REDUCTION])[0].quantity

    def table(self) -> pd.DataFrame:
        rows: dict[str, dict[str, float]] = {}
        for name in (PRESENT, PROPOSED, EVEN, RANDOM):
            rows[name] = _columns("rmse", "mm", self._pool.scores(name, [RMSE])[0].quantity)
            rows[name] |= {} if name == PRESENT else _columns("gain", "percent", self._gain(name, PRESENT))
        return pd.DataFrame(rows).T.rename_axis("network")

    def answer(self) -> str:
        count, what = len(self._proposal.proposed), "the map"
        if regions := self._trials.regions:
            what = "the region's mean" if len(regions.names) == 1 else "the regions' means"
        gauges = "this gauge" if count == 1 else f"these {count} gauges"
        change = self._change(PRESENT, f"lowers the RMSE of {what} by", f"raises the RMSE of {what} by")
        sentences = [f"{'Adding' if self._proposal.adds else 'Removing'} {gauges} {change}"]
        for rival in (EVEN, RANDOM):
            sentences.append(
                f"Compared with {rival} sites, it is {self._change(rival, 'lower by', 'higher by')}"
            )
        return ". ".join(sentences) + ". Intervals are at 95 %."

    def _change(self, over: str, better: str, worse: str) -> str:
        gain = self._gain(PROPOSED, over)
        is_clear = gain.p_value < 0.05 and not self._trials.grouping.doubt
        words = f"{better if gain.value >= 0 else worse} {with_interval(abs(gain), ' %')}"
        return words + ", which may be chance" * (not is_clear)


def _columns(name: str, unit: str, quantity: Quantity) -> dict[str, float]:
    titles = (f"{name}_{end}" for end in (unit, "mcse", "lower", "upper"))
    return dict(zip(titles, (quantity.value, quantity.mcse, *quantity.interval()), strict=True))
