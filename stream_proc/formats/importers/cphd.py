"""NGA's Compensated Phase History Data (CPHD), read through sarkit.

A vector in the FX domain holds exp(SGN j 2 pi f d), where the delay d counts from the stabilisation reference point
(SRP). That is a `deskewed` receiver whose reference range follows the SRP, but for the swath: a recording's is
centred on its reference range, while a vector's runs from the delay TOA1 to TOA2. CPHD also lets the frequencies and
the pulse interval change from vector to vector, and a recording does not, so both are resampled where they must be.
"""

from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pymap3d
from numpy.typing import NDArray

from stream_proc.arrays import Floats, Integers, Samples
from stream_proc.errors import InputError, optional
from stream_proc.formats.importers.description import Description
from stream_proc.formats.importers.files import damaged
from stream_proc.formats.importers.source import Source
from stream_proc.formats.text import open_binary
from stream_proc.radar.geometry import bearing_of, length
from stream_proc.radar.header import LIGHT_SPEED_MPS
from stream_proc.radar.navigation import Navigation

_HALF_TAPS, _KAISER_BETA = 12, 6.0  # errors stay near -60 dB at the oversampling of 1.2 that CPHD recommends
_OVERSAMPLING = 1.2
_WHOLE = 1e-3  # of a sample or a pulse interval: nearer than this to the grid needs no interpolation
_MOST_STAGGER = 0.05  # change of the interval between neighbouring pulses
_MOST_BASELINE = 0.01  # of the range: the midpoint then stands in for both antennas to a part in 10^5


def read_cphd(path: Path, description: Description, opened: ExitStack) -> Source:
    """One channel of a monostatic file: that which `file.variable` names, or else its reference channel."""
    sarkit = optional("sarkit.cphd", "cphd", f"{path}: reading it")
    with damaged(path, "CPHD"):
        reader = sarkit.Reader(opened.enter_context(open_binary(path)))
        return _source(_Channel(reader, description.file.variable, path), description, path)


class _Channel:
    """The signal array of one channel, and its per-vector parameters."""

    def __init__(self, reader: Any, name: str | None, path: Path) -> None:
        self._reader, self._path = reader, path
        tree = reader.metadata.xmltree
        sizes = {each.findtext("{*}Identifier"): each for each in tree.findall("{*}Data/{*}Channel")}
        self.name = name or self.text("Channel/RefChId")
        if self.name not in sizes:
            raise InputError(f"{path}: file.variable must name one of its channels, {list(sizes)!a:.200}")
        if self.text("Global/DomainType") != "FX" or self.text("Data/SignalCompressionID"):
            raise InputError(f"{path}: only uncompressed signals in the FX domain can be imported; convert it first")
        self.samples = int(sizes[self.name].findtext("{*}NumSamples"))
        if 2 * self.samples * int(sizes[self.name].findtext("{*}NumVectors")) > path.stat().st_size:
            raise InputError(f"{path}: is shorter than its signal array; copy it again")
        self.vectors = reader.read_pvps(self.name)
        self.read(len(self.vectors) - 1, len(self.vectors))  # a file cut short fails now, and not at the end

    def text(self, element: str) -> str:
        return self._reader.metadata.xmltree.findtext("/".join(f"{{*}}{name}" for name in element.split("/")), "")

    def __getitem__(self, name: str) -> Floats:
        values = self.vectors[name].astype(float)
        if not np.isfinite(values).all():
            raise InputError(f"{self._path}: some vectors have no {name}; remove them")
        return values

    def read(self, start: int, stop: int) -> Samples:
        with damaged(self._path, "CPHD"):
            signal = self._reader.read_signal(self.name, start_vector=start, stop_vector=stop)
            signal = (signal["real"] + 1j * signal["imag"] if signal.dtype.names else signal).astype(np.complex64)
            if "AmpSF" in self.vectors.dtype.names:
                signal *= self.vectors["AmpSF"][start:stop, None]
        return signal.conj() if int(self.text("Global/SGN")) > 0 else signal


