"""A program written against version 0.1. It stays as it is."""

from itertools import islice

import pytest

import mode3
import mode3_client

CAR = {"vehicle_id": "car", "rate_mbps": 10, "position_m": [0, 0], "sinr_db": [[18] * 5] * 100}
POOL = {"subframes": 100, "subchannels": 5, "subchannel_bandwidth_mhz": 1.8, "contiguous": True}
SETTINGS = {"pool": POOL, "solver": {"objective": "reliability"}}


def statuses(result):
    return {grant.vehicle_id: grant.status for grant in result.grants}


def library():
    clusters = {"v1": ["a", "b"], "v2": ["a", "b"], "v3": ["a"], "v4": ["b"]}
    problem = mode3.Problem(
        pool=mode3.Pool(subframes=3, subchannels=3),
        solver=mode3.SolverSettings(admission="strict", time_limit_ms=5000),
        vehicles=[mode3.Report(vehicle_id=v, rate_mbps=7, clusters=c, cqi=15) for v, c in clusters.items()],
    )
    result = mode3.solve(problem, deterministic=True)
    assert isinstance(result, mode3.Result)
    assert (result.status, result.gap) == ("optimal", 0)
    assert result.sum_rate_mbps == pytest.approx(4 * 1.26 * 5.5547)
    assert mode3.verify(problem, result).valid
    assert mode3.verify(problem, result.grants).in_band == 4

    clash = [{"vehicle_id": f"v{i}", "subframe": min(i - 1, 2), "subchannels": [0]} for i in (1, 2, 3, 4)]
    assert mode3.verify(problem, clash).violations.type_4[0].vehicles == ["v3", "v4"]
    assert mode3.conflict_matrices(problem).h_tilde.toarray()[3].tolist() == [0, 0, 1, 0]
    with pytest.raises(mode3.InputError, match="rate_mbps"):
        mode3.solve({"vehicles": [CAR | {"rate_mbps": -1}]})


def client(url):
    with mode3_client.Client(url, "program-01") as cell:
        assert cell.configure(SETTINGS, clock="stepped").pool == mode3.Pool(**POOL)
        cell.report(CAR)
        result = cell.step([CAR | {"vehicle_id": "van"}])
        assert statuses(result) == {"car": "granted", "van": "granted"}
        assert next(cell.follow_cell()) == result
        assert next(cell.follow("car")) == cell.grant("car") == result.grants[0]
        cell.leave("van")
        assert cell.info().state.vehicles == 1

        problem = SETTINGS | {"vehicles": [CAR]}
        assert cell.verify(problem, cell.solve(problem)).valid
        assert not cell.verify(problem, []).valid
        with pytest.raises(mode3_client.ServiceError, match="transposed"):
            cell.report(CAR | {"sinr_db": [[18] * 100] * 5})

        cell.configure(SETTINGS, report_ttl_ms=60_000)
        first, second = islice(cell.follow("car"), 2)
        assert second.window > first.window
        assert second.dci_5a is not None
        cell.delete()


def beside(url, name):
    """Joins a stepped cell that a later client has set up, with a vehicle called `other`."""
    with mode3_client.Client(url, name) as cell:
        assert statuses(cell.step(CAR)) == {"car": "granted", "other": "granted"}
        assert statuses(next(cell.follow_cell())) == {"car": "granted", "other": "granted"}
        assert next(cell.follow("other")).rate_mbps == 2.4


def beside_a_refusal(url, name):
    """Its own vehicle is served, in a cell where another is denied for a reason that 0.1 does not know."""
    with mode3_client.Client(url, name) as cell:
        assert cell.grant("car").status == next(cell.follow("car")).status == "granted"
        assert cell.info().state.vehicles == 2
