"""Range-walk correction (Li, eqs. 11 to 15): spectra in, range profiles that follow the ground out."""

import numpy as np

from stream_proc.context import Context
from stream_proc.dsp.fast_time.range_fft import RangeFft
from stream_proc.dsp.tapers import phasor
from stream_proc.messages import Profiles, Spectra
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.stages import Stage


class Walk(Stage[Spectra, Profiles]):
    """Shifts each envelope by the distance closed so far, which serves every later window at once.

    The paper shifts by the walk rate at the middle of each window instead; the two agree to first order.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._grid = grid = RangeGrid.of(context.radar)
        # The transform takes the band's lowest frequency for zero, which these phases put right.
        to_middle = phasor(-(grid.band // 2) * np.arange(-grid.cells // 2, grid.cells // 2) / grid.bins)
        self._to_profiles = RangeFft(grid.bins, to_middle, inverse=True)

    def push(self, batch: Spectra) -> Profiles:
        grid, navigation = self._grid, batch.navigation
        closed_m = navigation.closed_m if self.context.settings.walk.enabled else 0.0
        place = (navigation.reference_range_m + closed_m) / grid.cell_m
        offset = np.rint(place)
        samples = self.context.allocate((*batch.samples.shape[:2], grid.cells))
        turns_a_bin = ((offset - place) / grid.bins).astype(np.float32)  # eqs. 14 and 15, for the fraction of a cell
        self._to_profiles(batch.samples, samples, turns_a_bin.repeat(samples.shape[1]))
        near_m = navigation.reference_range_m + (offset - place - grid.cells // 2) * grid.cell_m
        return Profiles(batch.first_pulse, samples, navigation, near_m, offset.astype(np.int64), batch.repairs)
