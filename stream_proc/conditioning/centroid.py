"""Where the antenna really points, from the Doppler centroid of one block's clutter."""

import cmath
import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import scipy  # its FFTs load on first use

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.context import Context
from stream_proc.dsp.jit import cis, kernel, power_of
from stream_proc.dsp.sliding import median, power
from stream_proc.dsp.tapers import phasor
from stream_proc.radar.design import dwell_pulses
from stream_proc.radar.dwell import Lobe
from stream_proc.radar.geometry import closing_speed_mps, direction, ground_point, wrap
from stream_proc.radar.header import Radar
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.terrain import Terrain

_BAND_BEAMWIDTHS = 1.1  # to either side; movers and rain beyond it have no say
_LEAST_ACROSS = 0.3  # of the speed. Nearer to the track, Doppler hardly changes with bearing
_LEAST_LIT = 0.3  # of the range cells; fewer may be a few buildings, or boats on dark water
_LEAST_WIDTH = 0.5  # of the clutter's expected Doppler spread; a single bright point gives a line
# Squared coherence of neighbouring cells. Ground is independent from cell to cell, and gives under 0.5 once the beam
# spans this many Doppler bins. A few bright points reach every cell through their sidelobes, and give nearly 1.
_MOST_COHERENCE, _COHERENCE_BINS = 0.7, 6
_GROUPS = 8  # of range cells, whose scatter gives the standard error
_HEIGHT_SIGMA_M = 30.0  # of the ground, which matters off broadside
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


