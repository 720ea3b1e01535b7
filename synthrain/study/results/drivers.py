"""Which swept factors drive the error."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from synthrain.scores.uncertainty import Quantity, combine
from synthrain.study.results.figures import Row

COLUMNS = ["case", "estimator", "factor", "share", "from", "to", "change", "mcse", "lower", "upper"]


def drivers(headlines: list[Row]) -> pd.DataFrame:
    """For each case and estimator, a regression of log RMSE on the swept keys, taken as categories.

    ``share`` is a factor's part of the variation, and ``change`` the percent change in RMSE from its first
    level to the one that differs most. Scenarios share their storms, so the regression's own standard
    errors do not apply; the jackknife is carried through it instead.
    """
    groups: dict[tuple[str, str], list[tuple[dict[str, Any], Quantity]]] = defaultdict(list)
    for scenario, score in headlines:
        if len(scenario.levels) > 1 and score.quantity.value > 0:
            groups[scenario.levels["case"], score.estimator].append((scenario.levels, score.quantity.log()))
    records = [[*keys, *effect] for keys, group in groups.items() for effect in _effects(group)]
    return pd.DataFrame(records, columns=COLUMNS)


def _effects(group: list[tuple[dict[str, Any], Quantity]]) -> list[list[Any]]:
    from statsmodels.regression.linear_model import OLS

    logs = [quantity for _, quantity in group]
    response = np.array([quantity.value for quantity in logs])
    levels = {key: list(dict.fromkeys(each[key] for each, _ in group)) for key in group[0][0]}
    terms = [(key, level) for key, values in levels.items() for level in values[1:]]
    design = np.array([[1.0, *(each[key] == level for key, level in terms)] for each, _ in group])
    if not terms or np.linalg.matrix_rank(design) < design.shape[1]:
        return []
    fit = OLS(response, design).fit()
    effects = []
    for key in dict.fromkeys(key for key, _ in terms):
        own = [index for index, term in enumerate(terms, 1) if term[0] == key]
        explained = OLS(response, np.delete(design, own, axis=1)).fit().ssr - fit.ssr
        share = max(explained, 0) / fit.centered_tss if fit.centered_tss > 1e-20 else 0.0
        largest = max(own, key=lambda index: abs(fit.params[index]))
        effect = combine(fit.params[largest], list(zip(fit.model.pinv_wexog[largest], logs, strict=True)))
        change, lower, upper = 100 * np.expm1([effect.value, *effect.interval()])
        mcse = (100 + change) * effect.mcse
        effects.append([key, share, levels[key][0], terms[largest - 1][1], change, mcse, lower, upper])
    return sorted(effects, key=lambda effect: -effect[1])
