"""What measured links and own powers gain, and what they cost, with a verdict on each target."""

import argparse
import gc
import tracemalloc
from pathlib import Path
from time import process_time

import numpy as np

from benchmarks.reception import FIRST_SEED
from mode3 import solve
from mode3.cell.local import LocalCell
from mode3.schema.packed import pack
from mode3.terminal import print_table
from mode3_sim.radio.propagation import Channel
from mode3_sim.schedulers.served import Served
from mode3_sim.study.cell import cell_settings
from mode3_sim.study.options import Options, Traffic
from mode3_sim.study.simulation import simulate
from mode3_sim.traffic.packets import Applications

FLEET = Path(__file__).parents[1] / "examples" / "fleet.toml"
DENSE = 228  # vehicles/km, which makes 1,400 in `urban`
PLAIN, LINKS = {}, {"report_links": True}
WRONG, STALE = LINKS | {"link_error_db": 4}, LINKS | {"report_delay_ms": 500}
NEAR_BANDS = 5  # of 20 m


def point_of(traffic, **options):
    return Traffic(traffic, quiet=True).point(Options(**options))[0]


def run(traffic, radios, seeds, **options):
    """For each radio: the share lost, that within 100 m, and the most that `expected_prr` is off."""
    point, found = point_of(traffic, **options), []
    setting = point.setting
    for seed in seeds:
        cells = [LocalCell(cell_settings(setting, objective="reliability", seed=seed)) for _ in radios]
        schedulers = {
            i: Served(cell, setting.radio.model_copy(update=radio), setting.load, setting.subframes(seed))
            for i, (cell, radio) in enumerate(zip(cells, radios, strict=True))
        }
        for i, measures in simulate(point.frames_of(seed), setting, schedulers, seed).items():
            prr, expected = (
                measures.figures()["prr"],
                schedulers[i].tally.mean_expected_prr(setting.warm_up_windows),
            )
            found.append([1 - prr, 1 - measures.prr_within(NEAR_BANDS), abs(expected - prr)])
    lost, near, off = np.reshape(found, (len(seeds), len(radios), 3)).T
    return list(zip(lost.mean(axis=1), near.mean(axis=1), off.max(axis=1), strict=True))


def gains(seeds, density, least, **options):
    plain, links, wrong, stale = run("urban", [PLAIN, LINKS, WRONG, STALE], seeds, density=density, **options)
    name = "urban, 1,400" if density else "urban, 590"
    for what, own, column, target in (
        ("links", links, 0, least),
        ("links, within 100 m", links, 1, 0.15),
        ("links with 4 dB of error", wrong, 0, 0),
        ("links 500 ms old", stale, 0, None),
    ):
        fewer = 1 - own[column] / plain[column]
        figure = f"{own[column]:.2%} lost against {plain[column]:.2%}: {fewer:.1%} fewer"
        yield (
            f"{name}: {what}",
            figure,
            *(("", None) if target is None else (f"≥ {target:.0%}", fewer >= target)),
        )
    yield accuracy(f"{name}: links", links)


def accuracy(name, outcome):
    return f"{name}, expected_prr", f"off by {outcome[2]:.4f} at most", "≤ 0.02", outcome[2] <= 0.02


def models(seeds, **options):
    """On the freeway, the simulator's mean losses are just those of the cell's model."""
    plain, links = run("freeway", [PLAIN, LINKS], seeds, density=123, **options)
    change = links[0] / plain[0] - 1
    figure = f"{links[0]:.2%} lost against {plain[0]:.2%}: {change:+.1%}"
    yield "freeway: links that repeat the model", figure, "within 5%", abs(change) < 0.05
    yield accuracy(
        "freeway: mixed fleet", *run("freeway", [PLAIN], seeds, density=123, fleet=FLEET, **options)
    )
    yield accuracy("urban: mixed fleet, links", *run("urban", [LINKS], seeds, fleet=FLEET, **options))


def speed(seeds, **options):
    """The two cells take turns, and the one with links also has to unpack its matrix."""
    point, spent_s = point_of("urban", density=97.6, **options), np.zeros(2)
    setting = point.setting
    for seed in seeds:
        cells = [LocalCell(cell_settings(setting, objective="reliability", seed=seed)) for _ in spent_s]
        channel, applications, before = Channel(setting.radio, seed), Applications(setting.load, seed), []
        gc.freeze()  # as the service and its workers do
        for frame in point.frames_of(seed):
            packets = applications.advance(frame)
            centi_db = np.rint(100 * channel.advance(frame, packets).path_loss_db.clip(max=300))
            columns = {
                "vehicle_id": frame.ids,
                "position_m": frame.position_m,
                "packet_bytes": packets.size_bytes,
            }
            for i, more in enumerate([{}, {"path_loss_db": pack(centi_db.astype(np.int16))}]):
                for name in sorted(set(before).difference(frame.ids)):
                    cells[i].leave(name)
                began_s = process_time()
                cells[i].step({"columns": columns | more})
                spent_s[i] += (process_time() - began_s) * (frame.window >= setting.warm_up_windows)
            before = frame.ids
    plain_ms, links_ms = 1000 * spent_s / len(seeds) / (frame.window + 1 - setting.warm_up_windows)
    figure = f"{links_ms:.0f} ms against {plain_ms:.0f}: {links_ms / plain_ms:.2f} times"
    yield f"a step of {len(before)} with a packed matrix", figure, "≤ 3", links_ms <= 3 * plain_ms


def memory():
    """Four times the road and the links would take sixteen times the memory, if that went by the square."""
    peak_mb = []
    for count in (1000, 4000):
        links = [{(i + step) % count: 90 for step in range(1, 11)} for i in range(count)]
        columns = {"vehicle_id": range(count), "packet_bytes": 300, "path_loss_db": links}
        columns["position_m"] = np.outer(range(count), [8, 0])
        tracemalloc.start()
        solve({"pool": "lte_10mhz", "solver": {"objective": "reliability"}, "vehicles": {"columns": columns}})
        peak_mb.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    few, many = peak_mb
    yield (
        "memory of 4,000 and 1,000, ten links each",
        f"{many:.0f} and {few:.0f} MB",
        "≤ 5 times",
        many <= 5 * few,
    )


def main():
    parts = {
        "urban": lambda: gains(seeds, None, 0.06, **options),
        "dense": lambda: gains(seeds, DENSE, 0.12, **options),
        "models": lambda: models(seeds, **options),
        "speed": lambda: speed(seeds, **options),
        "memory": memory,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=[*parts])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--duration", type=float, default=2, help="seconds, after 2 of warm-up")
    given = parser.parse_args()
    seeds, options = range(given.first_seed, given.first_seed + given.seeds), {"duration": given.duration}
    verdicts = {True: "met", False: "MISSED", None: ""}
    rows = [[*row, verdicts[met]] for part in given.parts for *row, met in parts[part]()]
    print_table(["", "measured", "target", ""], rows, labels=2)


if __name__ == "__main__":
    main()
