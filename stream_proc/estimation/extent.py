"""From one scatterer to its whole vehicle: which echoes belong together, and how far they stretch in range."""

import math
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Power, Samples
from stream_proc.context import Context
from stream_proc.dsp.jit import kernel, power_of, step
from stream_proc.dsp.tapers import range_taper
from stream_proc.estimation.mover import STRONGEST_COPY
from stream_proc.radar.range_grid import RangeGrid

STEP_CELLS = 0.5  # the spacing of a vehicle's range profile
_SEARCHED = math.log(200)  # so many peaks of noise lie within a lorry's length and its Doppler spread
LEAST_SCATTERER = 12.0  # over the noise: one of those peaks passes it for 1 mover in 800
_WIDEST_GAP = 0.6  # of the longest vehicle, so 12 m: the least clear road that a driver leaves, at 1.5 s and 8 m/s
_EDGE = 0.25  # of an end scatterer's power, where the profile is steepest
_SIGMAS = 3.0


class PointResponse(NamedTuple):
    """The range profile of a single point, as compression leaves it. Distances are in range cells."""

    edge_cells: float  # from the peak to _EDGE
    energy_cells: float  # the sum of its power, over the peak's
    radians_per_cell: float  # the band's RMS wavenumber

    @classmethod
    def of(cls, context: Context) -> "PointResponse":
        grid = RangeGrid.of(context.radar)
        frequencies_hz = grid.frequencies_hz[:: max(grid.band // 128, 1)]
        frequencies_hz = frequencies_hz - frequencies_hz.mean()
        sidelobe_db = context.settings.compress.sidelobe_db
        taper = range_taper(context.radar.receiver, frequencies_hz / grid.bandwidth_hz, sidelobe_db)
        cycles, cells = frequencies_hz / (grid.bins * grid.step_hz), np.linspace(0, 4, 401)
        shape = np.cos(2 * np.pi * cells[:, None] * cycles) @ taper / taper.sum()
        return cls(
            float(cells[np.argmax(shape**2 < _EDGE)]),
            float(np.square(taper).mean() / taper.mean() ** 2 / np.ptp(cycles)),
            2 * math.pi * math.sqrt(np.average(cycles**2, weights=taper**2)),
        )


class Body(NamedTuple):
    """A vehicle around one of its scatterers. Distances are in range cells from that one; powers are over the noise."""

    middle_cells: float
    extent_cells: float  # 0 if a point explains it
    snr: float  # of all its energy
    evidence: float  # the SNR of a point that noise would make as seldom
    scatterers: float  # of equal strength, that would average as well
    doppler_hz: float  # their mean
    spread_hz: float


@step
def _edge(profile: Power, peak: int, outwards: int) -> float:
    """Where the profile beyond a peak has fallen to _EDGE of it."""
    at = peak
    while 0 <= at + outwards < len(profile) and profile[at + outwards] < profile[at]:
        at += outwards
        if profile[at] < _EDGE * profile[peak]:
            over, under = math.sqrt(profile[at - outwards]), math.sqrt(profile[at])
            return at - outwards * (math.sqrt(_EDGE * profile[peak]) - under) / (over - under)
    return at


@kernel("UniTuple(f8, 7)(c8[:, ::1], f8[::1], f4[::1], f8, f8, f8, f8)")
def find_body(
    image: Samples, tones_hz: Floats, noise: Power, longest_cells: float, edge_cells: float, energy_cells: float,
    radians_per_cell: float,
) -> tuple[float, ...]:  # fmt: skip
    """The fields of the `Body` of the scatterer in the middle of `image` [tone, step], whose `noise` is [step].

    Scatterers of like strength are chained in range. The chain is then cut at its widest gaps until it fits a vehicle.
    """
    (tones, steps), anchor = image.shape, image.shape[1] // 2
    profile, tone_of = np.zeros(steps, np.float32), np.zeros(steps, np.int64)
    for tone, k in np.ndindex(tones, steps):
        snr = power_of(image[tone, k]) / noise[k]
        if snr > profile[k]:
            profile[k], tone_of[k] = snr, tone
    own = profile[anchor] = power_of(image[tones // 2, anchor]) / noise[anchor]
    tone_of[anchor], least = tones // 2, max(min(LEAST_SCATTERER, own / 2), STRONGEST_COPY * own)
    peaks, count = np.empty(steps, np.int64), 0
    for k in range(1, steps - 1):
        is_peak = abs(k - anchor) > 1 and profile[k - 1] < profile[k] >= profile[k + 1]
        if k == anchor or (is_peak and least < profile[k] < own / STRONGEST_COPY):
            peaks[count], count = k, count + 1
    first, last, longest = 0, count - 1, longest_cells / STEP_CELLS
    while first < last:
        cut = first
        for i in range(first, last):
            cut = i if peaks[i + 1] - peaks[i] > peaks[cut + 1] - peaks[cut] else cut
        if peaks[last] - peaks[first] <= longest and peaks[cut + 1] - peaks[cut] <= _WIDEST_GAP * longest:
            break
        first, last = (first, cut) if anchor <= peaks[cut] else (cut + 1, last)

    edge = edge_cells / STEP_CELLS
    near, far = _edge(profile, peaks[first], -1) + edge, _edge(profile, peaks[last], 1) - edge
    # Noise moves either edge about as far as it moves the peak, and interpolation by a few hundredths of a cell.
    if first == last and (far - near) * STEP_CELLS < _SIGMAS * (1 / math.sqrt(own) + 0.03) / radians_per_cell * 2:
        return 0.0, 0.0, own, own, 1.0, 0.0, 0.0
    energy = total = squares = mean_hz = square_hz = 0.0
    for k in range(max(round(near - edge), 0), min(round(far + edge) + 1, steps)):
        energy += (profile[k] - 1) * STEP_CELLS / energy_cells
    for i in range(first, last + 1):
        k = int(peaks[i])
        total, squares, tone_hz = total + profile[k], squares + profile[k] ** 2, tones_hz[tone_of[k]]
        mean_hz, square_hz = mean_hz + profile[k] * tone_hz, square_hz + profile[k] * tone_hz**2
    return (
        ((near + far) / 2 - anchor) * STEP_CELLS,
        max(far - near, 0.1) * STEP_CELLS,
        max(energy, own),
        max(total - (last - first) * _SEARCHED, own),
        total**2 / squares,
        mean_hz / total,
        math.sqrt(max(square_hz / total - (mean_hz / total) ** 2, 0)),
    )
