"""Li, Xing and Bao's detector: sub-aperture FFTs of one channel, searched outside the clutter band."""

from stream_proc.arrays import Power, Samples
from stream_proc.context import Context
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection.two_pass import TwoPass
from stream_proc.dsp.doppler import fft_plan, power_map


class Subaperture(TwoPass):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._plan = fft_plan(self.pulses)

    def map(self, subaperture: Cpi, tapers: Samples, out: Power) -> None:
        window = subaperture.window
        power_map(window.ring, window.rows, window.shifts, tapers[0], *self._plan, out)
