from itertools import product

from mode3.model.batch.flow import Flow, Packet


def test_a_renewal_is_taken_as_any_report_would_be():
    renewals = 0
    for arrival_ms, interval_ms, budget_ms, size, until_ms, heard_ms in product(
        (30, 100, 130, 130.0004, 131, 230), (0, 50, 100), (20, 100), (0, 190), (0, 100, 200), (0, 100, 230)
    ):
        flow, report = Flow(), Packet(arrival_ms, interval_ms, budget_ms, size, 5, 5)
        flow.take(Packet(30, 100, 100, 300, 5, 5), 0, True)
        flow.advance(until_ms)
        if flow.is_renewed_by(report, heard_ms):
            taken, renewals = flow.copy(), renewals + 1
            taken.take(report, heard_ms, True)
            before = flow.waiting.copy()
            flow.renew(report)
            assert taken == flow
            assert (flow.waiting[: len(before)], len(flow.waiting) <= len(before) + 1) == (before, True)
    assert renewals > 5
