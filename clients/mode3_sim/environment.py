"""The simulator as a Gymnasium environment, in which each step places one packet."""

from collections.abc import Generator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, SupportsInt

import numpy as np
from gymnasium import Env, spaces
from gymnasium.error import InvalidAction, ResetNeeded
from numpy.typing import NDArray

from mode3 import InputError
from mode3.arrays import Floats
from mode3.schema.parse import read
from mode3_sim.radio.decoding import usable_widths
from mode3_sim.schedulers.view import View
from mode3_sim.schedulers.window import Packet, Window, windows
from mode3_sim.study.comparison import baseline
from mode3_sim.study.keywords import in_keywords
from mode3_sim.study.options import Options, Traffic
from mode3_sim.study.simulation import Judge, scenes, simulate

Observation = NDArray[np.float32]
_FEATURES = 3
_LOUDEST_DB = 60  # above the noise; a sensed power is given as a share of this
_TRIAL_FRAMES = 10  # enough to rank the widths, as all of them meet the same channel


class Sidelink(Env[Observation, SupportsInt]):
    """An action is `slot * subchannels + first_subchannel`, with the slots of 100 ms numbered from 0.

    The observation has a row for each action, of numbers from 0 to 1: how near the nearest user of that
    slot is, how near the nearest whose run overlaps, and the power sensed there in the last 100 ms.
    The step that completes 100 ms has their PRR as its reward. `window` and `packet` are those at hand.
    """

    window: Window
    packet: Packet

    @in_keywords()
    def __init__(
        self,
        traffic: str | Path = "freeway",
        width: int | None = None,
        render_mode: None = None,
        **options: Any,
    ) -> None:
        """The options are those of `compare`. The default width is the best for `random`."""
        chosen = read(Options, {"warm_up": 0} | options)
        if chosen.repeats or chosen.set or chosen.packet_log:
            raise InputError("repeats, set and packet_log do not apply to the environment; leave them out")
        self._point = Traffic(traffic, quiet=True).point(chosen)[0]
        self._setting = setting = self._point.setting
        widths = usable_widths(setting.radio, setting.load.sizes_bytes)
        if width is not None and width not in widths:
            raise InputError(f"width {width} does not hold every packet; use one of {widths}")
        self.width = width or self._best_width(widths)
        self._slots, self._subchannels = setting.pool.subframes, setting.radio.subchannels
        self._starts = self._subchannels - self.width + 1
        self.action_space = spaces.Discrete(self._slots * self._subchannels)
        self.observation_space = spaces.Box(0, 1, (self._slots * self._subchannels, _FEATURES), np.float32)
        self._episode: Generator[None, None, None] | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """A seed gives the traffic and the channel that it gives in `compare`."""
        super().reset(seed=seed)
        self._episode = self._play(int(self.np_random.integers(2**30)) if seed is None else seed)
        if self._advance():
            raise InputError("no packet came to be scheduled; try another start or a longer duration")
        return self._observe()

    def step(self, action: SupportsInt) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """After a masked action, the packet is not sent in this window."""
        if self._episode is None:
            raise ResetNeeded("there is no episode under way; call reset")
        if not 0 <= int(action) < self._mask.size:
            raise InvalidAction(f"an action is one of 0 to {self._mask.size - 1}, not {action}")
        place, first_subchannel = divmod(int(action), self._subchannels)
        if self._mask[place, first_subchannel]:
            slot = self._slot_at[place]
            self.window.send(self.packet, self._frame_ms + self._times_ms[slot], first_subchannel, self.width)
            self._occupy(slot, first_subchannel, self.packet.vehicle)
        if self._advance():
            blank = np.zeros((self._mask.size, _FEATURES), np.float32)
            info = {"action_mask": self._mask.ravel().copy(), "measures": self._judge.measures.figures()}
            return blank, self._reward, False, True, info
        observation, info = self._observe()
        return observation, self._reward, False, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """The mask, under the name by which Stable-Baselines3's MaskablePPO asks for it."""
        return self._mask.ravel() > 0

    def _best_width(self, widths: list[int]) -> int:
        setting = replace(self._setting, warm_up_windows=0)
        rivals = {width: baseline("random", setting, 0, width) for width in widths}
        measures = simulate(islice(self._point.frames_of(0), _TRIAL_FRAMES), setting, rivals, 0)
        return max(widths, key=lambda width: measures[width].receptions()[0])

    def _advance(self) -> bool:
        """To the next packet. Returns whether the episode ended instead."""
        self._reward = 0.0
        for _ in self._episode or ():
            return False
        self._episode = None
        return True

    def _play(self, seed: int) -> Generator[None, None, None]:
        """Pauses at each packet."""
        setting, subframes = self._setting, self._setting.subframes(seed)
        view, self._judge = View(setting.radio, subframes, seed, 1, False), Judge(setting, seed)
        self._times_ms = subframes.two_frames_ms.astype(float)
        for scene in scenes(self._point.frames_of(seed), setting, seed):
            for number, window in enumerate(windows(view, scene.frame, scene.packets, scene.links)):
                if number == 0:
                    self._frame_ms = window.start_ms
                    self._sensed = self._sensed_by_run(view)
                self._survey(view)
                for packet in window.packets:
                    self.window, self.packet = window, packet
                    yield
            before = self._judge.measures.receptions()
            view.listen(self._judge.transmit(scene, view.bookings.sends()))
            made, due = self._judge.measures.receptions() - before
            self._reward += float(made / due) if due else 0

    def _sensed_by_run(self, view: View) -> Floats:
        """(N, slots, starts): the mean over each run."""
        above_db = view.sensed_dbm(view.last_frame, view.frame.ids) - 10 * np.log10(view.radio.noise_mw)
        loudness = (above_db / _LOUDEST_DB).clip(0, 1)
        by_run: Floats = np.mean([loudness[..., k : k + self._starts] for k in range(self.width)], axis=0)
        return by_run

    def _survey(self, view: View) -> None:
        """Begins the table of nearness, by slot of this frame and the next, by start, and by vehicle."""
        self._place_m = view.position_m @ np.array([1, 1j])
        self._near = np.zeros((2 * self._slots, self._starts, len(self._place_m)), np.float32)
        places, vehicle = view.bookings.places, view.bookings.packets.vehicle
        for row in np.flatnonzero(places.subframe[0] >= 0):
            self._occupy(places.subframe[0, row], places.start[0, row], vehicle[row])

    def _occupy(self, slot: int, first_subchannel: int, vehicle: int) -> None:
        """Nearness is 1 at no distance, and a half at the range."""
        nearness = 1 / (1 + abs(self._place_m - self._place_m[vehicle]) / self._setting.range_m)
        overlapping = self._near[
            slot, max(0, first_subchannel - self.width + 1) : first_subchannel + self.width
        ]
        np.fmax(overlapping, nearness, out=overlapping)

    def _observe(self) -> tuple[Observation, dict[str, Any]]:
        """A budget is at most 100 ms long, so it holds each slot's number at most once."""
        times_ms, vehicle = self.window.times_ms(self.packet), self.packet.vehicle
        first = int(self._times_ms.searchsorted(times_ms[0] - self._frame_ms))
        self._slot_at = first + (np.arange(self._slots) - first) % self._slots
        self._mask = np.zeros((self._slots, self._subchannels), np.int8)
        self._mask[self._slot_at < first + len(times_ms), : self._starts] = 1
        near = self._near[:, :, vehicle].take(self._slot_at, axis=0, mode="clip")
        observation = np.zeros((self._slots, self._subchannels, _FEATURES), np.float32)
        observation[:, : self._starts, 0] = near.max(axis=1, keepdims=True)
        observation[:, : self._starts, 1] = near
        observation[:, : self._starts, 2] = self._sensed[vehicle]
        return observation.reshape(-1, _FEATURES), {"action_mask": self._mask.ravel().copy()}