def _source(channel: _Channel, description: Description, path: Path) -> Source:
    latitude_deg, longitude_deg, height_m = (
        float(channel.text(f"SceneCoordinates/IARP/LLH/{name}")) for name in ("Lat", "Lon", "HAE")
    )
    origin = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "height_m": height_m}
    sender_m, receiver_m, point_m = (
        np.column_stack(pymap3d.ecef2enu(*channel[name].T, latitude_deg, longitude_deg, height_m))
        for name in ("TxPos", "RcvPos", "SRPPos")
    )
    if (length(sender_m - receiver_m) > _MOST_BASELINE * length(sender_m - point_m)).any():
        raise InputError(f"{path}: its transmitter and receiver are far apart; only monostatic data can be imported")

    # The band that every vector holds, in the coarsest vector's steps.
    first_hz, steps_hz = channel["SC0"], channel["SCSS"]
    step_hz = float(steps_hz.max())
    low_hz = first_hz[0] + step_hz * np.ceil((channel["FX1"].max() - first_hz[0]) / step_hz - _WHOLE)
    count = int((channel["FX2"].min() - low_hz) / step_hz + _WHOLE) + 1 if steps_hz.min() > 0 else 0
    if not 16 <= count <= channel.samples + 1:
        raise InputError(f"{path}: its vectors share no band of 16 samples or more; check FX1, FX2, SC0 and SCSS")
    frequencies_hz = low_hz + step_hz * np.arange(count)

    time_s = channel["TxTime"]
    slots, places, pri_s = _pulse_grid(time_s, path)
    antenna_m, point_m = (_smoothly(slots, each, places) for each in ((sender_m + receiver_m) / 2, point_m))
    sight_m = point_m - antenna_m
    near_s, far_s = channel["TOA1"], channel["TOA2"]
    middle_s = (near_s + far_s) / 2
    if far_s.max() - near_s.min() <= 1 / step_hz:  # one swath holds them all
        middle_s[:] = (near_s.min() + far_s.max()) / 2
    delay_s = np.interp(places, slots, middle_s)
    navigation = Navigation.of(antenna_m, bearing_of(sight_m), length(sight_m) + delay_s * LIGHT_SPEED_MPS / 2)

    def read(start: int, stop: int) -> NDArray:
        """Missing vectors are zeros."""
        low, high = int(places[start]) - _HALF_TAPS, int(places[stop - 1]) + _HALF_TAPS + 2
        rows = slice(*map(int, np.searchsorted(slots, [low, high])))
        block = np.zeros((high - low, count), np.complex64)
        if rows.stop > rows.start:
            columns = (frequencies_hz - first_hz[rows, None]) / steps_hz[rows, None]
            # Interpolation across frequency needs a centred swath, and across pulses a reference that moves smoothly.
            stored_hz = first_hz[rows, None] + steps_hz[rows, None] * np.arange(channel.samples)
            centred = _referred(channel.read(rows.start, rows.stop), stored_hz, middle_s[rows])
            block[slots[rows] - low] = _referred(_interpolated(centred, columns), frequencies_hz, -middle_s[rows])
        pulses = _interpolated(block.T, places[None, start:stop] - low).T
        pulses = _referred(pulses, frequencies_hz, delay_s[start:stop])
        return np.ascontiguousarray(pulses)[..., None, None].view(np.float32)

    carrier_hz = float(low_hz + step_hz * count / 2)
    began = datetime.fromisoformat(channel.text("Global/Timeline/CollectionStart").strip())
    description = description.completed(beamwidth_deg=_unaliased_deg(navigation, sight_m, carrier_hz)).but(
        receiver="deskewed",
        carrier_hz=carrier_hz,
        # Only the step in frequency matters. These figures make a sample as long as a resolution cell.
        sample_rate_hz=count * step_hz,
        pulse_width_s=1 / step_hz,
        chirp_rate_hz_per_s=count * step_hz**2,
        samples_per_pulse=count,
        prf_hz=1 / pri_s,
        reference_range_m=float(np.median(navigation.reference_range_m)),
        origin=origin,
        start_time=began + timedelta(seconds=time_s[0]),
    )
    missing = slots[-1] + 1 - len(slots)
    warnings = [f"{path}: {missing} vectors are missing between its others, and become zeros"] if missing else []
    return Source(description, np.arange(len(places)), (count, 1, 2), np.dtype("<f4"), read, None, navigation, warnings)


