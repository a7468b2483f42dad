"""Each kernel against a plain NumPy or SciPy version."""

import numba
import numpy as np
import pytest
from scipy import signal

from stream_proc.dsp import cfar
from stream_proc.dsp.decimation import decimate
from stream_proc.dsp.doppler import channel_spectra, combined_power, fft_plan, power_map
from stream_proc.dsp.fast_time.range_fft import RangeFft
from stream_proc.dsp.fast_time.unpacking import unpack
from stream_proc.dsp.jit import cis
from stream_proc.dsp.multichannel.adaptive import adaptive_weights, robust_covariance
from stream_proc.dsp.peak import fit_peak
from stream_proc.dsp.ranks import ranked
from stream_proc.dsp.sliding import along_track, noise_power
from stream_proc.dsp.tapers import low_pass, passband, phasor, taylor
from stream_proc.imaging.projection import DopplerImage, project
from stream_proc.imaging.sharpening import detect, refine_range, sharpen


def noise(*shape, seed=0):
    parts = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]


def window_in_ring(pulses, channels, cells):
    """A window that wraps round a ring and walks, and the same as a plain [pulse, channel, cell] array."""
    ring = noise(pulses + 7, channels, cells)
    rows, shifts = (np.arange(pulses) + 11) % len(ring), np.arange(pulses) * 5 // pulses - 2
    padded = np.pad(ring, ((0, 0), (0, 0), (8, 8)))
    return (
        ring,
        rows,
        shifts,
        np.stack([padded[r, :, 8 + s : 8 + s + cells] for r, s in zip(rows, shifts, strict=True)]),
    )


def test_cis_and_phasor_are_the_complex_exponential():
    turns = np.linspace(-40, 40, 20001, dtype=np.float32)
    exact = np.exp(2j * np.pi * turns.astype(float))
    assert np.abs(numba.njit(lambda values: [cis(value) for value in values])(turns) - exact).max() < 2e-5
    assert np.abs(phasor(turns.astype(float) + 1e6) - exact).max() < 1e-6


@pytest.mark.parametrize(("sidelobe_db", "level_lobes"), [(30, 4), (40, 7)])
def test_taylor_is_scipys(sidelobe_db, level_lobes):
    expected = signal.windows.taylor(200, level_lobes, sidelobe_db, norm=False)
    np.testing.assert_allclose(taylor((np.arange(200) + 0.5) / 200 - 0.5, sidelobe_db), expected, atol=1e-9)


@pytest.mark.parametrize("pulses", [4, 8, 16, 32, 128, 512])
def test_power_map(pulses):
    ring, rows, shifts, plain = window_in_ring(pulses, 2, 150)
    taper, out = noise(pulses, seed=1), np.empty((pulses, 150), np.float32)
    power_map(ring, rows, shifts, taper, *fft_plan(pulses), out)
    np.testing.assert_allclose(out, np.abs(np.fft.fft(plain[:, 0] * taper[:, None], axis=0)) ** 2, atol=1e-4 * pulses)


@pytest.mark.parametrize("size", [12, 32, 64, 128, 500, 1024, 2048, 4096, 16384])
def test_range_fft(size):
    lines, gains, out = noise(5, 1, size), noise(size - 10, seed=1), np.empty((5, 1, size - 10), np.complex64)
    for inverse, plain in ((False, np.fft.fft(lines)), (True, size * np.fft.ifft(lines))):
        RangeFft(size, gains, inverse)(lines.copy(), out)
        np.testing.assert_allclose(out, np.fft.fftshift(plain, -1)[..., 5:-5] * gains, atol=2e-3)


@pytest.mark.parametrize("channels", [1, 3])
def test_unpacking_separates_the_channels_and_pads_them(channels):
    raw = np.random.default_rng(0).integers(-32768, 32768, (3, 37, channels, 2), np.int16)
    plain = (raw[..., 0] + 1j * raw[..., 1]).astype(np.complex64)
    for form in (raw, plain, np.ascontiguousarray(plain.swapaxes(1, 2)).swapaxes(1, 2)):
        out = unpack(form, np.ones((3, channels, 40), np.complex64))
        np.testing.assert_allclose(out, np.pad(plain.swapaxes(1, 2), ((0, 0), (0, 0), (0, 3))), rtol=1e-6)


