"""The request bodies shown in the OpenAPI document. The tests send each of them."""

SETTINGS = {"pool": {"subframes": 16, "subchannels": 4}, "tolerance_mbps": 0.8, "clock": "stepped"}
REPORT = {"vehicle_id": "v1", "rate_mbps": 12, "clusters": ["c1", "c2"], "sinr_db": [18.2, 7.0, None, 11.1]}
STEP = {"reports": [REPORT, {"vehicle_id": "v2", "rate_mbps": 5, "clusters": ["c1"], "cqi": 12}]}
PROBLEM = {
    "pool": "lte_10mhz",
    "solver": {"objective": "reliability"},
    "vehicles": [
        {"vehicle_id": "v1", "packet_bytes": 300, "position_m": [120, 4], "priority": 2},
        {"vehicle_id": "v2", "rate_mbps": 7, "position_m": [80, 0], "cqi": 12},
    ],
}
ALLOCATION = {
    "problem": {"pool": {"subframes": 2, "subchannels": 4}, "vehicles": STEP["reports"]},
    "grants": [
        {"vehicle_id": "v1", "subframe": 0, "subchannels": [0, 3]},
        {"vehicle_id": "v2", "subframe": 0, "subchannels": [1]},
    ],
}
