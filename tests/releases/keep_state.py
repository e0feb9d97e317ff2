"""Stores a snapshot and a store in today's formats: `python -m tests.releases.keep_state`.

Once a release has written a format, its sample stays as it is.
"""

import gzip
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.kills import CELL, answer, requests
from benchmarks.serving import own_service
from mode3.store import database, snapshot

RATE = {"vehicle_id": "rate", "rate_mbps": 7, "clusters": ["a", "b"], "sinr_db": [17.5, None, 9, 12]}

if __name__ == "__main__":
    folder = Path(__file__).with_name(f"state-{snapshot.VERSION}-{database.VERSION}")
    folder.mkdir(exist_ok=True)
    with TemporaryDirectory() as state:
        with own_service("--state", state) as api:
            for request in islice(requests(vehicles=4), 43):  # far enough for a second whole state
                answer(api, request)
            (folder / "snapshot.json").write_text(api.get(f"{CELL}/snapshot").text + "\n")
            (folder / "result.json").write_text(api.get(f"{CELL}/windows/latest").text + "\n")
            api.put("/v1/cells/default", json={"report_ttl_ms": 10**9}).raise_for_status()
            api.post("/v1/cells/default/reports", json=RATE).raise_for_status()
            api.get("/v1/cells/default/vehicles/rate/grant").raise_for_status()
        (folder / f"{database.FILE}.gz").write_bytes(gzip.compress(Path(state, database.FILE).read_bytes()))
