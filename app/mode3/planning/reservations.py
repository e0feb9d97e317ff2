"""Shows a window the reservations that send in other windows, so that its flows take places that last.

Two reservations meet only if their times agree modulo the greatest common divisor of their intervals. One
every 200 ms from 30 and one every 300 ms from 130 begin in different windows, but meet at 430.
"""

import numpy as np

from mode3.arrays import Ints, indices_in
from mode3.links.projection import longer_axis
from mode3.model.fleet import Fleet
from mode3.model.period import Period
from mode3.model.rows import Rows
from mode3.solver.problem.previous import Memory, Places, take

_GRAIN_MS = 10  # other intervals drift through every subframe, and meet all alike
_SETTLING_MS = 1500  # for which the search goes on after a change. Later moves gain too little to pay.
_NEAR_RANGES = 3  # how far from a reservation a change still counts, in ranges of the radio


def intervals_ms(rows: Rows, period: Period) -> Ints:
    """After how long each row's place comes round again, or 0 if it is no reservation."""
    interval_ms, length_ms = (
        np.where(rows.timed | rows.periodic, rows.interval_ms, period.length_ms),
        period.length_ms,
    )
    if not interval_ms.any():
        return 0 * rows.vehicle
    # A flow with several packets in each window has a row for each, and every row recurs with the window.
    in_each = (interval_ms > 0) & (length_ms % interval_ms.clip(1) == 0)
    spaced = (interval_ms > length_ms) & (interval_ms % _GRAIN_MS == 0)
    return np.where(in_each, length_ms, interval_ms * spaced).astype(np.int64)


def mark_resting(known: Memory, before: Places, fleet: Fleet) -> Memory:
    """Marks the reservations around which no vehicle has moved lately, and no flow has begun or grown.

    `known` is the memory as recalled for this window, and `before` has the same rows as they last were.
    """
    settings, places, now_ms = fleet.settings, known.places, fleet.period.start_ms
    solver, vehicle, stirred_ms = settings.solver, fleet.rows.vehicle, known.motion.stirred_ms
    terms = [
        *vars(settings.pool).values(),
        *vars(settings.radio).values(),
        solver.repeats,
        *([fleet.radios.checksum()] if fleet.radios else []),
        solver.change_price,
    ]
    changed = (places.interval_ms != before.interval_ms) | (places.room_bytes > before.room_bytes)
    stirred_ms[vehicle[changed & (places.interval_ms > 0)]] = now_ms
    if terms != known.terms:  # new settings bear on everyone
        stirred_ms[:] = now_ms
    if not (stirred := abs(now_ms - stirred_ms) < _SETTLING_MS).all():
        position_m = np.nan_to_num(fleet.position_m)
        along_m = position_m[:, longer_axis(position_m)]
        reach_m = _NEAR_RANGES * settings.radio.range_m * np.array([[-1], [1]])
        low, high = np.sort(along_m[stirred]).searchsorted(along_m[vehicle] + reach_m)
        places = places._replace(rests=(low == high) & (places.interval_ms > 0) & fleet.rows.timed)
    return known._replace(places=places, terms=terms)


def absent_from(known: Memory, old: Places, fleet: Fleet) -> Memory:
    """Lists each reservation of the cell (`old`) in every subframe where some row could meet it one day."""
    period, own_ms = fleet.period, known.places.interval_ms
    # A reservation that has missed its turn has ended.
    last_ms = old.arrival_ms + old.delay_ms
    held = ((old.subframe >= 0) & (last_ms + old.interval_ms >= period.start_ms)).nonzero()[0]
    in_use_ms = np.append(own_ms[own_ms > 0], old.interval_ms[held])
    if (in_use_ms == in_use_ms[0]).all() and in_use_ms[0] <= max(period.length_ms, 100):
        return known  # all that could meet are in this window

    places = take(old, held)
    names = [key.partition("\n")[0] for key in places.ids]
    vehicle = indices_in(fleet.ids, names)
    at, sends = places.transmissions(vehicle, places.room_bytes, np.full(len(held), -1))
    subframe_ms, pool = period.subframe_ms, fleet.settings.pool
    fits = (sends.vehicle >= 0) & (sends.subframe < pool.subframes) & (sends.mask >> pool.subchannels == 0)
    at, sends = at[fits], sends.take(fits)
    gap_ms = subframe_ms[sends.subframe] - subframe_ms[places.subframe[at]]
    sent_ms = np.rint(last_ms[held][at] / period.slot_ms) * period.slot_ms + gap_ms
    common_ms = np.gcd.reduce(in_use_ms)
    turns_ms = (period.start_ms + (sent_ms - period.start_ms) % common_ms)[:, None] + np.arange(
        0, period.length_ms, common_ms
    )
    subframe = subframe_ms[:-1].searchsorted(turns_ms)
    offset_ms = (turns_ms - sent_ms[:, None]).astype(np.int64)  # whole intervals, whatever a slot lasts
    # Where it really is on air, it is one of the window's rows.
    listed = (subframe_ms[subframe] == turns_ms) & (offset_ms % sends.interval_ms[:, None] != 0)
    absent = sends.take(listed.nonzero()[0])._replace(subframe=subframe[listed], offset_ms=offset_ms[listed])
    # The load decides on repeats, and must not swing with who happens to send in this window.
    reserved = (own_ms > 0) & (known.places.delay_ms >= 0)
    packets = np.count_nonzero(~reserved) + (period.length_ms / places.interval_ms).sum()
    if not reserved[own_ms > 0].all():
        packets = max(packets, len(own_ms))
    return known._replace(absent=absent, packets_each=float(packets) / len(fleet))
