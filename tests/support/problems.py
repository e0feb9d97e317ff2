"""Problems for the tests: written out, generated, and the paper's."""

import json

import numpy as np
from hypothesis import strategies as st

from benchmarks import problems

CQI_15_MBPS = 1.26 * 5.5547


def report(vehicle_id="v1", clusters="c1", **fields):
    """By default, one subchannel puts it in band."""
    table = {} if "sinr_db" in fields else {"cqi": 15}
    return {"vehicle_id": vehicle_id, "rate_mbps": 7, "clusters": clusters} | table | fields


def problem(*vehicles, subframes=2, subchannels=2, contiguous=False, **solver):
    pool = {"subframes": subframes, "subchannels": subchannels, "contiguous": contiguous}
    return {"pool": pool, "solver": solver, "vehicles": list(vehicles)}


def toy(**solver):
    """The paper's example."""
    clusters = {"v1": ["a", "b"], "v2": ["a", "b"], "v3": "a", "v4": "b"}
    return problem(*(report(*item) for item in clusters.items()), subframes=3, subchannels=3, **solver)


def family(name, index=0, **solver):
    """One of the benchmarks' problems, as plain JSON."""
    generated = problems.problem(problems.FAMILIES[name], index, **solver)
    return json.loads(json.dumps(generated, default=np.ndarray.tolist))


def places(grants):
    return {grant.vehicle_id: (grant.subframe, grant.subchannels) for grant in grants}


_TOPOLOGIES = st.one_of(
    st.just(["ab", "bc", "cd", "da", "a", "c"]),  # a ring
    st.just(["abc", "a", "b", "c", "a", "b"]),  # a crossing
    st.just(["a", "ab", "b", "bc", "c", "d"]),  # a chain, and one apart
    st.just(["ab", "bc", "ca", "a", "b", "c"]),  # three that touch with nobody in all
    st.lists(st.text("abcd", min_size=1, max_size=3), min_size=1, max_size=6),
)


@st.composite
def small_problems(draw, **solver):
    """Few enough choices for brute force, with unusable subchannels and many ties among them."""
    subframes, subchannels = draw(st.integers(1, 4)), draw(st.integers(1, 3))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    vehicles = []
    for i, clusters in enumerate(draw(_TOPOLOGIES)):
        shape = (subframes, subchannels)
        usable = rng.random(shape) > 0.15
        if rng.random() < 0.3:
            table = {"cqi": (rng.integers(8, 16, shape) * usable).tolist()}
        else:
            table = {"sinr_db": np.where(usable, rng.uniform(0, 20, shape).round(1), None).tolist()}
        band = {"rate_mbps": int(rng.choice([3, 5, 8])), "tolerance_mbps": float(rng.choice([0.5, 2, 4]))}
        position_m = rng.uniform(0, 900, 2).round().tolist()
        vehicles.append(report(f"v{i}", list(clusters), position_m=position_m, **table, **band))
    return problem(
        *vehicles, subframes=subframes, subchannels=subchannels, contiguous=draw(st.booleans()), **solver
    )


@st.composite
def mixed_problems(draw, subcarrier_khz=None, **solver):
    """The same, with packets and priorities among the rates. With a spacing, the pool is NR's."""
    document = draw(small_problems(**solver))
    document["pool"] |= {"contiguous": True, "subchannel_bandwidth_mhz": 1.8}
    if subcarrier_khz:  # whose slots must make whole ms
        pool, slots = document["pool"], max(document["pool"]["subframes"], subcarrier_khz // 15)
        slots += slots % (subcarrier_khz // 15)
        pool |= {"standard": "nr", "subcarrier_khz": subcarrier_khz, "subframes": slots}
        pool["subchannel_bandwidth_mhz"] *= subcarrier_khz // 15
        for vehicle in document["vehicles"]:
            table = vehicle.get("cqi") or vehicle["sinr_db"]
            table[:] = (table * slots)[:slots]
            vehicle["rate_mbps"] *= subcarrier_khz // 15
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    for vehicle in document["vehicles"]:
        if rng.random() < 0.5:
            vehicle["priority"] = int(rng.choice([1, 2, 8]))
        if rng.random() < 0.6:
            dropped = ("rate_mbps", "tolerance_mbps", *(("cqi", "sinr_db") if rng.random() < 0.3 else ()))
            for name in dropped:
                vehicle.pop(name, None)
            vehicle["packet_bytes"] = int(rng.choice([40, 190, 300, 400, 600, 900, 1200]))
            if rng.random() < 0.25:
                vehicle["mcs"] = int(rng.integers(29 if subcarrier_khz else 21))
    return document


def packet(vehicle_id="v1", packet_bytes=300, clusters="c1", **fields):
    return {"vehicle_id": vehicle_id, "packet_bytes": packet_bytes, "clusters": clusters} | fields
