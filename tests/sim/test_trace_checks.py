"""Nothing is dropped in silence, and every reading is held against how vehicles move."""

import math
from math import dist
from pathlib import Path

import pytest

from mode3 import InputError
from mode3_sim.traces.options import TraceOptions
from mode3_sim.traces.trace import Trace
from tests.support.known_traffic import assert_is_known, samples

FILES = Path(__file__).with_name("trace_files")


@pytest.mark.parametrize(
    ("name", "vehicles", "span_s", "note", "warning"),
    [
        ("vissim_coordfront.fzp", 4, 7, "x is COORDFRONT.x", ""),
        ("gtfs_rt.csv", 3, 70, "time is vehicle.timestamp, id is vehicle.vehicle.id", ""),
        ("cab_one_file.txt", 1, 3526, "latitude and longitude", ""),
        ("utm_log_no_id.txt", 1, 4.345, "pub_time(ms), all rows are one vehicle, x is utmX(m)", ""),
        ("rome_point.txt", 3, 37.246912, "degrees", "nothing tells longitude from latitude"),
        ("tdrive_one_outlier.txt", 2, 55, "from lon 116.407750, lat 39.900000", "fixes: 1"),
        ("gps_zero_fix_header.csv", 2, 55, "from lon 116.407750, lat 39.900000", "fixes: 1"),
        ("one_external_header.txt", 5, 90, "in m", "the first in line 1"),
        ("fcd_geo_comment_small_metres.xml", 2, 3, "in m", ""),
        ("sumo_csv_persons.csv", 1, 3, "in m", "persons: 4"),
        ("persons.csv", 1, 2, "id is vehicle_id", "persons: 3"),
        ("ns2_only_untimed.tcl", 2, 0, "ns2-waypoints", "the last of each holds"),
    ],
)
def test_a_file_in_a_public_layout_is_read(name, vehicles, span_s, note, warning):
    trace = Trace(FILES / name)
    assert (trace.vehicles, trace.last_s - trace.first_s) == (vehicles, pytest.approx(span_s))
    assert note in "; ".join(trace.assumed)
    assert [warning in text for text in trace.warnings] == [True] * bool(warning)


def test_their_positions_are_right():
    assert Trace(FILES / "vissim_coordfront.fzp").at(1.1)["1"] == [52, -23.5]
    assert Trace(FILES / "fcd_geo_comment_small_metres.xml").at(1)["a"] == [15.1, -1.6]
    for name in ("tdrive_one_outlier.txt", "gps_zero_fix_header.csv"):
        trace = Trace(FILES / name)
        apart_m = [dist(*trace.at(trace.first_s + time_s).values()) for time_s in (0, 30)]
        assert apart_m == pytest.approx([855, 855], abs=1)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("netsim_time.txt", "line 10: expected"),
        ("bonnmotion.movements", "a whole vehicle on each line"),
        ("pneuma_wide.csv", "a whole vehicle on each line"),
        ("gpx_track.gpx", "is GPX"),
        ("lfs_pointer.csv", "Git LFS pointer"),
    ],
)
def test_another_is_refused_as_what_it_is(name, cause):
    with pytest.raises(InputError, match=cause):
        Trace(FILES / name)


def opened(tmp_path, text):
    (path := tmp_path / "trace").write_text(text)
    return Trace(path)


def table(row="{t},{n},{x:.2f},{y:.2f}", line_9=""):
    lines = ["time,id,x,y", *(row.format(**sample) for sample in samples())]
    return "\n".join([*lines[:8], *[line_9] * bool(line_9), *lines[8:], ""])


@pytest.mark.parametrize("line", ["#DIV/0!,1,5,5", "#N/A,1,5,5", "1,2,3", "1,2,3,4,5", "1,1,#REF!,5"])
def test_a_line_that_may_be_a_sample_is_refused_by_its_number(tmp_path, line):
    with pytest.raises(InputError, match="line 9: "):
        opened(tmp_path, table(line_9=line))


@pytest.mark.parametrize("line", ["# second run", "time,id,x,y", "Simulation paused", "1.5,1,NaN,NaN"])
def test_a_line_that_is_none_is_counted_in_a_warning(tmp_path, line):
    trace = opened(tmp_path, table(line_9=line))
    assert [": 1, " in warning for warning in trace.warnings] == [True]
    assert_is_known(trace)


@pytest.mark.parametrize(
    ("row", "doubt"),
    [
        ("{t},{n},{x:.0f}00,{y:.0f}00", "vehicles move at"),
        ("{ms},{n},{x:.2f},{y:.2f}", "move at only"),
        ("{step}0000,{n},{x:.0f}000,{y:.0f}000", "sampled every 1e+04 s"),
        ("{t},{n},{n}000{x:06.2f},{y:.2f}", "spread over 3000 km"),
        ("{t},{flag},{x:.2f},{y:.2f}", "two places at once"),
    ],
)
def test_what_does_not_move_as_traffic_is_doubted(tmp_path, row, doubt):
    assert doubt in opened(tmp_path, table(row)).doubt