@pytest.mark.parametrize("size", [500, 512])
def test_range_fft_pads_a_line_and_gives_it_a_ramp(size):
    lines, turns, out = noise(70, 300), np.linspace(-1e-3, 1e-3, 70, dtype=np.float32), np.empty((70, size), "c8")
    RangeFft(size, np.ones(size, np.complex64))(lines, out, turns)
    plain = np.fft.fft(lines * np.exp(2j * np.pi * np.outer(turns, np.arange(-150, 150))), size)
    np.testing.assert_allclose(out, np.fft.fftshift(plain, -1), atol=2e-3)


def test_ranked_is_an_element_of_the_sorted_values():
    values = np.abs(noise(41)).round(1)
    assert [ranked(values, rank) for rank in range(41)] == sorted(values)


@pytest.mark.parametrize("channels", [2, 3, 8])
def test_adaptive_weights_are_the_inverse_covariance_times_the_steering(channels):
    snapshots, steering = noise(5, channels, 20).astype(complex), noise(channels, seed=1)
    snapshots += 100 * noise(5, 1, 20, seed=2)
    covariance = snapshots @ snapshots.conj().swapaxes(1, 2)
    plain = np.linalg.solve(covariance, steering)
    plain /= np.sqrt((plain @ steering.conj()).real)[:, None]
    np.testing.assert_allclose(adaptive_weights(covariance, steering), plain, rtol=1e-4)


def test_channel_spectra_and_their_weighted_sum():
    ring, rows, shifts, plain = window_in_ring(64, 3, 150)
    tapers, weights, starts = noise(3, 64, seed=1), noise(2, 64, 3, seed=2), np.array([0, 50])
    spectra, power = np.empty((2, 64, 3, 100), np.complex64), np.empty((64, 150), np.float32)
    channel_spectra(ring, rows, shifts, tapers, starts, spectra)
    combined_power(spectra, weights, starts, power)
    expected = np.fft.fft(plain * tapers.T[:, :, None], axis=0)
    np.testing.assert_allclose(spectra, [expected[..., :100], expected[..., 50:]], atol=1e-3)
    summed = np.einsum("bc,bck->bk", weights[1].conj(), expected[..., 50:])
    np.testing.assert_allclose(power[:, 50:], np.abs(summed) ** 2, rtol=1e-3, atol=1e-2)


def test_decimate():
    ring, rows, shifts, plain = window_in_ring(96, 2, 80)
    mixer, taps, first_cells = noise(2, 96, seed=1), low_pass(8, (0, 0.7)), np.arange(10, 19)
    mixed = plain * mixer.T[:, :, None]
    expected = [
        np.einsum("cn,nck->ck", taps, mixed[8 * i : 8 * i + 32, :, k : k + 32]) for i, k in enumerate(first_cells)
    ]
    np.testing.assert_allclose(
        decimate(ring, rows, shifts, mixer[None], taps, first_cells[None], 32)[0].swapaxes(0, 1), expected, atol=1e-5
    )


def test_the_decimator_delays_as_asked_and_lets_no_clutter_alias():
    taps = low_pass(16, (0.0, 1.5))
    cycles = np.linspace(0, 8, 1601)
    response = taps @ np.exp(2j * np.pi * (np.arange(64) - 32)[:, None] * cycles / 16)
    np.testing.assert_allclose(np.abs(response[0, :60]), passband(cycles[:60]), atol=1e-3)
    np.testing.assert_allclose(
        response[1, :60], response[0, :60] * np.exp(-2j * np.pi * cycles[:60] * 1.5 / 16), atol=2e-3
    )
    assert 20 * np.log10(np.abs(response[0, cycles > 0.75]).max()) < -69


