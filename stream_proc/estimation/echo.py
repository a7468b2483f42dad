"""Li's second pass: the fit of a chip in Doppler, alias, range and bearing, and what fixed echoes add to it."""

import math
from typing import NamedTuple

import numpy as np
from numba import c8, f4, f8, i8, void

from stream_proc.arrays import Floats, Power, Samples
from stream_proc.dsp.jit import kernel, named, routine, step
from stream_proc.dsp.peak import climb
from stream_proc.dsp.sliding import along_track, beam_windows, filtered, noise_power, slide
from stream_proc.estimation.ambiguity import REACH_CELLS, aliases_mps, choose, sharpness, walking
from stream_proc.estimation.beam_crossing import TABLE_STEPS, envelope
from stream_proc.estimation.doppler import focus, mixer_of, strongest
from stream_proc.estimation.extent import Body, find_body
from stream_proc.estimation.ground import PROBES, SIDELOBE_WIDTH, sidelobe_power
from stream_proc.estimation.mover import REASONS, needed
from stream_proc.estimation.trials import FIRST_SLIDES, SLIDES, SLIDES_A_BEAMWIDTH, Trials

_FAINT, _OFF_CENTRE, _GHOST, _SIDEBAND, _HOLE = (
    float(REASONS.index(reason)) for reason in ("faint", "off_centre", "ghost", "sideband", "hole")
)
# Of the threshold, which one scatterer must reach: the coarse grids lose up to 4.8 dB, and a vehicle may have three.
_LEAST_SHARE = 1 / 3
_MISFIT = 0.03  # of an echo's energy: a smaller gain than this proves no alias at any SNR
_LEAST_COVER = 1.83  # RMS widths of the lobe by which the sweep must pass a mover on both sides: 97% of the echo
_FURTHEST = 0.7  # beamwidths from the coarse bearing; a peak further out is another hit's
_WANDER_DWELLS = 0.2  # to either side: an echo's phase is steady for about so long
_CHANCE_GAIN = 6.0  # over the noise: what a fit gains by chance from one more free phase history


class Design(NamedTuple):
    """What the fit needs to know of the radar and the settings."""

    swept: float
    dwell_s: float
    lobe_width: float
    cell_m: float
    wavelength_m: float
    blind_speed_mps: float
    fastest_mps: float
    threshold: float
    longest_cells: float
    edge_cells: float  # and the other fields of a `PointResponse`
    energy_cells: float
    radians_per_cell: float


class Steps(NamedTuple):
    """Each is [chip, step], or [step] for one chip. The fit fills in the last three."""

    places: Floats  # the cell of the reference target
    turned: Floats
    received: Power
    level: Power
    trust: Power
    track: Floats  # the cell of the strongest scatterer
    window: Power
    mixer: Samples


class Echo(NamedTuple):
    """A vehicle, against its chip's reference target. Powers are over the noise."""

    reason: float  # which of REASONS sets the threshold
    snr: float
    threshold: float
    noise: float
    own_snr: float  # of its strongest scatterer
    narrow_snr: float  # in a window as narrow as a sidelobe, if that fits it better; or 0
    position: float  # with the next two, the `Peak` of its curve
    height: float
    curvature: float
    faster_mps: float  # by its range walk
    ambiguity_sigma_mps: float
    doppler_hz: float
    chirp_hz_s: float
    middle_cells: float  # and the other fields of its `Body`
    extent_cells: float
    scatterers: float
    body_hz: float
    spread_hz: float


