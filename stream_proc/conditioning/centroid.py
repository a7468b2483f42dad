"""Where the antenna really points, from the Doppler centroid of one block's clutter."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.context import Context
from stream_proc.dsp.jit import cis, kernel, power_of
from stream_proc.dsp.ranks import ranked
from stream_proc.radar.design import dwell_pulses
from stream_proc.radar.dwell import Lobe
from stream_proc.radar.geometry import ground_point
from stream_proc.radar.navigation import Navigation

_BAND_BEAMWIDTHS = 1.1  # to either side; movers and rain beyond it are ignored
_LEAST_ASIDE_BEAMWIDTHS = 1.5  # from the track; nearer, the two sides of the beam share their Doppler
_LEAST_LIT = 0.3  # of the range cells; fewer may be a few buildings, or boats on dark water
_LEAST_WIDTH = 0.5  # of the clutter's expected Doppler spread; a single bright point gives a line
# Squared coherence of neighbouring cells. Ground is independent from cell to cell, and gives under 0.5 once the beam
# spans this many Doppler bins. A few bright points reach every cell through their sidelobes, and give nearly 1.
_MOST_COHERENCE, _COHERENCE_BINS = 0.7, 6
_GROUPS = 8  # of range cells, whose scatter gives the standard error
_HEIGHT_SIGMA_M, _MODELLED_SIGMA_M = 30.0, 10.0  # of the ground, without and with a terrain file
# Beamwidths. Contrast that runs across the whole swath pulls all the groups alike. A scan soon passes it by.
_LEAST_SIGMA_SWEPT, _LEAST_SIGMA_STARING = 0.01, 0.1
_STRIDE_DWELLS = 0.65  # often enough that the pull of bright ground entering the beam is undone as it leaves
_MOST_STRIDE = 4  # blocks
_FIRST_BLOCKS = 10  # of a sweep are all measured, since an offset shows at the start, and a delay when the scan turns
_FEWEST_PULSES = 16


class Centroid(NamedTuple):
    error_deg: float  # the true bearing minus the logged one
    sigma_deg: float
    rate_deg_s: float  # of the logged bearing
    fresh: float  # how much of the beam was new ground; overlapping beams share their errors
    deg_per_mps: float  # what an error of the logged velocity would do to `error_deg`
    height_deg: float  # and what the usual error of the ground's height does; it grows towards the track


class Centroids:
    """Beams that overlap share their errors, so not every block is measured."""

    blocks = _FIRST_BLOCKS + _MOST_STRIDE + 1  # of memory, with one in which the estimate comes in

    def __init__(self, context: Context, block_pulses: int, offsets_m: Floats, channel: int) -> None:
        """The cells will be those of one `channel`, at `offsets_m` from the reference range."""
        self._radar, self._terrain, self._lobe = context.radar, context.terrain, Lobe.of(context.radar.antenna)
        self._offsets_m = offsets_m[1:-1:2]  # the taper in `_mix` leaves every second cell independent
        self._across_m, self._blind_speed_mps = context.radar.channel_offsets_m[channel], context.radar.blind_speed_mps
        self._height_sigma_m = _MODELLED_SIGMA_M if context.settings.terrain.file else _HEIGHT_SIGMA_M
        self._least_across = min(
            _LEAST_ASIDE_BEAMWIDTHS * math.radians(context.radar.beamwidth_deg), 0.3
        )  # of the speed
        self._stride = int(min(max(_STRIDE_DWELLS * dwell_pulses(context.radar) // block_pulses, 1), _MOST_STRIDE))
        self._block_pulses, self._sweep, self._age, self._unmeasured = block_pulses, -1.0, 0, 0

    def measure(
        self, first_pulse: int, cells: Samples, ground: Samples, navigation: Navigation
    ) -> tuple[Centroid | None, int] | None:
        """If this block is due: its centroid, and the number of blocks for which that stands.

        `cells` [pulse, cell] are without the phase `ground` [pulse].
        """
        sweep = navigation.sweep[-1]
        self._age = 1 + (self._age if sweep == self._sweep else 0)
        self._sweep, self._unmeasured = sweep, self._unmeasured + 1
        if self._age > _FIRST_BLOCKS and first_pulse // self._block_pulses % self._stride:
            return None
        blocks, self._unmeasured = self._unmeasured, 0
        return self._measure(cells, ground, navigation) if ground.size >= _FEWEST_PULSES else None, blocks

    def _measure(self, cells: Samples, ground: Samples, navigation: Navigation) -> Centroid | None:
        """None where the clutter cannot tell."""
        radar, lobe, blind_speed_mps, count = self._radar, self._lobe, self._blind_speed_mps, ground.size
        path_m, logged_deg, pri_s = navigation.position_m, navigation.bearing_deg, 1 / radar.prf_hz
        antenna_m = (path_m[count // 2] + path_m[(count - 1) // 2]) / 2
        velocity_mps = (path_m[-1] - path_m[0]) / ((count - 1) * pri_s)
        taper, mean_and_slope = _tapers(count)
        turned_deg = (logged_deg - logged_deg[count // 2] + 180) % 360 - 180
        mean_deg, step_deg = (mean_and_slope @ turned_deg).tolist()
        bearing_deg = float(logged_deg[count // 2]) + mean_deg + lobe.centre * radar.beamwidth_deg
        range_m = navigation.reference_range_m[count // 2] + self._offsets_m
        sight_m = ground_point(antenna_m, bearing_deg, range_m, self._terrain) - antenna_m
        ground_range_m = np.hypot(sight_m[:, 0], sight_m[:, 1])
        (used,) = (ground_range_m > 0.3 * np.abs(range_m)).nonzero()  # clear of the nadir
        swing_deg = np.maximum.reduce(turned_deg) - np.minimum.reduce(turned_deg)
        if used.size < _GROUPS or swing_deg > 1.5 * abs(step_deg) * (count - 1) + 0.1:  # or the scan turns back
            return None

        rate_deg_s, slant_m = step_deg / pri_s, float(np.add.reduce(range_m[used])) / used.size
        cos_depression = float(np.add.reduce(ground_range_m[used])) / used.size / slant_m
        # As a complex number: the closing speed, and the speed to the right of the boresight.
        seen_mps = cos_depression * complex(velocity_mps[1], velocity_mps[0]) * np.exp(-1j * np.radians(bearing_deg))
        along_mps, across_mps, speed_mps = float(seen_mps.real), float(seen_mps.imag), float(abs(seen_mps))
        beamwidth = math.radians(radar.beamwidth_deg)
        beam_cycles = abs(across_mps) * beamwidth / blind_speed_mps
        if abs(across_mps) <= self._least_across * speed_mps or beam_cycles * _BAND_BEAMWIDTHS > 0.4:
            return None
        closing_mps = (sight_m @ velocity_mps / np.hypot(ground_range_m, sight_m[:, 2] + 1e-9))[used]
        closing_mps -= along_mps * (lobe.rms_width * beamwidth) ** 2 / 2  # the mean over the beam
        closing_mps -= self._across_m * math.radians(rate_deg_s) * cos_depression
        mixed = np.empty((count, used.size), np.complex64)
        coherence = _mix(
            np.ascontiguousarray(cells), 2 * used + 1, closing_mps / blind_speed_mps, taper * ground, mixed
        )
        if beam_cycles * count >= _COHERENCE_BINS and coherence > _MOST_COHERENCE:
            return None
        cycles, sigma_cycles, spread = _centroid(np.fft.fft(mixed, axis=0, norm="ortho"), beam_cycles)
        # The ground `error` clockwise of the logged bearing closes at along * cos(error) + across * sin(error).
        squint, cosine = math.atan2(across_mps, along_mps), (along_mps + cycles * blind_speed_mps) / speed_mps
        if spread <= _LEAST_WIDTH * lobe.rms_width * beam_cycles or abs(cosine) >= 1:
            return None

        deg_per_mps, sin_depression = math.degrees(1 / abs(across_mps)), max(1 - cos_depression**2, 0) ** 0.5
        height_mps = along_mps * sin_depression / cos_depression**2 * self._height_sigma_m / slant_m
        least_deg = radar.beamwidth_deg * (_LEAST_SIGMA_SWEPT if radar.scanning else _LEAST_SIGMA_STARING)
        ground_deg_s = rate_deg_s + math.degrees(across_mps / (slant_m * cos_depression**2))
        return Centroid(
            error_deg=math.degrees(squint - math.copysign(math.acos(cosine), squint)),
            sigma_deg=math.hypot(sigma_cycles * blind_speed_mps * deg_per_mps, height_mps * deg_per_mps, least_deg),
            rate_deg_s=rate_deg_s,
            fresh=min(abs(ground_deg_s) * count * pri_s / radar.beamwidth_deg, 1.0),
            deg_per_mps=deg_per_mps,
            height_deg=math.degrees(height_mps / across_mps),
        )


@lru_cache(maxsize=2)
def _tapers(pulses: int) -> tuple[Power, Floats]:
    """A Hann window; and the weights that give a mean by its energy, and a slope per pulse."""
    taper, later = np.hanning(pulses + 2)[1:-1], np.arange(pulses) - (pulses - 1) / 2
    return taper.astype(np.float32), np.array([taper**2 / (taper @ taper), later / (later @ later)])


@kernel("f4(c8[:, ::1], i8[::1], f8[::1], c8[::1], c8[:, ::1])")
def _mix(cells: Samples, used: Integers, cycles: Floats, taper: Samples, mixed: Samples) -> float:
    """Fill [pulse, used cell], tapered and without each one's Doppler in `cycles`; give neighbours' squared coherence.

    A Hann taper in range keeps a bright point out of the other cells.
    """
    energy, products = np.zeros(len(used), np.float32), np.zeros(len(used) - 1, np.complex64)
    for pulse in range(len(cells)):
        source, row, later = cells[pulse], mixed[pulse], pulse - (len(cells) - 1) / 2
        for k in range(len(row)):
            row[k] = source[used[k]] + source[used[k]] - source[used[k] - 1] - source[used[k] + 1]
        for k in range(len(row)):
            row[k] *= cis(np.float32(-cycles[k] * later)) * taper[pulse]
            energy[k] += power_of(row[k])
        for k in range(len(products)):
            products[k] += row[k + 1].conjugate() * row[k]
    for k in range(len(products)):
        energy[k] = power_of(complex(products[k])) / (1e-15 + energy[k]) / (1e-15 + energy[k + 1])
    return ranked(energy[:-1], len(products) // 2)


@kernel("UniTuple(f8, 3)(c8[:, ::1], f8)")
def _centroid(spectra: Samples, beam_cycles: float) -> tuple[float, float, float]:
    """Of the clutter in [Doppler, cell], in cycles a pulse: its centre, the standard error of that, and its spread.

    All are zero if there is too little clutter.
    """
    bins, cells = spectra.shape
    totals, inside, lag_one = np.zeros(cells, np.float32), np.zeros(cells, np.float32), np.zeros(cells, np.complex64)
    for i in range(bins):
        for k in range(cells):
            totals[k] += power_of(spectra[i, k])
    mean = 0j
    for i in range(bins):
        share = np.float32(0)
        for k in range(cells):
            share += power_of(spectra[i, k]) / (totals[k] + np.float32(1e-30))
        mean += share * cis(np.float32(i / bins))
    rough, width = math.atan2(mean.imag, mean.real) / (2 * math.pi), 0
    for i in range(bins):
        cycles = i / bins - rough
        if abs(cycles - np.rint(cycles)) < _BAND_BEAMWIDTHS * beam_cycles + 2 / bins:
            width, turn = width + 1, cis(np.float32(cycles))
            for k in range(cells):
                inside[k] += power_of(spectra[i, k])
                lag_one[k] += power_of(spectra[i, k]) * turn
    # A bright cell counts at most twice as much as the median one. Weaker cells count by their power, so bright ground
    # pulls the centroid one way as it enters the beam, and equally the other way as it leaves.
    usual, groups, total, energy, lit = ranked(inside, cells // 2), np.zeros(_GROUPS, np.complex64), 0j, 0.0, 0
    for k in range(cells):
        weight = 1 / (inside[k] + usual + np.float32(1e-30))
        groups[k * _GROUPS // cells] += lag_one[k] * weight
        total, energy = total + lag_one[k] * weight, energy + inside[k] * weight
        lit += inside[k] * (bins - width) > 2 * width * (totals[k] - inside[k])
    if width == bins or lit < _LEAST_LIT * cells:
        return 0.0, 0.0, 0.0
    variance = 0.0
    for group in groups:
        variance += ((group * total.conjugate()).imag / power_of(total)) ** 2 * _GROUPS / (_GROUPS - 1)
    centre = rough + math.atan2(total.imag, total.real) / (2 * math.pi)
    spread = math.sqrt(max(2 * (1 - math.sqrt(power_of(total)) / energy), 0))
    return centre - np.rint(centre), math.sqrt(variance) / (2 * math.pi), spread / (2 * math.pi)
