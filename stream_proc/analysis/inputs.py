"""The forms in which pulses may be given, brought to the one that the stages take."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from stream_proc.context import Context, ground_of
from stream_proc.errors import InputError
from stream_proc.formats.keys import validate
from stream_proc.formats.recording import Recording, with_burst
from stream_proc.radar.header import Radar
from stream_proc.radar.integrators import Integrators, has_sums
from stream_proc.radar.modes import FIRST
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.pulses import Pulses, checked_pulses, referred
from stream_proc.settings import Settings

AnyPulses = Pulses | Iterable[Pulses] | Recording | np.ndarray
AnySettings = Settings | Mapping[str, Any] | None

_BATCH_SAMPLES = 1 << 20  # longer batches are cut, so that the stages' copies stay small


class Input:
    """A stream whose batches can be taken once. `count` is the number of its pulses, if that is known beforehand."""

    def __init__(self, pulses: Any, radar: Radar | None, settings: AnySettings, navigation: Navigation | None) -> None:
        self.recording = pulses if isinstance(pulses, Recording) else None
        radar = self.recording.radar if self.recording and radar is None else radar
        if isinstance(pulses, str | Path) or not isinstance(pulses, Pulses | Recording | Iterable):
            raise InputError(f"pulses must be an array, Pulses, several Pulses or a Recording, not {pulses!r:.60}")
        if not isinstance(radar, Radar):
            raise InputError(f"radar must be the Radar that describes these pulses, not {radar!r:.60}")
        if not isinstance(settings, Settings):
            settings = validate({} if settings is None else settings, Settings, "settings")
        if hasattr(pulses, "__array__"):
            pulses = _of_array(np.asarray(pulses), radar, navigation)
        elif navigation is not None:
            raise InputError("navigation goes with an array of samples; Pulses and recordings have their own")

        self.stop, self.count = 0, None
        if isinstance(pulses, Recording):
            self.stop, self.count = len(pulses), sum(stop - start for start, stop in pulses.bursts)
            pulses = pulses.batches()
        elif isinstance(pulses, Pulses):
            self.count, radar, pulses = len(pulses), with_burst(radar, max(len(pulses), 1)), [pulses]
        # A recording is checked against its header beforehand, and other pulses as a live stream is.
        self.context = Context(radar, settings, ground_of(radar, settings), watched=not self.recording)
        rest = _completed(pulses, radar)
        if (first := next(rest, None)) is None:
            raise InputError("there are no pulses; if they came from a generator that has been used, make it again")
        self.first_pulse, self.batches = 0 if self.recording else first.first_pulse, chain([first], rest)


def _of_array(samples: np.ndarray, radar: Radar, navigation: Navigation | None) -> Pulses:
    if navigation is None:
        if not radar.fixed or radar.scanning:
            raise InputError("a radar that flies or scans needs navigation=Navigation.of(...) with its samples")
        navigation = Navigation.of(np.zeros((len(np.atleast_1d(samples)), 3)), 0.0, radar.reference_range_m)
    return Pulses(0, samples[..., None] if samples.ndim == 2 else np.atleast_1d(samples), navigation)


def _completed(batches: Iterable[Pulses], header: Radar) -> Iterator[Pulses]:
    """Checked, and with the navigation's running sums, as a `Sender` passes them on."""
    integrators, next_pulse, mode = Integrators(header), 0, FIRST
    for batch in batches:
        batch = checked_pulses(batch, header, next_pulse, mode)
        mode, radar, next_pulse = batch.mode, batch.mode.of(header), batch.first_pulse + len(batch)
        navigation = referred(batch.navigation, radar)
        if not has_sums(navigation):
            navigation = integrators.complete(batch.first_pulse, navigation, mode)
        batch = replace(batch, navigation=navigation)
        step = max(_BATCH_SAMPLES // (radar.samples_per_pulse * radar.channels), 1)
        yield from (batch.between(first, first + step) for first in range(batch.first_pulse, next_pulse, step))
