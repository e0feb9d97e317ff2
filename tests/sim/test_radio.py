from itertools import islice

import numpy as np
import pytest

from mode3.phy.propagation import los_loss_db
from mode3_sim.radio.air import Fate, ReceivedPower, Sends
from mode3_sim.radio.emission import general_db, leakage
from mode3_sim.radio.propagation import Channel, Links, nlos_loss_db
from mode3_sim.radio.reporting import Uplink, channel_tables, cqi_of
from mode3_sim.radio.settings import Radio
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.load import Load
from mode3_sim.traffic.packets import Applications
from mode3_sim.traffic.scenarios import Freeway, Jam, Urban

STILL = Radio(shadowing_db=0, fading_m=0)
OTHERS = 1 - np.eye(2)


class PlainChannel(Channel):
    """Every vehicle has one packet."""

    def advance(self, now):
        return super().advance(now, Applications(Load(), 0).advance(now))


def frame(*x_m, window=0):
    return Frame(window, [f"v{i}" for i in range(len(x_m))], np.array([[x, 0.0] for x in x_m]))


def on_air(now, links, subframe, start, width, radio=STILL, packet_bytes=()):
    """Every vehicle sends its packet once, or twice if `subframe` and `start` have two rows."""
    packets = Applications(Load(packet_bytes), 0).advance(now)
    return ReceivedPower(radio, 4, links, packets, Sends(*np.atleast_2d(subframe, start), np.array(width)))


def air(x_m, places):
    now = frame(*x_m)
    return on_air(now, PlainChannel(STILL, 0).advance(now), *np.array(places).T, [1] * len(x_m))


def fate_at_second(heard):
    """Of the first vehicle's packet."""
    return heard.fates(np.array([0]))[0][0, 1]


def test_path_loss_matches_the_worked_values():
    distance_m = np.array([1, 3, 10, 50, 150, 320])
    assert los_loss_db(distance_m) == pytest.approx([53.25, 53.25, 65.12, 88.02, 107.10, 120.26], abs=0.01)
    tall = los_loss_db(distance_m, "winner_b1_tall")
    assert tall == pytest.approx([57.39, 57.39, 67.85, 81.83, 91.83, 103.76], abs=0.02)
    assert nlos_loss_db(np.array([50, 100]), np.array([50, 30])) == pytest.approx([119.66, 119.21], abs=0.01)


def test_in_band_emission_matches_the_worked_values():
    assert general_db(np.array([1, 200]), 18, 50) == pytest.approx([-21.1, -35.4], abs=0.05)


def test_emission_has_the_mirror_image_and_the_carrier_leak():
    def beyond_the_general_term(band):
        extra = leakage(0, 10, band)[10:] - 10 ** (general_db(np.arange(1, band - 9), 10, band) / 10)
        return {10 + i: round(10 * np.log10(extra[i]), 6) for i in np.flatnonzero(extra > 1e-9).tolist()}

    assert beyond_the_general_term(50) == dict.fromkeys([24, 25, *range(40, 50)], -28)
    assert beyond_the_general_term(25) == dict.fromkeys([12, *range(15, 25)], -28)
    heard_mw = air((0, 50), [(0, 0), (1, 0)]).heard_mw[0, :, 1]
    assert 10 * np.log10(heard_mw[4] / heard_mw[0]) == pytest.approx(-27.36, abs=0.01)  # −28 and −36 dB


def test_shadowing_is_mutual_and_decorrelates_with_the_change_in_a_links_length():
    radio, x_m = Radio(fading_m=0), np.arange(200) * 10.0
    channel, shadows_db = PlainChannel(radio, 0), []
    for behind_m, ahead_m in ((0, 0), (500, 500), (500, 525)):  # a convoy, which then splits in two
        links = channel.advance(frame(*x_m + np.repeat([behind_m, ahead_m], 100)))
        assert np.allclose(links.received_mw[0], links.received_mw[0].T, rtol=1e-4, atol=0)
        mean_dbm = radio.radiated_dbm - los_loss_db(links.distance_m)
        shadows_db.append(10 * np.log10(links.received_mw[0] + np.eye(200)) - mean_dbm)
    within, across = np.array(shadows_db)[:, :50, 50:100], np.array(shadows_db)[:, :100, 100:].reshape(3, -1)
    assert within[2] == pytest.approx(within[0], abs=0.01)
    assert across.std(axis=1) == pytest.approx([3] * 3, abs=0.1)
    assert np.corrcoef(across)[0, 1:] == pytest.approx([1, np.exp(-1)], abs=0.03)


