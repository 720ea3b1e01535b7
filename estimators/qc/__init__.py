"""Quality control of rain gauges (Kim et al., section 2.2)."""

from estimators.qc.checks import GaugeQC, Suspect

__all__ = ["GaugeQC", "Suspect"]
