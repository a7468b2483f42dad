"""Sub-aperture spectra: the FFT across a window of pulses, for every range cell.

The pulses lie in a ring, complex64 [row, channel, cell]: cell k of pulse i is at `[rows[i], :, k + shifts[i]]`.
Tapers are complex, [channel, pulse], and carry any motion compensation. Bins come in FFT order.
"""

from stream_proc.arrays import Integers, Power, Samples
from stream_proc.dsp.jit import kernel, power_of
from stream_proc.dsp.simd import SIMD_WIDTH, load, powers_of, prefetch, store, zeros
from stream_proc.dsp.strip import fft_tables, gather, new_strip, transform

_STRIP_SAMPLES = 1 << 15  # 256 KiB
_AHEAD_BINS = 4


def fft_plan(pulses: int) -> tuple[Integers, Samples, Samples]:
    """For a power of two."""
    return *fft_tables(pulses), new_strip(pulses, min(max(_STRIP_SAMPLES // pulses, 64), 256))


@kernel("void(c8[:, :, ::1], i8[::1], i8[::1], c8[::1], i8[::1], c8[::1], c8[:, ::1], f4[:, ::1])", allocates=False)
def power_map(
    ring: Samples, rows: Integers, shifts: Integers, taper: Samples, order: Integers, twiddles: Samples,
    strip: Samples, out: Power,
) -> None:  # fmt: skip
    """The first channel's power, [bin, cell]. `fft_plan` gives the three arguments before it."""
    (bins, cells), width = out.shape, strip.shape[1] - SIMD_WIDTH
    for first in range(0, cells, width):
        count = min(width, cells - first)
        gather(ring, rows, shifts, 0, first, count, taper, order, strip)
        transform(strip, count, twiddles)
        for i in range(bins):
            source, target, rest = strip[i], out[i, first:], count % (2 * SIMD_WIDTH)
            for k in range(0, count - rest, 2 * SIMD_WIDTH):
                prefetch(target, _AHEAD_BINS * cells + k)
                store(target, k, powers_of(load(source, k), load(source, k + SIMD_WIDTH)))
            for k in range(count - rest, count):
                target[k] = power_of(source[k])


@kernel(
    "void(c8[:, :, ::1], i8[::1], i8[::1], c8[:, ::1], i8[::1], c8[::1], c8[:, ::1], i8[::1], c8[:, :, :, ::1])",
    allocates=False,
)
def _channel_spectra(
    ring: Samples, rows: Integers, shifts: Integers, tapers: Samples, order: Integers, twiddles: Samples,
    strip: Samples, starts: Integers, out: Samples,
) -> None:  # fmt: skip
    (blocks, bins, channels, cells), width = out.shape, strip.shape[1] - SIMD_WIDTH
    for block in range(blocks):
        for channel in range(channels):
            for first in range(0, cells, width):
                count = min(width, cells - first)
                gather(ring, rows, shifts, channel, starts[block] + first, count, tapers[channel], order, strip)
                transform(strip, count, twiddles)
                for i in range(bins):
                    source, target, rest = strip[i], out[block, i, channel, first:], count % SIMD_WIDTH
                    for k in range(0, count - rest, SIMD_WIDTH):
                        prefetch(target, _AHEAD_BINS * channels * cells + k)
                        store(target, k, load(source, k))
                    for k in range(count - rest, count):
                        target[k] = source[k]


def channel_spectra(
    ring: Samples, rows: Integers, shifts: Integers, tapers: Samples, starts: Integers, out: Samples
) -> None:
    """Complex spectra, [block, bin, channel, cell], of the blocks of cells that begin at `starts`."""
    _channel_spectra(ring, rows, shifts, tapers, *fft_plan(len(rows)), starts, out)


@kernel("void(c8[:, :, :, ::1], c8[:, :, ::1], i8[::1], f4[:, ::1])", allocates=False)
def combined_power(spectra: Samples, weights: Samples, starts: Integers, out: Power) -> None:
    """The power [bin, cell] of the channels' sum, with the conjugates of `weights` [block, bin, channel].

    A block has 16 cells or more.
    """
    blocks, bins, channels, width = spectra.shape
    for block in range(blocks):
        for i in range(bins):
            source, target = spectra[block, i], out[i, starts[block] :]
            for first in range(0, width, 2 * SIMD_WIDTH):
                k = min(first, width - 2 * SIMD_WIDTH)
                near = far = zeros()
                for channel in range(channels):
                    weight, at = weights[block, i, channel].conjugate(), channel * width + k
                    prefetch(source, source.size + at)
                    prefetch(source, source.size + at + SIMD_WIDTH)
                    near, far = near + load(source, at) * weight, far + load(source, at + SIMD_WIDTH) * weight
                prefetch(target, _AHEAD_BINS * out.shape[1] + k)
                store(target, k, powers_of(near, far))