def test_a_signal_reaches_a_parallel_street_only_around_two_corners():
    # Two streets 250 m apart, 100 m past a crossing; then the first street again, and the cross street.
    position_m = np.array([[316.5, 125], [316.5, 375], [416.5, 125], [216.5, 155]])
    radio = Radio(shadowing_db=0, nlos_shadowing_db=0, fading_m=0)
    received_mw = PlainChannel(radio, 0).advance(Urban.frame(0, np.zeros(4, int), position_m)).received_mw[0]
    # 450 m of street lose 126.18 dB, and a corner with legs of 100 and 250 m adds 149.06 − 121.82.
    loss_db = radio.radiated_dbm - 10 * np.log10(received_mw[0, 1:])
    assert loss_db == pytest.approx([180.66, 100.06, 119.21], abs=0.02)
    assert received_mw[1, 0] == received_mw[0, 1]


@pytest.mark.parametrize(
    ("size", "width", "needed_db"), [(190, 2, 2.0), (400, 3, 4.7), (300, 1, 14.6), (500, 1, None)]
)
def test_a_packet_is_received_at_the_sinr_that_its_mcs_needs(size, width, needed_db):
    now, fates = frame(0, 100), []
    for snr_db in (needed_db or 40) + np.array([0.1, -0.1]):
        links = Links(100 * OTHERS, OTHERS[None] * 10 ** (snr_db / 10) * STILL.noise_mw * width)
        fates.append(fate_at_second(on_air(now, links, [0, 1], [0, 0], [width] * 2, packet_bytes=(size,))))
    assert fates == ([Fate.RECEIVED, Fate.WEAK_SIGNAL] if needed_db else [Fate.NO_GRANT] * 2)


@pytest.mark.parametrize(
    ("shares", "receiver_sends", "fate", "at_once"),
    [
        ((1.1, 0.1), 3, Fate.RECEIVED, True),
        ((0.6, 0.5), 3, Fate.RECEIVED, False),
        ((0.5, 0.4), 3, Fate.WEAK_SIGNAL, False),
        ((9.0, 1.1), 0, Fate.RECEIVED, False),
        ((9.0, 0.9), 0, Fate.HALF_DUPLEX, False),
    ],
)
def test_a_receiver_adds_the_sinrs_of_the_copies_that_it_hears(shares, receiver_sends, fate, at_once):
    """The shares are of the 5 dB that the message needs."""
    links = Links(100 * OTHERS, np.multiply.outer(shares, OTHERS) * 10**0.5 * STILL.noise_mw)
    heard = on_air(frame(0, 100), links, [[0, receiver_sends], [1, -1]], np.zeros((2, 2), int), [1, 1])
    assert [each[0, 1] for each in heard.fates(np.array([0]))] == [fate, not at_once]


def test_a_repeat_interferes_like_any_transmission():
    now, starts = frame(0, 100, 200), np.zeros((2, 3), int)
    heard = on_air(now, PlainChannel(STILL, 0, 2).advance(now), [[1, 2, 0], [-1, -1, 1]], starts, [1, 1, 1])
    assert fate_at_second(heard) == Fate.INTERFERENCE


def test_copies_share_their_shadowing_and_fade_apart():
    now, pairs = frame(*np.arange(100) * 10.0), ~np.eye(100, dtype=bool)
    shadowed, faded = (
        PlainChannel(Radio(fading_m=m), 0, 2).advance(now).received_mw[:, pairs] for m in (0, 3)
    )
    assert (shadowed[0] == shadowed[1]).all()
    assert (faded / shadowed).std(axis=1) == pytest.approx([3**-0.5] * 2, abs=0.02)
    assert np.corrcoef(faded / shadowed)[0, 1] == pytest.approx(0, abs=0.03)
    assert (faded[0] == PlainChannel(Radio(), 0).advance(now).received_mw[0, pairs]).all()


