"""A measured copy of the transmitted pulse, for waveforms that no formula describes."""

import base64
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from stream_proc.arrays import Samples
from stream_proc.errors import Checked

MAX_REPLICA_SAMPLES = 1 << 14
# The band is measured on this share of the energy and scaled up. That is exact for a flat spectrum, and stays
# inside the first nulls of a phase code's, which no filter could equalise.
_ENERGY_SHARE = 0.75


class Replica(Checked):
    """The transmitted pulse at complex baseband, in any scale. Of n samples, sample n/2 is the pulse's centre.

    Attributes:
        samples: Given as complex numbers or `[I, Q]` pairs. Held as base64 of `cf32_le`, which is also accepted,
            since the header travels with every batch.
        sample_rate_hz: Of the replica, which need not be the radar's.
    """

    samples: str
    sample_rate_hz: float = Field(ge=1e3, le=1e11)

    @field_validator("samples", mode="before")
    @classmethod
    def _pack(cls, given: Any) -> str:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                values = _unpack(given) if isinstance(given, str) else np.asarray(given, "<c8")
                if values.ndim == 2 and values.shape[1] == 2:
                    values = (values[:, 0] + 1j * values[:, 1]).astype("<c8")
        except (ValueError, TypeError, OverflowError):
            raise ValueError("must be a list of [I, Q] pairs, or base64 of cf32_le samples") from None
        if values.ndim != 1 or not 2 <= len(values) <= MAX_REPLICA_SAMPLES:
            raise ValueError(f"must be one pulse of 2 to {MAX_REPLICA_SAMPLES} samples, not of shape {values.shape}")
        if not np.isfinite(values).all() or not values.any():
            raise ValueError("must be finite, and not all zero")
        return base64.b64encode(values.tobytes()).decode()

    @property
    def values(self) -> Samples:
        """complex64 `[sample]`."""
        return _unpack(self.samples)

    @property
    def duration_s(self) -> float:
        """From the first sample to the end of the last."""
        return len(self.values) / self.sample_rate_hz

    @property
    def bandwidth_hz(self) -> float:
        """The width of the band that it occupies, centred on the carrier."""
        return _occupied(self.samples) * self.sample_rate_hz

    def conjugate(self) -> "Replica":
        """The same pulse with its spectrum inverted."""
        return Replica.model_validate({"samples": self.values.conj(), "sample_rate_hz": self.sample_rate_hz})


def _unpack(text: str) -> Samples:
    return np.frombuffer(base64.b64decode(text, validate=True), "<c8")


@lru_cache(maxsize=4)
def _occupied(text: str) -> float:
    """The bandwidth as a share of the sample rate."""
    values = _unpack(text).astype(complex)
    size = 16 * len(values)
    outwards = np.argsort(np.abs(np.fft.fftfreq(size)), kind="stable")
    energy = np.cumsum(np.abs(np.fft.fft(values, size)[outwards]) ** 2)
    return min(float(np.searchsorted(energy, _ENERGY_SHARE * energy[-1]) + 1) / size / _ENERGY_SHARE, 1.0)
