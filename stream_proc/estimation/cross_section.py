"""The radar cross-section of a mover, where the header says how strong a known echo is."""

import math
from functools import cached_property

import numpy as np

from stream_proc.context import Context
from stream_proc.messages import Crossing
from stream_proc.radar.geometry import default_elevation_deg

_LEAST_GAIN = 0.03  # two-way voltage; further out of the beam, the elevation pattern is too unsure to divide by


class CrossSection:
    """Turns echo powers into cross-sections by `Radar.unit_echo_db` and the fourth power of range."""

    def __init__(self, context: Context) -> None:
        self._radar, self._sidelobe_db = context.radar, context.settings.compress.sidelobe_db
        self._curved = context.terrain is not None

    def dbsm(self, crossing: Crossing, up_m: float) -> float | None:
        """For a mover at height `up_m`. None if the radar is not calibrated, or its echo's power was not measured."""
        radar = self._radar
        if radar.unit_echo_db is None or crossing.echo_power <= 0:
            return None
        gain = float(radar.antenna.elevation_gain(self._above_boresight_deg(crossing, up_m)))
        if gain < _LEAST_GAIN:
            return None
        power = crossing.echo_power / (self._peak_gain * gain**2) * (crossing.range_m / radar.reference_range_m) ** 4
        return 10 * math.log10(power) - radar.unit_echo_db

    def _above_boresight_deg(self, crossing: Crossing, up_m: float) -> float:
        """Without a logged elevation, the boresight meets level ground at the reference range."""
        height_m, boresight_deg = crossing.antenna_m[2], crossing.pointing.elevation_deg
        if boresight_deg is None:
            beam = np.asarray(crossing.antenna_m), crossing.bearing_deg, self._radar.reference_range_m
            boresight_deg = default_elevation_deg(*beam, self._curved)
        return _elevation_deg(up_m - height_m, crossing.range_m) - boresight_deg

    @cached_property
    def _peak_gain(self) -> float:
        from stream_proc.dsp.fast_time.compression import Compressor  # its kernels load only for a calibrated radar

        return Compressor(self._radar, self._sidelobe_db).peak_gain


def _elevation_deg(rise_m: float, range_m: float) -> float:
    return math.degrees(math.asin(min(max(rise_m / range_m, -1), 1)))
