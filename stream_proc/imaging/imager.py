"""From one CPI to tiles of the map: sharpen, focus, even out, and project."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Power
from stream_proc.context import Context
from stream_proc.cpi.geometry import Cpi
from stream_proc.dsp.tapers import hann
from stream_proc.imaging.autofocus import phase_error
from stream_proc.imaging.map_grid import pixel_size_m
from stream_proc.imaging.projection import DopplerImage, project
from stream_proc.imaging.radiometry import Radiometry
from stream_proc.imaging.sharpening import detect, refine_range, sharpen
from stream_proc.messages import Tile
from stream_proc.radar.dwell import Dwell
from stream_proc.radar.geometry import direction, wrap
from stream_proc.radar.range_grid import RangeGrid

WEDGE_BEAMWIDTHS = 0.6  # what one CPI of a scan paints; that of a staring beam paints this much to either side
_STARE_PEDESTAL, _SCAN_PEDESTAL = 0.2, 0.55  # of the taper; a scan adds the taper of its own beam
_TILE_PIXELS = 384
_LEAST_ACROSS = 0.2  # of the speed: nearer to the track, the map is over five times coarser than abeam


class Wedge(NamedTuple):
    """The ground that one CPI paints."""

    edges: Floats  # as in `DopplerImage`
    sides_deg: Floats  # five bearings from the boresight, of which the outer two enclose it


class Imager:
    def __init__(self, context: Context) -> None:
        self._context, self._grid = context, RangeGrid.of(context.radar)
        self._pixel_m = pixel_size_m(context.header, context.settings.image)
        self._swept = Dwell.of(context.radar).swept
        self._radiometry = Radiometry(context)
        self.autofocused = 0  # CPIs

    def wedge(self, around: Cpi, hop: int) -> Wedge:
        """A scan's is just what the boresight crosses in `hop` pulses, so that wedges meet without gap or overlap."""
        if self._swept:
            ends = np.clip(around.middle - hop // 2 + np.array([0, hop]), 0, len(around.window) - 1)
            from_m, bearing_deg = around.path_m[ends] - around.antenna_m, around.window.navigation.bearing_deg[ends]
        else:
            half_deg = min(WEDGE_BEAMWIDTHS * self._context.radar.beamwidth_deg, 60)
            from_m, bearing_deg = np.zeros((2, 3)), around.bearing_deg + np.array([-half_deg, half_deg])
        right = direction(bearing_deg + 90)
        edges = np.column_stack([right[:, :2], -(right * from_m).sum(1)])
        near_m = max(math.dist(around.ground_m(0)[:2], around.antenna_m[:2]), self._grid.depth_m / 20)
        slack_deg = math.degrees(np.abs(edges[:, 2]).max() / near_m)
        offsets_deg = wrap(bearing_deg - around.bearing_deg, 360)
        return Wedge(edges, np.linspace(offsets_deg.min() - slack_deg, offsets_deg.max() + slack_deg, 5))

    def tiles(self, cpi: Cpi, wedge: Wedge) -> list[Tile]:
        pieces = self._project(cpi, self._sharpen(cpi, wedge), wedge.sides_deg)
        resolved = self._resolves(cpi)
        return [Tile(cpi.anchor, cpi.sweep, self._pixel_m, *piece, resolved) for piece in pieces]

    def _resolves(self, cpi: Cpi) -> bool:
        """Whether Doppler divides the beam. Ground that is mirrored across the track has the same Doppler, too."""
        radar, across_mps = self._context.radar, abs(cpi.across_mps)
        beam = math.radians(radar.beamwidth_deg)
        bins = len(cpi.window) * across_mps * beam / radar.blind_speed_mps  # eq. 10
        least_sine = max(_LEAST_ACROSS, math.sin(min(beam / 2, 1)))
        return bins >= 2 and across_mps >= least_sine * math.hypot(*cpi.velocity_mps[:2])

    def _sharpen(self, cpi: Cpi, wedge: Wedge) -> DopplerImage:
        radar, grid, window = self._context.radar, self._grid, cpi.window
        cells = np.arange(grid.cells)
        ground_m = cpi.ground_m(cells)
        closing_mps = cpi.closing_mps(ground_m)
        probes = np.linspace(0, grid.cells - 1, 17).astype(int)[:, None]
        spread_mps = np.abs(cpi.closing_mps(cpi.ground_m(probes, wedge.sides_deg)) - closing_mps[probes]).max()
        pedestal = _SCAN_PEDESTAL if self._swept else _STARE_PEDESTAL
        taper = pedestal + (1 - pedestal) * hann((np.arange(len(window)) - cpi.middle) / len(window))
        across_mps = max(abs(cpi.across_mps), 1e-9)
        bin_m = radar.reference_range_m * radar.blind_speed_mps / len(window) / across_mps
        transform = partial(
            sharpen, window.ring, window.rows, window.shifts, taper, cpi.path_m - cpi.antenna_m,
            ground_m - cpi.antenna_m, radar.wavelength_m, half_band=min(spread_mps / radar.blind_speed_mps, 0.5),
            zoom=min(max(bin_m / self._pixel_m / 1.3, 2), 4),
        )  # fmt: skip
        spectrum, spacing = transform()
        error = phase_error(spectrum, spacing, len(window)) if self._context.settings.image.autofocus else None
        if error is not None:
            spectrum, _ = transform(error_turns=error)
            self.autofocused += 1

        refinement = 1 if grid.cell_m < 1.25 * self._pixel_m else 2 if grid.cell_m < 2 * self._pixel_m else 4
        fine_cells = np.arange(grid.cells * refinement) / refinement
        range_gain = np.interp(fine_cells, cells, self._radiometry.by_range(cpi, ground_m, cpi.range_m(cells)))
        smoothing = int(max(self._pixel_m / grid.cell_m - 0.5, 0))  # only pixels coarser than the cells need it
        widest_sine = math.sin(math.radians(min(1.1 * np.abs(wedge.sides_deg).max() + 1e-6, 90)))
        return DopplerImage(
            detect(refine_range(spectrum, refinement), range_gain.astype(np.float32), smoothing),
            cpi.near_m, grid.cell_m / refinement, spacing * radar.blind_speed_mps,
            np.interp(fine_cells, cells, closing_mps).astype(np.float32), cpi.velocity_mps,
            direction(cpi.bearing_deg)[:2].copy(), wedge.edges,
            self._radiometry.by_bearing(cpi, taper, ground_m[grid.cells // 2], widest_sine), widest_sine,
        )  # fmt: skip

    def _project(self, cpi: Cpi, image: DopplerImage, sides_deg: Floats) -> Iterator[tuple[int, int, Power]]:
        """Cut the wedge along range, so that each piece nearly fills the box around it."""
        pixel_m, terrain, (east_m, north_m, up_m) = self._pixel_m, self._context.terrain, cpi.antenna_m
        cells = image.power.shape[1]
        cuts = np.linspace(0, cells, math.ceil(cells * image.cell_m / (_TILE_PIXELS * pixel_m)) + 1).astype(int)
        outline = cpi.ground_m(cuts[:, None] * image.cell_m / self._grid.cell_m, sides_deg) / pixel_m
        margin = 2 if terrain is None else _TILE_PIXELS // 16
        for piece in range(len(cuts) - 1):
            corners = outline[piece : piece + 2].reshape(-1, 3)
            (west, south, _), (east, north, _) = corners.min(0) - margin, corners.max(0) + margin
            columns, rows = np.arange(int(west), int(east)), np.arange(int(-north), int(-south))
            x_m, y_m = (columns + 0.5) * pixel_m, -(rows + 0.5) * pixel_m
            z_m = np.zeros((1, len(x_m))) if terrain is None else terrain.height_m(x_m, y_m[:, None])
            power = project(image, x_m - east_m, y_m - north_m, z_m - up_m, (cuts[piece], cuts[piece + 1]))
            yield int(rows[0]), int(columns[0]), power