@pytest.mark.parametrize(("pulses", "half_band"), [(301, 0.04), (117, 0.5)])
def test_sharpen_is_the_direct_sum_along_each_cells_range_history(pulses, half_band):
    ring, rows, shifts, plain = window_in_ring(pulses, 1, 100)
    time = (np.arange(pulses) - pulses // 2)[:, None] / 2500
    moved_m = time * [30, 100, 1] + time**2 * [5, 0, 2]
    sight_m = np.column_stack([8000 + 2.5 * np.arange(100), np.full(100, 900.0), np.full(100, -3000.0)])
    taper = np.hamming(pulses)
    spectrum, spacing = sharpen(ring, rows, shifts, taper, moved_m, sight_m, 0.03, half_band, zoom=2)
    change_m = np.linalg.norm(sight_m - moved_m[:, None], axis=-1) - np.linalg.norm(sight_m, axis=-1)
    cycles = (np.arange(len(spectrum)) - len(spectrum) // 2) * spacing
    tones = np.exp(-2j * np.pi * cycles[:, None] * (np.arange(pulses) - pulses // 2))
    expected = (tones * taper) @ (plain[:, 0] * np.exp(4j * np.pi * change_m / 0.03))
    assert cycles.max() >= min(half_band, 0.49) and spacing <= 1 / (2 * pulses)
    assert np.linalg.norm(spectrum - expected) < 0.02 * np.linalg.norm(expected)


def test_refine_range_and_detect():
    pulse = lambda cells: np.exp(-(((cells - 50.3) / 2.5) ** 2) + 0.4j * cells)[None].astype(np.complex64)  # noqa: E731
    np.testing.assert_allclose(refine_range(pulse(np.arange(100)), 4), pulse(np.arange(400) / 4), atol=1e-4)
    spectrum, gain = noise(3, 50), np.linspace(1, 2, 50, dtype=np.float32)
    expected = signal.convolve(np.abs(spectrum) ** 2 * gain, [np.array([1, 2, 3, 2, 1]) / 9], "valid")
    np.testing.assert_allclose(detect(spectrum, gain, 2)[:, 2:-2], expected, rtol=1e-4)


def test_project_reads_each_pixels_range_and_doppler():
    bins, cells = np.mgrid[:41, :200]
    edges = np.array([[0.0, 1.0, 40.0], [0.0, 1.0, -40.0]])
    look = DopplerImage(
        (1000.0 * bins + cells).astype(np.float32), 4900.0, 2.0, 0.1, np.zeros(200, np.float32),
        np.array([0.0, 100.0, 0.0]), np.array([1.0, 0.0]), edges, np.full(65, 2, np.float32), 0.02,
    )  # fmt: skip
    east_m, north_m = np.arange(3900.0, 4300.0, 7), np.arange(-61.0, 60.0, 5)
    pixels = project(look, *map(np.float32, (east_m, north_m, np.full((1, len(east_m)), -3000.0))), (20, 150))
    range_m = np.sqrt(east_m**2 + north_m[:, None] ** 2 + 3000**2)
    cell = (range_m - 4900) / 2
    expected = 2 * (1000 * (20 + 100 * north_m[:, None] / range_m / 0.1) + cell)
    expected[(cell < 20) | (cell >= 150) | (np.abs(north_m[:, None]) > 40)] = np.nan
    np.testing.assert_allclose(pixels, expected, rtol=1e-5)


def test_noise_level_is_the_median_of_four_other_block_means():
    power = np.abs(noise(4, 300)) ** 2
    maxima = np.empty((4, 10), np.float32)
    means = cfar.block_means(power, maxima)
    np.testing.assert_array_equal(maxima[:, :9], power[:, :288].reshape(4, 9, 32).max(-1))
    np.testing.assert_allclose(means[:, :9], power[:, :288].reshape(4, 9, 32).mean(-1), rtol=1e-5)
    np.testing.assert_allclose(means[:, 9], power[:, -32:].mean(-1), rtol=1e-5)
    nearest = [np.argsort(np.abs(np.arange(10) - block))[1:5] for block in range(10)]
    np.testing.assert_allclose(cfar.noise_level(means), np.median(means[:, nearest], axis=-1), rtol=1e-6)


def exceedances(maps, slots, shifts, run, thresholds, share=1.0):
    maxima = np.empty((len(maps), *thresholds.shape), np.float32)
    for power, out in zip(maps, maxima, strict=True):
        cfar.block_means(power, out)
    return cfar.exceedances(maps, maxima, slots, shifts, run, share, thresholds)


@pytest.mark.parametrize(("cells", "walk"), [(32, 1), (300, 0), (300, 3), (300, -37)])
def test_exceedances_miss_no_cell_of_the_plain_sum(cells, walk):
    maps, shifts = np.abs(noise(3, 200, cells)) ** 4, np.array([[-1, 0, 1], [-walk, 0, walk]])
    total = sum(np.roll(power, -shift, (0, 1)) for power, shift in zip(maps, shifts.T, strict=True))
    total[:, : abs(walk)] = total[:, cells - abs(walk) :] = 0
    found = exceedances(maps, np.arange(3), shifts, 3, np.full((200, -(-cells // 32)), 50, np.float32))
    assert len(found) > 10 and found[:, :2].tolist() == np.argwhere(total > 50).tolist()


def test_exceedances_follow_the_shifts_and_keep_one_peak():
    maps = np.zeros((5, 16, 100), np.float32)
    slots, shifts = np.array([3, 4, 0, 1, 2]), np.array([[-2, -1, 0, 1, 2], [4, 2, 0, -2, -4]])
    for slot, (bins, cells), height in zip(slots, shifts.T, [1, 4, 5, 4, 1], strict=True):
        maps[slot, (15 + bins) % 16, 49 + cells : 52 + cells] = [height / 2, height, height / 2]
    thresholds = np.full((16, 4), 5, np.float32)
    expected = [[15, 49, 1.3, 0], [15, 50, 2.6, 1], [15, 51, 1.3, 0]]
    np.testing.assert_allclose(exceedances(maps, slots, shifts, 3, thresholds), expected)
    maps[2] *= 6  # now the next run is the better one
    assert not exceedances(maps, slots, shifts, 3, thresholds)[:, 3].any()


def test_robust_covariance_ignores_movers_and_buildings_in_its_training_cells():
    ground, mover = np.exp(1j * np.array([0, 0.9, 1.8])), np.ones(3)
    clean = (30 * noise(200, 1, 256, seed=1) * ground[:, None] + noise(200, 3, 256)).astype(np.complex64)
    dirty = clean.copy()
    dirty[:, :, 10:16] += (np.array([1000, 300, 100, 30, 10, 10]) * mover[:, None]).astype(np.complex64)
    dirty[:, :, 99] += 3000 * ground
    exact = 900 * np.outer(ground, ground.conj()) + np.eye(3)

    def loss_db(covariance):
        weights = adaptive_weights(covariance, mover)
        sinr = np.abs(weights.conj() @ mover) ** 2 / np.einsum("gi,ij,gj->g", weights.conj(), exact, weights).real
        return 10 * np.log10((mover @ np.linalg.solve(exact, mover)).real / sinr.mean())

    np.testing.assert_allclose(robust_covariance(clean).mean(0), exact, rtol=0.03)
    assert loss_db(robust_covariance(dirty)) < 0.2
    assert loss_db(np.einsum("gik,gjk->gij", dirty.astype(complex), dirty.conj()) / 256) > 3


def test_fit_peak_recovers_a_gaussian():
    grid = np.linspace(-1, 1, 11)
    assert fit_peak(grid, 7 * np.exp(-3 * (grid - 0.27) ** 2)) == pytest.approx((0.27, 7, 3))
    assert fit_peak(grid, np.exp(grid)) is None


def test_cells_are_interpolated_along_a_track():
    places = np.linspace(12.2, 19.7, 9)
    samples = np.exp(-(((np.arange(32) - places[:, None]) / 2.5) ** 2)).astype(np.complex64)
    expected = [np.exp(-((np.arange(-2, 3) / 2.5) ** 2))] * 9
    np.testing.assert_allclose(along_track(samples, places, 2), expected, atol=4e-3)


def test_noise_power_is_unbiased_among_echoes():
    samples = np.float32(3**0.5) * noise(2000, 100)
    assert noise_power(samples) == pytest.approx(3, rel=0.01)
    samples[::50] = 100
    assert noise_power(samples) == pytest.approx(3, rel=0.01)
