"""Linear prediction of the clutter in one pulse, from the pulses around it and from other channels.

Clutter fills a small part of the PRF, and its Doppler tells its angle. So a prediction cancels it, and whatever is
then left in all range cells alike is a fault of that pulse. A *span* is the run of pulses that one prediction takes.
"""

import numpy as np
from numpy.typing import NDArray

from stream_proc.arrays import Flags, Floats, Integers, Samples
from stream_proc.dsp.jit import kernel
from stream_proc.dsp.simd import SIMD_WIDTH, by_parts, load, store, sum_of, times_j, zeros

Complexes = NDArray[np.complex128]

_LOADING = 1e-7
_TINY = np.float32(1e-20)


def whole_vectors(cells: Samples) -> Samples:
    """Contiguous, with zeros added to the last axis as the kernels here need."""
    if cells.flags.c_contiguous and not cells.shape[-1] % SIMD_WIDTH:
        return cells
    padded = np.zeros((*cells.shape[:-1], cells.shape[-1] + -cells.shape[-1] % SIMD_WIDTH), np.complex64)
    padded[..., : cells.shape[-1]] = cells
    return padded


@kernel("c16[:, :, :, ::1](c8[:, :, ::1], c8[:, ::1], b1[::1], i8)")
def _lag_products(cells: Samples, taps: Samples, whole: Flags, order: int) -> Complexes:
    """[lag, a, b, pulse]: conj(x[pulse, a]) * x[pulse + lag, b], summed over the cells.

    Each cell is weighted by one over the mean power that the `taps` leave of it in the `whole` spans.
    """
    (pulses, channels, count), spans = cells.shape, np.float32(1e-9)
    weights = np.zeros(2 * count, np.float32)  # each twice: for the real and the imaginary part
    for row in range(len(whole)):
        spans += np.float32(whole[row])
        for k in range(0, count if whole[row] else 0, SIMD_WIDTH):
            error = zeros()
            for i in range(taps.size):
                error = error + load(cells, (row * channels + i) * count + k) * taps.flat[i]
            store(weights, 2 * k, load(weights, 2 * k) + by_parts(error, error))
    for k in range(0, len(weights), 2):
        weights[k] = weights[k + 1] = 1 / ((weights[k] + weights[k + 1]) / spans + _TINY) if len(whole) else 1

    products = np.zeros((order + 1, channels, channels, pulses), np.complex128)
    weighted = np.empty(4 * count, np.float32)  # and the same times j, which gives the imaginary part
    for pulse in range(pulses):
        for a in range(channels):
            for k in range(0, count, SIMD_WIDTH):
                value = by_parts(load(cells, (pulse * channels + a) * count + k), load(weights, 2 * k))
                store(weighted, 2 * k, value)
                store(weighted, 2 * (count + k), times_j(value, np.float32(1)))
            for lag in range(min(order + 1, pulses - pulse)):
                for b in range(channels):
                    real = imag = zeros()
                    for k in range(0, count, SIMD_WIDTH):
                        later = load(cells, ((pulse + lag) * channels + b) * count + k)
                        real = real + by_parts(load(weighted, 2 * k), later)
                        imag = imag + by_parts(load(weighted, 2 * (count + k)), later)
                    products[lag, a, b, pulse] = complex(sum_of(real), sum_of(imag))
    return products