@pytest.mark.parametrize(
    ("x_m", "other", "decoded"),
    [
        # Against noise alone, data reaches 457 m, and the control message 8 dB farther.
        ((0, 715, 9000), (2, 0), True),
        ((0, 735, 9000), (2, 0), False),
        ((0, 100, 205), (0, 0), True),  # another control message is boosted too, so the nearer one wins
        ((0, 100, 195), (0, 0), False),
    ],
)
def test_the_control_message_decodes_where_the_data_does_not(x_m, other, decoded):
    heard = air(x_m, [(0, 0), (1, 0), other])
    assert fate_at_second(heard) != Fate.RECEIVED
    assert (heard.control_decoded(np.array([1]))[2][0, 0] > 0) == decoded


def test_a_packet_keeps_its_fading_while_it_waits():
    channel, applications = Channel(Radio(shadowing_db=0), 0), Applications(Load((300,), offsets=True), 0)
    first = frame(0, 50, 100)
    second = Frame(1, first.ids[::-1], first.position_m[::-1])
    before, after = (
        channel.advance(now, applications.advance(now)).received_mw[0] for now in (first, second)
    )
    assert (after[:3, ::-1] == before).all()
    assert not np.isin(after[3:][after[3:] > 0], before).any()


def test_fading_keeps_the_mean_power():
    x_m, pairs = np.arange(150) * 10.0, ~np.eye(150, dtype=bool)
    faded, still = (
        PlainChannel(Radio(shadowing_db=0, fading_m=m), 0).advance(frame(*x_m)).received_mw[0, pairs]
        for m in (1, 0)
    )
    assert ((faded / still).mean(), (faded / still).std()) == pytest.approx((1, 1), abs=0.03)
    assert (faded / still < 0.1).mean() == pytest.approx(1 - np.exp(-0.1), abs=0.006)


@pytest.mark.parametrize(
    ("x_m", "places", "fate"),
    [
        ((0, 100, 110), [(0, 0), (1, 0), (2, 0)], Fate.RECEIVED),
        ((0, 100, 110), [(-1, 0), (1, 0), (2, 0)], Fate.NO_GRANT),
        ((0, 100, 110), [(0, 0), (0, 4), (2, 0)], Fate.HALF_DUPLEX),
        ((0, 900, 910), [(0, 0), (1, 0), (2, 0)], Fate.WEAK_SIGNAL),
        ((0, 100, 200), [(0, 0), (1, 0), (0, 0)], Fate.INTERFERENCE),
        ((0, 100, 200), [(0, 0), (1, 0), (0, 1)], Fate.RECEIVED),
        ((0, 100, 110), [(0, 0), (1, 0), (0, 1)], Fate.INTERFERENCE),  # by in-band emission alone
    ],
)
def test_each_cause_of_loss(x_m, places, fate):
    assert fate_at_second(air(x_m, places)) == fate


def test_a_report_shows_the_interference_last_sensed():
    heard = air((0, 100, 300), [(0, 0), (1, 0), (2, 3)])
    table = channel_tables(STILL, heard.links, heard.heard_mw.transpose(2, 0, 1))[0]
    assert table[1, 0] == pytest.approx(0, abs=0.1)  # its farthest neighbour is the interferer
    assert table[1, 0] < table[2, 3] < table[3, 3]


def test_reports_are_quantised_delayed_and_lost():
    assert cqi_of(np.array([-7, -6.7, 10.3, 30])).tolist() == [0, 1, 9, 15]
    late = Uplink(Radio(report_delay_ms=200), 0)
    arrived = [late.carry(frame(0, window=i), np.array([i]))[1][0].tolist() for i in range(4)]
    assert arrived == [[], [], [0], [1]]
    heard, (rows,) = Uplink(Radio(report_loss=0.3), 0).carry(frame(*range(1000)), np.arange(1000))
    assert len(heard) == pytest.approx(700, abs=45)
    assert rows.tolist() == heard.tolist()


