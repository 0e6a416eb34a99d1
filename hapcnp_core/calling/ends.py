"""Settle the ends of a very common event by which markers move with it.

The likelihood that found its ends saw each marker through a centre and a noise that the carriers had distorted.
"""

from dataclasses import replace

import numpy as np

from hapcnp_core.calling.discovery import Event
from hapcnp_core.calling.signal import Signal

REACH = 6
LEAST_CORRELATION = 0.2
"""Between the event's own markers. Below this it is too rare, beside the noise that neighbours share anyway."""
LEAST_SHARE = 0.25
"""Of the covariance that the event's own markers have with one another."""
LEAST_Z = 5.0


def settle_ends(signal: Signal, events: list[Event], first: int) -> list[Event]:
    """Lengthen those of `events[first:]` that are common, and have no neighbour with other ends."""
    settled = list(events)
    for j in range(first, len(events)):
        event = events[j]
        inner = signal.correlation[event.start + 1 : event.stop]
        near = {(e.start, e.stop) for e in events if e.overlaps(event.start - 2 * REACH, event.stop + 2 * REACH)}
        earlier = any(e.overlaps(event.start, event.stop) for e in events[:first])
        if len(inner) and inner.mean() > LEAST_CORRELATION and len(near) == 1 and not earlier:
            settled[j] = _lengthen(signal, event)
    return settled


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
