"""Li, Xing and Bao's detector: sub-aperture FFTs of one channel, searched outside the clutter band."""

from stream_proc.arrays import Power
from stream_proc.dsp.doppler import power_map
from stream_proc.stages.aperture import Aperture
from stream_proc.stages.detectors.two_pass import TwoPass


class Subaperture(TwoPass):
    def map(self, subaperture: Aperture, out: Power) -> None:
        window, taper = subaperture.window, self.taper(subaperture, subaperture.ground_m(self.grid.cells // 2))
        power_map(window.ring, window.rows, window.shifts, taper[0], out)
