"""How estimates of a model's parameters are scored. Errors are percentages of the true value."""

from collections.abc import Callable

import numpy as np

from estimators.arrays import Floats
from synthrain.scores.metrics import POSITIVE, Metric, Reduction, Totals

ANGLE = "band_angle_deg"


def percent_error(name: str, estimate: float, truth: float) -> float:
    """An angle has no natural size, so its error is the shorter turn, in percent of a right angle."""
    return ((estimate - truth + 90) % 180 - 90) / 0.9 if name == ANGLE else 100 * (estimate / truth - 1)


def estimate_sums(
    name: str,
    estimate: float,
    truth: float,
    interval: tuple[float, float] | None,
    storms: int,
    precision: float,
) -> dict[str, float]:
    """The sums of one estimate. A missing one adds nothing, and so is counted as undefined."""
    error = percent_error(name, estimate, truth)
    sums = {"n": 1.0, "storms": storms, "precision": precision, "estimate": estimate, "error": error}
    sums |= {f"error{power}": error**power for power in (2, 3, 4)}
    if name == ANGLE:
        truth = estimate - 0.9 * error
        del sums["estimate"]
    if interval is not None:
        # An estimate without an interval has not covered the truth.
        sums["covered"] = float(interval[0] <= truth <= interval[1])
    return sums if np.isfinite(estimate) else dict.fromkeys(sums, 0.0)


def _mean(name: str, count: str = "n", scale: float = 1) -> Callable[[Totals], Floats]:
    return lambda totals: scale * totals[name] / totals[count]


def _central(totals: Totals) -> tuple[Floats, Floats, Floats]:
    first, second, third, fourth = (totals[f"error{power}"] / totals["n"] for power in ("", 2, 3, 4))
    return (
        np.where(totals["n"] > 1, second - first**2, np.nan),
        third - 3 * first * second + 2 * first**3,
        fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4,
    )


def _variance(totals: Totals) -> Floats:
    return np.maximum(_central(totals)[0], 0) * totals["n"] / (totals["n"] - 1)


def _skewness(totals: Totals) -> Floats:
    second, third, _ = _central(totals)
    return third / second**1.5


def _kurtosis(totals: Totals) -> Floats:
    second, _, fourth = _central(totals)
    return fourth / second**2 - 3


def _storms_needed(totals: Totals) -> Floats:
    room = (totals["precision"] ** 2 - totals["error"] ** 2) / totals["n"] ** 2
    return np.where(room > 0, totals["storms"] / totals["n"] * _variance(totals) / room, np.nan)


_RMSE = Metric(
    "rmse",
    "RMSE",
    "%",
    "Root of the mean squared percent error, over the records that gave an estimate. "
    "Stratum `all` pools the parameters.",
    lambda totals: np.sqrt(totals["error2"] / totals["n"]),
    limits=POSITIVE,
)

# fmt: off
RECOVERY_METRICS: tuple[Metric | Reduction, ...] = (
    _RMSE,
    Metric("estimate", "mean estimate", "", "Mean of the estimates, in their own unit.", _mean("estimate")),
    Metric("bias", "bias", "%", "Mean error, in percent of the true value.", _mean("error"), ideal=0),
    Metric("spread", "spread", "%", "Standard deviation of the estimates, in percent of the true value.",
           lambda totals: np.sqrt(_variance(totals)), limits=POSITIVE),
    Metric("coverage", "interval coverage", "%", "Share of estimates whose interval holds the true value.",
           _mean("covered", scale=100), is_share=True),
    Metric("infeasible", "infeasible share", "%", "Share of the records that the fit finds infeasible.",
           _mean("infeasible", "records", 100), "records", is_share=True),
    Metric("rejected", "rejected share", "%",
           "Share of the tested records whose p-value for the model is under 0.05. It needs `test_model`.",
           _mean("rejected", "tests", 100), "tests", is_share=True),
    Metric("outside", "index outside (1, 2)", "%", "Share of the records whose index is not in (1, 2).",
           _mean("outside", "records", 100), "records", is_share=True),
    Metric("predicted_outside", "predicted outside (1, 2)", "%",
           "Mean of the chance of that, as the feasibility check of each record states it.",
           _mean("predicted_outside", "predictions", 100), "predictions"),
    Metric("skewness", "skewness", "", "Skewness of the estimates; 0 if normal.", _skewness, ideal=0),
    Metric("kurtosis", "excess kurtosis", "", "Excess kurtosis of the estimates; 0 if they are normal.",
           _kurtosis, ideal=0),
    Metric("jarque_bera", "Jarque–Bera statistic", "",
           "Above 5.99, normality is rejected at the 5 % level. It needs some hundreds of records.",
           lambda totals: totals["n"] / 6 * (_skewness(totals) ** 2 + _kurtosis(totals) ** 2 / 4)),
    Metric("storms_needed", "storms needed", "",
           "Record length at which the RMSE is `precision_percent`, if the variance falls as 1/length and "
           "the bias stays. Undefined where the bias alone exceeds that precision.",
           _storms_needed, limits=POSITIVE),
    Reduction("rmse_reduction", "reduction in RMSE",
              "Percent by which the RMSE is below the baseline's.", _RMSE),
)
# fmt: on