class Centroids:
    """Beams that overlap share their errors, so not every block is measured."""

    blocks = _FIRST_BLOCKS + _MOST_STRIDE + 1  # of memory, with one in which the estimate comes in

    def __init__(self, context: Context, block_pulses: int, offsets_m: Floats, channel: int) -> None:
        self._measure = partial(measure_centroid, context.radar, context.terrain, offsets_m, channel)
        self._stride = int(min(max(_STRIDE_DWELLS * dwell_pulses(context.radar) // block_pulses, 1), _MOST_STRIDE))
        self._block_pulses, self._sweep, self._age, self._unmeasured = block_pulses, -1.0, 0, 0

    def measure(self, first_pulse: int, cells: Samples, navigation: Navigation) -> tuple[Centroid | None, int] | None:
        """If this block is due: its centroid, and the number of blocks for which that stands."""
        self._age = 1 + (self._age if navigation.sweep[-1] == self._sweep else 0)
        self._sweep, self._unmeasured = navigation.sweep[-1], self._unmeasured + 1
        if self._age > _FIRST_BLOCKS and first_pulse // self._block_pulses % self._stride:
            return None
        blocks, self._unmeasured = self._unmeasured, 0
        return self._measure(cells, navigation) if len(cells) >= _FEWEST_PULSES else None, blocks


def measure_centroid(
    radar: Radar, terrain: Terrain | None, offsets_m: Floats, channel: int, cells: Samples, navigation: Navigation
) -> Centroid | None:
    """From one channel's [pulse, cell] at `offsets_m` from the reference range. None where the clutter cannot tell."""
    count, clock, lobe = len(cells), radar.clock, Lobe.of(radar.antenna)
    used = np.arange(1, len(offsets_m) - 1, 2)  # the taper in `_mix` leaves every second cell independent
    antenna_m, velocity_mps, bearing_deg = navigation.state((count - 1) / 2, clock.pri_s, count)
    (taper, shares), time_s = _tapers(count), clock.seconds(np.arange((1 - count) / 2, count / 2))
    turned_deg = wrap(navigation.bearing_deg - bearing_deg, 360)
    rate_deg_s = float(turned_deg @ time_s / (time_s @ time_s))
    bearing_deg += float(turned_deg @ shares) + lobe.centre * radar.beamwidth_deg
    range_m = navigation.reference_range_m[count // 2] + offsets_m[used]
    sight_m = ground_point(antenna_m, bearing_deg, range_m, terrain) - antenna_m
    ground_range_m = np.hypot(sight_m[:, 0], sight_m[:, 1])
    on_ground = ground_range_m > 0.3 * np.abs(range_m)  # clear of the nadir
    turns_back = turned_deg.max() - turned_deg.min() > 1.5 * abs(rate_deg_s) * clock.seconds(count - 1) + 0.1
    if len(used := used[on_ground]) < _GROUPS or turns_back:
        return None

    sight_m, slant_m = sight_m[on_ground], float(range_m @ on_ground) / len(used)
    cos_depression = float(ground_range_m @ on_ground) / len(used) / slant_m
    along_mps, across_mps = (cos_depression * float(direction(bearing_deg + turn) @ velocity_mps) for turn in (0, 90))
    beamwidth = math.radians(radar.beamwidth_deg)
    beam_cycles = abs(across_mps) * beamwidth / radar.blind_speed_mps
    if abs(across_mps) <= _LEAST_ACROSS * math.hypot(along_mps, across_mps) or beam_cycles * _BAND_BEAMWIDTHS > 0.4:
        return None
    closing_mps = closing_speed_mps(np.zeros(3), velocity_mps, sight_m)
    closing_mps -= along_mps * (lobe.rms_width * beamwidth) ** 2 / 2  # the mean over the beam
    closing_mps -= radar.channel_offsets_m[channel] * math.radians(rate_deg_s) * cos_depression
    mixed, coherence = _mix(cells, used, closing_mps / radar.blind_speed_mps, taper)
    if beam_cycles * count >= _COHERENCE_BINS and median(coherence) > _MOST_COHERENCE:
        return None
    found = _centroid(power(scipy.fft.fft(mixed, axis=0, overwrite_x=True)), beam_cycles, lobe.rms_width)
    if found is None:
        return None

    cycles, sigma_cycles = found
    # The ground `error` clockwise of the logged bearing closes at along * cos(error) + across * sin(error).
    squint = math.atan2(across_mps, along_mps)
    cosine = (along_mps + cycles * radar.blind_speed_mps) / math.hypot(along_mps, across_mps)
    if abs(cosine) >= 1:
        return None
    deg_per_mps = math.degrees(1 / abs(across_mps))
    height_mps = along_mps * math.sqrt(max(1 - cos_depression**2, 0)) / cos_depression**2 * _HEIGHT_SIGMA_M / slant_m
    least_deg = radar.beamwidth_deg * (_LEAST_SIGMA_SWEPT if radar.scanning else _LEAST_SIGMA_STARING)
    ground_deg_s = rate_deg_s + math.degrees(across_mps / (slant_m * cos_depression**2))
    return Centroid(
        error_deg=math.degrees(squint - math.copysign(math.acos(cosine), squint)),
        sigma_deg=math.hypot(sigma_cycles * radar.blind_speed_mps * deg_per_mps, height_mps * deg_per_mps, least_deg),
        rate_deg_s=rate_deg_s,
        fresh=min(abs(ground_deg_s) * clock.seconds(count) / radar.beamwidth_deg, 1.0),
        deg_per_mps=deg_per_mps,
    )


@lru_cache(maxsize=2)
def _tapers(pulses: int) -> tuple[Floats, Floats]:
    """A Hann window, and each pulse's share of its energy."""
    taper = np.hanning(pulses + 2)[1:-1]
    return taper, taper**2 / (taper @ taper)


@kernel("Tuple((c8[:, ::1], f4[::1]))(c8[:, ::1], i8[::1], f8[::1], f8[::1])")
def _mix(cells: Samples, used: Integers, cycles: Floats, taper: Floats) -> tuple[Samples, Power]:
    """[pulse, used cell], tapered and without each one's Doppler in `cycles`; and neighbours' squared coherence.

    A Hann taper in range keeps a bright point out of the other cells.
    """
    mixed, energy = np.empty((len(cells), len(used)), np.complex64), np.full(len(used), 1e-15, np.float32)
    products, coherence = np.zeros(len(used) - 1, np.complex64), np.empty(len(used) - 1, np.float32)
    for pulse in range(len(cells)):
        source, row, later = cells[pulse], mixed[pulse], pulse - (len(cells) - 1) / 2
        for k, cell in enumerate(used):
            row[k] = source[cell] + source[cell] - source[cell - 1] - source[cell + 1]
        for k in range(len(row)):
            row[k] *= cis(np.float32(-cycles[k] * later)) * np.float32(taper[pulse])
            energy[k] += power_of(row[k])
        for k in range(len(products)):
            products[k] += row[k + 1].conjugate() * row[k]
    for k in range(len(products)):
        coherence[k] = abs(complex(products[k])) ** 2 / energy[k] / energy[k + 1]
    return mixed, coherence


def _centroid(power: Power, beam_cycles: float, lobe_width: float) -> tuple[float, float] | None:
    """The centre of the clutter in power [Doppler, cell], and its standard error, in cycles a pulse."""
    cycles, bins = np.fft.fftfreq(len(power)), len(power)
    turns, totals = phasor(cycles), power.sum(axis=0)
    rough = cmath.phase(turns @ (power @ (1 / (totals + 1e-30)))) / (2 * math.pi)
    band = np.abs(wrap(cycles - rough, 1)) < _BAND_BEAMWIDTHS * beam_cycles + 2 / bins
    if (width := np.count_nonzero(band)) == bins:
        return None
    turns *= cmath.exp(-2j * math.pi * rough) * band
    inside, outside, real, imag = np.array([band, ~band, turns.real, turns.imag], np.float32) @ power
    if np.count_nonzero(inside > 2 * width / (bins - width) * outside) < _LEAST_LIT * len(inside):
        return None
    # Bright cells get no more say than twice the usual one. That leaves most weights even in power, so the pull of
    # bright ground as it enters the beam is undone as it leaves.
    weights = 1 / (inside + median(inside))
    lag_one = (real + 1j * imag) * weights
    total = complex(lag_one.sum())
    spread = math.sqrt(max(2 * (1 - abs(total) / (inside @ weights)), 0)) / (2 * math.pi)
    if spread < _LEAST_WIDTH * lobe_width * beam_cycles:
        return None
    groups = np.add.reduceat(lag_one / total, np.arange(_GROUPS) * len(lag_one) // _GROUPS).imag
    sigma = math.sqrt(groups @ groups * _GROUPS / (_GROUPS - 1))
    return math.remainder(rough + cmath.phase(total) / (2 * math.pi), 1), sigma / (2 * math.pi)