@step
def _failed(reason: float, snr: float, threshold: float) -> Echo:
    return Echo(reason, snr, threshold, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@step
def _mean(window: Power, values: Floats | Power) -> float:
    """Of values [step], as a window weights them."""
    total, weight = 0.0, 1e-30
    for k in range(len(window)):
        total, weight = total + window[k] ** 2 * values[k], weight + window[k] ** 2
    return total / weight


@routine
def _mixed(samples: Samples, track: Floats, mixer: Samples, reach: int) -> Samples:
    """The cells up to `reach` from a track, at zero Doppler."""
    cells = along_track(samples, track, reach)
    for k in range(len(cells)):
        for i in range(cells.shape[1]):
            cells[k, i] *= mixer[k]
    return cells


@routine
def _fit(
    samples: Samples, steps: Steps, speed_mps: float, turning_rad_s: float, is_candidate: bool, trials: Trials,
    pattern: Power, to_profile: Samples, design: Design, curve: Power,
) -> Echo:  # fmt: skip
    time_s, turned, received = trials.time_s, steps.turned, steps.received
    positions = SLIDES * design.swept  # a beam that stares has nothing to slide over
    slides = beam_windows(turned, positions, pattern, float(TABLE_STEPS), received, steps.trust)

    # Most false candidates end at the coarse search.
    at, threshold, penalty = len(SLIDES) // 2, design.threshold, math.log(len(trials.chirps_hz_s))
    noise = noise_power(filtered(trials.noise, slides[at], samples))
    chirp, tone, at, cell, height = strongest(samples, steps.places, slides, FIRST_SLIDES, trials, penalty * noise)
    if height < _LEAST_SHARE * threshold * noise:
        return _failed(_FAINT, height / noise, threshold)
    doppler_hz, chirp_hz_s = trials.tones_hz[tone], trials.chirps_hz_s[chirp]
    threshold += penalty if chirp_hz_s else 0.0  # what noise gains from so many trials

    doppler_mps = speed_mps - doppler_hz * design.wavelength_m / 2
    speeds_mps = aliases_mps(doppler_mps, design.blind_speed_mps, design.fastest_mps * is_candidate)
    snrs, mixer = np.zeros(len(speeds_mps)), mixer_of(time_s, doppler_hz, chirp_hz_s)
    middle_s = _mean(slides[at], time_s)
    for i in range(len(snrs) if len(snrs) > 1 else 0):
        walk = (speeds_mps[i] - speed_mps) / design.cell_m
        track = walking(steps.places, time_s, cell - walk * middle_s, walk)
        snrs[i] = sharpness(filtered(trials.body, slides[at], _mixed(samples, track, mixer, REACH_CELLS))) / noise
    best, plausible, ambiguity_mps = choose(speeds_mps, snrs, design.blind_speed_mps, _MISFIT)

    walk = (speeds_mps[best] - speed_mps) / design.cell_m
    place = cell - walk * middle_s
    position = curvature = 0.0
    cells = along_track(samples, walking(steps.places, time_s, 0.0, walk), 8)
    for _ in range(2):
        place, doppler_hz, chirp_hz_s, series = focus(
            cells, slides[at], time_s, design.dwell_s, place, doppler_hz, chirp_hz_s
        )
        powers = slide(slides, series)
        position, height, curvature = climb(positions, powers, at) if design.swept else (0.0, powers[at] * 1.0, 0.0)
        at = int(position * SLIDES_A_BEAMWIDTH + len(SLIDES) / 2)
    window, track = slides[at], walking(steps.places, time_s, place, walk)
    noise = noise_power(filtered(trials.noise, window, samples))
    own = height / noise
    if design.swept and not (curvature and abs(position) < _FURTHEST):
        return _failed(_OFF_CENTRE, own, math.inf)

    mixer = mixer_of(time_s, doppler_hz, chirp_hz_s)
    # A spur, a blade's flash, or a bright point with phase noise or a hole in it, fills its cell at every Doppler.
    reason, filled = _FAINT, noise_power(filtered(trials.beside, window, _mixed(samples, track, mixer, 0))) / noise - 1
    if filled > 1:
        reason, threshold = _SIDEBAND if _mean(window, received) > 0.99 else _HOLE, threshold * filled
    leak, narrow, low, high = 0.0, 0.0, min(turned[0], turned[-1]), max(turned[0], turned[-1])
    if is_candidate and design.swept:
        lobes, middle_s = PROBES + position, _mean(window, time_s)
        probes = beam_windows(turned, lobes, pattern, TABLE_STEPS / SIDELOBE_WIDTH, received, received)
        first, stop = 0, 0
        for probe in lobes:
            first, stop = first + (probe < low), stop + (probe <= high)
        for i in range(len(snrs)):
            if plausible[i]:
                faster = (speeds_mps[i] - speeds_mps[best]) / design.cell_m
                other, tone_hz = walking(track, time_s, -faster * middle_s, faster), doppler_hz + chirp_hz_s * middle_s
                power = sidelobe_power(samples, other, time_s, tone_hz, window, probes[first:stop], steps.level, noise)
                leak = max(leak, power / noise)
        # A sidelobe is narrower than the main lobe. Where the sweep ends before the next lobe, that is all we know.
        side, lobes[0] = len(PROBES) // 2 - (speeds_mps[best] * turning_rad_s > 0), position
        lobe = beam_windows(turned, lobes[:1], pattern, TABLE_STEPS / SIDELOBE_WIDTH, received, steps.trust)
        narrow = slide(lobe, series)[0] / noise
        narrow *= turning_rad_s != 0 and narrow > own
        leak = leak if first <= side < stop else max(leak, narrow)
    reason = _GHOST if leak > 1 else reason
    if own < needed(_LEAST_SHARE * threshold, leak):
        return _failed(reason, own, needed(threshold, leak))

    reach = len(to_profile) // 2
    cells = _mixed(samples, track, mixer, reach)
    for k in range(len(cells)):
        steps.track[k], steps.window[k], steps.mixer[k] = track[k], window[k], mixer[k]
    image = filtered(trials.body, window, cells) @ to_profile
    floor = np.empty(image.shape[1], np.float32)
    floor.fill(noise)
    body = Body(*find_body(
        image, trials.body_hz, floor, design.longest_cells * is_candidate, design.edge_cells, design.energy_cells,
        design.radians_per_cell,
    ))  # fmt: skip
    snr = body.snr
    threshold = needed(threshold * (own / body.evidence if reason == _FAINT else 1), leak) * snr / own

    if design.swept:
        near = round(reach + body.middle_cells - body.extent_cells / 2)
        far = round(reach + body.middle_cells + body.extent_cells / 2)
        smooth = round(_WANDER_DWELLS * design.dwell_s / (time_s[1] - time_s[0]))
        refocused = slide(slides, envelope(cells, near, far + 1, smooth))
        better = climb(positions, refocused, at)
        if better[2] and better[1] > height + (far - near + 1) * _CHANCE_GAIN * noise:
            (position, height, curvature), powers = better, refocused
            if not body.extent_cells:  # noise gains from a free phase too
                snr, threshold = height / noise, threshold + min(height / noise - snr, 2 * _CHANCE_GAIN)
        cover = _LEAST_COVER * design.lobe_width
        if not low + cover <= position <= high - cover or 2 * height / noise * curvature * design.lobe_width**2 < 1:
            return _failed(_OFF_CENTRE, snr, math.inf)
    for i in range(len(curve)):
        curve[i] = powers[i] / noise
    return Echo(
        reason, snr, threshold, noise, own, narrow, position, height / noise, curvature, speeds_mps[best] - speed_mps,
        ambiguity_mps, doppler_hz, chirp_hz_s, body.middle_cells, body.extent_cells, body.scatterers, body.doppler_hz,
        body.spread_hz,
    )  # fmt: skip


@kernel([void(
    c8[:, :, ::1], named(Steps, *[f8[:, ::1]] * 2, *[f4[:, ::1]] * 3, f8[:, ::1], f4[:, ::1], c8[:, ::1]), f8[::1],
    f8[::1], i8, named(Trials, *[f8[::1]] * 4, *[c8[:, ::1]] * 4), f4[::1], c8[:, ::1], named(Design), f8[:, ::1],
    f4[:, ::1],
)])  # fmt: skip
def fit_chips(
    samples: Samples, steps: Steps, speeds_mps: Floats, turning_rad_s: Floats, candidates: int, trials: Trials,
    pattern: Power, to_profile: Samples, design: Design, echoes: Floats, curves: Power,
) -> None:  # fmt: skip
    """Fit each of some `Chips`.

    Args:
        samples: Theirs.
        steps: What is known of each step.
        speeds_mps: Theirs.
        turning_rad_s: `[chip]`, of the line of sight; positive if the ground closes faster clockwise.
        candidates: Theirs.
        trials: For their steps.
        pattern: From `tabulated_pattern`.
        to_profile: `[cell, place]`, which interpolates the cells around a scatterer for `find_body`.
        design: Of the stream.
        echoes: `[chip, field]`, filled with an `Echo` each.
        curves: `[chip, slide]`, filled with the SNR at each of SLIDES.
    """
    for n in range(len(samples)):
        own = Steps(
            steps.places[n], steps.turned[n], steps.received[n], steps.level[n], steps.trust[n], steps.track[n],
            steps.window[n], steps.mixer[n],
        )  # fmt: skip
        echo = _fit(
            samples[n], own, speeds_mps[n], turning_rad_s[n], n < candidates, trials, pattern, to_profile, design,
            curves[n],
        )  # fmt: skip
        for i, value in enumerate(echo):
            echoes[n, i] = value
