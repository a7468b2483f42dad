"""Doppler beam sharpening: range profiles in, geolocated map tiles out."""

import math

from stream_proc.context import Context
from stream_proc.cpi.buffer import PulseBuffer
from stream_proc.cpi.geometry import Cpi
from stream_proc.imaging.imager import WEDGE_BEAMWIDTHS, Imager
from stream_proc.messages import Profiles, Tile, Tiles
from stream_proc.radar.design import BeamGeometry, dwell_pulses
from stream_proc.radar.dwell import Dwell
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.stages import Stage

_MOST_PULSES = 16384
UNRESOLVED = (
    "The beam has looked along the aircraft's track, or the aircraft has all but stopped, so Doppler could not sharpen "
    "it. Those parts of the sweeps' maps are smeared, and left out of the mosaic."
)


class Dbs(Stage[Profiles, Tiles]):
    """Images one CPI every `hop` pulses."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        radar = context.radar
        self._grid = RangeGrid.of(radar)
        self._imager = Imager(context)
        self._longest = self._pulses(BeamGeometry(radar, 0.0, radar.reference_range_m), allowance=2.0)
        usual = self._pulses(BeamGeometry.at_centre(radar))
        self._hop = max(round(WEDGE_BEAMWIDTHS * dwell_pulses(radar) if Dwell.of(radar).swept else usual / 2), 2)
        self.overlap = max(self._longest, self._hop) // 2 + 1
        self._buffer = PulseBuffer(2 * self.overlap, 1, self._grid.cells)
        self._next: int | None = None
        self._imaged = 0
        self._lengths: dict[float, int] = {}  # of a CPI, for each half degree of squint
        self.counts.update(autofocused_cpis=0)

    def push(self, batch: Profiles) -> Tiles:
        if self._next is None:
            self._next = -(-batch.first_pulse // self._hop) * self._hop
        tiles: list[Tile] = []
        for _ in self._buffer.take(batch):
            while self._next + self.overlap <= self._buffer.stop:
                tiles += self._image(self._next)
                self._next += self._hop
        return Tiles(self._next if self._imaged or self._buffer.start else 0, tiles)

    def finish(self) -> Tiles:
        buffer = self._buffer
        if self._next is None:
            return Tiles(0)
        tiles = [tile for pulse in range(self._next, buffer.stop, self._hop) for tile in self._image(pulse)]
        if not self._imaged and buffer.start == 0 and 4 <= buffer.stop <= 2 * self.overlap:
            # A stream shorter than one CPI still deserves a picture.
            tiles = self._image(buffer.stop // 2, buffer.stop)
        return Tiles(buffer.stop, tiles)

    def _pulses(self, beam: BeamGeometry, allowance: float = 1.0) -> int:
        """Eq. 7, but no more than the scan gives a target."""
        radar, setting = self.context.radar, self.context.settings.dbs.pulses
        if setting != "auto":
            return setting
        lit = 2 * beam.dwell_pulses() if radar.scanning else radar.clock.pulses(2 * allowance)
        return int(min(max(min(allowance * beam.unfocused_pulses, lit), 4), _MOST_PULSES))

    def _at_squint(self, squint_deg: float) -> int:
        if squint_deg not in self._lengths:
            beam = BeamGeometry(self.context.radar, squint_deg, self.context.radar.reference_range_m)
            self._lengths[squint_deg] = min(self._pulses(beam), self._longest)
        return self._lengths[squint_deg]

    def _image(self, pulse: int, pulses: int | None = None) -> list[Tile]:
        buffer, radar = self._buffer, self.context.radar
        start, stop = max(pulse - self.overlap, buffer.start), min(pulse + self.overlap, buffer.stop)
        around = Cpi(self.context, self._grid.cell_m, buffer, start, stop, pulse)
        if pulses is None:
            sine = abs(around.across_mps) / (math.hypot(*around.velocity_mps[:2]) + 1e-9)
            pulses = self._at_squint(round(2 * math.degrees(math.acos(min(sine, 1.0)))) / 2)
        first = pulse - pulses // 2
        if not buffer.holds(first, first + pulses):
            return []
        self._imaged += 1
        cpi = Cpi(self.context, self._grid.cell_m, buffer, first, first + pulses, pulse)
        tiles = self._imager.tiles(cpi, self._imager.wedge(around, self._hop))
        if tiles and not (tiles[0].resolved or radar.fixed):
            self.notices.add(UNRESOLVED)
        self.counts["autofocused_cpis"] = self._imager.autofocused
        return tiles
