from itertools import islice

import numpy as np
import pytest

from mode3_sim.traces.trace import Trace
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.load import STANDARD_CYCLE, Load
from mode3_sim.traffic.packets import Applications, Kind
from mode3_sim.traffic.scenarios import Freeway

CAMS = Load(cams=True, period_ms=20)


def born(frames, load, **uplink):
    """Each packet once, as columns, with its times on the study's clock."""
    applications, tables = Applications(load, 0, **uplink), []
    for frame in frames:
        packets = applications.advance(frame)
        columns = {name: column for name, column in vars(packets).items() if name != "flows"}
        table = {name: column + 100 * frame.window * name.endswith("_ms") for name, column in columns.items()}
        tables.append({name: column[packets.earlier < 0] for name, column in table.items()})
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def fleet(count, windows, place=lambda time_s: 0):
    """Vehicles that all move alike. `place` gives x + iy."""
    for window in range(windows):
        z = complex(place(window / 10))
        yield Frame(window, [f"v{i}" for i in range(count)], np.tile([z.real, z.imag], (count, 1)))


def test_each_vehicle_goes_round_the_cycle_from_a_random_point():
    sizes = born(fleet(500, 10), Load(STANDARD_CYCLE))["size_bytes"].reshape(10, 500)
    assert (np.sort(sizes[:5], axis=0).T == [190, 190, 190, 190, 300]).all()
    assert (sizes[:5] == sizes[5:]).all()
    assert (sizes == 300).mean(axis=1) == pytest.approx(0.2, abs=0.06)


def test_each_vehicle_keeps_its_own_offset_and_listeners_send_nothing():
    packets = born(fleet(2000, 3), Load((300,), offsets=True, delay_budget_ms=20, listeners=0.25))
    arrival_ms = packets["arrival_ms"].reshape(3, -1)
    assert arrival_ms.shape[1] == pytest.approx(1500, abs=60)
    assert (np.diff(arrival_ms, axis=0) == 100).all()
    assert set(arrival_ms[0]) == set(range(100))
    assert (packets["deadline_ms"] - packets["arrival_ms"] == 20).all()


@pytest.mark.parametrize(
    ("place", "interval_ms"),
    [
        *(
            (lambda t, kmh=kmh: kmh / 3.6 * t, ms)
            for kmh, ms in {15: 1000, 60: 300, 140: 200, 150: 100}.items()
        ),
        (lambda t: 0, 1000),
        (lambda t: t**2 * 1.5 / 2 if t < 4 else 0, 400),  # gains 0.5 m/s in a third of a second
        (lambda t: 10 * np.exp(1j * np.radians(9) * t), 500),  # turns by 4° in 0.44 s
    ],
)
def test_etsis_triggers(place, interval_ms):
    arrival_ms = born(fleet(1, 40, place), CAMS)["arrival_ms"]
    assert set(np.diff(arrival_ms)) == {interval_ms}


@pytest.mark.parametrize(
    ("place", "form"),
    [
        (lambda t: (5 + 6.66j) * t, "degrees"),
        (lambda t: (0.6 + 0.8j) * t**2 / 2, "degrees"),
        (lambda t: 20 * np.exp(0.3j * t), "degrees"),
        (lambda t: (0.43 + 0.57j) * t, "metres"),
    ],
)
def test_rounded_positions_make_the_cams_of_exact_ones(tmp_path, place, form):
    frames, lines = list(fleet(1, 200, place)), ["time,id,lon,lat" if form == "degrees" else "time,id,x,y"]
    for frame in frames:
        ((x, y),) = frame.position_m
        where = (
            f"{11.5 + x / 74_480:.6f},{48.1 + y / 111_190:.6f}" if form == "degrees" else f"{x:.2f},{y:.2f}"
        )
        lines.append(f"{frame.window / 10},v0,{where}")
    (path := tmp_path / "rounded.csv").write_text("\n".join(lines) + "\n")
    exact, rounded = (len(born(each, CAMS)["kind"]) for each in (frames, Trace(path).frames()))
    assert rounded == pytest.approx(exact, rel=0.25)  # a change near its threshold may fall either way


def test_after_a_stop_three_more_cams_keep_the_last_interval():
    arrival_ms = born(fleet(1, 50, lambda t: 45 * min(t, 1)), CAMS)["arrival_ms"]
    assert np.diff(arrival_ms)[arrival_ms[1:] >= 1100].tolist() == [100] * 4 + [1000] * 3


def test_a_fleets_cams_are_spread_over_time_and_have_the_measured_sizes():
    packets = born(islice(Freeway(240).frames(0), 10), CAMS)
    assert np.bincount(packets["arrival_ms"] // 100)[1:] == pytest.approx(768 / 3, rel=0.15)
    assert np.bincount(packets["size_bytes"])[[200, 300, 360, 455]] / len(packets["kind"]) == pytest.approx(
        [0.33, 0.29, 0.14, 0.24], abs=0.03
    )


def test_the_cell_hears_of_a_warning_at_the_first_window_after_its_report_arrives():
    load = Load((300,), warnings_per_s=2, period_ms=20)
    packets = born(fleet(500, 10), load, report_delay_ms=7, report_loss=0.25)
    told_ms, arrival_ms = (
        packets[name][packets["kind"] == Kind.WARNING] for name in ("told_ms", "arrival_ms")
    )
    heard = told_ms < 2000
    assert (len(heard), heard.mean()) == pytest.approx((1000, 0.75), rel=0.1)
    assert set(told_ms[heard] % 20) == {0}
    assert set((told_ms - arrival_ms)[heard]) == set(range(7, 27))


def test_a_packet_lasts_into_the_next_frame_with_its_vehicle():
    applications = Applications(Load((300,), offsets=True), 0)
    frames = [
        Frame(window, list(ids), np.zeros((3, 2))) for window, ids in ((0, "abc"), (1, "cda"), (5, "cda"))
    ]
    first, second, after_a_gap = map(applications.advance, frames)
    assert (second.earlier.tolist(), second.vehicle.tolist()) == ([0, 2, -1, -1, -1], [2, 0, 0, 1, 2])
    assert (second.arrival_ms[:2] == first.arrival_ms[[0, 2]] - 100).all()
    assert after_a_gap.earlier.tolist() == [-1] * 3
