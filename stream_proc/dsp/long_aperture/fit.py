"""From the peaks of a search to movers: the hyperbola and crossing that best explain the spectrum."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from stream_proc.arrays import Floats
from stream_proc.dsp.long_aperture.focus import tile_means
from stream_proc.dsp.long_aperture.hyperbola import Hyperbola
from stream_proc.dsp.long_aperture.spectrum import StripSpectrum
from stream_proc.dsp.multichannel.adaptive import Matrices
from stream_proc.radar.geometry import wrap

_SPAN = 0.75  # integrations on either side of the crossing: the beam's flanks are what places it
_ROUNDS = 4
_PARTS, _LEAST_EVENNESS = 6, 0.6
_SHAPE_ERROR = 0.5  # of the beam's gain one beamwidth out, where it is taken for a Gaussian
_LEASH = np.array([3.5, 2.0, 2.0, 2.0])  # on each round's change, in a cut's `scale`


class Cut:
    """The spectrum focused on one hyperbola and summed over each tile: a few hundred numbers, whitened.

    They hold all that is known of targets within some resolution cells, and a model of them is cheap.
    """

    def __init__(self, strip: StripSpectrum, centre: Hyperbola) -> None:
        self._strip, self.centre = strip, centre
        _, range_m, rate_mps, _ = centre.at_crossing()
        half_mps = _SPAN * strip.band_mps
        self._tiles = strip.tiles_between(rate_mps - half_mps, rate_mps + half_mps)
        means, samples = tile_means(strip, self._tiles, centre), strip.tile_rows * strip.tile_bins

        self._grid = strip.tile_doppler_hz(self._tiles), strip.tile_turns_per_m
        rates_mps = -self._grid[0] / self._grid[1]
        time_s = centre.time_s(rates_mps)
        self._seen = (np.abs(rates_mps - rate_mps) < half_mps) & (strip.held_s[0] < time_s)
        self._seen &= time_s < strip.held_s[1]
        self._seen &= np.abs(centre.range_m(time_s) - strip.middle_m) < strip.cells * strip.cell_m / 2
        covariance = strip.covariance(self._tiles, means)[self._seen] / (samples - strip.radar.channels - 1)
        self._whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        self.data = np.einsum("tij,tj->ti", self._whiten, means[self._seen]).ravel()
        self._place = np.repeat((rates_mps - rate_mps)[self._seen] / strip.band_mps, strip.radar.channels)
        self._phase_turns = centre.phase_turns(*self._grid)

        # Changes of crossing time, range, range rate and speed that each spoil the match about as much.
        radar, integration_s = strip.radar, strip.angle * range_m / strip.leg.speed_mps
        rate_step_mps = radar.wavelength_m / (2 * integration_s)
        self.scale = np.array(
            [integration_s / 4, radar.range_resolution_m, rate_step_mps, 4 * rate_step_mps / strip.angle]
        )

    def _parts(self, hyperbola: Hyperbola, steered_as: Hyperbola | None = None) -> Matrices:
        """What each channel would add to `data` for that target, [datum, channel]. Their sum has unit length."""
        amplitude, steering = self._strip.response(self._tiles, hyperbola)
        if steered_as:
            _, steering = self._strip.response(self._tiles, steered_as)
        echo = amplitude * np.exp(2j * np.pi * (self._phase_turns - hyperbola.phase_turns(*self._grid)))
        parts = (self._whiten * (echo[..., None] * steering)[self._seen][:, None]).reshape(-1, steering.shape[-1])
        return parts / max(float(np.linalg.norm(parts.sum(1))), 1e-100)

    def power(self, hyperbola: Hyperbola, steered_as: Hyperbola | None = None) -> float:
        """Eq. 6 for one hypothesis."""
        return abs(np.vdot(self._parts(hyperbola, steered_as).sum(1), self.data)) ** 2

    def moved(self, change: Floats) -> Hyperbola:
        """The centre, changed by so many times `scale`."""
        time_s, *rest = self.centre.at_crossing()
        later_s, *steps = change * self.scale
        range_m, rate_mps, speed_mps = np.add(rest, steps).tolist()
        return Hyperbola.through(time_s, range_m, rate_mps, speed_mps)._replace(crossing_s=float(time_s + later_s))

    def misfit(self, change: Floats) -> Floats:
        """What the best amplitude leaves of the data.

        The channels' gains and the beam's shape may give a little, or their errors would bias bright movers.
        """
        parts = self._parts(self.moved(change))
        model = parts.sum(1)
        amplitude = np.vdot(model, self.data)
        flank = (self._place - change[0] / 4)[:, None] ** [2, 4]
        gains = self._strip.gain_error * parts
        give = np.hstack([gains, 1j * gains, _SHAPE_ERROR * flank * model[:, None]])
        give = amplitude * (give - np.outer(model, model.conj() @ give))
        left = self.data - amplitude * model
        errors = np.linalg.solve((give.conj().T @ give).real + np.eye(give.shape[1]) / 2, (give.conj().T @ left).real)
        return np.concatenate([(left - give @ errors).view(float), errors / math.sqrt(2)])

    def evenness(self, hyperbola: Hyperbola) -> float:
        """1 if all parts of the aperture add to a match alike. A target out of focus matches only for a moment."""
        model = self._parts(hyperbola).sum(1)[order := np.argsort(self._place, kind="stable")]
        part = np.minimum(np.cumsum(np.abs(model) ** 2) * _PARTS, _PARTS - 1).astype(int)
        sums = np.zeros(_PARTS, complex)
        np.add.at(sums, part, model.conj() * self.data[order])
        return float(abs(sums.sum()) ** 2 / (_PARTS * (np.abs(sums) ** 2).sum()))


@dataclass(frozen=True, eq=False)
class Fit:
    """`sigmas` are of the crossing time and of the range, range rate and relative speed at a given time."""

    hyperbola: Hyperbola
    power: float
    floor: float  # what is left unexplained around it, over the interference expected; at least 1
    sigmas: Floats
    cut: Cut
    ambiguity_sigma_mps: float = 0.0

    @property
    def snr(self) -> float:
        return self.power / self.floor


def fit(strip: StripSpectrum, start: Hyperbola) -> Fit | None:
    """The maximum-likelihood target near `start`. None if too little of it was seen, or it will not settle."""
    for _ in range(_ROUNDS):
        cut = Cut(strip, start)
        if len(cut.data) < 16:
            return None
        # The clutter notch can split the likelihood in two along the crossing time, so scan that first.
        change = max(np.outer(np.linspace(-3, 3, 19), [1, 0, 0, 0]), key=lambda each: cut.power(cut.moved(each)))
        best = least_squares(cut.misfit, change, "3-point", bounds=(-_LEASH, _LEASH), ftol=1e-4, xtol=1e-3, max_nfev=12)
        start = cut.moved(best.x)
        if np.abs(best.x).max() < 0.6:
            floor = max(2 * best.cost / (len(cut.data) - 3), 1.0)
            variances = floor * np.diag(np.linalg.inv(2 * best.jac.T @ best.jac + 1e-3 * np.eye(4)))
            return Fit(start, cut.power(start), floor, np.sqrt(variances) * cut.scale, cut)
    return None


def fit_aliases(strip: StripSpectrum, start: Hyperbola, most_mps: float) -> Fit | None:
    """The best of the targets that share a Doppler, up to this radial speed. Range walk and bearing tell them apart."""
    if (best := fit(strip, start)) is None:
        return None
    blind_speed_mps, alias, powers = strip.radar.blind_speed_mps, 0, {0: best.power}
    for step in 1, -1:
        while alias + step not in powers:
            time_s, range_m, rate_mps, speed_mps = best.hyperbola.at_crossing()
            other_mps = rate_mps + step * blind_speed_mps
            if abs(other_mps - strip.leg.ground_rate_mps(time_s, range_m)) > most_mps:
                break
            same_focus_mps = math.sqrt(speed_mps**2 - rate_mps**2 + other_mps**2)
            other = fit(strip, Hyperbola.through(time_s, range_m, other_mps, same_focus_mps))
            powers[alias + step] = other.power if other else 0.0
            if other and other.power > best.power:
                best, alias = other, alias + step
    odds = np.exp((np.array(list(powers.values())) - best.power) / best.floor)
    return replace(
        best,
        ambiguity_sigma_mps=blind_speed_mps
        * math.sqrt(np.average((np.array(list(powers)) - alias) ** 2, weights=odds)),
    )


def stands_still(strip: StripSpectrum, found: Fit) -> bool:
    """Whether a fixed point with the same range history explains the echo about as well."""
    leg = strip.leg
    time_s, range_m, rate_mps, speed_mps = found.hyperbola.at_crossing()
    if abs(speed_mps - leg.speed_mps) > 4 * found.sigmas[3] + found.cut.scale[3] / 2:
        return False
    fixed = Hyperbola.through(time_s, range_m, rate_mps, leg.speed_mps)
    fixed = fixed._replace(crossing_s=float(fixed.time_s(leg.ground_rate_mps(time_s, range_m))))
    same_focus = found.hyperbola._replace(crossing_s=fixed.crossing_s)
    # Seen through a sidelobe it has a crossing of its own, but is brighter still when the main lobe passes.
    power = max(found.cut.power(same_focus), Cut(strip, fixed).power(fixed))
    if strip.radar.channels > 1:
        power = max(power, found.cut.power(found.hyperbola, steered_as=same_focus))
    return found.power < 1.1 * power + 6


def movers(strip: StripSpectrum, peaks: np.ndarray, threshold: float, most_mps: float) -> Iterator[Fit | None]:
    """Fit `PEAK`s from the strongest down, passing over those that a stronger one explains. None is no mover."""

    def unexplained(source: Hyperbola, power: float) -> np.ndarray:
        return peaks[np.sqrt(peaks["power"]) - np.sqrt(power * _leakage(strip, source, peaks)) > math.sqrt(threshold)]

    peaks = peaks[np.argsort(-peaks["power"], kind="stable")]
    while len(peaks):
        power, *state = peaks[0].tolist()
        source, peaks = Hyperbola.through(*state), peaks[1:]
        peaks = unexplained(source, power)
        best = fit_aliases(strip, source, most_mps)
        if best is None or best.snr < threshold or best.cut.evenness(best.hyperbola) < _LEAST_EVENNESS:
            yield None
            continue
        peaks = unexplained(best.hyperbola, best.power)
        yield None if stands_still(strip, best) else best


def _leakage(strip: StripSpectrum, source: Hyperbola, peaks: np.ndarray) -> Floats:
    """A bound on the share of a target's power that shows under other hypotheses.

    By stationary phase, it is large only if at some moment the two agree in both range and Doppler.
    """
    radar = strip.radar
    time_s, range_m, rate_mps, speed_mps = (
        peaks[name][:, None] for name in ("time_s", "range_m", "rate_mps", "speed_mps")
    )
    integration_s = strip.band_mps * range_m / (speed_mps**2 - rate_mps**2)
    later_s = integration_s * np.linspace(-0.6, 0.6, 33)
    ranges_m = np.sqrt(range_m**2 + 2 * range_m * rate_mps * later_s + (speed_mps * later_s) ** 2)
    rates_mps = (range_m * rate_mps + speed_mps**2 * later_s) / ranges_m

    def cells_apart(difference: Floats, cell: Floats | float, period: float) -> Floats:
        between_samples = np.abs(np.gradient(difference, axis=1))
        return np.maximum(np.abs(wrap(difference, period)) - between_samples, 0) / cell

    in_range = cells_apart(ranges_m - source.range_m(time_s + later_s), radar.range_resolution_m, 1e9)
    doppler_cell_mps = radar.wavelength_m / (2 * integration_s)
    in_doppler = cells_apart(rates_mps - source.rate_mps(time_s + later_s), doppler_cell_mps, radar.blind_speed_mps)
    range_lobes = np.where(in_range < 2.5, 1.0, 3e-3 / (1 + (in_range / 16) ** 2))
    return (range_lobes / (1 + in_doppler**2)).max(1)
