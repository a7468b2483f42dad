"""A progress bar in plain text, which terminals and notebooks can both show."""

import math
import sys
import time
from collections.abc import Iterator

from stream_proc.radar.pulses import Pulses

_QUIET_S, _EVERY_S = 2.0, 0.25
_WIDTH = 30


def with_progress(batches: Iterator[Pulses], count: int | None, shown: bool | None) -> Iterator[Pulses]:
    """The same batches. Unless `shown` says otherwise, the bar appears after a while, and only if someone may watch."""
    watched = shown is None and ("ipykernel" in sys.modules or sys.stderr.isatty())
    due, done, line = time.monotonic() + (0 if shown else _QUIET_S if watched else math.inf), 0, ""
    try:
        for batch in batches:
            yield batch
            done += len(batch)
            if time.monotonic() >= due:
                bar = f" [{'#' * (_WIDTH * done // count):{_WIDTH}}] {done / count:.0%}" if count else ""
                due, line = time.monotonic() + _EVERY_S, f"Analysing{bar}: {done:,} pulses"
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
    finally:
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)
