"""From a peak in one CPI's range-Doppler map to a crossing: its range, size and likeliest speed."""

import math
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Power, Samples
from stream_proc.context import Context
from stream_proc.cpi.geometry import Cpi
from stream_proc.dsp.multichannel.adaptive import robust_covariance
from stream_proc.dsp.peak import fit_peak
from stream_proc.dsp.range_doppler import PADDING, MapPeak
from stream_proc.dsp.sliding import along_track, power, resampler
from stream_proc.dsp.tapers import phasor
from stream_proc.estimation import ambiguity
from stream_proc.estimation.extent import STEP_CELLS, Body, PointResponse, find_body
from stream_proc.estimation.mover import lengths_m, needed
from stream_proc.estimation.phase_bearing import gains_from_still_echoes, phase_bearings
from stream_proc.messages import Crossing
from stream_proc.radar.dwell import Lobe
from stream_proc.radar.geometry import ground_point
from stream_proc.radar.range_grid import RangeGrid

_PIECES = 32  # of a CPI, each summed before the walk is followed; a mover may walk a cell in one
_REACH_CELLS = 16  # to either side, within which a mover's other parts are sought
_MOST_WALK_CELLS = _PIECES
_HALF_CELLS = 2 * _MOST_WALK_CELLS  # room for that walk over three CPIs
_OWN_CELLS = 2  # the main lobe of the range response
_OFFSETS = np.arange(-_REACH_CELLS, _REACH_CELLS + STEP_CELLS / 2, STEP_CELLS)
_TO_OFFSETS = resampler(2 * _REACH_CELLS + 1, _REACH_CELLS + _OFFSETS)
_FINE_CELLS = np.linspace(-1.5, 1.5, 13)
_TO_FINE = resampler(2 * _REACH_CELLS + 1, _REACH_CELLS + _FINE_CELLS)
_TONES = np.linspace(-3, 3, 13)  # Doppler bins
_FINE_TONES = np.linspace(-0.75, 0.75, 7)
_WALK_PIECES = 8  # of a CPI, when the ambiguity is resolved: each passes four Doppler bins to either side
_MOST_OVER_OWN = 3.0  # a piece counts for no more, so that a walk gains little by cutting through a stronger echo
_CURVED_WALK = 0.02  # the share of the echo that a straight walk misses, if it strays by a sixth of a resolution
_LIMB_MPS = 1.0  # by so much a walker's strongest Doppler may differ from the speed of the body
_SURE_WALK = 4.0  # log-likelihood by which the range walk must contradict the Doppler
_SURE_ECHO = 3.0  # over the noise, which passes it once in 20
_CHANCE = 4.0  # over the noise, which passes it in both of the neighbouring CPIs once in 400
_FEWEST_STILL = 3  # echoes; with fewer, the channels' phases add little to the beam
_WIDEST_SINE = 0.95  # an array resolves nothing along itself
_HANN_VARIANCE = 1 / 3  # square bins: the Doppler spread of a steady echo
_LEAST_SIGMA_BINS = 0.05  # no real mover holds its speed better


class Span(NamedTuple):
    """Range profiles `[pulse, channel, cell]` without the ground's Doppler or still echoes, and the CPI's rows."""

    samples: Samples
    cpi: slice
    still: Samples  # [channel, cell]: what was taken out


