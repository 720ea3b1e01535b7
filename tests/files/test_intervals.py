import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators import InputError
from synthrain.files.gauges.stored import Series
from synthrain.files.gauges.sums import summed
from synthrain.files.time.intervals import infer_step, parse_clock, parse_interval
from synthrain.files.time.stamps import snapped
from synthrain.files.time.windows import group_steps

HOUR, TEN = parse_interval("1h"), parse_interval("10 min")


def stamps(first, count, step):
    return np.datetime64(first, "s") + step * np.arange(count)


@pytest.mark.parametrize("text", ["", "h", "0h", "-1h", "1", "1M", "0.5mo", "soon"])
def test_no_length_of_time(text):
    with pytest.raises(InputError, match="like 30s"):
        parse_interval(text)


def test_the_step_survives_gaps_and_rounding_but_not_unevenness():
    times = stamps("2020-01-01", 9, TEN)[[0, 2, 3, 8]]
    assert infer_step(times - np.array([0, 1, 0, 2], "timedelta64[us]")) == TEN
    assert infer_step(times[:1]) is None
    with pytest.raises(InputError, match="uneven"):
        infer_step(times + np.array([0, 0, 0, 3], "timedelta64[m]"))


@given(absent=st.sets(st.integers(0, 59), max_size=8), minute=st.sampled_from([0, 10, 50]))
def test_sums_agree_with_pandas_and_leave_out_gaps(absent, minute):
    rng = np.random.default_rng(0)
    series = pd.Series(rng.random(60), stamps("2020-01-01T00:20", 60, TEN))
    series = series.drop(series.index[sorted(absent)])
    expected = series.resample("1h", closed="right", label="right", offset=f"{minute}min").sum(min_count=6)
    mixed = series.iloc[rng.permutation(len(series))]
    windows = group_steps(mixed.index, TEN, HOUR, parse_clock(f":{minute:02}"))
    found = summed(
        Series("", ["a"], mixed.index.to_numpy("datetime64[s]"), mixed.to_numpy()[:, None], TEN),
        windows,
        1,
        [],
        [],
    )
    np.testing.assert_array_equal(found.ends, expected.dropna().index)
    np.testing.assert_allclose(found.rain[:, 0], expected.dropna())


def test_a_missing_value_is_never_zero():
    values = np.ones(12)
    values[7] = np.nan
    windows = group_steps(stamps("2020-01-01T00:10", 12, TEN), TEN, HOUR)
    found = summed(
        Series("", ["a"], stamps("2020-01-01T00:10", 12, TEN), values[:, None], TEN), windows, 1, [], []
    )
    np.testing.assert_array_equal(found.rain[:, 0], [6, np.nan])


def test_days_end_as_near_to_midnight_as_the_hours_allow():
    windows = group_steps(stamps("2022-10-18T00:50", 24, HOUR), HOUR, parse_interval("1d"))
    assert windows.ends == np.datetime64("2022-10-18T23:50")


def test_steps_are_never_split():
    with pytest.raises(InputError, match="cannot be split"):
        group_steps(stamps("2020-01-01T00:05", 12, TEN), TEN, HOUR, parse_clock(":00"))
    with pytest.raises(InputError, match="multiple of 10min"):
        group_steps(stamps("2020-01-01", 12, TEN), TEN, parse_interval("15min"))


@pytest.mark.parametrize("seconds", [[0, 90], [0, 150, 300], [0, 31 * 86400, 61 * 86400], [0, 300, 700, 900]])
def test_stamps_that_are_even_or_far_from_it_are_not_moved(seconds):
    assert snapped(np.array(seconds), np.zeros(len(seconds), int)).tolist() == seconds
