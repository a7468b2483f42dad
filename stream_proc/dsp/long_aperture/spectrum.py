"""A long aperture as a two-dimensional spectrum, and what a target looks like in it.

Every scatterer is spread thinly over this spectrum, and all ground at one Doppler lies in one direction.
So a small tile of it holds many samples of the same clutter covariance: Pettersson's C(k, t) of eq. 6.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from stream_proc.arrays import Floats, Integers, Samples
from stream_proc.dsp.long_aperture.hyperbola import Hyperbola, Leg
from stream_proc.dsp.multichannel.adaptive import Matrices
from stream_proc.dsp.tapers import phasor, taylor
from stream_proc.radar.geometry import direction, length, wrap
from stream_proc.radar.header import LIGHT_SPEED_MPS, Radar
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.range_grid import RangeGrid, fast_length

LEAST_CELLS = 96
_TILES = 16  # across the bandwidth, and across the Doppler band of one integration
_PULSES_AT_ONCE = 64
_CAUTION = 30.0
_LOADING = 1e-6  # of the mean power, so that a spectrum without noise can be inverted


def _calm(echoes: Samples) -> NDArray[np.bool_]:
    """The pulses without a burst of interference, which would spread over the whole spectrum."""
    size = np.abs(echoes[:, 0]).mean(1)
    return size <= 4 * ndimage.median_filter(size, 9, mode="mirror")


class StripSpectrum:
    """The echoes of a strip of ground during one leg. Time runs from 0 to `duration_s`, range from `near_m`.

    `spectrum` is [channel, Doppler, frequency]. Tiles are numbered along an unwrapped Doppler axis, so the
    same samples come round again every PRF.
    """

    def __init__(
        self,
        radar: Radar,
        leg: Leg,
        echoes: Samples,
        first_cell_m: Floats,
        navigation: Navigation,
        *,
        skipped: int,
        pulses: int,
        angle: float,
        sidelobe_db: float,
    ) -> None:
        """`echoes`, [pulse, channel, cell], are those at hand of `pulses`, after `skipped` that are not.

        Each pulse's cells start at its own `first_cell_m`. A target is integrated through `angle` radians.
        """
        grid, held, self.cells = RangeGrid.of(radar), len(echoes), echoes.shape[2]
        self.radar, self.leg, self.angle, self.cell_m = radar, leg, angle, grid.cell_m
        self.near_m = float(first_cell_m.mean())
        self.middle_m = self.near_m + self.cells * self.cell_m / 2
        self.band_mps = angle * leg.speed_mps  # the range rates that a target runs through meanwhile
        time_s = radar.clock.seconds(skipped + np.arange(held))
        self.held_s = float(time_s[0]), float(time_s[-1])

        step_hz = LIGHT_SPEED_MPS / (2 * self.cells * self.cell_m)
        bins = min(int(grid.bandwidth_hz / step_hz), self.cells)
        self.tile_bins = max(bins // _TILES, 6)
        bins -= bins % self.tile_bins
        numbers = np.arange(bins) - bins // 2
        self.turns_per_m = 2 * (radar.carrier_hz + numbers * step_hz) / LIGHT_SPEED_MPS
        self.tile_turns_per_m = self.turns_per_m.reshape(-1, self.tile_bins).mean(1)
        taper = taylor(numbers * step_hz / grid.bandwidth_hz, sidelobe_db)
        self.tile_taper = taper.reshape(-1, self.tile_bins).mean(1)

        band_rows = 2 * self.band_mps / radar.wavelength_m * radar.clock.seconds(pulses)
        self.tile_rows = fast_length(max(band_rows / _TILES, 8 * radar.channels / self.tile_bins, 4))
        rows = self.tile_rows * fast_length(pulses / self.tile_rows)
        self.duration_s = radar.clock.seconds(rows)
        self._filled = max(np.count_nonzero(echoes[:, 0]), 1) / (rows * self.cells)

        # Each channel flies the same line, this much ahead of the antenna's middle.
        self._lead_s = np.array(radar.channel_offsets_m) * (leg.right @ leg.velocity_mps) / leg.speed_mps**2
        sight_m = leg.sight_m(self.duration_s / 2, self.middle_m)
        self.beam_angle = math.radians(radar.beamwidth_deg) * leg.ground_range_m(sight_m) / self.middle_m
        calm = _calm(echoes)
        self.spectrum: Samples = np.zeros((radar.channels, rows, bins), np.complex64)
        for channel, (offset_m, lead_s) in enumerate(zip(radar.channel_offsets_m, self._lead_s, strict=True)):
            centre_m = navigation.position_m + offset_m * direction(navigation.bearing_deg + 90)
            nearer_m = (centre_m - leg.position_m(time_s + lead_s)) @ sight_m / length(sight_m)
            shift_m, fade = first_cell_m - self.near_m + nearer_m, calm * self._fade(time_s + lead_s)
            lines = self.spectrum[channel, skipped : skipped + held]
            for start in range(0, held, _PULSES_AT_ONCE):
                some = slice(start, start + _PULSES_AT_ONCE)
                turns = np.outer(shift_m[some], 2 * numbers * step_hz / LIGHT_SPEED_MPS)
                turns += 2 * nearer_m[some, None] / radar.wavelength_m
                lines[some] = fft.fft(echoes[some, channel]).take(numbers, axis=1) * phasor(-turns) * fade[some, None]
            self.spectrum[channel] = fft.fft(self.spectrum[channel], axis=0, norm="ortho", overwrite_x=True)
            # Give all of a tile the channel phases of its middle row, whichever alias a target is in.
            within_hz = (np.arange(rows) % self.tile_rows - (self.tile_rows - 1) / 2) / self.duration_s
            self.spectrum[channel] *= phasor(-within_hz * lead_s)[:, None]

    def _fade(self, time_s: Floats) -> Floats:
        """Ends that fall at the same place on the line for all channels, or their clutter would not cancel there."""
        inside_s = np.minimum(time_s - self.held_s[0], self.held_s[1] - time_s) - np.abs(self._lead_s).max()
        return (np.sin(np.pi / 2 * np.clip(self.radar.clock.pulses(inside_s) / 16, 0, 1)) ** 2).astype(np.float32)

    def tiles_between(self, least_mps: float, most_mps: float) -> Integers:
        """The rows of tiles that hold these range rates at any frequency."""
        ends = -np.outer([least_mps, most_mps], self.turns_per_m[[0, -1]]) * self.duration_s / self.tile_rows
        return np.arange(math.floor(ends.min()), math.ceil(ends.max()) + 1)

    def rows(self, tiles: Integers) -> tuple[Integers, Floats]:
        """Where those tiles lie in the spectrum, and the unwrapped Doppler of each row."""
        rows = (tiles[:, None] * self.tile_rows + np.arange(self.tile_rows)).ravel()
        return rows % self.spectrum.shape[1], rows / self.duration_s

    def tile_doppler_hz(self, tiles: Integers) -> Floats:
        """[tile row, 1]."""
        return (tiles[:, None] * self.tile_rows + (self.tile_rows - 1) / 2) / self.duration_s

    def tiled(self, rows: Samples) -> Samples:
        """A view of [..., Doppler, frequency] as [..., tile row, row, tile column, bin]."""
        return rows.reshape(*rows.shape[:-2], -1, self.tile_rows, len(self.tile_taper), self.tile_bins)

    @cached_property
    def _moments(self) -> Matrices:
        tiles = self.tiled(self.spectrum)
        moments = []
        for row in range(tiles.shape[1]):
            snapshots = tiles[:, row].transpose(2, 0, 1, 3).reshape(tiles.shape[3], len(tiles), -1).astype(complex)
            moments.append(snapshots @ snapshots.conj().swapaxes(1, 2) / snapshots.shape[2])
        return np.array(moments)

    def covariance(self, tiles: Integers, target: Matrices | None = None) -> Matrices:
        """[tile row, tile column, channel, channel], without a `target` whose mean in each tile is known."""
        moments = self._moments[tiles % len(self._moments)]
        power = np.einsum("...ii", moments).real[..., None, None]
        if target is not None:
            moments = moments - target[..., :, None] * target[..., None, :].conj()
        return (moments + (_LOADING * power + 1e-30) * np.eye(self.radar.channels)) / self._filled

    def cautious_covariance(self, tiles: Integers) -> Matrices:
        """The same with the ground made brighter, so that its null is also deep enough for buildings and trunks."""
        covariance = self.covariance(tiles)
        powers, vectors = np.linalg.eigh(covariance)
        strongest, doppler_hz = vectors[..., -1], self.tile_doppler_hz(tiles)
        centre_hz = -self.leg.ground_rate_mps(self.duration_s / 2, self.middle_m) * self.tile_turns_per_m
        doppler_hz = centre_hz + wrap(doppler_hz - centre_hz, self.radar.prf_hz)
        ground = self._gains * phasor(doppler_hz[..., None] * self._lead_s)
        likeness = np.abs((ground.conj() * strongest).sum(-1)) ** 2 / (np.abs(self._gains) ** 2).sum()
        extra = _CAUTION * np.maximum(powers[..., -1] - 1.5 * powers[..., 0], 0) * (likeness > 0.9)
        return covariance + extra[..., None, None] * strongest[..., :, None] * strongest[..., None, :].conj()

    @cached_property
    def _measured_gains(self) -> Matrices | None:
        """Each channel's gain against the first's, where ground in the main beam is bright enough to show it."""
        ground_mps = self.leg.ground_rate_mps(self.duration_s / 2, self.middle_m)
        half_mps = self.beam_angle * self.leg.speed_mps / 8
        tiles = self.tiles_between(ground_mps - half_mps, ground_mps + half_mps)
        expected = phasor(self._lead_s[:, None] * np.repeat(self.tile_doppler_hz(tiles), self.tile_rows))
        # Back in range, and with one vote for each cell, the brightest mover counts for little.
        cells = fft.ifft(self.spectrum[:, self.rows(tiles)[0]] / expected[..., None]).reshape(len(expected), -1)
        size = np.abs(cells) + np.float32(1e-30)
        phases = cells / size
        agreement = (phases * phases[0].conj()).mean(1, dtype=complex)
        if np.abs(agreement).min() < 0.25:
            return None
        return np.median(size / size[0], axis=1) * agreement / np.abs(agreement)

    @property
    def _gains(self) -> Matrices:
        return np.ones(self.radar.channels, complex) if self._measured_gains is None else self._measured_gains

    @property
    def gain_error(self) -> float:
        """How far off a channel's complex gain may still be."""
        return 0.2 if self._measured_gains is None else 0.03

    def response(self, tiles: Integers, hyperbola: Hyperbola) -> tuple[Floats, Matrices]:
        """A target's amplitude in each tile, and its steering vector (eq. 7) there."""
        leg = self.leg
        sight_m, velocity_mps = leg.relative_motion(hyperbola)
        time_s = hyperbola.time_s(-self.tile_doppler_hz(tiles) / self.tile_turns_per_m)
        sight_m = sight_m + (time_s - hyperbola.crossing_s)[..., None] * velocity_mps
        offset_deg = np.degrees(np.arctan2(sight_m @ leg.right, sight_m @ leg.out))
        gain = self.radar.antenna.gain(offset_deg / self.radar.beamwidth_deg)
        amplitude = gain * self.tile_taper / np.sqrt(self.tile_turns_per_m)
        ground_hz = self.tile_turns_per_m * (sight_m @ leg.velocity_mps) / length(sight_m)
        return amplitude, self._gains * np.exp(2j * np.pi * ground_hz[..., None] * self._lead_s)
