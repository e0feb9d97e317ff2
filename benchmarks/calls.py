"""What is timed on each side of a comparison. It may use only what that side has."""

import atexit
import gc
from contextlib import ExitStack
from functools import cache
from time import perf_counter, process_time

import psutil

import mode3
from benchmarks.measuring import Answer
from mode3_client import Client
from mode3_sim.service import local_service


def origin():
    """The file that this side's `mode3` was loaded from."""
    return mode3.__file__


def solve(document):
    """The milliseconds from a problem to its verified result, the share in band, and the gap."""
    problem = mode3.Problem(**document)
    gc.freeze()  # as the service's workers do
    began_s = perf_counter()
    result = mode3.solve(problem)
    return (perf_counter() - began_s) * 1000, Answer.of(result).in_band / len(result.grants), result.gap


def open_cell(settings):
    """An empty one, in place of the last."""
    client = _client()
    client.configure(settings)
    client.delete()
    client.configure(settings)


def step(leavers, reports):
    """The milliseconds that a window takes through the client, and each sender's run of subchannels."""
    client, began_s = _client(), perf_counter()
    for name in leavers:
        client.leave(name)
    grants = client.step(reports).grants
    elapsed_ms = (perf_counter() - began_s) * 1000
    sending = [grant for grant in grants if grant.subframe is not None]
    return elapsed_ms, {g.vehicle_id: (g.subframe, g.subchannels[0], len(g.subchannels)) for g in sending}


def step_columns(leavers, reports):
    """The milliseconds that a window takes through the client, and its result as plain data."""
    client, began_s = _client(), perf_counter()
    for name in leavers:
        client.leave(name)
    result = client.step_columns(reports)
    return (perf_counter() - began_s) * 1000, result.model_dump()


def cpu_s():
    """The processor time that this side has used: the client's, the service's and its workers'."""
    own = psutil.Process()
    return sum(sum(process.cpu_times()[:2]) for process in (own, *own.children(recursive=True)))


@cache
def _client():
    """Of a service that lasts as long as this process."""
    stack = ExitStack()
    atexit.register(stack.close)
    url, _ = stack.enter_context(local_service())
    return stack.enter_context(Client(url, "bench"))


_local_cells = {}


def open_local(settings):
    from mode3.cell.local import LocalCell

    _local_cells["bench"] = LocalCell(mode3.CellSettings(**settings))
    gc.freeze()  # as the service and its workers do


def steps_local(steps):
    """The processor's milliseconds for these steps with no server, and the delay of each warning sent."""
    cell, began_s, results = _local_cells["bench"], process_time(), []
    for leavers, reports in steps:
        for name in leavers:
            cell.leave(name)
        results.append(cell.step(reports).grants)
    elapsed_ms = (process_time() - began_s) * 1000
    delays_ms = [
        (got.send_ms - got.arrival_ms)[(got.flow_id == "warning") & (got.send_ms >= 0)] for got in results
    ]
    return elapsed_ms, [float(ms) for each in delays_ms for ms in each]
