"""Checks of the stored numbers themselves: their type, their limits and their period."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_proc.dsp.fast_time.baseband import as_complex
from stream_proc.inspection.finding import Finding
from stream_proc.inspection.probe import LEADING_PULSES, Probe
from stream_proc.radar.range_grid import fast_length

_MOST_VALUES = 1 << 16  # of each channel, in whole pulses
_TYPED_VALUES = 4096
_CLEARLY_SMALLER = 0.5  # misread values fill their type's range, so the right reading is the one with small ones
_SANE_FLOATS = 1e-25, 1e15  # no converter's scale lies outside; misread floats mostly do
_PILE_UP = 4  # unclipped, the largest value is rarer than the next
_PILED_PLACES = 3  # in a pulse; an echo that stands still has its peak in one or two
_LONGEST_PERIOD = 1 << 14  # samples; a longer pulse would take too long to test
_LEAST_LIKENESS, _CLEARLY_MORE_ALIKE = 0.25, 3.0  # noise alone gives a likeness of 3 / sqrt(samples)

_FIXES = {
    "order": "the samples look byte-swapped; change the ending of core:datatype between _le and _be",
    "sign": "the samples wrap round, as when signed and unsigned are confused; change core:datatype between i and u, "
    "or import them with file.twos_complement_bits",
    "floats": "the samples look like floats read as integers; make core:datatype cf32_le or rf32_le",
    "wild": "the samples have sizes that no converter gives; check the type and byte order in core:datatype",
}


class Values(NamedTuple):
    """What one probe's numbers show."""

    pulses: int
    unsound_pulses: int  # with NaN or infinity
    live: NDArray[np.bool_]  # [channel]
    clipped_share: float
    misread: str | None  # a key of _FIXES
    period: int | None  # samples after which the echoes repeat, if they clearly do


