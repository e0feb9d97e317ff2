import csv
import json
import os
import subprocess
import sys

import pytest

from tests.support.services import command, json_of


@pytest.fixture
def trace(tmp_path):
    """Twelve vehicles for a second, of which one leaves early. A spreadsheet would run the name."""
    rows = [(t, i) for t in (0, 0.5, 1) for i in range(12) if i or t < 1]
    path = tmp_path / "=road.csv"
    path.write_text("time,id,x,y\n" + "".join(f"{t},car{i},{40 * i + 20 * t},0\n" for t, i in rows))
    return path


def test_trace_prints_what_it_understood(trace):
    found = json_of("mode3_sim", "trace", trace, "--at", 0.25)
    assert [found[key] for key in ("vehicles", "first_s", "last_s", "most_at_once")] == [12, 0, 1, 12]
    assert found["positions_m"]["car2"] == [85, 0]


def test_an_id_that_the_locale_cannot_spell_is_escaped(tmp_path):
    (tmp_path / "one.csv").write_text("time,id,x,y\n0,é,0,0\n1,é,20,0\n2,é,40,0\n", encoding="utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = command("mode3_sim", "trace", tmp_path / "one.csv", "--at", 1, env=ascii_only)
    assert (done.returncode, r"\xe9" in done.stdout) == (0, True), done.stderr


def test_one_vehicle_is_not_plural(tmp_path):
    (tmp_path / "one.csv").write_text("time,id,x,y\n0,a,0,0\n1,a,20,0\n2,a,40,0\n")
    assert "1 vehicle from" in command("mode3_sim", "trace", tmp_path / "one.csv").stdout


@pytest.mark.parametrize("name", ["run", "compare"])
def test_an_implausible_trace_stops_a_study(name, trace):
    done = command("mode3_sim", name, trace, "--unit", "km")
    assert done.returncode == 2
    assert "move at 2e+04 m/s" in done.stderr
    assert "--allow-implausible" in done.stderr


def test_the_check_on_motion_can_be_overruled(url, trace):
    flags = "--unit", "km", "--allow-implausible", "--duration", 0.2
    found = json_of("mode3_sim", "run", trace, "--url", url, *flags)
    assert (found["windows"], "implausible" in found["warnings"][0]) == (2, True)


def test_run_needs_no_service_and_schedules_every_window(trace):
    found = json_of("mode3_sim", "run", trace)
    assert (found["vehicles"], found["windows"], found["conflicts"]) == (12, 11, 0)
    assert sum(found["grants"].values()) == 12 * 6 + 11 * 5


def test_vehicles_whose_reports_are_late_lose_their_first_packets(url, trace):
    radio = ("--radio", "report_delay_ms=200", "--radio", "report_cqi=true")
    found = json_of("mode3_sim", "run", trace, "--url", url, "--duration", 0.4, *radio)
    assert (found["lost_no_grant"], found["conflicts"]) == (pytest.approx(0.5), 0)


def test_compare_writes_a_table_csv_and_a_plot(url, trace, tmp_path):
    done = command(
        "mode3_sim", "compare", trace, "--url", url, "--seeds", 2, "--out", tmp_path / "out", "--workers", 1
    )
    assert done.returncode == 0, done.stderr
    assert "±" in done.stdout
    assert "packets of 300, 190, 190, 190, 190 bytes" in done.stdout
    rows = list(csv.DictReader((tmp_path / "out/summary.csv").read_text().splitlines()))
    assert [row["scheduler"] for row in rows] == [
        "reliability",
        "sum_rate",
        "ordered",
        "mrd",
        "mode4",
        "random",
    ]
    for row in rows:
        shares = [
            value for key, value in row.items() if key.startswith(("prr", "lost")) and key[-3:] != "_ci"
        ]
        assert sum(map(float, shares)) == pytest.approx(1)
        assert row["traffic"] == "'=road.csv"
    for plot in ("prr.png", "times.png"):
        assert (tmp_path / "out" / plot).read_bytes().startswith(b"\x89PNG")


def test_run_sends_packets_and_the_cell_foresees_their_reception(url, trace):
    found = json_of(
        "mode3_sim", "run", trace, "--url", url, "--packet-bytes", 300, "--objective", "reliability"
    )
    assert (found["lost_no_grant"], found["conflicts"], found["packet_bytes"]) == (0, 0, [300])
    assert found["expected_prr"] == pytest.approx(found["prr"], abs=0.03)


def test_run_sends_cams_and_warnings_from_a_trace_to_a_cell_of_short_windows(url, trace):
    flags = "--cams", "--warnings", 3, "--listeners", 0.2, "--objective", "reliability"
    found = json_of("mode3_sim", "run", trace, "--url", url, *flags)
    assert (found["windows"], found["solved_windows"], found["unsent"]) == (11, 55, 0)
    assert min(found["prr"], found["warning_prr"]) > 0.9
    assert found["delay_p99_ms"] < 100


def test_a_radio_option_that_packets_would_ignore_selects_vehicles_with_a_rate(trace, tmp_path):
    flags = ("--schedulers", "mrd", "--seeds", 1, "--radio", "threshold_db=20", "--json", "--out", tmp_path)
    done = command("mode3_sim", "compare", trace, *flags)
    assert "--packet-bytes none" in done.stderr
    assert json.loads(done.stdout)["schedulers"]["mrd"]["lost_weak_signal"] > 0.01


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["compare", "freway"], "did you mean 'freeway'"),
        (["compare", "urban", "--radio", "powr_dbm=3"], "did you mean 'power_dbm'"),
        (["compare", "jam", "--packet-bytes", "300", "--radio", "report_cqi=true"], "--packet-bytes none"),
        (["compare", "jam", "--packet-bytes", "300,9000"], "holds 9000 bytes"),
        (["compare", "jam", "--set", "radio.rang_m=3"], "did you mean 'range_m'"),
        (["compare", "jam", "--cams", "--packet-bytes", "none"], "leave out --packet-bytes none"),
        (["compare", "jam", "--period-ms", "30"], "takes 10, 20, 25, 50, 100"),
        (["compare", "jam", "--cams", "--subframes", "12"], "a multiple of 5"),
        (["compare", "jam", "--set", "solver.repeats=true"], "use --repeats"),
        (["compare", "jam", "--repeats", "--packet-bytes", "none"], "give --packet-bytes"),
        (["compare", "jam", "--density", "60,x"], "several with commas"),
        (["compare", "jam", "--density", "60,0"], "density: should be greater than or equal to 0.1"),
        (["compare", "jam", "--schedulers", "mine.py"], "as in mine.py:schedule"),
        (["compare", "jam", "--schedulers", "mine.py:schedule"], "mine.py: No such file"),
        (["run", "missing.xml", "--repeats"], "needs --objective reliability"),
        (["run", "missing.xml"], "missing.xml: No such file"),
        (["paper", "--sinr", "gauss:3"], "normal:MEAN,DEVIATION"),
    ],
)
def test_a_mistake_gets_advice_and_no_traceback(arguments, advice, tmp_path):
    done = command("mode3_sim", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stderr[:7]) == (2, "error: ")
    assert advice in done.stderr


def test_help_loads_neither_numba_nor_scipy():
    arguments = [sys.executable, "-X", "importtime", "-m", "mode3_sim", "--help"]
    imports = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert loaded & {"mode3_sim.cli.run", "numba", "scipy"} == {"mode3_sim.cli.run"}
