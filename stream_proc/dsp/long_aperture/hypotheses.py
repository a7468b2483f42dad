"""How finely a long aperture must be searched: the steps of Pettersson (2007), by equation number.

A mover can fall midway between hypotheses in range, azimuth, bearing and relative speed at once. Each
of the four gets a quarter of the loss budget, and its step is twice the offset that loses that much.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stream_proc.radar.design import BeamGeometry
from stream_proc.radar.header import LIGHT_SPEED_MPS, Radar

LONGEST_INTEGRATION_S = 10.0  # vehicles seldom hold their velocity for longer
_BEARINGS_AN_APERTURE = 3  # a hypothesis further off than this would listen to the wrong part of the beam


def dwell_s(radar: Radar, range_m: float) -> float:
    """How long a side-looking beam takes to pass a fixed point."""
    staring = radar.model_copy(update={"scan_rate_deg_s": 0.0})
    return radar.clock.seconds(BeamGeometry(staring, 0.0, range_m).dwell_pulses())


@dataclass(frozen=True)
class Steps:
    """The spacing of the hypotheses, as in the paper's Table II."""

    range_m: float
    azimuth_m: float
    bearing: float  # in delta of eq. 8, which is the mover's radial speed over the platform's speed
    relative_speed: float  # in gamma of eq. 5, which is the speed of mover against platform over the platform's

    @classmethod
    def of(
        cls, radar: Radar, integration_s: float | None = None, loss_db: float = 3.0, range_m: float | None = None
    ) -> "Steps":
        """By default at the reference range, for the beam's dwell or `LONGEST_INTEGRATION_S` if that is less."""
        range_m = range_m or radar.reference_range_m
        integration_s = integration_s or min(dwell_s(radar, range_m), LONGEST_INTEGRATION_S)
        angle = radar.speed_mps * integration_s / range_m
        least_gain = 10 ** (-loss_db / 4 / 20)

        sinc_step = 2 * _falls_to(least_gain, lambda x: abs(np.sinc(x)))
        bearing = angle / _BEARINGS_AN_APERTURE
        if span_m := np.ptp(radar.channel_offsets_m):
            # Eq. 13 for any spacing. Offsets are two-way phase centres, half the paper's d apart.
            places = np.array(radar.channel_offsets_m) / span_m
            turns = _falls_to(least_gain, lambda turns: abs(np.exp(2j * np.pi * turns * places).mean()))
            shortest_wave_m = LIGHT_SPEED_MPS / (radar.carrier_hz + radar.bandwidth_hz / 2)
            bearing = min(bearing, float(turns * shortest_wave_m / span_m))

        edge_phase = 2 * np.pi * _falls_to(least_gain, lambda turns: _focus(turns, radar))  # Q squared
        chi_squared = angle**2 * range_m / radar.wavelength_m
        return cls(
            range_m=sinc_step * radar.range_resolution_m,  # eq. 21
            azimuth_m=sinc_step * radar.wavelength_m / (2 * angle),  # eq. 22
            bearing=bearing,  # eq. 23
            relative_speed=2 * (math.sqrt(1 + 2 * edge_phase / (np.pi * chi_squared)) - 1),  # eqs. 20 and 24
        )

    def levels(self, speed_ratio: float) -> tuple[int, int]:
        """How many bearings and relative speeds cover movers up to this fraction of the platform's speed."""
        return math.ceil(2 * speed_ratio / self.bearing), math.ceil(2 * speed_ratio / self.relative_speed)

    def per_square_metre(self, speed_ratio: float) -> float:
        """Hypotheses for each square metre of the slant plane."""
        return math.prod(self.levels(speed_ratio)) / (self.range_m * self.azimuth_m)


def _focus(edge_turns: float, radar: Radar) -> float:
    """Eq. 19: the gain left when a wrong relative speed puts this much phase on the aperture's ends."""
    turns = edge_turns * ((np.arange(256) + 0.5) / 256) ** 2
    return abs((np.exp(-2j * np.pi * turns) * np.sinc(turns * radar.bandwidth_hz / radar.carrier_hz)).mean())


def _falls_to(level: float, gain: Callable[[float], float]) -> float:
    """Where a response that is 1 at zero first falls to `level`, on the way to 1."""
    offsets = np.linspace(0, 1, 201)
    gains = np.minimum.accumulate([gain(offset) for offset in offsets])
    return float(np.interp(-level, -gains, offsets))
