from math import log2

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mode3 import InputError, Report, solve
from tests.support.problems import CQI_15_MBPS, problem, report


@pytest.mark.parametrize(
    ("table", "rate_mbps"),
    [({"cqi": 15}, CQI_15_MBPS), ({"cqi": 1}, 1.26 * 0.1523), ({"sinr_db": 20}, 1.26 * log2(101))],
)
def test_capacity(table, rate_mbps):
    result = solve(problem(report(**table), subchannels=1))
    assert result.grants[0].rate_mbps == pytest.approx(rate_mbps)


@pytest.mark.parametrize(
    ("cqi", "subframes", "subchannel"),
    [
        ([[0, 0, 0], [0, 15, 0]], {1}, 1),
        ([0, 0, 0, 0, 15, 0], {1}, 1),
        ([0, None, 15], {0, 1}, 2),
        ([[15, 0, 0]], {0, 1}, 0),
        (np.array([[0, 0, 15], [0, 0, 0]], np.uint8), {0}, 2),
    ],
)
def test_each_form_of_a_table_is_laid_out_by_subframe(cqi, subframes, subchannel):
    (grant,) = solve(problem(report(cqi=cqi), subchannels=3)).grants
    assert grant.subframe in subframes
    assert grant.subchannels == [subchannel]


_HUNDREDTHS = st.integers(-30_000, 30_000).map(lambda n: n / 100)


@given(
    st.one_of(
        st.lists(st.none() | values, min_size=32, max_size=32)
        for values in (_HUNDREDTHS, st.floats(-300, 300, width=32), st.floats(-300, 300))
    )
)
def test_packing_loses_nothing(values):
    original = Report(**report(sinr_db=[values[:16], values[16:]]))
    packed = original.document(packed=True)
    assert "base64" in packed["sinr_db"]
    assert Report(**packed) == original


def test_the_packed_form_is_little_endian_hundredths():
    packed = {"packed": "centi16", "base64": "HAcAgJz/"}
    assert Report(**report(sinr_db=packed)).document()["sinr_db"] == [18.2, None, -1]


def test_nan_in_an_array_is_refused_and_not_taken_for_null():
    with pytest.raises(InputError, match=r"null for an unusable subchannel; got NaN or Infinity at \[1\]"):
        solve(problem(report(sinr_db=np.array([3, np.nan]))))