@pytest.mark.parametrize(
    "text",
    [
        '<a><timestep time="0"><vehicle id="a" x="1" y="0"/></timestep>\n'
        '<timestep time="1"><vehicle id="a" x="901" y="0"/></timestep></a>',
        '$node_(0) set X_ 1\n$node_(0) set Y_ 0\n$ns_ at 0 "$node_(0) setdest 9000 0 900"\n',
    ],
    ids=["fcd", "waypoints"],
)
def test_every_format_is_checked(tmp_path, text):
    assert "900 m/s" in opened(tmp_path, text).doubt


@pytest.mark.parametrize(
    ("header", "row", "finding", "stops"),
    [
        ("time,id,x,y,z", "{t},{n},{x:.2f},0.5,{y:.2f}", "may be their height", True),
        ("time,id,x,y,speed", "{step}0,{n},{x:.2f},{y:.2f},{v:.2f}", "times the speed", True),
        ("time,id,x,y,speed", "{t},{n},{x_ft:.2f},{y_ft:.2f},{v:.2f}", "check --unit", False),
    ],
)
def test_other_columns_bear_witness(tmp_path, header, row, finding, stops):
    trace = opened(tmp_path, table(row).replace("time,id,x,y", header))
    assert (finding in trace.warnings[0], bool(trace.doubt)) == (True, stops)


def test_a_log_may_repeat_each_fix_until_the_next(tmp_path):
    rows = "".join(f"{step / 50},{step // 50 * 30},0,30\n" for step in range(500))
    trace = opened(tmp_path, "time,x,y,speed\n" + rows)
    assert (trace.warnings, trace.at(4)) == ([], {"1": [120, 0]})


@pytest.mark.parametrize(
    ("rows", "vehicles", "place"),
    [
        ("0 a 5 1\n0 b 70 1\n0 c 900 4\n", 3, [5, 1]),
        ("0 a 5 1\n1 a 25 1\n2 a 45 1\n3 a 65 1\n", 1, [5, 1]),
        ("0 a 5.5 1.5 0\n0 b 70.5 1.5 0\n1 a 5.5 1.5 0\n1 b 70.5 1.5 0\n", 2, [5.5, 1.5]),
        ("0 a 1.5 5.0 20\n0 b 4.5 70.0 20\n1 a 1.5 25.0 20\n1 b 4.5 90.0 20\n", 2, [1.5, 5]),
    ],
    ids=["a snapshot", "one vehicle", "parked", "along y"],
)
def test_the_usual_order_needs_no_header_even_if_little_moves(tmp_path, rows, vehicles, place):
    trace = opened(tmp_path, rows)
    assert (trace.vehicles, trace.at(0)["a"]) == (vehicles, place)


def test_a_tcl_script_is_read_unless_it_computes_its_movements(tmp_path):
    script = 'proc stop {} {\n}\n$n(0) set X_ 1\n$n(0) set Y_ 0\n$ns at 0 "$n(0) setdest 21 0 10"\n'
    trace = opened(tmp_path, script)
    assert (trace.last_s, trace.at(1)) == (2, {"0": [11, 0]})
    assert trace.warnings == ["left out commands that move nobody: 2, the first in line 1"]
    with pytest.raises(InputError, match="line 6: Tcl is not run"):
        opened(tmp_path, script + "$n($i) set X_ 5\n")


@pytest.mark.parametrize(
    ("first", "wild", "count"), [(40, "119.5,32.4", 10), (0, "0,0", 120), (0, "116.9,39.9", 1)]
)
def test_bad_fixes_move_neither_unit_nor_origin(tmp_path, first, wild, count):
    places = [f"{116.4 + t / 1e4:.5f},39.90001" for t in range(200)]
    places[first : first + count] = [wild] * count
    trace = opened(tmp_path, "".join(f"7,{1600000000 + t},{place}\n" for t, place in enumerate(places)))
    assert f"fixes: {count}," in trace.warnings[0]
    assert dist(trace.at(1600000150)["7"], trace.at(1600000160)["7"]) == pytest.approx(85.5, abs=0.1)


def test_taxis_that_take_turns_are_not_one_vehicle_in_metres(tmp_path):
    rows = [
        (n, 10 * step + n / 2, 41.8 + n * 7 % 20 / 30, 12.4 + step / 1e3)
        for step in range(9)
        for n in range(20)
    ]
    trace = opened(tmp_path, "".join(f"{n};{1.6e9 + t};POINT({a:.6f} {b:.6f})\n" for n, t, a, b in rows))
    assert (trace.vehicles, "degrees" in "; ".join(trace.assumed)) == (20, True)


