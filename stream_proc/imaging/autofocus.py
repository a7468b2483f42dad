"""Phase gradient autofocus (Wahl, Eichel, Ghiglia and Jakowatz, 1994), for motion that the navigation missed.

Such motion gives every range cell of a CPI the same phase error. It is estimated twice, from two separate sets of
bright cells, and removed only if each estimate sharpens the other set by more than chance would.
The linear part of the error shifts the picture without blurring it, so no autofocus can see it.
"""

import math

import numpy as np

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.dsp.jit import kernel, power_of
from stream_proc.dsp.ranks import median
from stream_proc.dsp.tapers import phasor

_CELLS = 32  # in each set
_FEWEST_CELLS, _FEWEST_RESOLUTIONS = 4, 12
_GROUP_CELLS = 3  # only the brightest of these is used, since neighbours hold the same scatterers
# Half-widths of the window about each cell's peak, in Doppler resolutions. A wide one takes in all of a bad blur,
# and a narrow one keeps out the other scatterers.
_WINDOWS = (12, 8, 6, 4)
_LEAST_GAIN = 0.02  # of the sharpness; a point then gains about as much in resolution
_LEAST_AGREEMENT = 0.25  # a correlation
_LEAST_SIGMAS = 3.5


def phase_error(spectrum: Samples, spacing: float, pulses: int) -> Floats | None:
    """The error of each pulse in turns, or None if the picture is sharp, or cannot tell.

    `spectrum` is [Doppler, cell] of the CPI's `pulses`, with its middle as time zero and bins `spacing` cycles a
    pulse apart.
    """
    bins, zoom = len(spectrum), 1 / (spacing * pulses)
    chosen = _bright_cells(spectrum)
    if chosen.shape[1] < _FEWEST_CELLS or bins < _FEWEST_RESOLUTIONS * zoom:
        return None
    spectra = np.ascontiguousarray(spectrum.T[chosen])  # [set, cell, Doppler]
    spectra *= 1 / np.sqrt(np.vecdot(spectra, spectra).real + np.float32(1e-30))[..., None]
    history = np.fft.ifft(spectra, norm="ortho").astype(np.complex64, copy=False)
    if not _sets_agree(spectra, history):
        return None
    half = min(int(bins / zoom / 2), bins // 2 - 1)
    steps = np.arange(-half, half + 1)  # the samples of `history` that lie in the CPI

    errors, focused = np.zeros((2, bins)), spectra
    for window in _WINDOWS:
        errors[:, steps] += _gradient_step(focused, steps, round(window * zoom))
        focused = _corrected(history, errors)
    before = _sharpness(spectra)
    gains = _sharpness(_corrected(history, errors[::-1])) - before
    chance = (
        1.5 * median(np.abs(gains.ravel() - median(gains.ravel()))) * math.sqrt(gains.size)
    )  # the sum's scatter in speckle
    if (gains.sum(axis=1) < _LEAST_GAIN * before.sum(axis=1)).any() or gains.sum() < _LEAST_SIGMAS * chance:
        return None
    return np.interp(np.arange(pulses) - pulses // 2, steps / (bins * spacing), errors.mean(axis=0)[steps])


@kernel("void(c8[:, ::1], f4[::1])", allocates=False)
def _add_energy(spectrum: Samples, energy: Power) -> None:
    for i in range(0, len(spectrum), 2):  # there are two bins or more to a resolution
        for cell in range(len(energy)):
            energy[cell] += power_of(spectrum[i, cell])


def _bright_cells(spectrum: Samples) -> Integers:
    """[set, cell]. They are chosen by energy, which focus does not change, and dealt out by turns."""
    groups = spectrum.shape[1] // _GROUP_CELLS
    _add_energy(spectrum, energy := np.zeros(groups * _GROUP_CELLS, np.float32))
    cells = energy.reshape(-1, _GROUP_CELLS).argmax(axis=1) + _GROUP_CELLS * np.arange(groups)
    count = min(_CELLS, groups // 2)
    return cells[(-energy[cells]).argsort()[: 2 * count]].reshape(count, 2).T


def _sets_agree(spectra: Samples, history: Samples) -> bool:
    """A quick test that most sharp CPIs fail: whether the same change of phase would begin to sharpen both sets."""
    one, other = np.vecdot(history.mT, np.fft.ifft(spectra * _power(spectra)).mT).imag
    return bool(one @ other > _LEAST_AGREEMENT * math.sqrt((one @ one) * (other @ other)))


def _gradient_step(spectra: Samples, steps: Integers, half_window: int) -> Floats:
    """[set, step]: the phase that the windowed peaks have in common, without its linear part."""
    bins, power = spectra.shape[-1], _power(spectra)
    offsets = np.arange(-(half := min(half_window, (bins - 1) // 2)), half + 1)
    peaks = power.argmax(axis=-1)[..., None]
    centred = np.zeros(spectra.shape, np.complex64)
    centred[..., offsets] = spectra.take(np.arange(0, power.size, bins).reshape(peaks.shape) + (peaks + offsets) % bins)
    history = np.fft.ifft(centred)[..., steps]
    products = np.vecdot(history[..., :-1].mT, (history[..., 1:] * power.max(axis=-1, keepdims=True)).mT)
    gradient = np.angle(products * products.sum(axis=-1, keepdims=True).conj()) / (2 * np.pi)
    phase = np.concatenate([np.zeros((2, 1)), gradient.cumsum(axis=-1)], axis=-1)
    return phase - phase[:, [len(steps) // 2]]


def _corrected(history: Samples, errors: Floats) -> Samples:
    return np.fft.fft(history * phasor(-errors)[:, None], norm="ortho").astype(np.complex64, copy=False)


def _sharpness(spectra: Samples) -> Floats:
    """[set, cell]: the sum of squared powers, which is largest when the energy is in fewest bins."""
    return np.square(_power(spectra)).sum(axis=-1)


def _power(values: Samples) -> Power:
    return np.square(values.real) + np.square(values.imag)
