"""Starting a service, and looking at it while it runs."""

import json
import socket
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

from mode3_sim.service import SERVE, local_service

FAULTY = (sys.executable, str(Path(__file__).with_name("faulty.py")))
JSON = {"Content-Type": "application/json"}


@contextmanager
def client_of(service):
    """An httpx client of a service that is yet to be entered, with its `url` and `pid`."""
    with service as (url, pid), httpx.Client(base_url=url, timeout=30, trust_env=False) as api:
        api.url, api.pid = url, pid
        yield api


def own_service(*flags, command=SERVE):
    return client_of(local_service(*map(str, flags), command=command))


def metric(api, name, **labels):
    """Summed over the labels that are not given."""
    families = text_string_to_metric_families(api.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


def events(response):
    """The id and the parsed data of each server-sent event."""
    for line in response.iter_lines():
        if line.startswith("id: "):
            number = int(line[4:])
        elif line.startswith("data: "):
            yield number, json.loads(line[6:])


@contextmanager
def stalled_listener(url, path):
    """A socket that has asked for a stream, and reads none of it."""
    with socket.socket() as stream:
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        stream.connect(("127.0.0.1", httpx.URL(url).port))
        stream.sendall(f"GET {path} HTTP/1.1\r\nHost: test\r\n\r\n".encode())
        yield stream
