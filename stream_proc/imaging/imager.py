"""From one CPI to tiles of the map: sharpen, focus, even out, and project."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats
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
from stream_proc.radar.geometry import direction
from stream_proc.radar.range_grid import RangeGrid

WEDGE_BEAMWIDTHS = 0.6  # what one CPI of a scan paints; that of a staring beam paints this much to either side
_STARE_PEDESTAL, _SCAN_PEDESTAL = 0.2, 0.55  # of the taper; a scan adds the taper of its own beam
_TILE_PIXELS = 384
_SIDES = np.linspace(0, 1, 5)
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
        self._cells = np.arange(self._grid.cells)
        self._probes = np.linspace(0, self._grid.cells - 1, 17).astype(int)[:, None]
        self._refinement = 1 if (ratio := self._grid.cell_m / self._pixel_m) < 1.25 else 2 if ratio < 2 else 4
        # The wedge is cut along range, so that each piece nearly fills the box around it.
        pieces = math.ceil(self._grid.depth_m / (_TILE_PIXELS * self._pixel_m))
        self._cuts = np.linspace(0, self._grid.cells * self._refinement, pieces + 1).astype(int)
        self.autofocused = 0  # CPIs

    def wedge(self, around: Cpi, hop: int) -> Wedge:
        """A scan's is just what the boresight crosses in `hop` pulses, so that wedges meet without gap or overlap."""
        if self._swept:
            first = around.middle - hop // 2
            ends = np.array([max(first, 0), min(first + hop, around.window.rows.size - 1)])
            from_m, bearing_deg = around.path_m[ends] - around.antenna_m, around.window.navigation.bearing_deg[ends]
        else:
            half_deg = min(WEDGE_BEAMWIDTHS * self._context.radar.beamwidth_deg, 60)
            from_m, bearing_deg = np.zeros((2, 3)), around.bearing_deg + np.array([-half_deg, half_deg])
        edges = direction(bearing_deg + 90)
        edges[:, 2] = -np.vecdot(edges, from_m)
        near_m = max(math.dist(around.ground_m(0)[:2], around.antenna_m[:2]), self._grid.depth_m / 20)
        slack_deg = math.degrees(max(np.abs(edges[:, 2])) / near_m)
        low_deg, high_deg = sorted((bearing_deg - around.bearing_deg + 180) % 360 - 180)
        return Wedge(edges, low_deg - slack_deg + (high_deg - low_deg + 2 * slack_deg) * _SIDES)

    def tiles(self, cpi: Cpi, wedge: Wedge) -> list[Tile]:
        return self._project(cpi, self._sharpen(cpi, wedge), wedge.sides_deg)

    def _resolves(self, cpi: Cpi) -> bool:
        """Whether Doppler divides the beam. Ground that is mirrored across the track has the same Doppler, too."""
        radar, across_mps = self._context.radar, abs(cpi.across_mps)
        beam = math.radians(radar.beamwidth_deg)
        bins = cpi.window.rows.size * across_mps * beam / radar.blind_speed_mps  # eq. 10
        least_sine = max(_LEAST_ACROSS, math.sin(min(beam / 2, 1)))
        return bins >= 2 and across_mps >= least_sine * math.hypot(*cpi.velocity_mps[:2])

    def _sharpen(self, cpi: Cpi, wedge: Wedge) -> DopplerImage:
        radar, grid, window, cells = self._context.radar, self._grid, cpi.window, self._cells
        ground_m, blind_speed_mps = cpi.ground_m(cells), radar.blind_speed_mps
        closing_mps = cpi.closing_mps(ground_m)
        aside_mps = cpi.closing_mps(cpi.ground_m(self._probes, wedge.sides_deg)) - closing_mps[self._probes]
        taper = _taper(window.rows.size, cpi.middle, _SCAN_PEDESTAL if self._swept else _STARE_PEDESTAL)
        bin_m = radar.reference_range_m * blind_speed_mps / taper.size / max(abs(cpi.across_mps), 1e-9)
        transform = partial(
            sharpen, window.ring, window.rows, window.shifts, taper, cpi.path_m - cpi.antenna_m,
            ground_m - cpi.antenna_m, radar.wavelength_m, half_band=min(np.abs(aside_mps).max() / blind_speed_mps, 0.5),
            zoom=min(max(bin_m / self._pixel_m / 1.3, 2), 4),
        )  # fmt: skip
        spectrum, spacing = transform()
        error = phase_error(spectrum, spacing, taper.size) if self._context.settings.image.autofocus else None
        if error is not None:
            spectrum, _ = transform(error_turns=error)
            self.autofocused += 1

        refinement, range_gain = self._refinement, self._radiometry.by_range(cpi, ground_m, cpi.range_m(cells))
        if refinement > 1:
            fine_cells = np.arange(grid.cells * refinement) / refinement
            range_gain, closing_mps = (
                np.interp(fine_cells, cells, range_gain),
                np.interp(fine_cells, cells, closing_mps),
            )
        smoothing = int(max(self._pixel_m / grid.cell_m - 0.5, 0))  # only pixels coarser than the cells need it
        widest_sine = math.sin(math.radians(min(1.1 * max(-wedge.sides_deg[0], wedge.sides_deg[-1]) + 1e-6, 90)))
        return DopplerImage(
            detect(refine_range(spectrum, refinement), range_gain.astype(np.float32), smoothing),
            cpi.near_m, grid.cell_m / refinement, spacing * blind_speed_mps, closing_mps.astype(np.float32),
            cpi.velocity_mps, direction(cpi.bearing_deg)[:2], wedge.edges,
            self._radiometry.by_bearing(cpi, taper, ground_m[grid.cells // 2], widest_sine), widest_sine,
        )  # fmt: skip

    def _project(self, cpi: Cpi, image: DopplerImage, sides_deg: Floats) -> list[Tile]:
        pixel_m, terrain, (east_m, north_m, up_m) = self._pixel_m, self._context.terrain, cpi.antenna_m.tolist()
        outline = cpi.ground_m(self._cuts[:, None] / self._refinement, sides_deg)[..., :2] * [1 / pixel_m, -1 / pixel_m]
        corners = np.concatenate([outline[:-1], outline[1:]], axis=1)  # [piece, corner, column and row]
        margin, cuts = 2 if terrain is None else _TILE_PIXELS // 16, self._cuts.tolist()
        boxes = np.concatenate([corners.min(1) - margin, corners.max(1) + margin], axis=1).astype(int)
        level_m = np.zeros((1, (boxes[:, 2] - boxes[:, 0]).max()), np.float32) - np.float32(up_m)
        tiles, sweep, resolved = [], cpi.sweep, self._resolves(cpi)
        for piece, (left, top, right, bottom) in enumerate(boxes.tolist()):
            x_m, y_m = np.arange(left + 0.5, right) * pixel_m, np.arange(top + 0.5, bottom) * -pixel_m
            z_m = level_m if terrain is None else (terrain.height_m(x_m, y_m[:, None]) - up_m).astype(np.float32)
            sight_m = (x_m - east_m).astype(np.float32), (y_m - north_m).astype(np.float32), z_m
            power = project(image, *sight_m, cuts[piece : piece + 2])
            tiles.append(Tile(cpi.anchor, sweep, pixel_m, top, left, power, resolved))
        return tiles


@lru_cache(maxsize=64)
def _taper(pulses: int, middle: int, pedestal: float) -> Floats:
    return pedestal + (1 - pedestal) * hann((np.arange(pulses) - middle) / pulses)
