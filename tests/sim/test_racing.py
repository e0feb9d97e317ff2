"""A scheduler of one's own, and sweeps."""

import csv
import json
import re
import shlex
import subprocess
import sys
from itertools import product

import numpy as np
import pandas as pd
import pytest

from mode3 import InputError
from mode3_sim import SchedulerError, compare
from tests.support.services import ROOT, command

SHORT = {"density": 5, "duration": 0.3, "warm_up": 0, "seeds": 1, "workers": 1, "quiet": True}
WINDOWS = []
STILL = {"shadowing_db": 0, "fading_m": 0}


def at_random(window):
    for packet in window.packets:
        window.send(packet, window.rng.choice(window.times_ms(packet)), 0, window.subchannels)


def keep(window):
    WINDOWS.append(window)


def seen(schedule, traffic="freeway", **options):
    """Each window that it was given, and the one row. Runs copy what they are given, but not a module."""
    WINDOWS.clear()

    def spy(window):
        keep(window)
        schedule(window)

    spy.on_board = options.pop("on_board", False)
    (row,) = compare(traffic, spy, **SHORT | options).rows
    return list(WINDOWS), row


@pytest.fixture
def parked(tmp_path):
    """a, b and c, at 0, 100 and 240 m. With a range of 150 m, a and c are hidden from each other."""
    rows = (f"{t},{name},{x + t},0\n" for t in range(3) for name, x in zip("abc", (0, 100, 240), strict=True))
    (tmp_path / "road.csv").write_text("time,id,x,y\n" + "".join(rows))
    return {"traffic": tmp_path / "road.csv", "density": None, "radio": STILL, "allow_implausible": True}


