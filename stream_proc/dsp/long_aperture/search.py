"""Pettersson's test (eq. 6) on a grid of hypotheses: one image for each bearing and relative speed."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from stream_proc.arrays import Floats, Samples
from stream_proc.dsp.long_aperture.focus import focus
from stream_proc.dsp.long_aperture.hyperbola import Hyperbola
from stream_proc.dsp.long_aperture.hypotheses import Steps
from stream_proc.dsp.long_aperture.image import Images
from stream_proc.dsp.long_aperture.spectrum import StripSpectrum
from stream_proc.dsp.multichannel.adaptive import adaptive_weights
from stream_proc.radar.range_grid import fast_length

# A local maximum of the test: its power over the interference, then the arguments of `Hyperbola.through`.
PEAK = np.dtype([(name, float) for name in ("power", "time_s", "range_m", "rate_mps", "speed_mps")])
_MARGIN_CELLS = 8


def relative_speeds(
    strip: StripSpectrum, steps: Steps, rate_mps: float, near_m: float, far_m: float, along_mps: float
) -> Floats:
    """The speeds that, focused at the middle of a strip, cover movers in it with up to `along_mps` along the track.

    Focus depends on range over speed squared, so that is what is stepped. A mover off the strip's middle
    just comes into focus under a slightly different speed, and no range needs a filter of its own.
    """
    leg, middle_m = strip.leg, (near_m + far_m) / 2
    sight_m = leg.sight_m(strip.duration_s / 2, middle_m)
    across_mps = abs(leg.velocity_mps @ leg.right)
    # Moving in ground range also turns the line of sight, in elevation.
    dip_mps = (abs(rate_mps) + steps.bearing * leg.speed_mps / 2) * sight_m[2] / leg.ground_range_m(sight_m)
    least = near_m / ((across_mps + along_mps) ** 2 + dip_mps**2)
    most = far_m / max(across_mps - along_mps, across_mps / 4) ** 2
    step = 2 * steps.relative_speed * middle_m / leg.speed_mps**2
    count = math.ceil((most - least) / step)
    return np.sqrt(middle_m / ((least + most) / 2 + (np.arange(count) - (count - 1) / 2) * step) + rate_mps**2)


def search(
    strip: StripSpectrum,
    steps: Steps,
    rate_mps: float,
    speeds_mps: Floats,
    near_m: float,
    far_m: float,
    threshold: float,
) -> Iterator[np.ndarray]:
    """For each speed, the `PEAK`s of movers that cross the boresight at this range rate, in or near these ranges."""
    middle_m, cell_m = (near_m + far_m) / 2, strip.cell_m
    typical = Hyperbola.through(0.0, middle_m, rate_mps, float(np.median(speeds_mps)))
    beam, doppler_hz = _beam(strip, typical)

    # Roughly focused, the strip's movers have stopped migrating, and most of the ranges can be dropped.
    # One that lies between two bearings seems to cross early or late, and so at another range.
    spread_m = middle_m * strip.band_mps**2 / 8 * np.ptp(1 / (speeds_mps**2 - rate_mps**2))
    spread_m += abs(rate_mps) * steps.bearing * middle_m / strip.leg.speed_mps
    cells = min(fast_length((far_m - near_m + spread_m) / cell_m + 2 * _MARGIN_CELLS), strip.cells)
    first = round((middle_m - strip.near_m) / cell_m) - cells // 2
    beam, turns_per_m = _narrowed(strip, beam, doppler_hz, typical, first, cells)

    # Padding the transforms brings the pixels to the steps.
    ranges = fast_length(max(cells * cell_m / steps.range_m, len(turns_per_m)))
    images = Images(beam, doppler_hz, turns_per_m, strip.duration_s * strip.leg.speed_mps / steps.azimuth_m, ranges)
    for speed_mps in speeds_mps.tolist():
        rows, columns, power = images.maxima(Hyperbola.through(0.0, middle_m, rate_mps, speed_mps), middle_m, threshold)
        peaks = np.empty(len(rows), PEAK)
        peaks["power"], peaks["time_s"], peaks["rate_mps"] = power, rows / images.times * strip.duration_s, rate_mps
        peaks["range_m"] = strip.near_m + (first + columns / ranges * cells) * cell_m
        peaks["speed_mps"] = np.sqrt((speed_mps**2 - rate_mps**2) * peaks["range_m"] / middle_m + rate_mps**2)
        yield peaks


def _narrowed(
    strip: StripSpectrum, beam: Samples, doppler_hz: Floats, hyperbola: Hyperbola, first: int, cells: int
) -> tuple[Samples, Floats]:
    """The part of a spectrum that comes to a focus in some cells, and its coarser frequencies."""
    range_m, bins = float(hyperbola.range_m(0.0)), math.ceil(beam.shape[1] * cells / strip.cells)
    focus(beam, doppler_hz, strip.turns_per_m, hyperbola, range_m, beam)
    profiles = fft.ifft(beam, strip.cells, norm="forward").take(first + np.arange(cells), axis=1, mode="wrap")
    turns_per_m = strip.turns_per_m[0] + np.arange(bins) / (cells * strip.cell_m)
    mirrored = fft.fft(profiles, norm="forward", overwrite_x=True)[:, :bins].conj()
    focus(mirrored, doppler_hz, turns_per_m, hyperbola, range_m, mirrored)  # on the conjugate, this undoes it
    return mirrored.conj(), turns_per_m


def _beam(strip: StripSpectrum, hyperbola: Hyperbola) -> tuple[Samples, Floats]:
    """A^H C^-1 Y over one integration, [Doppler, frequency], scaled so that its sum has unit interference."""
    _, _, rate_mps, _ = hyperbola.at_crossing()
    tiles = strip.tiles_between(rate_mps - strip.band_mps / 2, rate_mps + strip.band_mps / 2)
    rows, doppler_hz = strip.rows(tiles)
    _, steering = strip.response(tiles, hyperbola)
    weights = adaptive_weights(strip.cautious_covariance(tiles), steering).conj()
    noise = np.einsum("...i,...ij,...j", weights, strip.covariance(tiles), weights.conj()).real
    # Whitening undoes the range taper. It goes back on, or every bright mover would have a train of sidelobes.
    worth = (weights * steering).sum(-1).real * strip.tile_taper**2
    place = ((-doppler_hz[:, None] / strip.turns_per_m - rate_mps) / strip.band_mps).astype(np.float32)
    window = np.where(np.abs(place) < 0.5, strip.radar.antenna.gain(place * strip.angle / strip.beam_angle), 0)
    worth /= np.sqrt((strip.tiled(window**2).sum((1, 3)) * worth**2 * noise).sum())

    beam = np.zeros(window.shape, np.complex64)
    for channel, spectrum in enumerate(strip.spectrum):
        scale = (weights[..., channel] * worth).astype(np.complex64)
        strip.tiled(beam)[:] += strip.tiled(spectrum[rows]) * scale[:, None, :, None]
    beam *= window
    return beam, doppler_hz


def slowest_mps(strip: StripSpectrum) -> float:
    """The radial speed below which cancelling the clutter takes more than 10 dB from a mover."""
    leg, middle_s = strip.leg, strip.duration_s / 2
    radial_mps = np.linspace(0, 2 * strip.beam_angle * leg.speed_mps, 25)
    kept = []
    for rate_mps in radial_mps + leg.ground_rate_mps(middle_s, strip.middle_m):
        hyperbola = Hyperbola.through(middle_s, strip.middle_m, rate_mps, math.hypot(leg.speed_mps, rate_mps))
        tiles = strip.tiles_between(rate_mps - strip.band_mps / 2, rate_mps + strip.band_mps / 2)
        amplitude, steering = strip.response(tiles, hyperbola)
        gain = (adaptive_weights(strip.covariance(tiles), steering).conj() * steering).sum(-1).real
        kept.append(((gain * amplitude) ** 2).sum())
    return float(np.interp(max(kept) / 10, np.maximum.accumulate(kept), radial_mps))
