"""Indicator kriging and cokriging (Seo 1996)."""

from estimators.indicator.kriging import IndicatorCokriging, IndicatorKriging
from estimators.indicator.measured import IndicatorScales, indicator_scales

__all__ = ["IndicatorCokriging", "IndicatorKriging", "IndicatorScales", "indicator_scales"]