def test_a_late_report_reaches_the_row_of_its_vehicle_unless_that_has_left():
    late = Uplink(Radio(report_delay_ms=100), 0)
    late.carry(Frame(0, ["a", "b", "c"], np.zeros((3, 2))), np.array([1, 2, 3]))
    heard, (rows,) = late.carry(Frame(1, ["c", "new", "a"], np.zeros((3, 2))), np.array([4, 5, 6]))
    assert (heard.tolist(), rows.tolist()) == ([0, 2], [3, 1])


def test_a_pair_keeps_its_shadowing_as_others_come_and_go_far_from_the_origin():
    channel, place_m = (
        PlainChannel(Radio(fading_m=0), 0),
        np.array([[0, 0], [50.1, 0], [90, 0], [70, 0]]) + 5e6,
    )
    before = channel.advance(Frame(0, ["a", "b", "c"], place_m[:3]))
    after = channel.advance(Frame(1, ["b", "new", "a"], place_m[[1, 3, 0]]))
    assert after.distance_m[2, 0] == pytest.approx(50.1, abs=1e-3)
    assert after.received_mw[0, 2, 0] == pytest.approx(before.received_mw[0, 0, 1], rel=1e-4, abs=0)


@pytest.mark.parametrize("count", [12, 150])
def test_what_is_heard_is_the_sum_over_a_subframes_senders(count):
    rng, radio = np.random.default_rng(count), Radio(emission=False)
    now = frame(*rng.uniform(0, 2000, count))
    links = PlainChannel(radio, 0, 2).advance(now)
    subframe, start = rng.integers(-1, 4, (2, count)), rng.integers(3, size=(2, count))
    width, expected_mw = rng.integers(1, 4, count), np.zeros((4, 5, count))
    for copy, i in np.argwhere(subframe >= 0):
        run = slice(start[copy, i], start[copy, i] + width[i])
        expected_mw[subframe[copy, i], run] += links.received_mw[copy, i] / width[i]
    assert np.allclose(
        on_air(now, links, subframe, start, width, radio).heard_mw, expected_mw, rtol=1e-6, atol=0
    )


@pytest.mark.parametrize(
    ("road", "vehicles"), [(Freeway(), 395), (Freeway(speed_kmh=140), 197), (Urban(), 590)]
)
def test_the_scenarios_have_the_density_and_speed_of_tr_36_885(road, vehicles):
    first, second = islice(road.frames(0), 2)
    assert len(first.ids) == vehicles
    step_m = np.linalg.norm(second.position_m - first.position_m, axis=1)
    assert np.median(step_m) == pytest.approx(road.speed_kmh / 36)


def test_the_jam_stays_in_the_middle_of_one_carriageway():
    before, now = islice(Jam().frames(0), 2000, 2002)
    (x_m, y_m), speed_kmh = now.position_m.T, abs(now.position_m - before.position_m)[:, 0] * 36
    queued = (y_m < 0) & (abs(x_m - 1600) < 500)
    assert queued.sum() == pytest.approx(288, rel=0.1)  # three lanes, 2.5 s apart
    assert (~queued).sum() == pytest.approx(167, rel=0.15)
    assert np.percentile(speed_kmh[queued], [5, 95]) == pytest.approx(15)
    assert np.percentile(speed_kmh[~queued], [5, 95]) == pytest.approx(140)


def test_urban_vehicles_keep_to_the_streets_and_see_only_along_them():
    last = next(islice(Urban(20).frames(0), 600, None))
    off_middle_m = abs(last.position_m % [433, 250] - [216.5, 125])
    assert (off_middle_m.min(axis=1) <= 5.26).all()
    apart_m = abs(last.position_m[:, None] - last.position_m).min(axis=2)
    assert apart_m[last.line_of_sight].max() <= 20
    assert 0.1 < last.line_of_sight.mean() < 0.3
