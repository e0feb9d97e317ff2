"""The verifier reads a DCI as a vehicle would."""

import pytest

from mode3 import CellSettings, verify
from mode3.cell.local import LocalCell
from mode3.phy import lte
from mode3.planning.scheduling import VerificationError

CAR = {"vehicle_id": "a", "packet_bytes": 100, "position_m": [0, 0]}
REPEATS = {"objective": "reliability", "repeats": True}
AGAIN = {"subframe": 13, "subchannels": [3, 4]}


def warnings(held, dci, pool="lte_10mhz", **fields):
    if isinstance(dci, tuple):
        dci = dict(zip(("lowest_subchannel", "riv", "time_gap"), dci, strict=True))
    grant = {"vehicle_id": "a", "subframe": 10, "subchannels": held, "dci_5a": dci} | fields
    verdict = verify({"pool": pool, "solver": REPEATS, "vehicles": [CAR]}, [grant])
    assert verdict.valid
    return verdict.warnings or []


@pytest.mark.parametrize(
    ("dci", "repeat", "words"),
    [
        ((0, 8, 3), AGAIN, None),
        ((0, 5, 0), None, None),
        ((0, 8, 0), None, None),  # with no repeat, the RIV's start means nothing
        ((0, 5, 3), AGAIN, "starts the repeat at subchannel 0"),
        ((0, 8, 2), AGAIN, "time_gap of 2"),
        ((0, 8, 3), None, "time_gap of 3"),
        ((1, 5, 0), None, "names the subchannels [1, 2]"),
        ((0, 10, 0), None, "names the subchannels [0, 1, 2]"),
        ((0, 15, 0), None, "riv below 15"),
        ("0101", None, "not whole numbers"),
    ],
)
def test_another_schedulers_wrong_dci_brings_one_warning(dci, repeat, words):
    assert [words in text for text in warnings([0, 1], dci, repeat=repeat)] == [True] * bool(words)


@pytest.mark.parametrize(("first", "width", "riv"), [(1, 6, 51), (3, 7, 46), (0, 10, 19)])
def test_wide_runs_are_read_from_the_mirrored_values(first, width, riv):
    held = list(range(first, first + width))
    repeat = {"subframe": 11, "subchannels": held}
    found = [len(warnings(held, (first, value, 1), "lte_20mhz", repeat=repeat)) for value in (riv, riv - 1)]
    assert found == [0, 1]


@pytest.mark.parametrize("column", ["riv", "first_subchannel", "time_gap"])
def test_columns_are_checked_too(column):
    settings = {"pool": "lte_10mhz", "solver": REPEATS}
    grants = LocalCell(CellSettings(clock="stepped", **settings)).step([CAR]).grants.model_dump()
    assert verify(settings | {"vehicles": [CAR]}, grants).warnings is None
    grants[column][0] ^= 1
    assert "dci_5a" in verify(settings | {"vehicles": [CAR]}, grants).warnings[0]


@pytest.mark.parametrize("solver", [REPEATS, {"objective": "reliability"}])
def test_no_wrong_dci_of_our_own_leaves(monkeypatch, solver):
    cell = LocalCell(CellSettings(clock="stepped", pool="lte_10mhz", solver=solver))
    monkeypatch.setattr(lte, "riv", lambda start, width, subchannels: subchannels * width + start)
    with pytest.raises(VerificationError, match="dci_5a"):
        cell.step([CAR])
