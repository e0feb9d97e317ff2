"""When a vehicle sends a Cooperative Awareness Message (ETSI EN 302 637-2, 6.1.3), and how large it is."""

from math import ceil, nan, radians

import numpy as np
from numpy.typing import NDArray

from mode3.arrays import Bools, Floats, Ints
from mode3_sim.traffic.frame import PERIOD_MS, Frame, Grain, carry

# Of Volkswagen cars: Molina-Masegosa et al., IEEE Trans. Veh. Technol., DOI 10.1109/TVT.2020.2979232.
CAM_BYTES = {200: 0.33, 300: 0.29, 360: 0.14, 455: 0.24}
_MOVED_M, _SPED_M_PER_S, _TURNED_RAD = 4, 0.5, radians(4)
_LONGEST_CHECKS = 10
_KEPT_CAMS = 3  # N_GenCam: how many more follow at an interval that motion set
_CREEP_M_PER_S = 0.5  # a slower vehicle has no heading
_CHECK_S = PERIOD_MS / 1000
_BLUR_M_PER_S = _SPED_M_PER_S / 4  # rounding may put a velocity off by this, so it cannot feign a trigger
_LONGEST_SPAN = 20  # checks over which a velocity is measured; more would hide a whole manoeuvre
# Positions and velocities are x + iy. Times are counted in checks.
_Points = NDArray[np.complex128]
_STATE = np.dtype(
    [("seen_m", complex, _LONGEST_SPAN), ("sent_m", complex), ("sent_m_per_s", complex)]
    + [(name, float) for name in ("sent_blur_m_per_s", "waited", "interval", "kept")]
)


class CamTriggers:
    """Each vehicle checks once in each frame, from its second on, when its speed is known."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._state = rng, np.zeros(0, _STATE)

    def due(self, frame: Frame, before: list[str]) -> Bools:
        """Who sends in this frame. `before` names the vehicles of the one just before it."""
        self._state = state = carry(self._state, before, frame.ids, nan)
        now_m = frame.position_m @ np.array([1, 1j])
        m_per_s, blur_m_per_s = self._velocities(now_m, frame.grain)
        state["waited"] += 1
        self._start(np.isnan(state["waited"]) & ~np.isnan(m_per_s), m_per_s, blur_m_per_s)

        speeds = abs(m_per_s), abs(state["sent_m_per_s"])
        turned = abs(np.angle(m_per_s * state["sent_m_per_s"].conj())) > _TURNED_RAD
        changed = turned & (np.minimum(*speeds) > _CREEP_M_PER_S)
        changed |= abs(speeds[0] - speeds[1]) > _SPED_M_PER_S
        changed &= abs(m_per_s - state["sent_m_per_s"]) > blur_m_per_s + state["sent_blur_m_per_s"]
        changed |= abs(now_m - state["sent_m"]) > _MOVED_M
        due: Bools = changed | (state["waited"] >= state["interval"])

        state["kept"] = np.where(changed, 0, state["kept"] + due)
        state["interval"][changed] = state["waited"][changed]
        state["interval"][state["kept"] >= _KEPT_CAMS] = _LONGEST_CHECKS
        state["sent_m"][due], state["sent_m_per_s"][due], state["waited"][due] = now_m[due], m_per_s[due], 0
        state["sent_blur_m_per_s"][due] = blur_m_per_s[due]
        return due

    def _velocities(self, now_m: _Points, grain: Grain) -> tuple[_Points, Floats]:
        """Each, and how far off it may be. Rounded positions give a true one only over several checks."""
        needed_s = grain.rounding_m / _BLUR_M_PER_S
        longest = 1 if needed_s <= grain.interval_s else min(ceil(needed_s / _CHECK_S), _LONGEST_SPAN)
        seen_m = self._state["seen_m"][:, :longest]  # the latest first
        span = np.maximum(np.isfinite(seen_m).sum(axis=1), 1)
        m_per_s = (now_m - seen_m[np.arange(len(span)), span - 1]) / (span * _CHECK_S)
        seen_m[:] = np.column_stack([now_m, seen_m[:, :-1]])
        return m_per_s, grain.rounding_m / np.maximum(span * _CHECK_S, grain.interval_s)

    def _start(self, new: Bools, m_per_s: _Points, blur_m_per_s: Floats) -> None:
        """Newcomers are part-way through their interval, or a whole fleet would send together."""
        state, step_m = self._state, m_per_s[new] * _CHECK_S
        steady = np.minimum(_MOVED_M // np.maximum(abs(step_m), 1e-9) + 1, _LONGEST_CHECKS)
        state["waited"][new] = waited = self._rng.integers(1, steady.astype(int) + 1)
        state["sent_m"][new] = state["seen_m"][new, 0] - waited * step_m
        state["sent_m_per_s"][new], state["sent_blur_m_per_s"][new] = m_per_s[new], blur_m_per_s[new]
        state["interval"][new], state["kept"][new] = _LONGEST_CHECKS, 0

    def sizes_bytes(self, count: int) -> Ints:
        return self._rng.choice(list(CAM_BYTES), count, p=list(CAM_BYTES.values()))
