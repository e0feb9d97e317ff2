"""Reported links, a user's own path loss, and fleets of several classes."""

from itertools import islice

import numpy as np
import pytest

from mode3 import InputError
from mode3_sim import compare
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.reporting import LinkSurvey
from mode3_sim.radio.settings import Radio
from mode3_sim.traffic.fleet import populated, read_fleet
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.load import Load
from mode3_sim.traffic.packets import Applications
from mode3_sim.traffic.scenarios import Urban
from tests.support.services import ROOT

FLEET = ROOT / "examples" / "fleet.toml"
SHORT = {"seeds": 1, "warm_up": 0.2, "duration": 0.4, "workers": 1, "quiet": True}


def walled(position_m):
    """Nothing crosses the freeway's middle."""
    distance_m, side = np.linalg.norm(position_m[:, None] - position_m, axis=2), position_m[:, 1] > 0
    return np.where(side[:, None] == side, 48 + 22 * np.log10(distance_m + 1), np.inf)


@pytest.mark.parametrize("more", [{}, {"warnings": 1, "packet_bytes": 300, "radio": {"report_delay_ms": 5}}])
def test_a_cell_that_is_told_the_links_expects_what_is_measured(more):
    (row,) = compare("freeway", "reliability", density=30, path_loss=walled, links=True, **SHORT, **more).rows
    assert row["prr"] == pytest.approx(0.5, abs=0.06)
    assert row["expected_prr"] == pytest.approx(row["prr"], abs=0.04)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda at_m: np.ones(len(at_m)), "shape"),
        (lambda at_m: -walled(at_m).clip(max=200), "gain"),
        (lambda at_m: walled(at_m) * np.nan, "NaN"),
        ("winner_b1", "function of the positions"),
    ],
)
def test_a_slip_in_a_path_loss_is_named(function, words):
    with pytest.raises(InputError, match=words):
        compare("freeway", "random", density=5, path_loss=function, **SHORT)


def test_each_pair_keeps_its_error_in_both_directions():
    survey, ids = LinkSurvey(Radio(report_links=True, link_error_db=4), 0), [*map(str, range(60))]
    first, second = (
        survey.measure(Frame(0, own, np.zeros((0, 2))), Links(None, None, np.full((len(own),) * 2, 100.0)))
        for own in (ids, ids[1:])
    )
    assert first[2]["7"] == first[7]["2"] == second[1]["7"]
    assert np.std([*(loss for row in first for loss in row.values())]) == pytest.approx(4, rel=0.1)


def test_the_classes_of_a_fleet_keep_their_places_and_their_flows():
    fleet = read_fleet(FLEET)
    applications, sent = Applications(Load((300,), fleet=fleet), 0), np.zeros(4)
    for frame in islice(populated(Urban(5).frames(1), fleet, 1, Urban.with_sight), 1, 11):
        packets = applications.advance(frame)
        sent += np.bincount(frame.classes[packets.vehicle[packets.earlier < 0]], minlength=4)
        gaps_m = np.hypot(*np.diff(frame.position_m[frame.classes == 1], axis=0).T)
        assert len(gaps_m) == 5
        assert np.median(gaps_m) == pytest.approx(10)
        assert frame.line_of_sight.shape == (len(frame.ids),) * 2
    assert (sent / np.bincount(frame.classes)).tolist() == [10, 20, 11, 2]


def test_a_fleet_is_measured_by_class():
    rows = compare("urban", "reliability,mode4,mrd", density=10, fleet=FLEET, links=True, **SHORT).rows
    for row in rows:
        assert row["pedestrians.lost_weak_signal"] > row["roadside.lost_weak_signal"]
        assert row["platoon.delay_mean_ms"] < 25
    assert rows[0]["expected_prr"] == pytest.approx(rows[0]["prr"], abs=0.05)
    assert not any(rows[0][fault] for fault in ("answered_twice", "never_answered", "outside_budget"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[cars]\nshare = 0.5", "add up to 0.5"),
        ("[cars]\nshare = 1\nstanding = 3", "cars: give exactly one of"),
        ("[cars]\nshare = 1\npower_dbm = 0.2", "cars.power_dbm.*watts"),
        ("[cars]\nshare = 1\npower = 20", "did you mean 'power_dbm'"),
        ("share = 1", "outside any class"),
        ("[cars", "as TOML"),
    ],
)
def test_a_slip_in_a_fleet_is_named(tmp_path, text, words):
    (path := tmp_path / "fleet.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_fleet(path)
