"""The steps between pulses and detections, as labelled arrays."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, groupby
from typing import TYPE_CHECKING

import numpy as np

from stream_proc.analysis.inputs import AnyPulses, AnySettings, Input
from stream_proc.context import Context
from stream_proc.cpi.buffer import PulseBuffer
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection.range_doppler_view import VIEW_PULSES, range_doppler_power
from stream_proc.errors import InputError, optional
from stream_proc.memory import require_memory
from stream_proc.messages import Profiles, Spectra
from stream_proc.offline.span import segments
from stream_proc.radar.dwell import FEWEST_PULSES
from stream_proc.radar.header import Radar
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.stages.compress import Compress
from stream_proc.stages.walk import Walk

if TYPE_CHECKING:
    import xarray


def range_profiles(
    pulses: AnyPulses,
    radar: Radar | None = None,
    settings: AnySettings = None,
    *,
    navigation: Navigation | None = None,
    start_s: float = 0.0,
    stop_s: float = math.inf,
) -> "xarray.DataArray":
    """What the detector and the map start from: the pulses compressed, repaired and corrected for range walk.

    The arguments `pulses`, `radar`, `settings` and `navigation` are those of `analyse`.

    Returns:
        Complex samples over `time_s`, `channel` and `range_m`, from `start_s` up to `stop_s`; 0 outside the swath.
        Ground in the boresight stays in its column, so `range_m` is the slant range at the middle pulse, and
        `range_m + walk_m` that at each. With `walk.enabled` false, `walk_m` is 0.
    """
    library, given = optional("xarray", "analysis", "range_profiles"), Input(pulses, radar, settings, navigation)
    parts, times_s, grids, held_bytes = [], [], set(), 0
    for _, context, part in _profiles(given, start_s, stop_s):
        parts.append(part)
        times_s.append(context.time_s(part.first_pulse + np.arange(len(part.samples))))
        grids.add(RangeGrid.of(context.radar))
        held_bytes += part.samples.nbytes
        require_memory(2 * held_bytes, "keeping these profiles", "take a shorter span of time")
        if len(grids) > 1:
            raise InputError(f"the range cells change with the mode at {times_s[-1][0]:g} s; stop or start there")
    if not parts:
        raise InputError(f"there are no pulses with navigation from {start_s:g} to {stop_s:g} s")
    radar, [grid] = given.context.radar, grids
    numbers = np.concatenate([part.first_pulse + np.arange(len(part.samples)) for part in parts])
    offset = np.concatenate([part.offset for part in parts])
    shifts = offset - offset.min()
    shape = (len(numbers), radar.channels, grid.cells + int(shifts.max()))
    require_memory(held_bytes + 8 * math.prod(shape), "aligning these profiles", "take a shorter span of time")
    samples = np.zeros(shape, np.complex64)
    for aligned, row, shift in zip(samples, chain(*(part.samples for part in parts)), shifts, strict=True):
        aligned[:, shift : shift + grid.cells] = row
    near_m = np.concatenate([part.near_m for part in parts]) - shifts * grid.cell_m
    middle_m = near_m[len(near_m) // 2]
    coordinates = {
        "time_s": np.concatenate(times_s),
        "channel": np.arange(radar.channels),
        "range_m": middle_m + grid.cell_m * np.arange(shape[2]),
        "pulse": ("time_s", numbers),
        "walk_m": ("time_s", near_m - middle_m),
    }
    return library.DataArray(samples, coordinates, ("time_s", "channel", "range_m"), "echo")


def range_doppler(
    pulses: AnyPulses,
    radar: Radar | None = None,
    settings: AnySettings = None,
    *,
    navigation: Navigation | None = None,
    time_s: float,
    cpi_pulses: int = VIEW_PULSES,
) -> "xarray.DataArray":
    """The first channel's range-Doppler map, as the page shows it but with every range cell.

    The arguments `pulses`, `radar`, `settings` and `navigation` are those of `analyse`.

    Args:
        time_s: The middle of the CPI. Near an end of the pulses, or a gap, the CPI moves just enough to be whole.
        cpi_pulses: Its length, a power of two. It has a Hann window.

    Returns:
        Power in dB over the noise, over `range_m` and `radial_speed_mps`. The speeds span one blind speed, and
        ground in the boresight is at 0. Its `time_s` and `bearing_deg` are those of the CPI's middle.
    """
    library, given = optional("xarray", "analysis", "range_doppler"), Input(pulses, radar, settings, navigation)
    if not isinstance(cpi_pulses, int) or cpi_pulses < FEWEST_PULSES or cpi_pulses.bit_count() != 1:
        raise InputError(f"cpi_pulses must be a power of two, from {FEWEST_PULSES} up (got {cpi_pulses!r:.20})")
    context, cpi = _cpi_at(given, time_s, cpi_pulses)
    power, noise = range_doppler_power(context.radar, cpi)
    coordinates = {
        "range_m": cpi.range_m(np.arange(power.shape[1])),
        "radial_speed_mps": (np.arange(1, cpi_pulses + 1) / cpi_pulses - 0.5) * context.radar.blind_speed_mps,
        "time_s": context.time_s(cpi.anchor),
        "bearing_deg": cpi.bearing_deg,
    }
    power_db = 10 * np.log10(np.maximum(power[::-1].T / noise, 1e-30))
    return library.DataArray(power_db, coordinates, ("range_m", "radial_speed_mps"), "power_db")


def _cpi_at(given: Input, time_s: float, pulses: int) -> tuple[Context, Cpi]:
    for (_, context), segment in groupby(_profiles(given, time_s, time_s, pulses), lambda each: each[:2]):
        grid, pulse = RangeGrid.of(context.radar), _pulse_at(context, time_s)
        buffer = PulseBuffer(2 * pulses, 1, grid.cells)
        for *_, part in segment:
            list(buffer.take(part))
        if buffer.start <= pulse <= buffer.stop and buffer.stop - buffer.start >= pulses:
            start = min(max(round(pulse) - pulses // 2, buffer.start), buffer.stop - pulses)
            return context, Cpi(context, grid.cell_m, buffer, start, start + pulses, start + pulses // 2)
    raise InputError(f"there are no {pulses} unbroken pulses at {time_s:g} s; change time_s, or lower cpi_pulses")


def _profiles(given: Input, start_s: float, stop_s: float, margin: int = 0) -> Iterator[tuple[int, Context, Profiles]]:
    """Those of a span of time and of `margin` pulses around it, each with its segment's first pulse and context.

    All earlier pulses are compressed too, since the repairs learn from them.
    """
    calibration = None
    for (first, _, mode), batches in segments(given.batches, given.context.radar):
        context = replace(given.context.in_mode(mode, calibration), watched=False)
        start, stop = _pulse_at(context, start_s) - margin, _pulse_at(context, stop_s) + margin
        compress, walk = Compress(context), Walk(context)
        for batch in chain(batches, [None]):
            if spectra := compress.push(batch) if batch else compress.finish():
                numbers = spectra.first_pulse + np.arange(len(spectra.samples))
                if len(rows := np.flatnonzero((start <= numbers) & (numbers < stop))):
                    wanted = Spectra(int(numbers[rows[0]]), spectra.samples[rows], spectra.navigation[rows])
                    yield first, context, walk.push(wanted)
                if not numbers[-1] + 1 < stop:
                    return
        calibration = compress.calibration()


def _pulse_at(context: Context, time_s: float) -> float:
    """Rounded just enough that the time of a pulse gives its number."""
    return round(context.mode.first_pulse + context.radar.clock.pulses(time_s - context.mode.start_s), 6)
