"""The gains that turn a CPI's power into the brightness of the ground: sigma nought, if the radar is calibrated."""

import math

import numpy as np

from stream_proc.arrays import Floats, Power
from stream_proc.context import Context
from stream_proc.cpi.geometry import Cpi
from stream_proc.dsp.fast_time.compression import Compressor
from stream_proc.radar.geometry import bearing_of, default_elevation_deg, wrap

_GROUND_EXPONENT = 3  # the fourth power of range, less one since a resolution cell widens with range
_LEAST_GAIN = 1e-3  # of power; lifting a beam's edge any further would show only noise
_TWO_WAY_WIDTH = 0.75  # in beamwidths, of an even beam that would return as much as a Gaussian one
_SINES = np.linspace(-1, 1, 65)


class Radiometry:
    def __init__(self, context: Context) -> None:
        self._radar = radar = context.radar
        self._curved = context.terrain is not None
        self._exponent, self._per_speed = context.settings.image.range_exponent, None
        # Without a calibration, every mode is scaled to the stream's first, so that their maps are alike.
        further = radar.reference_range_m / context.header.reference_range_m
        self._scale = further**self._exponent * (
            1 if radar.fixed else context.header.blind_speed_mps / radar.blind_speed_mps
        )
        if radar.unit_echo_db is not None and not radar.fixed:
            # A cell of ground returns sigma nought times its area: the width of the range response by the
            # cross-range of one cycle a pulse, which is range * blind speed / speed.
            compressor = Compressor(radar, context.settings.compress.sidelobe_db)
            unit = 10 ** (radar.unit_echo_db / 10) * compressor.peak_gain * compressor.equivalent_width_m
            self._exponent, self._scale = _GROUND_EXPONENT, 1.0
            self._per_speed = 1 / (unit * radar.reference_range_m * radar.blind_speed_mps)

    def by_range(self, cpi: Cpi, ground_m: Floats, range_m: Floats) -> Floats:
        """For the boresight's ground [cell, 3], at these slant ranges."""
        radar = self._radar
        gain = self._scale * (np.maximum(range_m, 0.0) / radar.reference_range_m) ** self._exponent
        if radar.elevation_pattern is None and self._per_speed is None:
            return gain
        sight_m = ground_m - cpi.antenna_m
        elevation = np.arctan2(sight_m[:, 2], np.hypot(sight_m[:, 0], sight_m[:, 1]))
        if "antenna_elevation_deg" in cpi.window.navigation.columns:
            boresight_deg = cpi.window.navigation.column("antenna_elevation_deg")[cpi.middle]
        else:
            boresight_deg = default_elevation_deg(cpi.antenna_m, cpi.bearing_deg, radar.reference_range_m, self._curved)
        gain /= np.maximum(np.square(radar.antenna.elevation_gain(np.degrees(elevation) - boresight_deg)), _LEAST_GAIN)
        if self._per_speed is not None:
            gain *= self._per_speed * math.hypot(*cpi.velocity_mps) * np.cos(elevation)
        return gain

    def by_bearing(self, cpi: Cpi, taper: Floats, point_m: Floats, widest_sine: float) -> Power:
        """One over the energy that even ground returns, by the sine of its angle from the boresight's `point_m`."""
        radar, some = self._radar, slice(None, None, max(taper.size // 32, 1))
        boresight_deg = wrap(cpi.window.navigation.bearing_deg[some] - bearing_of(point_m - cpi.path_m[some]), 360)
        offsets_deg = np.degrees(np.arcsin(widest_sine * _SINES))
        weights = taper[some] * radar.antenna.gain((offsets_deg[:, None] - boresight_deg) / radar.beamwidth_deg)
        energy = np.vecdot(weights, weights) / weights.shape[1]
        # Off broadside a Doppler bin holds more ground, until it holds the whole beam.
        speed_mps = max(math.hypot(*cpi.velocity_mps), 1e-9)
        whole_beam = _TWO_WAY_WIDTH * math.radians(radar.beamwidth_deg) * taper.size * speed_mps / radar.blind_speed_mps
        bin_width = min(speed_mps / max(abs(cpi.across_mps), 1e-9), max(whole_beam, 1))
        return (1 / (bin_width * taper.size * np.maximum(energy, _LEAST_GAIN))).astype(np.float32)