@kernel("void(c16[:, :, :, ::1], i8[::1], i8, c8[:, ::1], f8[:, ::1])")
def _fit(products: Complexes, groups: Integers, target: int, taps: Samples, powers: Floats) -> None:
    """For each group of spans, the `taps` that best predict sample `target` of a span from its other samples.

    `groups` has each span's number, or -1. `powers` gets the target's power, and that of the prediction's error.
    """
    channels, size = products.shape[1], taps.shape[1]
    covariances = np.zeros((len(taps), size, size), np.complex128)
    for m in range(size):
        for n in range(m, size):
            series = products[n // channels - m // channels, m % channels, n % channels]
            for row in range(len(groups)):
                if groups[row] >= 0:
                    covariances[groups[row], m, n] += series[row + m // channels]
    for group in range(len(taps)):
        matrix, powers[group, 0] = covariances[group], covariances[group, target, target].real
        for m in range(size):
            matrix[m, m] += _LOADING * powers[group, 0] + _TINY
            for n in range(m):
                matrix[m, n] = matrix[n, m].conjugate()
        for pivot in range(size):  # Gauss-Jordan elimination of all but the target
            for m in range(size if pivot != target else 0):
                factor = matrix[m, pivot] * (1 / matrix[pivot, pivot].real if m != pivot else 0.0)
                for n in range(size):
                    matrix[m, n] -= factor * matrix[pivot, n]
        for m in range(size):
            taps[group, m] = matrix[m, target] * (-1 / matrix[m, m].real) if m != target else 1
        powers[group, 1] = matrix[target, target].real


@kernel("void(c16[:, :, :, ::1], c8[:, ::1], b1[::1], f8[:, ::1], c16[::1])", allocates=False)
def _normal_equations(products: Complexes, taps: Samples, whole: Flags, curvature: Floats, slope: Complexes) -> None:
    for i in range(len(taps)):
        for j in range(i, len(taps)):
            for pair in range(taps.shape[1] ** 2):
                a, b = pair // taps.shape[1], pair % taps.shape[1]
                factor = complex(taps[i, a]).conjugate() * taps[j, b]
                for row in range(len(whole)):
                    term = factor * products[j - i, a, b, row + i] if whole[row] else 0j
                    curvature[j - i, row + i] += term.real
                    slope[row + i] += term
                    slope[row + j] += term.conjugate() if j > i else 0j


def unbroken(received: Flags, order: int) -> Flags:
    """For each span, whether it has no hole."""
    holes, spans = (~received).cumsum(), max(received.size - order, 0)
    return (holes[order:] == holes[:spans]) & received[:spans]


_ALONE = np.ones((1, 1), np.complex64)  # taps that leave a sample as it is


class Predictor:
    """Predicts the last channel of range cells [pulse, channel, cell] from the past, over the spans that are `whole`.

    Attributes:
        taps: [pulse, channel]. They give the prediction's error, so the last is 1.
    """

    def __init__(self, cells: Samples, whole: Flags) -> None:
        self._cells, self._whole, self._order = whole_vectors(cells), whole, cells.shape[0] - whole.size
        self.taps = np.empty((self._order + 1, cells.shape[1]), np.complex64)
        # Cells are weighted to equal power, so that the predictor fits the clutter and not one bright mover.
        products = _lag_products(self._cells, _ALONE, np.ones(cells.shape[0], bool), self._order)
        _fit(products, whole - 1, self.taps.size - 1, self.taps.reshape(1, -1), np.empty((1, 2)))

    def sensitivity(self) -> tuple[Floats, Complexes]:
        """How the summed squared error depends on each pulse: its curvature [lag, pulse] in the phases, and its slope.

        The slope's imaginary part is for the pulse's phase, and its real part for the logarithm of its amplitude.
        """
        pulses = self._cells.shape[0]
        curvature, slope = np.zeros((self._order + 1, pulses)), np.zeros(pulses, complex)
        products = _lag_products(self._cells, self.taps, self._whole, self._order)  # a mover's cell counts little
        _normal_equations(products, self.taps, self._whole, curvature, slope)
        return curvature, slope


class Triples:
    """Predicts the middle one of three pulses from the other two, for each of some [triple, 3, sample]."""

    def __init__(self, triples: Samples) -> None:
        cells = whole_vectors(triples.reshape(-1, 1, triples.shape[2]))
        self._products, self._count = _lag_products(cells, _ALONE, np.empty(0, bool), 2), triples.shape[0]

    def fit(self, groups: Integers, count: int) -> tuple[Samples, Floats]:
        """Taps [group, 3] that give the error, and [group, 2]: the middle pulses' power, and the error's.

        `groups` has each triple's number, under `count`, or -1 to leave it out.
        """
        spans, taps, powers = np.full(3 * self._count - 2, -1), np.empty((count, 3), np.complex64), np.empty((count, 2))
        spans[::3] = groups
        _fit(self._products, spans, 1, taps, powers)
        return taps, powers
