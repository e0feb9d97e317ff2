"""Cities of any size, made of equal tiles, and the receptions lost in them.

Every tile holds the same traffic. So an inner tile of a large city compares with one of a small city, and
the simulator's radio, whose work grows with the square of a fleet, needs only that tile and those around it.
"""

from dataclasses import dataclass
from itertools import count, product

import numpy as np

from mode3_sim.radio.air import Sends
from mode3_sim.radio.settings import Radio
from mode3_sim.study.simulation import Setting, simulate
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.load import Load
from mode3_sim.traffic.scenarios import Freeway

PACKET_BYTES = 300
LANES_M, STEP_M = (2, 6, 10, -2, -6, -10), 70 / 36  # at 70 km/h
MARGIN_M = 1000  # around a tile that is measured, from which senders still count


@dataclass(frozen=True)
class City:
    """A freeway runs through the middle of each row of tiles; with several rows, of each column too."""

    tiles: tuple[int, int]
    tile_m: float
    in_tile: int

    @property
    def vehicles(self):
        return self.in_tile * self.tiles[0] * self.tiles[1]

    def frames(self, seed):
        rng, count_of = np.random.default_rng(seed), self.tiles[0] * self.tiles[1]
        lane_m, crosses = rng.choice(LANES_M, self.in_tile), np.arange(self.in_tile) % 2 * (self.tiles[1] > 1)
        start_m = np.column_stack([rng.uniform(0, self.tile_m, self.in_tile), self.tile_m / 2 + lane_m])
        step_m = np.column_stack([np.sign(lane_m) * STEP_M, 0 * lane_m])
        start_m, step_m = (np.where(crosses[:, None], each[:, ::-1], each) for each in (start_m, step_m))
        corners_m = self.tile_m * np.array([*product(*map(range, self.tiles))])
        start_m, step_m = (corners_m[:, None] + start_m).reshape(-1, 2), np.tile(step_m, (count_of, 1))
        for window in count():
            laps, position_m = np.divmod(start_m + window * step_m, self.tile_m * np.array(self.tiles))
            ids = [f"v{i}.{lap:.0f}" for i, lap in enumerate(abs(laps).sum(axis=1))]
            yield Frame(window, ids, position_m)

    def inner_tiles(self, most):
        """Spread over the city."""
        inner = [*product(*(range(1, tiles - 1) or [0] for tiles in self.tiles))]
        return [inner[i] for i in np.unique(np.linspace(0, len(inner) - 1, most).round().astype(int))]

    def lost(self, frames, grants, tile, seed):
        """The share of receptions lost by the packets sent from this tile. Each frame has its grants."""
        patches, sends = [], {}
        for frame, got in zip(frames, grants, strict=True):
            away_m = (
                abs(frame.position_m - (np.array(tile) + 0.5) * self.tile_m).max(axis=1) - self.tile_m / 2
            )
            near = np.flatnonzero(away_m < MARGIN_M)
            ids = [frame.ids[i] for i in near]
            patches.append(Frame(frame.window, ids, frame.position_m[near], away_m[near] < 0))
            rows = got.rows(ids)
            start, width = got.first_subchannel[rows].clip(0), got.width[rows].clip(1)
            sends[frame.window] = Sends(got.subframe[None, rows], start[None], width)
        setting = Setting(Radio(), Radio().pool(100), Freeway.range_m, load=Load((PACKET_BYTES,)))
        return 1 - simulate(patches, setting, {"": _Replay(sends)}, seed)[""].figures()["prr"]


@dataclass
class _Replay:
    sends: dict

    def allocate(self, frame, packets, links):
        return self.sends[frame.window]

    def listen(self, air):
        pass


CITIES = {  # of 2,000, 10,000 and 20,000 vehicles
    "road": [City((tiles, 1), 400 / 0.18, 400) for tiles in (5, 25, 50)],  # 180 vehicles/km
    "lattice": [City(tiles, 1800, 222) for tiles in ((3, 3), (9, 5), (10, 9))],  # 62 on each road
}


def reports_of(frame):
    fleet = {"vehicle_id": frame.ids, "position_m": frame.position_m.round(2)}
    return {"columns": fleet | {"packet_bytes": PACKET_BYTES}}
