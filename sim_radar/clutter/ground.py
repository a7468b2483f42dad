"""What both syntheses need to know of the ground: how bright it is, how much is lit, and how it moves in the wind."""

import math
from itertools import count

import numba
import numpy as np

from sim_radar.clutter.backscatter import MOST_FORESHORTENING, Backscatter
from sim_radar.landscape import load_reflectivity
from sim_radar.scenario import Clutter
from sim_radar.scene.world import World
from stream_proc.arrays import Floats

_UNDER_NOISE_DB = 25.0  # a sidelobe's clutter is left out if it is this far under the noise of one pulse
_USUAL_CNR_DB = 15.0
_BEAM_STEPS = 4096
_THINNING = 8  # the mean of a map is taken over one pixel in so many, each way
_MPH_MPS = 0.44704


class Ground:
    """The ground under the beam.

    Attributes:
        cnr_db: Of average ground, in one channel of one compressed pulse, at the reference range.
        backscatter: In physical units, what scales each patch from a sigma nought of 1; otherwise None.
    """

    def __init__(self, world: World, clutter: Clutter) -> None:
        self.world, self.clutter, radar = world, clutter, world.radar
        self.reflectivity = load_reflectivity(world, clutter)

        # The density is the power of a sample that comes from one metre of slant range and one degree.
        cell_m_deg = world.held_resolution_m * world.pattern.energy_width_deg
        self.backscatter: Backscatter | None = None
        unit_db = world.scenario.unit_echo_db(radar.reference_range_m)
        if world.scenario.physical_ground and unit_db is not None:
            self.backscatter = Backscatter.of(world, clutter, self.reflectivity)
            self._density = 10 ** (unit_db / 10) * math.radians(radar.reference_range_m)
            sigma0 = self.backscatter.sigma0(radar.altitude_m / radar.reference_range_m)
            mean = sigma0[self.reflectivity.levels[::_THINNING, ::_THINNING]].mean()
            self.cnr_db = 10 * math.log10(max(self._density * mean * world.echo_samples * cell_m_deg, 1e-9))
        else:
            self.cnr_db = _USUAL_CNR_DB if clutter.cnr_db is None else clutter.cnr_db
            self._density = 10 ** (self.cnr_db / 10) / (world.echo_samples * cell_m_deg)

        # The pattern is cut at a null, where both it and its slope vanish, so the cut spreads nothing in Doppler.
        self.reach_deg = world.pattern.reach_deg(-self.cnr_db - _UNDER_NOISE_DB)
        if clutter.reach_deg:
            self.reach_deg = next(null for n in count() if (null := world.pattern.null_deg(n)) >= clutter.reach_deg)
        self.reach_sine = math.sin(math.radians(self.reach_deg))
        self.beam = world.pattern.gain(np.degrees(np.arcsin(np.linspace(0, self.reach_sine, _BEAM_STEPS))))

        # Billingsley's model of wind-blown foliage: a steady part, and one with an exponential spectrum of speeds.
        self.blown_share, self.blown_scale_hz = 0.0, 0.0
        if (wind_mph := clutter.wind_mps / _MPH_MPS) > 0.5:
            self.blown_share = 1 / (1 + 489.8 * wind_mph**-1.55 * (radar.carrier_hz / 1e9) ** -1.21)
            self.blown_scale_hz = 2 * 0.1048 * (math.log10(wind_mph) + 0.4147) / radar.wavelength_m

    def power_per_m_deg(self, range_m: Floats) -> Floats:
        """For ground of 0 dB. Echoes fade with the fourth power of range, and a degree widens with the first."""
        nearer = self.world.radar.reference_range_m / range_m
        fading = nearer * nearer * nearer if self.world.scenario.radar.range_fading else np.ones_like(nearer)
        if not self.backscatter:  # which holds the elevation pattern itself, for each patch's own height
            fading = fading * self.world.elevation_gain(-self.world.radar.altitude_m, range_m) ** 2
        return float(self._density) * fading

    def brightest(self, near_m: float) -> float:
        """The greatest amplitude of any patch beyond a slant range, against ground of 0 dB."""
        levels, amplitudes, _ = self.reflectivity
        if not self.backscatter:
            return float(amplitudes[levels.max()])
        present = np.bincount(levels.ravel()).nonzero()
        if self.world.terrain:
            return math.sqrt(MOST_FORESHORTENING) * float(self.backscatter.amplitudes[present].max())
        return math.sqrt(self.backscatter.sigma0(self.world.radar.altitude_m / near_m)[present].max())


@numba.njit(inline="always")
def beam_gain(beam: Floats, reach_sine: float, east_m: float, north_m: float, boresight: Floats) -> float:
    """The gain towards a point so far from the antenna, from `Ground.beam`. `boresight` is a unit vector."""
    ahead_m, aside_m = east_m * boresight[0] + north_m * boresight[1], east_m * boresight[1] - north_m * boresight[0]
    distance_m2 = east_m * east_m + north_m * north_m
    if ahead_m <= 0 or aside_m * aside_m >= reach_sine * reach_sine * distance_m2:
        return 0.0
    place = abs(aside_m) * (len(beam) - 1) / (reach_sine * math.sqrt(distance_m2))
    step = int(place)
    return beam[step] + (place - step) * (beam[step + 1] - beam[step]) if step < len(beam) - 1 else 0.0