def measure_values(probe: Probe) -> Values:
    """A probe's share of the evidence."""
    samples = probe.samples[..., None].view(np.float32) if probe.samples.dtype.kind == "c" else probe.samples
    samples = samples.reshape(*samples.shape[:3], -1)
    some = samples[:: -(-samples[:, :, 0].size // _MOST_VALUES)]
    channels = [np.ascontiguousarray(some[:, :, channel]).ravel() for channel in range(some.shape[2])]
    return Values(
        pulses=len(probe),
        unsound_pulses=int((~np.isfinite(samples).reshape(len(probe), -1).all(axis=1)).sum()),
        live=np.array([(values[some.shape[3] :] != values[: -some.shape[3]]).any() for values in channels]),
        clipped_share=sum(_clipped(values.reshape(len(some), -1)) for values in channels) / some.size,
        misread=_misread(channels[0]),
        period=_period(probe),
    )


def check_datatype(probes: Sequence[Values]) -> Finding:
    """Whether the bytes are read as the numbers that they are."""
    fault, count = Counter(each.misread for each in probes).most_common(1)[0]
    if fault and count > len(probes) / 2:
        return Finding("Datatype", "warning", _FIXES[fault])
    return Finding("Datatype", "ok", "no other reading of the bytes is more like a signal")


def check_samples(probes: Sequence[Values]) -> Finding:
    """NaN, infinity and dead channels."""
    live = np.any([each.live for each in probes], axis=0)
    if unsound := sum(each.unsound_pulses for each in probes):
        text = "some pulses hold NaN or infinity, and are blanked; check core:datatype"
        return Finding("Samples", "warning", text, f"{unsound} of {sum(each.pulses for each in probes)} tested")
    if not live.all():
        text = f"channel {live.argmin()} is dead: its samples never change; check the receiver and core:num_channels"
        return Finding("Samples", "warning", text)
    return Finding("Samples", "ok", "all are finite, and every channel is live")


def check_clipping(probes: Sequence[Values]) -> Finding:
    """A converter's limit shows as a pile of equal values at an end of their range."""
    if share := np.mean([each.clipped_share for each in probes]):
        text = "the samples are clipped, which makes false targets; lower the receiver's gain"
        return Finding("Clipping", "warning", text, f"{100 * share:.2g}% of the values sit at a limit")
    return Finding("Clipping", "ok", "no values pile up at a limit")


def check_period(probes: Sequence[Values], samples_per_pulse: int) -> Finding:
    """Each pulse's echoes are much like the last one's, so the samples show their own period."""
    period, count = Counter(each.period for each in probes).most_common(1)[0]
    if period is None or count <= len(probes) / 2:
        return Finding("Pulse length", "unknown", "one pulse's echoes are too unlike the next one's to show it")
    if period == samples_per_pulse:
        return Finding("Pulse length", "ok", f"the echoes repeat every {period} samples")
    text = (
        f"the echoes repeat every {period} samples, not every {samples_per_pulse}; "
        "check samples_per_pulse and core:num_channels, and whether each pulse has a header"
    )
    if period % samples_per_pulse == 0:
        text += f"; or, {turns_fix(period // samples_per_pulse)}"
    return Finding("Pulse length", "warning", text)


def turns_fix(transmitters: int) -> str:
    """The advice for pulses that come from several antennas in turn."""
    return f"if {transmitters} transmitters take turns, import one of them with file.transmitters = {transmitters}"


def _clipped(pulses: NDArray) -> int:
    """A scene that stands still repeats its extremes too. So a pile counts at full scale, or if both ends have one."""
    values, piles = pulses[np.isfinite(pulses)], []
    for extreme, sign in ((np.max, 1), (np.min, -1)) if values.size else ():
        limit = extreme(values)
        rest = values[values != limit]
        count = values.size - rest.size
        if rest.size and limit != 0 and count > _PILE_UP * (np.count_nonzero(rest == extreme(rest)) + 1):
            mantissa = math.frexp(sign * float(limit))[0]  # full scale is a power of two, or one step under it
            piles.append((count, mantissa == 0.5 or mantissa > 0.99, (pulses == limit).any(axis=0).sum()))
    both = len(piles) == 2 and min(places for _, _, places in piles) >= _PILED_PLACES
    return sum(count for count, full_scale, _ in piles if full_scale or both)


def _misread(values: NDArray) -> str | None:
    """How one channel's values seem to be misread."""
    if values.dtype == np.int16 and _are_floats(values):
        return "floats"
    values = values[values != 0]
    values = values[:: values.size // _TYPED_VALUES | 1]
    if values.dtype.kind == "f" and values.size:
        size = np.abs(values[np.isfinite(values)])
        if np.count_nonzero((size < _SANE_FLOATS[0]) | (size > _SANE_FLOATS[1])) > values.size / 4:
            return "wild"
        values = values[np.abs(values) < 2**32]
    if not values.size or (values % 1).any():
        return None
    low, high = float(values.min()), float(values.max())
    values = values[(values > low) & (values < high)]  # a pile of clipped values would decide everything
    if values.size < 64:
        return None
    span, wide = 2.0 ** np.ceil(np.log2(high - low)), values.astype(float)
    readings = {"sign": wide % span - span / 2} if span >= 256 and high - low > 0.95 * span else {}
    if values.dtype == np.int16 and (swapped := values.byteswap()).min() < 0 < swapped.max():
        readings["order"] = swapped.astype(float)
    sizes = {name: np.quantile(np.abs(each), 0.9) / np.quantile(np.abs(wide), 0.9) for name, each in readings.items()}
    if sizes and min(sizes.values()) < _CLEARLY_SMALLER:
        return min(sizes, key=sizes.__getitem__)
    return "wild" if span == 2**32 and np.median(np.abs(wide)) > 0.2 * span else None  # as swapped int32 lie


def _are_floats(values: NDArray[np.int16]) -> bool:
    """Every other value then holds an exponent, and so is never near zero, while its neighbour often is."""
    small = np.abs(values[: values.size // 2 * 2].reshape(-1, 2).astype(np.int32)) < 1 << 13
    small = small[values[1::2] != 0]
    return len(small) >= 64 and not small[:, 1].any() and small[:, 0].mean() > 0.15


def _period(probe: Probe) -> int | None:
    size = probe.samples.shape[1]
    if (
        len(probe) < LEADING_PULSES
        or np.ptp(probe.numbers[:LEADING_PULSES]) >= LEADING_PULSES
        or size > _LONGEST_PERIOD
    ):
        return None
    stream = np.nan_to_num(as_complex(probe.samples[:LEADING_PULSES, :, :1]).ravel(), posinf=0, neginf=0)
    stream = np.sign(stream - stream.mean(dtype=complex)).astype(np.complex64)  # so that no interference stands out
    spectrum = np.fft.fft(stream, fast_length(len(stream) + 4 * size + 1))
    if probe.samples.ndim == 3 and probe.samples.dtype.kind != "c":
        spectrum[len(spectrum) // 2 :] = 0  # of real samples; with both sides the likeness would hang on the phase
        spectrum *= np.float32(np.sqrt(2))
    lags = np.arange(4 * size + 1)
    likeness = np.abs(np.fft.ifft(spectrum * spectrum.conj())[lags]) / (len(stream) - lags)
    # Leakage or a tone makes every lag alike, so lags are compared by what repeats over what does not.
    odds = likeness / np.maximum(1 - likeness, 1e-3)
    lag = size // 4 + int(likeness[size // 4 :].argmax())
    shorter = [lag // parts for parts in range(lag // (size // 4 + 2), 1, -1) if lag % parts == 0]
    lag = next((each for each in shorter if odds[each] * 1.5 > odds[lag]), lag)  # a multiple of the period is as alike
    if likeness[lag] < max(_LEAST_LIKENESS, 6 / np.sqrt(len(stream))):
        return None
    if lag % size == 0 and likeness[size] * _CLEARLY_MORE_ALIKE > likeness[lag]:
        return size
    peaked = odds[lag] > _CLEARLY_MORE_ALIKE * np.quantile(odds[size // 4 :], 0.9) and lag > size // 4 + 1
    return lag if peaked and (size % lag == 0 or odds[lag] > _CLEARLY_MORE_ALIKE * odds[size]) else None
