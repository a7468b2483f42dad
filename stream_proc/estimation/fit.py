"""Li's second pass: from a chip to a crossing with its error bars, or to the reason why there is none."""

import math

import numpy as np

from stream_proc.context import Context
from stream_proc.dsp.sliding import dechirpers, power
from stream_proc.dsp.tapers import phasor
from stream_proc.estimation import error_bars
from stream_proc.estimation.beam_crossing import Instant
from stream_proc.estimation.bright_points import is_residue, is_sideband
from stream_proc.estimation.echo import Echo, Rejected, Search
from stream_proc.estimation.sidelobes import is_ghost
from stream_proc.estimation.trials import SLIDES
from stream_proc.messages import Chip, Crossing, Curve
from stream_proc.radar.dwell import Lobe
from stream_proc.radar.geometry import direction, ground_point, length

REASONS = ("faint", "off_centre", "slow", "residue", "sideband", "ghost", "hole")

# Beamwidths by which the scan must pass a mover on both sides, in RMS widths of the two-way lobe: 97% of the echo.
_LEAST_COVER = 1.83
_WHOLE_STEP = 0.99  # even one missing pulse takes more than this from the steps beside it
_LEAST_WHOLE = 0.3  # of a crossing's energy: with less clear of holes, too little is left to judge by
_LEAST_KEPT = 0.4  # of what a mover would keep; one at the threshold falls lower once in 300


