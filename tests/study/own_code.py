"""What a user might write: empty subclasses, and objects that wrap the built-in parts."""

from estimators import create
from estimators.indicator import IndicatorKriging
from estimators.methods import Blend, InverseDistance, MeanFieldBias, SimpleKriging
from synthrain.sensors import MultiplicativeRadar, RandomGauges
from synthrain.sensors.gauge_errors import LognormalError
from synthrain.sensors.gauge_faults import Outage, StuckAtZero
from synthrain.sensors.radar_faults import Displacement
from synthrain.truth import Lognormal, Replay


class SameLognormal(Lognormal): ...


class SameReplay(Replay): ...


class SameMultiplicativeRadar(MultiplicativeRadar): ...


class SameDisplacement(Displacement): ...


class SameRandomGauges(RandomGauges): ...


class SameLognormalError(LognormalError): ...


class SameOutage(Outage): ...


class SameStuckAtZero(StuckAtZero): ...


class SameInverseDistance(InverseDistance): ...


class SameSimpleKriging(SimpleKriging): ...


class SameIndicatorKriging(IndicatorKriging): ...


class SameMeanFieldBias(MeanFieldBias): ...


class SameBlend(Blend): ...


class Wrapper:
    """No subclass of anything, but it has the whole interface of what it holds."""

    def __getattr__(self, name):
        if name == "inner" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.inner, name)


class WrappedTruth(Wrapper):
    def __init__(self, **keys):
        self.inner = Lognormal(**keys)


class WrappedRadar(Wrapper):
    def __init__(self, **keys):
        self.inner = MultiplicativeRadar(**keys)


class WrappedGauges(Wrapper):
    def __init__(self, **keys):
        self.inner = RandomGauges(**keys)


class WrappedMethod(Wrapper):
    def __init__(self, method, **keys):
        self.inner = create(method, **keys)

    def fit(self, archive):
        self.inner = self.inner.fit(archive)

    def fit_record(self, record):
        self.inner = self.inner.fit_record(record)

    def leave_one_out(self, seen):
        return self.inner.leave_one_out(seen)
