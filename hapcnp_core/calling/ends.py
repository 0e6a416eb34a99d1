"""Settle the ends of a very common event by which markers move with it.

The likelihood that found its ends saw each marker through a centre and a noise that the carriers had distorted.
"""

from dataclasses import replace

import numpy as np

from hapcnp_core.calling.discovery import Event
from hapcnp_core.calling.signal import Signal

REACH = 6
LEAST_CORRELATION = 0.1
"""Between the event's own markers. Below this it is too rare, beside the noise that neighbours share anyway."""
LEAST_SHARE = 0.25
"""Of the covariance that the event's own markers have with one another."""
LEAST_Z = 5.0


def settle_ends(signal: Signal, events: list[Event], first: int) -> list[Event]:
    """Lengthen those of `events[first:]` that are common, unless they would run into another event.

    One that comes to cover a like neighbour was a fragment of the same event, and takes it in.
    """
    settled = dict(enumerate(events))
    for j, event in list(settled.items())[first:]:
        inner = signal.correlation[event.start + 1 : event.stop]
        earlier = any(e.overlaps(event.start, event.stop) for e in events[:first])
        if j not in settled or earlier or not len(inner) or inner.mean() <= LEAST_CORRELATION:
            continue
        longer = _lengthen(signal, event)
        near = {
            k: e
            for k, e in settled.items()
            if e.overlaps(event.start - 2 * REACH, event.stop + 2 * REACH)
            and (e.start, e.stop) != (event.start, event.stop)
        }
        if all(k >= first and _is_fragment(other, event, longer) for k, other in near.items()):
            settled = {k: longer if k == j else e for k, e in settled.items() if k not in near}
    return list(settled.values())


def _is_fragment(other: Event, event: Event, longer: Event) -> bool:
    covered = longer.start <= other.start and other.stop <= longer.stop
    return covered and other.is_gain == event.is_gain and not other.overlaps(event.start, event.stop)


def _lengthen(signal: Signal, event: Event) -> Event:
    window = signal.linked(event.start, event.stop, REACH)
    values = np.nan_to_num(np.clip(signal.lrr[window][:, signal.usable], -1, 1))
    values -= values.mean(1, keepdims=True)
    start, stop = event.start - window.start, event.stop - window.start
    total, own = values[start:stop].sum(0), np.square(values).sum(1)
    products = values @ total
    usual = (products - own)[start:stop].mean() * (stop - start) / (stop - start - 1)
    moves = (products > LEAST_SHARE * usual) & (products > LEAST_Z * np.sqrt(own * np.square(total).mean()))
    while start > 0 and moves[start - 1]:
        start -= 1
    while stop < len(moves) and moves[stop]:
        stop += 1
    return replace(event, start=window.start + start, stop=window.start + stop)