def test_the_readmes_scheduler_has_ten_lines_at_most_and_its_command_draws_a_sweep(tmp_path):
    pattern = r"```python\n(# mine.py\n.*?)```\s+```bash\nmode3-sim (.*?)\n```"
    code, flags = re.search(pattern, (ROOT / "README.md").read_text(), re.DOTALL).groups()
    (tmp_path / "mine.py").write_text(code)
    short = flags.replace("60,120,240", "10,20,40") + " --seeds 2 --duration 0.3 --warm-up 0.2 --workers 1"
    done = command("mode3_sim", *shlex.split(short), cwd=tmp_path)
    assert (done.returncode, code.count("\n") <= 10) == (0, True), done.stderr
    assert re.search("too short for the blind_share.* --warm-up", done.stderr)
    assert ("width" in done.stdout, "--seeds" in done.stderr) == (True, False)
    rows = pd.read_csv(tmp_path / "results/compare/rows.csv")
    names = ["mine.py:schedule", "reliability", "mode4"]
    assert rows[["density", "scheduler", "seed"]].values.tolist() == [
        list(each) for each in product([10, 20, 40], names, [0, 1])
    ]
    prr = rows.groupby("scheduler").prr.mean()
    assert prr["mine.py:schedule"] > prr["mode4"]
    assert (tmp_path / "results/compare/sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_repeated_flag_sweeps_and_so_does_a_radio_value(tmp_path):
    flags = "--density 9 --density 6 --radio power_dbm=0,23 --packet-bytes 300,190 --duration 0.2 --warm-up 0"
    more = "--schedulers", "mode4", "--seeds", 1, "--workers", 1, "--json", "--out", tmp_path
    points = json.loads(command("mode3_sim", "compare", "freeway", *flags.split(), *more).stdout)["points"]
    assert [(*point["swept"].values(), point["radio"]["power_dbm"]) for point in points] == [
        (density, power, power) for density in (9, 6) for power in (0, 23)
    ]
    assert points[0]["packet_bytes"] == [300, 190]


def test_no_repeated_flag_is_dropped_in_silence_and_a_value_given_twice_is_no_sweep(tmp_path):
    flags = "--density 5 --density 5 --seeds 2 --seeds 1 --duration 0.2 --warm-up 0 --schedulers random"
    done = command("mode3_sim", "compare", "freeway", *flags.split(), "--out", tmp_path)
    assert re.findall(r"(\S+) takes one value", done.stderr) == ["--seeds"]
    assert (tmp_path / "prr.png").exists()


def test_another_study_in_the_folder_is_set_aside_whole(tmp_path, capsys):
    def files(folder):
        return {path.name: path.read_bytes() for path in folder.glob("*.*")}

    compare("freeway", at_random, **SHORT, out=tmp_path).save(tmp_path)
    first = files(tmp_path)
    assert "another study" not in capsys.readouterr().err
    compare("freeway", at_random, **SHORT | {"density": [6]}, out=tmp_path)
    assert (files(tmp_path / "earlier-1"), "prr.png" in files(tmp_path)) == (first, False)
    assert "earlier-1" in capsys.readouterr().err


def test_a_short_run_says_so_in_keywords_with_a_number_and_on_its_figure():
    study = compare("freeway", at_random, **SHORT | {"density": [5, 6], "duration": 0.2, "seeds": 2})
    blind, gap = study.warnings[-2:]
    least_s = float(re.search(r"`duration` of at least ([\d.]+)", gap)[1])
    assert 0 <= least_s - 3 * max(row["gap_p99_ms"] for row in study.rows) / 1000 < 0.1
    assert "`warm_up`" in blind
    figure = study.plot()
    assert re.search("2 seeds.*95%.*too short for the blind_share", figure.get_suptitle(), re.DOTALL)
    assert figure.axes[2].get_ylim()[0] == 0


def test_a_plot_has_each_measure_over_the_swept_value_with_its_interval():
    study = compare("freeway", {"mine": at_random}, **SHORT | {"density": np.array([20, 10]), "seeds": 2})
    means = pd.DataFrame(study.rows).groupby("density").mean(numeric_only=True)
    expected = means.prr, means.age_ms, 100 * means.blind_share, 100 * means.busy_ratio
    for axes, values in zip(study.plot().axes, expected, strict=True):
        np.testing.assert_allclose(axes.lines[0].get_xydata(), np.column_stack([[10, 20], values]))
        assert len(axes.collections) == 1


@pytest.mark.slow
def test_the_numbers_do_not_depend_on_the_workers_even_in_a_script_with_state_and_no_guard(tmp_path):
    (tmp_path / "script.py").write_text("""
import mode3_sim
calls = []
def schedule(window):
    calls.append(window.start_ms)
    for packet in window.packets:
        window.send(packet, window.start_ms + window.rng.integers(len(calls) + 3), 0, 5)
for workers in (1, 2):
    print(mode3_sim.compare("freeway", [schedule, "random"], density=9, duration=0.2, workers=workers).rows)
""")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    alone, together = done.stdout.splitlines()
    assert (done.returncode, alone) == (0, together), done.stderr


def test_an_interrupted_sweep_resumes_unless_the_scheduler_has_changed(tmp_path, capsys):
    source = f"""
from pathlib import Path
class Mine:
    def __init__(self):
        log = Path({str(tmp_path / "log")!r})
        log.write_text(log.read_text() + "x")
        if log.read_text() == "xxx":
            raise KeyboardInterrupt
    def schedule(self, window):
        for packet in window.packets:
            window.send(packet, window.rng.choice(window.slots_ms), 0, 5)
"""

    def runs_after_an_interruption(edit):
        (tmp_path / "log").write_text("")
        (tmp_path / "mine.py").write_text(source)
        arguments, options = ("freeway", f"{tmp_path}/mine.py:Mine"), SHORT | {"seeds": 4, "out": tmp_path}
        with pytest.raises(KeyboardInterrupt):
            compare(*arguments, **options)
        assert "again to resume" in capsys.readouterr().err
        if edit:
            (tmp_path / "mine.py").write_text(source + edit)
        rows = compare(*arguments, **options).rows
        assert not list(tmp_path.glob("unfinished-*"))
        return len((tmp_path / "log").read_text()) - 3, rows

    (resumed, rows), (afresh, same_rows) = map(runs_after_an_interruption, ("", "# edited"))
    assert (resumed, afresh) == (2, 4)
    np.testing.assert_equal(rows, same_rows)


def test_an_error_in_a_worker_shows_the_users_line_and_what_reproduces_it(tmp_path):
    (tmp_path / "mine.py").write_text("def schedule(window):\n    1 / (window.start_ms - 200)\n")
    flags = "--schedulers", "mine.py:schedule", "--density", "5,6", "--seed", 7, "--seeds", 1, "--workers", 2
    done = command(
        "mode3_sim", "compare", "freeway", *flags, "--cams", "--radio", "power_dbm=9", cwd=tmp_path
    )
    assert done.returncode == 2
    assert re.search(
        r"\(--cams --density [56] --radio power_dbm=9 --seed 7 --seeds 1\) "
        "failed in the window that starts at 200 ms",
        done.stderr,
    )
    assert 'mine.py", line 2, in schedule\n    1 / (window.start_ms - 200)\nZeroDivisionError' in done.stderr
    assert done.stderr.count("File ") == 1


@pytest.mark.parametrize(
    ("sends", "rule"),
    [
        ([(-1, 0, 5)], "That leaves slots from 0 to 29 ms, and at_ms is -1"),
        ([(29.5, 0, 5)], "before 30 ms"),
        ([(float("nan"), 0, 5)], "at_ms is nan"),
        ([(0, 0, 1)], r"1000 bytes need a width among \(3, 4, 5\), not 1"),
        ([(0, 2, 4)], "first_subchannel is one of 0 to 1, not 2"),
        ([(0, 0.5, 4)], "not 0.5"),
        ([(0, 0, 5), (0, 0, 5)], "slots from 1 to 15 ms"),
        ([(0, 0, 5), (16, 0, 5)], "a repeat 1 to 15 slots from each other"),
        ([(0, 0, 5), (1, 0, 4)], "the width of the first copy, which is 5"),
        ([(0, 0, 5), (1, 0, 5), (2, 0, 5)], "has its 2 copies already"),
    ],
)
def test_an_impossible_send_names_the_packet_and_the_rule(sends, rule):
    def schedule(window):
        for send in sends:
            window.send(window.packets[0], *send)

    line = re.escape("window.send(window.packets[0], *send)")  # it is copied by value, as a notebook's is
    with pytest.raises(SchedulerError, match=f"{line}\n.*cannot send v0's periodic packet of 0 ms: .*{rule}"):
        compare("freeway", schedule, **SHORT, packet_bytes=1000, delay_budget_ms=30, repeats=True)


def test_a_repeat_needs_its_flag_and_a_window_that_is_over_takes_nothing():
    with pytest.raises(SchedulerError, match="allow it with `repeats`"):
        compare("freeway", lambda w: [w.send(w.packets[0], t, 0, 5) for t in (0, 1)], **SHORT)
    (first, *_), _ = seen(lambda window: None)
    with pytest.raises(ValueError, match="is not waiting"):
        first.send(first.packets[0], 0, 0, 5)


def test_a_packet_comes_again_while_its_budget_lasts(parked, capsys):
    windows, row = seen(lambda window: None, **parked, period_ms=20, delay_budget_ms=50)
    assert [window.start_ms for window in windows if windows[0].packets[0] in window.packets] == [0, 20, 40]
    assert (row["lost_no_grant"], "sent nothing" in capsys.readouterr().err) == (1, True)


@pytest.mark.parametrize("on_board", [False, True])
def test_an_enodeb_hears_of_a_cam_after_its_birth_and_a_vehicle_at_once(on_board):
    windows, row = seen(at_random, cams=True, duration=1, on_board=on_board)
    waited_ms = [window.start_ms - packet.arrival_ms for window in windows for packet in window.packets]
    assert set(waited_ms) <= set(range(-19, 1) if on_board else range(20))
    assert (len(waited_ms) > 20, row["unsent"]) == (True, 0)


@pytest.mark.parametrize("period_ms", [100, 20])
def test_the_window_has_the_positions_the_path_loss_and_what_was_sensed_before(parked, period_ms):
    def schedule(window):
        for packet in window.packets[:1] * (window.start_ms == 0):
            window.send(packet, 6.5, 1, 2)

    (first, second, third, *_), _ = seen(schedule, **parked, period_ms=period_ms)
    assert (first.vehicle_ids, first.positions_m[:, 0].tolist()) == (["a", "b", "c"], [0, 100, 240])
    assert first.path_loss_db[0, 1] == pytest.approx(100.06, abs=0.01)  # WINNER+ B1 at 100 m
    assert second.sensed_dbm.shape == (3, period_ms, 5)
    assert np.argwhere(second.sensed_dbm[1] > -80).tolist() == [[7, 1], [7, 2]]
    assert second.sensed_dbm[1, 7, 1] == pytest.approx(23 + 6 - 100.06 - 3.01, abs=0.02)
    for quiet in (first, third):
        assert quiet.sensed_dbm == pytest.approx(-174 + 62.55 + 9, abs=0.1)


@pytest.mark.parametrize(
    ("places", "conflicts"),
    [([(0, 0), (1, 0), (0, 3)], 0), ([(0, 0), (0, 3), (1, 0)], 1), ([(0, 0), (1, 0), (0, 1)], 1)],
    ids=["none", "Type II", "Type IV"],
)
def test_conflicts_are_counted_and_not_refused(parked, places, conflicts):
    def schedule(window):
        for packet, (slot, first_subchannel) in zip(window.packets, places, strict=True):
            window.send(packet, window.slots_ms[slot], first_subchannel, 2)

    assert seen(schedule, **parked)[1]["conflicts"] == 3 * conflicts


def test_the_packet_log_has_each_packets_place_and_receptions(parked, tmp_path):
    def schedule(window):
        a, b, _ = window.packets
        for packet, after_ms, first_subchannel in ((a, 9, 1), (a, 4, 3), (b, 30, 0)):
            window.send(packet, window.start_ms + after_ms, first_subchannel, 2)

    options = SHORT | parked | {"packet_bytes": 300, "repeats": True, "range_m": 150, "packet_log": True}
    compare(schedulers=schedule, **options).save(tmp_path)
    lines = [",".join(row) for row in csv.reader((tmp_path / "packets.csv").read_text().splitlines())]
    assert len(lines) == 1 + 9
    assert lines[4:7] == [
        "schedule,0,a,periodic,300,100,200,104,3,2,109,1,1,1,,",
        "schedule,0,b,periodic,300,100,200,130,0,2,,,2,2,,",
        "schedule,0,c,periodic,300,100,200,,,,,,1,0,,",
    ]


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"densty": 3}, "did you mean 'density'"),
        ({"schedulers": "mode3"}, "`schedulers` has no 'mode3'; mode3 is 'reliability'"),
        ({"schedulers": f"{__file__[:-3]}:at_random"}, "did you mean '.*test_racing.py:at_random'"),
        ({"schedulers": lambda window: 1 / 0, "radio": STILL}, "`radio={'fading_m': 0}` `seed=0`"),
        ({"repeats": True, "packet_bytes": "none"}, "`repeats` is for packets"),
        ({"speed": []}, "speed is an empty list"),
        ({"schedulers": [lambda window: 0, lambda window: 1]}, "give them in a dict"),
        ({"schedulers": {"mine": None}}, "a function or a class, not None"),
        ({"schedulers": f"{__file__}:at_randm"}, "did you mean 'at_random'"),
    ],
)
def test_a_mistake_gets_advice(options, advice):
    with pytest.raises(InputError, match=advice):
        compare("freeway", **SHORT | options)