class CpiMeasurer:
    """Measures the peaks of one stream's CPIs."""

    def __init__(self, context: Context) -> None:
        self._radar, self._settings, grid = context.radar, context.settings, RangeGrid.of(context.radar)
        self._cell_m, self._point = grid.cell_m, PointResponse.of(context)
        self._terrain, self._longest_m = context.terrain, lengths_m(context)[1]

    def __call__(self, cpi: Cpi, span: Span, taper: Power, peak: MapPeak, slowest_mps: float) -> Crossing | None:
        """None if the peak proves to be the flank of another.

        Args:
            cpi: The geometry of the map's pulses.
            span: Those pulses, and some on either side.
            taper: `[pulse]`, as used for the map.
            peak: One of the map's.
            slowest_mps: The edge of the clutter notch.
        """
        radar, pulses = self._radar, len(taper)
        cpi_s, bin_mps = radar.clock.seconds(pulses), radar.blind_speed_mps / pulses
        echoes = _around(span.samples, peak, pulses)
        pieces, time = _pieces(echoes[span.cpi] * taper[:, None], pulses // 2, pulses, _PIECES)
        noise = float(power(pieces[:, _HALF_CELLS].sum())) / peak.snr

        speed_mps, limb_mps, ambiguity_mps = self._walk(echoes, span.cpi, peak, noise / float(taper @ taper))
        walk_cells = (speed_mps - limb_mps) * cpi_s / self._cell_m
        places = _HALF_CELLS + walk_cells * time
        tracks = along_track(pieces, places, _REACH_CELLS) @ _TO_FINE
        profile = tracks.sum(0)
        ranging = fit_peak(_FINE_CELLS, power(profile))
        tuned = power(phasor(-_FINE_TONES[:, None] * time) @ tracks[:, np.abs(profile).argmax()])
        if not ranging or not (tuning := fit_peak(_FINE_TONES, tuned)):
            return None
        speed_mps, snr = speed_mps - tuning.position * bin_mps, max(ranging.height, tuning.height) / noise
        range_m = float(cpi.range_m(peak.cell + ranging.position))
        if range_m <= 0:
            return None

        around = along_track(pieces, places + ranging.position, _REACH_CELLS) @ _TO_OFFSETS
        image = phasor(-(_TONES[:, None] + tuning.position) * time) @ around
        floor = np.interp(peak.cell + _OFFSETS, np.arange(len(peak.floor)), peak.floor)
        floor = (noise * np.maximum(floor / floor[np.abs(_OFFSETS) <= _OWN_CELLS].max(), 1)).astype(np.float32)
        body = Body(*find_body(image, _TONES, floor, self._longest_m / self._cell_m, *self._point))
        spectrum = np.maximum(power(image[:, len(_OFFSETS) // 2]) / noise - _SURE_ECHO, 1e-9)
        spread_bins = math.sqrt(max(np.average(_TONES**2, weights=spectrum) - _HANN_VARIANCE, 0))
        extent_m, off_middle_m = body.extent_cells * self._cell_m, body.middle_cells * self._cell_m

        threshold, reason = 10 ** (self._settings.locate.threshold_db / 10), "faint"
        if (skirt := peak.floor[peak.cell]) > 1:
            threshold, reason = threshold * skirt, "sideband"
        if (
            abs(walk_cells) > _OWN_CELLS
            and (stays := _stays(echoes, span.cpi, taper, ranging.position) / noise) > _CHANCE
        ):
            threshold, reason = needed(threshold, stays - _CHANCE), "persistent"
        if abs(math.remainder(speed_mps, radar.blind_speed_mps)) < slowest_mps:
            threshold, reason = math.inf, "slow"
        doppler_sigma_mps = math.hypot(
            bin_mps * math.hypot(tuning.sigma(snr), spread_bins, _LEAST_SIGMA_BINS), limb_mps / 2
        )
        offset_deg, sigma_deg = self._bearing(cpi, span, peak, noise)
        bearing_deg = (cpi.bearing_deg + offset_deg) % 360
        sights_m = ground_point(cpi.antenna_m, [bearing_deg, cpi.bearing_deg], range_m, self._terrain) - cpi.antenna_m
        return Crossing(
            pulse=cpi.anchor,
            sweep=cpi.sweep,
            antenna_m=cpi.antenna_m.tolist(),
            antenna_velocity_mps=cpi.velocity_mps.tolist(),
            range_m=range_m,
            bearing_deg=bearing_deg,
            radial_speed_mps=float(speed_mps - limb_mps + (sights_m[0] - sights_m[1]) @ cpi.velocity_mps / range_m),
            snr_db=10 * math.log10(snr),
            range_sigma_m=math.hypot(ranging.sigma(snr) * self._cell_m, off_middle_m),
            bearing_sigma_deg=sigma_deg,
            speed_sigma_mps=math.hypot(doppler_sigma_mps, cpi.ground_speed_mps(sigma_deg / radar.beamwidth_deg)),
            min_speed_mps=slowest_mps,
            extent_m=extent_m,
            doppler_sigma_mps=doppler_sigma_mps,
            ambiguity_sigma_mps=ambiguity_mps,
            echo_power=(snr - 1) * noise / float(taper.sum()) ** 2 / radar.channels,
            threshold_db=10 * math.log10(threshold),
            reason=reason,
        )

    def _walk(self, echoes: Samples, cpi: slice, peak: MapPeak, pulse_noise: float) -> tuple[float, float, float]:
        """The likeliest speed with the peak's Doppler, how much faster that is than the walk, and the alias's doubt."""
        blind_speed_mps, pulses = self._radar.blind_speed_mps, cpi.stop - cpi.start
        cell_mps = self._cell_m / self._radar.clock.seconds(pulses)
        fastest_mps = min(self._settings.mti.max_speed_mps, _MOST_WALK_CELLS * cell_mps)
        speeds_mps = ambiguity.aliases_mps(-peak.bin / PADDING / pulses * blind_speed_mps, blind_speed_mps, fastest_mps)
        # Where a mover crosses many cells in a CPI, its walk measures the speed better than the Doppler of one part.
        halves = int(2 * min(_LIMB_MPS, blind_speed_mps / 2) / cell_mps)
        limbs_mps = np.arange(-halves, halves + 1) * cell_mps / 2
        walks_cells = (speeds_mps[:, None] - limbs_mps) / cell_mps
        count = max(_WALK_PIECES, math.ceil(pulses * halves * cell_mps / blind_speed_mps))
        snrs = _along_walks(echoes, cpi, count, walks_cells.ravel(), pulse_noise).reshape(walks_cells.shape)
        snrs -= (limbs_mps != 0) * _SURE_WALK * (1 + _CURVED_WALK * snrs.max())
        best, _, ambiguity_mps = ambiguity.choose(speeds_mps, snrs.max(1), blind_speed_mps, _CURVED_WALK)
        return speeds_mps[best], limbs_mps[snrs[best].argmax()], ambiguity_mps

    def _bearing(self, cpi: Cpi, span: Span, peak: MapPeak, noise: float) -> tuple[float, float]:
        """From the boresight, and its error bar. One channel can only say that the mover is in the beam."""
        radar = self._radar
        width_deg = Lobe.of(radar.antenna).rms_width * radar.beamwidth_deg
        gains, count = gains_from_still_echoes(span.still, noise)
        if not np.ptp(radar.channel_offsets_m) or count < _FEWEST_STILL:
            return 0.0, width_deg
        near = slice(max(peak.cell - _HALF_CELLS, 0), peak.cell + _HALF_CELLS)
        channels = (peak.channels / gains[:, None]).astype(np.complex64)
        covariance = robust_covariance(np.ascontiguousarray(channels[None, :, near]))
        level = math.sqrt(max(1 - (cpi.antenna_m[2] / cpi.range_m(peak.cell)) ** 2, 0))
        turns = 2 * level * np.array([radar.channel_offsets_m]) / radar.wavelength_m
        width = np.sin(np.radians([width_deg]))
        (sine,), (sigma,) = phase_bearings(channels[None, :, peak.cell], covariance, turns, 0 * width, width)
        # The still echoes lie evenly about the boresight only on average.
        sine, sigma = min(max(sine, -_WIDEST_SINE), _WIDEST_SINE), math.hypot(sigma, width[0] / math.sqrt(count))
        return math.degrees(math.asin(sine)), math.degrees(sigma / math.sqrt(1 - sine**2))


def _stays(echoes: Samples, cpi: slice, taper: Power, offset: float) -> float:
    """The power in a peak's cell and Doppler both one CPI earlier and one later, as far as there are pulses."""
    pulses = len(taper)
    tones = phasor(-_FINE_TONES[::3, None] * np.arange(pulses) / pulses) * taper
    series = along_track(echoes, np.full(len(echoes), _HALF_CELLS + offset), 0)[:, 0]
    starts = [start for start in (cpi.start - pulses, cpi.stop) if 0 <= start <= len(echoes) - pulses]
    return min((power(tones @ series[start : start + pulses]).max().item() for start in starts), default=0.0)


def _around(samples: Samples, peak: MapPeak, pulses: int) -> Samples:
    """The cells around a peak, `[pulse, cell]`: in its beam, and without its Doppler."""
    low, high = max(peak.cell - _HALF_CELLS, 0), min(peak.cell + _HALF_CELLS, samples.shape[2])
    mixer = phasor(-peak.bin / (PADDING * pulses) * np.arange(len(samples)))
    echoes = np.zeros((len(samples), 2 * _HALF_CELLS), np.complex64)
    beam = np.einsum("pck,c->pk", samples[..., low:high], peak.weights) * mixer[:, None]
    echoes[:, low - peak.cell + _HALF_CELLS : high - peak.cell + _HALF_CELLS] = beam
    return echoes


def _pieces(echoes: Samples, middle: int, pulses: int, count: int) -> tuple[Samples, Floats]:
    """Sums of `echoes`, `count` to a CPI of `pulses`; and each one's time from row `middle`, in CPIs."""
    starts = np.arange(0, len(echoes), math.ceil(pulses / count))
    return np.add.reduceat(echoes, starts), ((starts + np.append(starts[1:], len(echoes)) - 1) / 2 - middle) / pulses


def _along_walks(echoes: Samples, cpi: slice, count: int, walks_cells: Floats, pulse_noise: float) -> Floats:
    """The log-likelihood of each walk, in cells a CPI, from the power along it in `count` pieces a CPI.

    Unlike a coherent sum, that holds over several CPIs, in which a mover changes its speed.
    """
    pieces, time = _pieces(echoes, (cpi.start + cpi.stop) // 2, cpi.stop - cpi.start, count)
    snrs = power(
        np.array([along_track(pieces, _HALF_CELLS + walk * time, _REACH_CELLS) for walk in walks_cells])
        @ _TO_FINE[:, 2:-2]
    )
    snrs /= np.float32(pulse_noise * len(echoes) / len(pieces))
    own = float(np.median(snrs[:, np.abs(time) < 0.5], axis=1).max())
    return np.minimum(snrs, _MOST_OVER_OWN * own).sum(1).max(1).astype(float) * (own / (own + 1))