class Measurer:
    """Measures the chips of one stream."""

    def __init__(self, context: Context) -> None:
        self._context, self._radar, self._search = context, context.radar, Search(context)
        self._lobe, self._swept = Lobe.of(context.radar.antenna), self._search.dwell.swept

    def __call__(self, chip: Chip) -> Crossing:
        """Raises `Rejected` with one of `REASONS` if the chip holds no mover."""
        radar, echo = self._radar, Echo(self._search, chip)
        echo.find_doppler()
        echo.resolve_ambiguity()
        echo.find_crossing()
        at = echo.beam.at(echo.peak.position)
        across_mps = abs(float(at.velocity_mps @ direction(at.bearing_deg + 90)))
        echo.find_body(radar.wavelength_m * at.reference_m / (2 * max(across_mps, 1e-6)))

        position, cover = echo.peak.position, _LEAST_COVER * self._lobe.rms_width
        flat = self._swept and echo.peak.sigma(echo.peak.height / echo.noise) > self._lobe.rms_width
        if flat or (self._swept and not echo.beam.covers(position - cover, position + cover)):
            raise Rejected("off_centre")
        at = at if echo.peak is echo.strongest else echo.beam.at(position)
        range_m = at.reference_m + echo.extra_mps * at.time_s + echo.centre_cells * self._search.cell_m
        doppler_hz = echo.doppler_hz + echo.chirp_hz_s * at.time_s
        rate_mps = at.reference_mps + echo.extra_mps - doppler_hz * radar.wavelength_m / 2
        point_m = ground_point(at.antenna_m, at.bearing_deg, range_m, self._context.terrain)
        east, north, up = ((point_m - at.antenna_m) / range_m).tolist()
        east_mps, north_mps, up_mps = at.velocity_mps.tolist()
        speed_mps = rate_mps + east * east_mps + north * north_mps + up * up_mps
        # How much faster the ground closes one beamwidth further clockwise.
        beam_mps = (north * east_mps - east * north_mps) * math.radians(radar.beamwidth_deg)
        self._check_motion(echo, speed_mps, beam_mps, at)
        _check_holes(echo)
        return self._crossing(echo, at, range_m, speed_mps, rate_mps, beam_mps)

    def _check_motion(self, echo: Echo, speed_mps: float, beam_mps: float, at: Instant) -> None:
        """Reject fixed scatterers: in the main lobe, imperfectly cancelled, shaken, or in a sidelobe."""
        chip, beam = echo.chip, echo.beam
        if abs(math.remainder(speed_mps, self._radar.blind_speed_mps)) < chip.min_speed_mps:
            raise Rejected("slow")
        if is_residue(echo):
            raise Rejected("residue")
        if is_sideband(echo):
            raise Rejected("sideband")
        if self._swept and beam_mps:
            # Fixed ground keeps its Doppler. The chirp fitted to one short lobe would lead away from the next.
            doppler_hz = self._search.trials.tones_hz[echo.tone].item() + echo.doppler_hz + echo.chirp_hz_s * at.time_s
            steady = dechirpers(echo.time_s, 0.0, doppler_hz, np.zeros(1))[0]
            for faster_mps, track in echo.rivals:
                ground_at = -(speed_mps + faster_mps) / beam_mps * beam.sense
                if is_ghost(beam, self._lobe, echo.strongest, ground_at, track, echo.background, steady, echo.noise):
                    raise Rejected("ghost")

    def _crossing(
        self, echo: Echo, at: Instant, range_m: float, speed_mps: float, rate_mps: float, beam_mps: float
    ) -> Crossing:
        radar, search, chip = self._radar, self._search, echo.chip
        extent_m, half_wave_m = echo.extent_cells * search.cell_m, radar.wavelength_m / 2
        # The Doppler between the two sides of a vehicle, from the platform's flight past it.
        hz_per_m = abs(beam_mps) / math.radians(radar.beamwidth_deg) / range_m / half_wave_m
        spread_hz = error_bars.doppler_spread_hz(extent_m, radar.range_resolution_m, hz_per_m)
        turn_sigma, time_sigma_s = self._lobe.rms_width, 0.0
        if self._swept:
            glint = error_bars.glint_beamwidths(spread_hz * search.dwell_s, self._lobe.rms_width, echo.scatterers)
            if not extent_m:
                glint = error_bars.skew_beamwidths(echo.skew, self._lobe.rms_width)
            noise = echo.peak.sigma(echo.peak.height / echo.noise)
            turn_sigma = math.hypot(noise, glint, error_bars.LEAST_SIGMA)
            time_sigma_s = turn_sigma * search.dwell_s
        noise_m = math.hypot(echo.ranging.sigma(echo.snr), error_bars.LEAST_SIGMA) * search.cell_m
        size_m = error_bars.size_sigma_m(
            extent_m, radar.range_resolution_m, search.settings.locate.max_length_m, echo.snr
        )
        size_m = math.hypot(size_m, error_bars.unseen_sigma_m(extent_m, search.settings.locate.least_length_m))
        doppler_sigma_mps = half_wave_m * math.hypot(
            echo.tuning.sigma(echo.snr), math.hypot(spread_hz, echo.spread_hz) / math.sqrt(echo.scatterers)
        )
        return Crossing(
            pulse=chip.pulse + radar.clock.pulses(at.time_s),
            sweep=at.sweep,
            antenna_m=at.antenna_m.tolist(),
            antenna_velocity_mps=at.velocity_mps.tolist(),
            range_m=range_m,
            bearing_deg=at.bearing_deg,
            radial_speed_mps=speed_mps,
            snr_db=10 * math.log10(echo.snr),
            range_sigma_m=math.hypot(noise_m, size_m, rate_mps * time_sigma_s),
            bearing_sigma_deg=turn_sigma * radar.beamwidth_deg,
            speed_sigma_mps=math.hypot(doppler_sigma_mps, beam_mps * turn_sigma),
            min_speed_mps=chip.min_speed_mps,
            curve=self._curve(echo) if self._swept else Curve(),
            extent_m=extent_m,
            time_sigma_s=time_sigma_s,
            doppler_sigma_mps=doppler_sigma_mps,
            ambiguity_sigma_mps=echo.ambiguity_sigma_mps,
            pointing=at.pointing,
            echo_power=0.0 if radar.unit_echo_db is None else (echo.snr - 1) * echo.noise / self._gain(echo, at),
        )

    def _gain(self, echo: Echo, at: Instant) -> float:
        """From the power of one pulse in the boresight to that of the whole crossing."""
        beam = echo.beam
        lit = beam.gain(beam.turned - echo.peak.position) if self._swept else np.ones_like(echo.window)
        lit = lit if beam.received is None else lit * beam.received
        window = echo.edge.weighted(lit[None] / math.sqrt(lit @ lit))[0] if self._swept else echo.window
        summed = (lit @ window) ** 2
        if (weights := echo.chip.weights) is not None:
            # The channels were steered to the coarse position, and the mover lies to one side of it.
            sight_m, offsets_m = echo.chip.point_m - at.antenna_m, np.array(self._radar.channel_offsets_m)
            sine = -(sight_m @ direction(at.bearing_deg + 90)) / length(sight_m)
            summed *= abs(weights @ phasor(2 * offsets_m[: len(weights)] * sine / self._radar.wavelength_m)) ** 2
        return float(summed * echo.mixers.gains[echo.tone] ** 2)

    def _curve(self, echo: Echo) -> Curve:
        turned, degrees, peak = echo.beam.turned, echo.beam.sense * self._radar.beamwidth_deg, echo.peak
        seen, order = (
            slice(SLIDES.searchsorted(turned[0]), SLIDES.searchsorted(turned[-1], "right")),
            int(echo.beam.sense),
        )
        snr_db = 10 * np.log10(np.maximum(echo.curve[seen][::order].astype(float) / echo.noise, 1e-3))
        fit = [-10 / math.log(10) * peak.curvature / degrees**2, 0.0, 10 * math.log10(peak.height / echo.noise)]
        offset_deg = (SLIDES[seen][::order] - peak.position) * degrees
        return Curve(offset_deg.round(3).tolist(), snr_db.round(1).tolist(), [round(value, 3) for value in fit])


def _check_holes(echo: Echo) -> None:
    """A hole in the pulses spreads every strong echo over all Dopplers, but only for as long as it lasts."""
    if echo.beam.received is None:
        return
    window = echo.window * (echo.beam.received > _WHOLE_STEP)
    share = float(window @ window)
    kept = power(window @ echo.series)
    if share > _LEAST_WHOLE and kept < _LEAST_KEPT * share**2 * echo.strongest.height:
        raise Rejected("hole")
