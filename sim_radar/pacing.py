"""Pulses at the rate at which a radar makes them. A replay needs this, and none of the synthesis."""

import time
from collections.abc import Iterable, Iterator

from stream_proc.radar.header import Radar
from stream_proc.radar.pulses import Pulses

_LONGEST_GAP_S = 2.0  # a recording's captures may lie hours apart


def paced(batches: Iterable[Pulses], radar: Radar, speed: float = 1.0) -> Iterator[Pulses]:
    """Each batch when its last pulse is due, or at once if it is late. A long pause is cut short."""
    due_s, sent_s = None, 0.0
    for batch in batches:
        start_s, stop_s = (batch.mode.time_s(batch.first_pulse + pulses, radar) for pulses in (0, len(batch)))
        gap_s, sent_s = min((start_s - sent_s) / speed, _LONGEST_GAP_S), stop_s
        due_s = (time.monotonic() if due_s is None else due_s + gap_s) + (stop_s - start_s) / speed
        time.sleep(max(due_s - time.monotonic(), 0))
        yield batch
