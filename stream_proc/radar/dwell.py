"""The shape of a beam crossing, and how it divides into the windows of the two-pass detector."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stream_proc.radar.antenna import Antenna
from stream_proc.radar.design import BeamGeometry, dwell_pulses
from stream_proc.radar.header import Radar

LONGEST_CPI_S = 1.0  # unless a setting says otherwise: no road vehicle holds its Doppler for longer
STARE_REPORT_S = 0.5  # a beam that is not swept reports each mover this often
FEWEST_PULSES = 8  # of a single CPI: its Hann window then leaves five bins beside the ground's
HARDEST_TURN_MPS2, FASTEST_ACROSS_MPS = 2.0, 25.0  # of road traffic

_WANTED_PULSES = 32  # of a single CPI, even if movers smear in it: the ground then takes a tenth of the band
_SHORTEST, _LONGEST = 16, 2048  # sub-apertures, in pulses
_CORE_ENERGY = 0.7  # a longer sum of sub-apertures gains about as much noise as echo


@dataclass(frozen=True)
class Lobe:
    """The figures of the two-way bearing pattern on which thresholds depend. Widths are in beamwidths."""

    rms_width: float  # of the power; 0.30 for the assumed Gaussian
    core_width: float  # holds _CORE_ENERGY of a crossing; 0.62 for the Gaussian
    centre: float  # of the power, clockwise of the boresight

    @staticmethod
    @lru_cache(maxsize=4)
    def of(antenna: Antenna) -> "Lobe":
        offsets = np.linspace(-4, 4, 1601)
        gain = antenna.gain(offsets)
        top = int(gain.argmax())
        main = np.concatenate([np.minimum.accumulate(gain[top::-1])[:0:-1], np.minimum.accumulate(gain[top:])])
        shares = main**2 / np.square(main).sum()
        low, high = np.interp([0.5 - _CORE_ENERGY / 2, 0.5 + _CORE_ENERGY / 2], np.cumsum(shares), offsets)
        return Lobe(
            math.sqrt(shares @ np.square(offsets - shares @ offsets)),
            float(high - low),
            round(float(shares @ offsets), 9),
        )


@dataclass(frozen=True)
class Dwell:
    """`pulses` is one crossing of the beam (Li, eq. 20) if the antenna is `swept`.

    A beam that stares, or creeps, lights a mover for longer than its echo stays coherent. Then `pulses`
    is that coherent time, and a report places the mover no better than somewhere in the beam.
    """

    pulses: float
    swept: bool
    subaperture: int

    @classmethod
    def of(cls, radar: Radar, cpi_s: float | None = None) -> "Dwell":
        """`cpi_s` sets the coherent time of a beam that is not swept."""
        unfocused = BeamGeometry(radar, 0.0, radar.reference_range_m).unfocused_pulses
        coherent, crossing = min(unfocused, radar.clock.pulses(LONGEST_CPI_S)), dwell_pulses(radar)
        swept = crossing <= min(4 * coherent, 4 * _LONGEST)
        if cpi_s and not swept:
            coherent = radar.clock.pulses(cpi_s)
        pulses = max(crossing if swept else min(coherent, 4 * _LONGEST), _SHORTEST)
        # Four to a crossing, as in the paper, unless the platform's own chirp would spread a mover over bins.
        nearest = 2 ** round(math.log2(min(pulses / 4, coherent / 2)))
        return cls(pulses, swept, int(min(max(nearest, _SHORTEST), _LONGEST)))


def single_cpi_pulses(radar: Radar, cpi_s: float | None = None) -> int:
    """The CPI of the `pulse-doppler` method: `cpi_s`, or as long as a mover stays in one cell of the map.

    That ends when braking has turned its phase by 180 degrees at either end, or when it has walked two
    resolutions at half the blind speed. A burst up to twice so long is taken whole.
    """
    pulses, burst = radar.clock.pulses(cpi_s or 0.0), radar.burst_pulses or math.inf
    if not cpi_s:
        braking_s = math.sqrt(2 * radar.wavelength_m / HARDEST_TURN_MPS2)
        walking_s = 4 * radar.range_resolution_m / radar.blind_speed_mps
        pulses = min(max(radar.clock.pulses(min(braking_s, walking_s)), _WANTED_PULSES), Dwell.of(radar).pulses)
        pulses = burst if burst <= 2 * pulses else pulses
    return max(round(min(pulses, burst, 4 * _LONGEST)), FEWEST_PULSES)
