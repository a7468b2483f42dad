"""Pulses at the rate at which a radar makes them. A replay needs this, and none of the synthesis."""

import time
from collections.abc import Iterable, Iterator

from stream_proc.radar.pulses import Pulses


def paced(batches: Iterable[Pulses], pulses_per_s: float) -> Iterator[Pulses]:
    """Each batch when its last pulse is due, or at once if it is late."""
    start_s = None
    for batch in batches:
        start_s = start_s or time.monotonic() - batch.first_pulse / pulses_per_s
        time.sleep(max(start_s + (batch.first_pulse + len(batch)) / pulses_per_s - time.monotonic(), 0))
        yield batch
