"""Doppler sidebands. Vibration copies every echo to either side, and a building's copies pass for movers."""

from functools import lru_cache

import numpy as np

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.cpi.buffer import Window
from stream_proc.dsp.jit import kernel, power_of, step
from stream_proc.dsp.sliding import usual_power
from stream_proc.dsp.tapers import hann
from stream_proc.estimation.mover import STRONGEST_COPY
from stream_proc.radar.range_grid import fast_length

_NEARBY_BINS = 16  # to either side of a sideband, which show the ground that may bury it
_CHANCE = 3.0  # times the power of that ground, which passes it once in 20


def find_carriers(window: Window, pulses: slice, cells: Integers, mixers: Samples, doubt: float, holes: bool) -> Floats:
    """For each of some echoes, the frequency of the line whose sideband it may be, in cycles a pulse; or NaN.

    That is the brightest in its range cell, if it is bright enough, and the far side of it may hold the echo's twin.

    Args:
        window: The pulse buffer.
        pulses: Those of the window in which the beam lights the echoes.
        cells: `[echo]`.
        mixers: `[echo, channel, pulse]`, which bring each near to zero frequency.
        doubt: How far from zero it may then lie, in cycles a pulse.
        holes: Whether pulses are missing, which is a swing in gain.
    """
    taper = _taper(pulses.stop - pulses.start)
    series = np.zeros((cells.size, fast_length(taper.size)), np.complex64)
    _gather(window.ring, window.rows, window.shifts, pulses.start, cells, mixers, taper, series)
    # A sideband must stand out as a line, unless holes have smeared it or other channels will cancel what hides it.
    least = 0.0 if holes or mixers.shape[1] > 1 else 3 * _CHANCE
    return _carriers(np.fft.fft(series, norm="ortho"), round(doubt * series.shape[1]), least, holes)


@kernel("void(c8[:, :, ::1], i8[::1], i8[::1], i8, i8[:], c8[:, :, ::1], f4[::1], c8[:, ::1])", allocates=False)
def _gather(
    ring: Samples, rows: Integers, shifts: Integers, first: int, cells: Integers, mixers: Samples, taper: Power,
    out: Samples,
) -> None:  # fmt: skip
    for i, cell in enumerate(cells):
        for k, weight in enumerate(taper):
            sample = ring[rows[first + k], 0, min(max(cell + shifts[first + k], 0), ring.shape[2] - 1)]
            out[i, k] = sample * mixers[i, 0, first + k] * weight


@step
def _brightest(spectrum: Samples, first: int, stop: int) -> tuple[int, np.float32]:
    """Among bins [first, stop), which count from the end if they are negative."""
    best, top = first, np.float32(0)
    for k in range(first, stop):
        if power_of(spectrum[k]) > top:
            best, top = k, power_of(spectrum[k])
    return best, top


@step
def _ground(spectrum: Samples, middle: int) -> float:
    """The usual power around a bin."""
    roots = 0.0
    for k in range(middle - _NEARBY_BINS, middle + _NEARBY_BINS + 1):
        roots += np.sqrt(np.sqrt(power_of(spectrum[k % len(spectrum)])))
    return usual_power(roots / (2 * _NEARBY_BINS + 1))


@kernel("f8[::1](c8[:, ::1], i8, f8, b1)")
def _carriers(spectra: Samples, near: int, least: float, holes: bool) -> Floats:
    bins, cycles = spectra.shape[1], np.empty(len(spectra))
    for i in range(len(spectra)):
        spectrum = spectra[i]
        (own, echo), (carrier, bright) = _brightest(spectrum, -near, near + 1), _brightest(spectrum, 0, bins)
        mirror = 2 * carrier - own
        # Taken against their carrier, two sidebands are equal: opposite for a swing in phase, alike for one in gain.
        twin = spectrum[mirror % bins].conjugate() * spectrum[carrier] ** 2 / bright
        left_over = min(power_of(spectrum[own] + twin), power_of(spectrum[own] - twin) if holes else np.inf)
        is_line = echo > least * _ground(spectrum, own)
        paired = is_line and left_over < echo / 2 + _CHANCE * _ground(spectrum, mirror)
        # The noise on a faint sideband may double its power.
        cycles[i] = carrier / bins if paired and echo < 2 * STRONGEST_COPY * bright else np.nan
    return cycles


@lru_cache(maxsize=2)
def _taper(pulses: int) -> Power:
    return hann((np.arange(pulses) + 0.5) / pulses - 0.5).astype(np.float32)
