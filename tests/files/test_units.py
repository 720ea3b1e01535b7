import numpy as np
import pytest

from estimators import InputError
from synthrain.files.units import known_units, parse_units

HALF_HOUR = np.timedelta64(30, "m")


@pytest.mark.parametrize(
    ("mm", "spellings"),
    [
        (1, ["mm", "MM", " [mm] ", "millimetres", "kg m-2", "kg m**-2", "kg/m^2", "kg/m²", "kg.m-2", "l/m2"]),
        (0.1, ["0.1mm", "0,1 mm", "1/10 mm", "tenths", "tenths of mm", "tenth of a millimeter", "1e-1 mm"]),
        (25.4, ["in", "inch", "Inches"]),
        (0.254, ["0.01in", "hundredths of an inch"]),
        (1000, ["m", "m of water equivalent"]),
        (0.5, ["mm/h", "mm/hr", "mm h-1", "mmh-1", "mm hr^-1", "mm per hour", "kg m-2 h-1", "mm h⁻¹"]),
        (6, ["mm/5min", "mm / 5 min", "mm (5 min)-1"]),
        (1800, ["kg m-2 s-1", "kg/m2/s", "mm/s"]),
        (1 / 48, ["mm/day", "mm d-1", "mm/24h"]),
        (12.7, ["in/h"]),
    ],
)
def test_a_stored_one_in_half_an_hour(mm, spellings):
    for text in spellings:
        units = parse_units(text)
        assert units.factor(HALF_HOUR) == pytest.approx(mm), text
        assert parse_units(str(units)).factor(HALF_HOUR) == pytest.approx(mm), text


@pytest.mark.parametrize(
    "text", ["kg", "dBZ", "", "1", "mm2", "mm6 m-3", "mm/m", "0mm", "1/0 mm", "mm/season", None]
)
def test_other_units_are_not_rain(text):
    assert known_units(text) is None


def test_a_rate_needs_an_interval():
    with pytest.raises(InputError, match="--interval"):
        parse_units("mm/h").factor(None)
