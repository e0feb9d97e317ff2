"""The client for MATLAB, run by Octave against a live service."""

import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.services import ROOT, eventually, free_port, is_up, needs, own_service

PLACE = ("subframe", "first_subchannel", "width", "mcs")
# Prints the identifier and the message of the error that a call raises.
REFUSAL = """
function refusal(call)
    try call(); disp('"no error"'); catch fault; disp(jsonencode([fault.identifier ' ' fault.message])); end
end
"""


def octave(url, script, **environment):
    """The JSON values that the script prints. It has `url`, `show` and `refusal`."""
    needs("curl")
    start = f"url = '{url}'; show = @(value) disp(jsonencode(value)); {REFUSAL}"
    done = subprocess.run(
        [
            needs("octave-cli"),
            "--norc",
            "--no-history",
            "--path",
            ROOT / "clients/matlab",
            "--eval",
            start + script,
        ],
        env=os.environ | {"MODE3_TOKEN": ""} | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.parametrize(
    ("ids", "names"),
    [
        ("7", ["7"]),
        ("'car'", ["car"]),
        ("[20 3]", ["20", "3"]),
        ("[2^53 - 1; 1e6; 2.5; -0]", ["9007199254740991", "1000000", "2.5", "0"]),
        ("intmax('uint64') - uint64([0 1])", [str(2**64 - 1), str(2**64 - 2)]),
        ("intmin('int64') + int64([1 0])", [str(1 - 2**63), str(-(2**63))]),
        (r"""{'it''s "b"', 'Å\%s', '$(a) &'}""", ['it\'s "b"', r"Å\%s", "$(a) &"]),
    ],
)
def test_each_row_is_the_report_and_the_grant_of_its_id(url, api, ids, names):
    count = len(names)
    grants, sizes = octave(
        url,
        f"""road = Mode3Cell([url '/'], 'a road/1'); row = (1:{count})';
        grants = road.step({ids}, [5400000.25 + 10 * row, row], int32(190 * row'), 'priority', row);
        show(structfun(@num2cell, grants, 'UniformOutput', false));
        show(unique(cell2mat(cellfun(@size, struct2cell(grants), 'UniformOutput', false)), 'rows'));""",
    )
    window = "/v1/cells/a%20road%2F1/windows/latest"
    reports = {report["vehicle_id"]: report for report in api.get(f"{window}/problem").json()["vehicles"]}
    served = {grant["vehicle_id"]: grant for grant in api.get(window).json()["grants"]}
    api.delete("/v1/cells/a%20road%2F1")
    assert sizes == [count, 1]
    for row, name in enumerate(names, 1):
        report, grant = reports[name], served[name]
        assert report["position_m"] == [5400000.25 + 10 * row, row]
        assert (report["packet_bytes"], report["priority"]) == (190 * row, row)
        run = grant["subchannels"]
        assert [grants[field][row - 1] for field in PLACE] == [
            grant["subframe"],
            run[0],
            len(run),
            grant["mcs"],
        ]


def test_vehicles_are_denied_leave_and_return(url, api):
    """The first two name a cluster, since one from positions shrinks to fit the single subframe."""
    crowded, alone, empty, denied, fixed, windows = octave(
        url,
        """pool = struct('subframes', 1, 'subchannels', 5, 'subchannel_bandwidth_mhz', 1.8);
        pool.contiguous = true;
        road = Mode3Cell(url, 'short', 'pool', pool);
        show(road.step([9 1], [0 0; 9 0], 300, 'priority', [NaN 1], 'clusters', 1));
        show(road.step(9, [0 0], 300).status);
        grants = road.step([], [], []); show({size(grants.subframe), iscell(grants.status)});
        grants = road.step(9, [0 0], 2578); show({isnan(grants.subframe), isnan(grants.mcs), grants.reason});
        show(road.step([2 1], [0 0; 5000 0], 190, 'mcs', [12 5]));
        [~, last] = road.step(1, [0 0], 300);
        road = Mode3Cell(url, 'short'); [~, first] = road.step(1, [0 0], 300);
        show([last.window first.window]); road.close(); road.close();""",
    )
    assert crowded["status"] == ["denied", "granted"]
    assert [crowded[field][0] for field in PLACE] == [None, None, 0, None]
    assert alone == ["granted"]
    assert empty == [[0, 1], True]
    assert denied == [True, True, ["packet_too_large"]]
    assert (fixed["mcs"], fixed["width"]) == ([12, 5], [1, 2])
    assert windows == [5, 0]
    assert api.get("/v1/cells/short").status_code == 404


def test_with_flows_each_row_is_a_packet(url):
    first, idle, third, last, nobody = octave(
        url,
        """road = Mode3Cell(url, 'flows', 'solver', struct('repeats', true)); at = [0 0; 0 0; 50 0; 90 0];
        rows = @(g) show(structfun(@num2cell, g, 'UniformOutput', false));
        rows(road.step([7 7 3 5], at, [300 600 190 0], 'flow_id', {'cam', 'denm', '', ''}, ...
                       'arrival_ms', [10.5 30 20 NaN], 'interval_ms', [200 0 200 NaN], ...
                       'delay_budget_ms', 20));
        g = road.step([7 3], at(2:3, :), 0, 'flow_id', 'idle'); show({size(g.send_ms), iscell(g.flow_id)});
        rows(road.step([3 7], at(2:3, :), 300, 'flow_id', 'late', 'arrival_ms', 900, 'interval_ms', 0));
        rows(road.step(3, [0 0], 0));
        road.step([], [], []); show(size(road.step([], [], []).send_ms)); road.close();""",
    )

    def packets(grants):
        return list(
            zip(grants["owner"], [name for (name,) in grants["flow_id"]], grants["arrival_ms"], strict=True)
        )

    assert packets(first) == [(1, "cam", 10.5), (1, "denm", 30), (3, "default", 20)]
    times = zip(first["arrival_ms"], first["send_ms"], first["repeat_send_ms"], strict=True)
    assert all(arrival <= sent < again < arrival + 20 for arrival, sent, again in times)
    assert (idle, nobody) == ([[0, 1], True], [0, 1])
    assert packets(third) == [(1, "default", 220), (2, "cam", 210.5)]
    assert (last["owner"], last["reason"]) == ([0], [["vehicle_left"]])


def test_sites_are_listed_or_on_a_grid_and_may_be_named(url):
    listed, alone, grid, degrees = octave(
        url,
        """sites = struct('site_id', {'west', 'east'}, 'position_m', {[0 0], [900 0]});
        at = [800 0; 10 0; 20 0];
        road = Mode3Cell(url, 'sites', 'sites', sites);
        show(road.step(1:3, at, 300, 'site_id', {'', '', 'east'}).site_id);
        road = Mode3Cell(url, 'sites', 'sites', sites(1)); show(road.step(1:3, at, 300).site_id);
        road = Mode3Cell(url, 'sites', 'sites', struct('spacing_m', 500));
        show(road.step(1:3, at, 300).site_id);
        show(road.step(1:3, [], 300, 'latitude_deg', [50 50 50.005], 'longitude_deg', 8).site_id);
        road.close();""",
    )
    assert (listed, alone) == (["east", "west", "east"], ["west"] * 3)
    assert (grid, degrees) == (["x2y0", "x0y0", "x0y0"], ["x0y0", "x0y0", "x0y1"])


def test_each_kind_of_warning_is_given_once(url):
    nobody, other, again = octave(
        url,
        """road = Mode3Cell(url, 'warned', 'pool', struct('subframes', 1, 'subchannels', 1, ...
                            'subchannel_bandwidth_mhz', 1.8, 'contiguous', true));
        road.step([], [], []); show(lastwarn()); lastwarn('');
        road.step(1:2, [0 0; 9 0], 100); show(lastwarn()); lastwarn('');
        road.step(1:3, [0 0; 7 0; 14 0], 100); road.step([], [], []); show(lastwarn()); road.close();""",
    )
    assert nobody.startswith("window 0: No vehicle")
    assert other.startswith("window 1: ")
    assert again == ""


def test_a_mistake_raises_advice(url):
    advice = {
        "road.step(1:3, zeros(2, 3), 300)": "invalid_input position_m has size [2 3]",
        "road.step(1:3, zeros(3, 2), [300 190])": "packet_bytes has size [1 2]",
        "road.step(1, [0 0], 300, 'mcs', Inf)": "mcs must be real, finite",
        "road.step([1 NaN], zeros(2), 300)": "ids must be",
        "road.step(1, [0 0], 300, 'mcs')": "options come in pairs",
        "road.step([4 4], zeros(2), 300)": "invalid_input vehicle '4'",
        "road.step({'5%d'}, [0 0], 300, 'mcs', 21)": "vehicle '5%d'",
        "road.step(1, [0 0], 300, 'priorty', 1)": "did you mean 'priority'",
        "Mode3Cell(url, 'x', 'pool', 'lte')": "use 'lte_10mhz'",
        "Mode3Cell(url, 'x', 'clock', 'realtime')": "sets clock",
        "Mode3Cell(url(8:end), 'x')": "write it like http://",
        f"Mode3Cell('http://me:secret@127.0.0.1:{free_port()}', 'x')": "no answer from http://127.0.0.1",
        "Mode3Cell('ftp://me:secret@127.0.0.1', 'x')": "the URL is 'ftp://127.0.0.1'",
    }
    script = "road = Mode3Cell(url, 'wrong');" + "".join(f"refusal(@() {call});" for call in advice)
    script += "other = Mode3Cell(url, 'wrong'); refusal(@() road.step(1, [0 0], 300)); other.close();"
    script += "setenv('PATH', ''); refusal(@() other.close());"
    for message, part in zip(
        octave(url, script), [*advice.values(), "mode3:restarted", "needs curl"], strict=True
    ):
        assert part in message


def test_the_token_and_a_long_body_pass_a_proxy_by_and_leave_no_file(tmp_path):
    token, folder = "a\"b\\c'$d%s", tmp_path / "a 'b\" \\é"
    folder.mkdir()
    with own_service("--token", token, "--workers", 1) as api:
        refused, count = octave(
            api.url,
            """refusal(@() Mode3Cell(url, 'road', 'token', 'wrong'));
            road = Mode3Cell(url, 'road', 'solver', struct('objective', 'sum_rate')); id = (1:3000)';
            show(nnz(road.step(1e12 + id, pi * [20 * id, id], 300).width));""",
            MODE3_TOKEN=token,
            TMPDIR=str(folder),
            http_proxy=f"http://127.0.0.1:{free_port()}",
            no_proxy="",
            NO_PROXY="",
        )
    assert refused.startswith("mode3:unauthorized")
    assert count == 3000
    assert list(folder.iterdir()) == []


def test_powers_and_a_matrix_of_links_reach_the_cell(url, api):
    lone, refusal = octave(
        url,
        """road = Mode3Cell(url, 'links'); show(road.step(7, [0 0], 300, 'path_loss_db', 0).status);
        try road.step([7 8], [0 0; 9 0], 300, 'path_loss_db', [80 90]); catch e, show(e.message); end
        road.step([7 8], [0 0; 9 0], 300, 'path_loss_db', [-Inf 87.5; NaN 0], 'power_dbm', [10 NaN]);""",
    )
    first, second = api.get("/v1/cells/links/windows/latest/problem").json()["vehicles"]
    api.delete("/v1/cells/links")
    assert (first["path_loss_db"], first["power_dbm"], second["path_loss_db"]) == ({"8": 87.5}, 10, {})
    assert lone == ["granted"]
    assert "a row and a column for each of the 2 ids" in refusal


def test_a_reset_repeats_the_run_and_a_wrong_time_is_refused(url):
    first, wrong, again = octave(
        url,
        """road = Mode3Cell(url, 'episodes', 'origin_ms', 500);
        step = @(varargin) road.step(1:3, [0 0; 10 0; 20 0], 300, varargin{:});
        show([step(), step('start_ms', 600)]); refusal(@() step('start_ms', 650));
        road.reset(); show([step('start_ms', 500), step()]); road.close();""",
    )
    assert first == again
    assert wrong.startswith("mode3:wrong_time start_ms is 650, but the cell's next window begins at 700")


def test_an_nr_cell_gives_fractional_times_and_three_copies(url):
    (grants,) = octave(
        url,
        """road = Mode3Cell(url, 'nr', 'pool', 'nr_20mhz', 'solver', struct('repeats', true));
        show(road.step(1:2, [0 0; 90 0], 300, 'arrival_ms', [0.3 7], 'delay_budget_ms', 1.5));
        road.close();""",
    )
    assert (grants["send_ms"], grants["repeat2_send_ms"], grants["triv"]) == ([0.5, 7], [1.5, 8], [32, 32])


def test_a_run_outlasts_a_kill_of_a_service_that_keeps_its_state(tmp_path):
    flags = "--state", tmp_path, "--workers", 1, "--port", free_port()
    needs("octave-cli")
    with ThreadPoolExecutor(1) as thread:
        with own_service(*flags) as api:
            script = f"""road = Mode3Cell(url, 'kept', 'patience_s', 100);
            step = @() road.step(1:3, [0 0; 10 0; 20 0], 300);
            step(); kill({api.pid}, 9); [grants, result] = step(); show([result.window; grants.since]);"""
            run = thread.submit(octave, api.url, script)
            eventually(lambda: run.done() or not is_up(api.url))
        with own_service(*flags):
            assert run.result() == [[1, 0, 0, 0]]