def _referred(vectors: Samples, frequencies_hz: Floats, delay_s: Floats) -> Samples:
    """`[vector, sample]`, with each vector's delays counted from `delay_s` later."""
    if not delay_s.any():
        return vectors
    with np.errstate(over="ignore", invalid="ignore"):
        return (vectors * np.exp(2j * np.pi * frequencies_hz * delay_s[:, None])).astype(np.complex64)


def _pulse_grid(time_s: Floats, path: Path) -> tuple[Integers, Floats, float]:
    """Each vector's slot, counting missing ones; where evenly timed pulses fall among the slots; and their interval."""
    intervals_s = np.diff(time_s)
    if len(intervals_s) < 3 or intervals_s.min() <= 0:
        raise InputError(f"{path}: it needs four vectors or more, with TxTime rising")
    steps = np.maximum(np.rint(intervals_s / np.median(intervals_s)), 1)
    if np.abs(np.diff(np.log(intervals_s / steps))).max() > _MOST_STAGGER or steps.sum() > 2 * len(time_s):
        raise InputError(f"{path}: its pulses are staggered or come in bursts; only a steady PRF can be imported")
    slots = np.r_[0, np.cumsum(steps)].astype(np.int64)
    even_s, pri_s = np.linspace(time_s[0], time_s[-1], slots[-1] + 1, retstep=True)
    return slots, np.interp(even_s, time_s, slots), float(pri_s)


def _smoothly(slots: Integers, values: Floats, places: Floats) -> Floats:
    from scipy.interpolate import CubicSpline

    return CubicSpline(slots, values)(places)


def _interpolated(rows: Samples, places: Floats) -> Samples:
    """Each row of `[row, sample]` at the fractional indices `[row or 1, place]`, with zeros beyond its ends."""
    nearest, result = np.rint(places).astype(np.int64), np.zeros((len(rows), places.shape[1]), np.complex64)
    on_grid = np.abs(places - nearest).max() < _WHOLE
    for tap in [0] if on_grid else range(-_HALF_TAPS, _HALF_TAPS + 1):
        index = nearest + tap
        weight = ((index >= 0) & (index < rows.shape[1])).astype(np.float32)
        if not on_grid:
            window = np.i0(_KAISER_BETA * np.sqrt(1 - ((index - places) / (_HALF_TAPS + 1)) ** 2)) / np.i0(_KAISER_BETA)
            weight *= np.sinc(index - places) * window
        with np.errstate(over="ignore", invalid="ignore"):
            result += weight * np.take_along_axis(rows, index.clip(0, rows.shape[1] - 1), axis=1)
    return result


def _unaliased_deg(navigation: Navigation, sight_m: Floats, carrier_hz: float) -> float:
    """A stand-in for the beamwidth: the spread of bearings whose Doppler the pulses sample without aliasing."""
    bearing = np.radians(navigation.bearing_deg[1:])
    step_m = np.diff(navigation.position_m, axis=0)
    across_m = np.abs(step_m[:, 0] * np.cos(bearing) - step_m[:, 1] * np.sin(bearing))
    level = length(sight_m[1:, :2]) / length(sight_m[1:])
    width = LIGHT_SPEED_MPS / carrier_hz / (2 * max(float(np.median(across_m * level)), 1e-9)) / _OVERSAMPLING
    return float(f"{np.clip(np.degrees(width), 0.01, 60):.3g}")
