from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from wavesolve.errors import InputError
from wavesolve.running.schedule import schedule_of


def frames(t_end=None, save_every=None, times=None):
    schedule = schedule_of(t_end, save_every, times)
    assert len(schedule) == len(schedule.array())
    return schedule.array()


def test_no_frame_is_late_or_doubled():
    np.testing.assert_array_equal(frames(1000, 0.1), np.arange(10_001) * 0.1)


@given(st.integers(1, 999), st.integers(1, 3000), st.integers(-18, 9), st.sampled_from([1, -1]))
def test_decimal_numbers_mean_what_they_say_at_any_scale(every, end, exponent, sign):
    t_end = sign * float(f"{end}e{exponent}")
    found = frames(t_end, float(f"{every}e{exponent}"))
    assert len(found) == 1 + -(-Fraction(end, every) // 1)
    assert (found[0], found[-1]) == (0, t_end)


def test_the_short_forms():
    assert frames(2).tolist() == frames(2, 5).tolist() == [0, 2]
    assert frames(0).tolist() == frames(0, 0.1).tolist() == [0]
    assert frames(-1, 0.5).tolist() == frames(-1, -0.5).tolist() == [0, -0.5, -1]
    for times in (range(3), (t for t in (0, 1, 2)), xr.DataArray([0, 1, 2]), [0, Fraction(1), 2.0]):
        assert frames(times=times).tolist() == [0, 1, 2]
    assert frames(times=3).tolist() == [3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "t_end is missing"),
        ({"save_every": 1}, "t_end is missing"),
        ({"t_end": np.inf}, "t_end"),
        ({"t_end": "10"}, "t_end"),
        ({"t_end": 1, "save_every": 0}, "save_every"),
        ({"t_end": 1, "save_every": -0.1}, "save_every"),
        ({"t_end": 1, "save_every": 1e-320}, "save_every"),
        ({"t_end": 1, "times": [1]}, "times and t_end"),
        ({"times": []}, "times"),
        ({"times": [[0, 1]]}, "times"),
        ({"times": [0, 2, 1]}, r"times\[2\] = 1 follows 2"),
        ({"times": [1, 1]}, r"times\[1\]"),
        ({"times": [0, np.nan]}, r"times\[1\]"),
        ({"times": np.ma.array([0, 1], mask=[0, 1])}, r"times\[1\]"),
        ({"times": [0, None]}, "times"),
        ({"times": [0, 1j]}, "times"),
        ({"times": "0 1"}, "times"),
    ],
)
def test_bad_times(arguments, message):
    with pytest.raises(InputError, match=message):
        frames(**arguments)