@pytest.mark.parametrize("header", ["", "time,id,x,y\n"])
def test_narrower_rows_above_the_table_are_not_taken_for_a_title(tmp_path, header):
    with pytest.raises(InputError, match="line 1: has 3 columns, not 4"):
        opened(tmp_path, "0,5,5\n1,9,5\n2,14,5\n" + table().replace("time,id,x,y\n", header))


@pytest.mark.parametrize("columns", [None, "1,2,3,4", "1,6,7,8"])
def test_a_table_with_a_group_of_columns_for_each_vehicle_keeps_them_all(columns):
    trace = Trace(FILES / "wide_fcd.csv", TraceOptions(columns=columns))
    assert (trace.vehicles, trace.last_s, trace.warnings) == (3, 7, [])
    assert trace.at(1) == {"car0": [112, 5], "car1": [152, 8.2], "car2": [192, 11.4]}


@pytest.mark.parametrize("header", ["t,id1,x1,y1,id2,x2,y2", "t,id,x,y,id,x,y", "t,id,x,y,id.1,x.1,y.1"])
def test_vehicles_may_change_groups_and_leave_them_empty(header, tmp_path):
    path = tmp_path / "wide.csv"
    path.write_text(f"{header}\n0,a,0,0,,,\n1,a,20,0,b,100,4\n2,a,40,0,b,120,4\n3,b,140,4,,,\n")
    trace = Trace(path)
    assert [trace.at(t) for t in (0, 2, 3)] == [{"a": [0, 0]}, {"a": [40, 0], "b": [120, 4]}, {"b": [140, 4]}]


@pytest.mark.parametrize(
    ("header", "columns"),
    [("", "1,2,3,4"), ("t,ego_id,ego_x,ego_y,lead_id,lead_x,lead_y\n", "1,2,3,4"), ("", "1,-,3,4")],
)
def test_groups_that_cannot_be_told_for_sure_are_not_left_out_in_silence(header, columns, tmp_path):
    path = tmp_path / "wide.csv"
    path.write_text(header + "".join(f"{t},a,{20 * t}.0,0.0,b,{20 * t + 90}.0,4.0\n" for t in range(6)))
    trace = Trace(path, TraceOptions(columns=columns))
    assert (trace.vehicles, "read as one vehicle, without" in trace.warnings[0]) == (1, True)


def test_distances_hold_far_north_of_a_traces_middle(tmp_path):
    """Along the 61st parallel, a degree of longitude is 54.11 km."""
    cars = [("a", 0, 59), ("b", 0.01, 59), ("c", 0, 61), ("d", 0.01, 61)]
    rows = [(t, name, 10 + east + t / 4000, lat) for t in range(4) for name, east, lat in cars]
    path = tmp_path / "north.csv"
    path.write_text("time,id,lon,lat\n" + "".join("{},{},{:.6f},{}\n".format(*row) for row in rows))
    found = Trace(path).at(0)
    assert math.dist(found["c"], found["d"]) == pytest.approx(541.1, rel=0.002)


def test_a_vehicle_is_away_between_the_two_ends_of_a_jump():
    trace = Trace(FILES / "wrapped_road.csv")
    assert [trace.at(time_s).get("a") for time_s in (2.5, 3, 3.5, 4)] == [[975, 0], [990, 0], None, [20, 0]]
    assert [frame.window for frame in trace.frames() if frame.ids == ["b"]] == list(range(31, 40))
    assert ["1, such as a at 4 s" in warning for warning in trace.warnings] == [True]


def test_a_fix_that_is_repeated_until_the_next_makes_no_jump(tmp_path):
    rows = [f"{step / 10},a,{step // 10 * 40},0\n" for step in range(40)]
    (path := tmp_path / "held.csv").write_text("".join(["time,id,x,y\n", *rows]))
    assert (Trace(path).at(0.95), Trace(path).warnings) == ({"a": [20, 0]}, [])


def test_a_logged_vehicle_that_traci_has_no_position_for_is_not_there(tmp_path):
    rows = [f"{t},a,{10 * t},0\n{t},b,{-(2**30)},{-(2**30)}\n" for t in range(8)]
    (path := tmp_path / "traci.csv").write_text("".join(["time,id,x,y\n", *rows]))
    trace = Trace(path)
    assert (trace.at(5), ["fixes: 8" in text for text in trace.warnings]) == ({"a": [50, 0]}, [True])


def test_an_empty_id_is_refused_with_the_column_that_was_taken(tmp_path):
    (path := tmp_path / "ids.csv").write_text("time,car,x,y\n0,a,0,0\n1,a,9,0\n2,a,18,0\n3,,27,0\n")
    with pytest.raises(InputError, match=r"line 5.*id is taken from car.*--columns"):
        Trace(path)
