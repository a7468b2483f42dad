"""The header of a stream: everything about the radar that does not change from pulse to pulse."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AwareDatetime,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from stream_proc.errors import Checked
from stream_proc.radar.antenna import Antenna, Pattern
from stream_proc.radar.clock import PulseClock
from stream_proc.radar.replica import Replica

LIGHT_SPEED_MPS = 299_792_458.0
MAX_SAMPLES_PER_PULSE = 1 << 18
MAX_CHANNELS = 32
STARE_SWEEP_S = 4.0  # a staring antenna has no sweeps, so its maps are cut at this interval

# An FMCW swath stops short of the highest beat frequency, where the skirt and the I/Q image of echo near zero range
# would wrap to: by this share of the band, and by at least this many resolution cells.
_FMCW_GUARD, _FMCW_GUARD_CELLS = 0.1, 10
_CW_DUTY, _MOST_DUTY = 0.9, 1.1  # pulse width times PRF; a measured PRF may be a little over the nominal one

Receiver = Literal["matched", "dechirp", "deskewed", "fmcw", "compressed"]


class Origin(Checked):
    """The WGS 84 point whose tangent plane holds all east, north, up positions."""

    latitude_deg: float = Field(ge=-90, le=90)
    longitude_deg: float = Field(ge=-180, le=360)
    height_m: float = Field(0.0, ge=-1e4, le=1e5)


class Radar(Checked):
    """A radar, as its stream describes it.

    The flight and scan figures are nominal: they size the processing windows, which must not depend on
    where in the stream a stage joins. All geometry comes from each pulse's own navigation.
    A radar that stands still may leave out those figures and the origin.

    Attributes:
        receiver: "matched", "dechirp", "deskewed", "fmcw" or "compressed". docs/stream_proc.sigmf-ext.md has their
            formulas.
        carrier_hz: The frequency at the middle of the pulse.
        sample_rate_hz: Of the stored samples.
        prf_hz: Pulse n is at time n / `prf_hz`.
        samples_per_pulse: Of one channel.
        chirp_rate_hz_per_s: Negative for a down-chirp, and 0 for no chirp.
        pulse_width_s: Of the transmitted pulse or sweep.
        reference_range_m: The slant range whose echo is centred on the middle sample. For `fmcw` it always
            becomes the middle of the swath; give one only to say at which range `unit_echo_db` was measured.
        beamwidth_deg: One-way, at half power, in bearing.
        channel_offsets_m: `[channel]`, each two-way phase centre, to the right of the boresight.
        origin: The tangent plane's `latitude_deg`, `longitude_deg` and `height_m` in WGS 84, as a dictionary.
        speed_mps: Nominal, over the ground; 0 for a fixed radar.
        altitude_m: Nominal, above the tangent plane.
        look_deg: The centre of the scan, clockwise from the heading.
        scan_rate_deg_s: 0 for an antenna that stares.
        scan_half_width_deg: To either side of `look_deg`; 180 for full circles.
        start_time: Of pulse 0, with a time zone.
        simulated: Marks exports as simulated.
        bearing_pattern: `angle_deg` clockwise of the boresight and one-way `gain_db`, two lists in a dictionary.
        elevation_pattern: The same, with angles above the boresight.
        unit_echo_db: The power, over a stored value of 1, of one sample of one channel of the echo of a 1 m² point
            in the boresight at the reference range. It calibrates maps and cross-sections.
        burst_pulses: The longest unbroken stretch of pulses, for a radar that pauses.
        real_samples: True if the samples are real, and not I and Q.
        intermediate_hz: The frequency at which the carrier lies in the samples.
        conjugate: True if the samples are the conjugate of the receiver's formula.
        replica: The transmitted pulse, as a dictionary of complex `samples` and their `sample_rate_hz`.
        located: False if no origin was given, so that latitudes mean nothing.
    """

    receiver: Receiver
    carrier_hz: float = Field(ge=1e6, le=1e12)
    sample_rate_hz: float = Field(ge=1e3, le=1e11)
    prf_hz: float = Field(ge=1, le=1e6)
    samples_per_pulse: int = Field(ge=16, le=MAX_SAMPLES_PER_PULSE)
    chirp_rate_hz_per_s: float
    pulse_width_s: float = Field(ge=1e-10, le=1)
    reference_range_m: float = Field(ge=0.01, le=1e7)
    beamwidth_deg: float = Field(ge=0.01, le=120)
    channel_offsets_m: tuple[Annotated[float, Field(ge=-100, le=100)], ...] = Field(
        (0.0,), min_length=1, max_length=MAX_CHANNELS
    )
    origin: Origin

    speed_mps: float = Field(ge=0, le=1e4)
    altitude_m: float = Field(ge=-1e4, le=1e6)
    look_deg: float = Field(90.0, ge=-180, le=180)
    scan_rate_deg_s: float = Field(ge=0, le=3600)
    scan_half_width_deg: float = Field(ge=0, le=180)

    start_time: AwareDatetime | None = None
    simulated: bool = False

    # Added since wire protocol 1. Each is left out of a header while it has its default.
    bearing_pattern: Pattern | None = None
    elevation_pattern: Pattern | None = None
    unit_echo_db: float | None = Field(None, ge=-300, le=300)
    burst_pulses: int | None = Field(None, ge=1)
    real_samples: bool = False
    intermediate_hz: float = Field(0.0, ge=-1e12, le=1e12)
    conjugate: bool = False
    replica: Replica | None = None
    located: bool = True

    @model_serializer(mode="wrap")
    def _omit_unused(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So a radar that needs no added key keeps its stream's key, and is taken by an older service."""
        fields = list(type(self).model_fields.items())
        added = fields[[name for name, _ in fields].index("simulated") + 1 :]
        unused = {name for name, field in added if getattr(self, name) == field.default}
        return {name: value for name, value in serialize(self).items() if name not in unused}

    @model_validator(mode="before")
    @classmethod
    def _fill_unneeded(cls, given: Any) -> Any:
        """Fields are required, but for the kinds of radar to which they mean nothing."""
        if not isinstance(given, dict):
            return given
        filled: dict[str, Any] = {}
        if given.get("speed_mps") in (None, 0):
            filled |= dict.fromkeys(("speed_mps", "altitude_m", "scan_rate_deg_s", "scan_half_width_deg"), 0.0)
            if given.get("origin") is None:
                filled |= {"origin": Origin(latitude_deg=0, longitude_deg=0, height_m=0), "located": False}
        if given.get("receiver") == "compressed" or given.get("replica") is not None:
            filled["chirp_rate_hz_per_s"] = 0.0
        if given.get("receiver") == "fmcw":
            if given.get("unit_echo_db") is None:
                given = given | {"reference_range_m": 1.0}
            elif given.get("reference_range_m") is None:
                raise ValueError("unit_echo_db needs reference_range_m, the range at which it was measured")
        return given | {name: value for name, value in filled.items() if given.get(name) is None}

    @model_validator(mode="after")
    def _check_waveform(self) -> Self:
        duty, swept = self.pulse_width_s * self.prf_hz, self.chirp_rate_hz_per_s or self.replica
        if not swept and (self.receiver == "fmcw" or (self.receiver != "compressed" and duty > _CW_DUTY)):
            raise ValueError(
                "with no chirp and no pause between pulses this is a CW radar, which measures no range and is not "
                "supported; if it does sweep or pulse, check chirp_rate_hz_per_s and pulse_width_s"
            )
        if self.dechirps and not self.chirp_rate_hz_per_s:
            raise ValueError(
                f"the receiver {self.receiver!r} needs a chirp_rate_hz_per_s; for plain pulses, use 'matched'"
            )
        if duty > _MOST_DUTY and self.receiver in ("matched", "dechirp"):  # the others use only the part in the window
            raise ValueError(f"pulse_width_s is {duty:.4g} times the interval between pulses; check it and prf_hz")
        if self.replica and self.receiver != "matched":
            raise ValueError(f"the receiver {self.receiver!r} has no use for a replica; remove it, or use 'matched'")
        if not 1e3 <= self.bandwidth_hz <= 2 * self.carrier_hz:
            cause = "chirp_rate_hz_per_s times pulse_width_s" if self.chirp_rate_hz_per_s else "pulse_width_s"
            raise ValueError(
                f"{cause} gives a bandwidth of {self.bandwidth_hz:.4g} Hz; "
                "it must lie between 1 kHz and twice the carrier, so check their units"
            )
        needed_hz = 0 if self.dechirps else self.bandwidth_hz / 1.001
        if self.real_samples and (self.baseband.samples_per_pulse < 8 or self.baseband.sample_rate_hz < needed_hz):
            raise ValueError(
                f"with intermediate_hz at {self.intermediate_hz:.6g}, the band of real samples overlaps its mirror "
                "image; give the band's centre, such as a quarter of the sample rate, or the receiver 'fmcw'"
            )
        if self.receiver == "matched" and needed_hz > self.sample_rate_hz:
            raise ValueError(
                f"a matched receiver cannot hold {self.bandwidth_hz:.4g} Hz of bandwidth at {self.sample_rate_hz:.4g} "
                "samples a second; check the sample rate, or whether the receiver is 'dechirp'"
            )
        if self.receiver == "fmcw":
            self._centre_swath()
        if self.reference_range_m <= self.altitude_m:
            raise ValueError(
                f"the reference range, {self.reference_range_m:.0f} m, does not reach the ground from an altitude "
                f"of {self.altitude_m:.0f} m; check their units and the origin's height"
            )
        return self

    def _centre_swath(self) -> None:
        """The swath starts at zero range, unless the radar flies so high that its middle would be near the nadir."""
        far_m = self.fmcw_range_m
        if not 0.02 <= far_m <= 2e7 or far_m <= self.altitude_m:
            raise ValueError(
                f"the beat frequencies span {far_m:.4g} m of range, from an altitude of {self.altitude_m:.0f} m; "
                "check the units of chirp_rate_hz_per_s and of the sample rate"
            )
        middle_m = max(far_m / 2, (3 * self.altitude_m + far_m) / 4)
        if self.unit_echo_db is not None:
            self.__dict__["unit_echo_db"] += 40 * math.log10(self.reference_range_m / middle_m)
        self.__dict__["reference_range_m"] = middle_m

    @property
    def dechirps(self) -> bool:
        """Whether the receiver mixes echoes with a sweep, so that range shows as a beat frequency."""
        return self.receiver in ("dechirp", "deskewed", "fmcw")

    @property
    def band_hz(self) -> tuple[float, float]:
        """The lowest and highest frequency about `intermediate_hz` that real samples hold without an image."""
        at_hz, zone_hz = self.intermediate_hz, self.sample_rate_hz / 2
        if self.receiver != "fmcw":
            half_hz = abs(math.remainder(at_hz, zone_hz))
            return at_hz - half_hz, at_hz + half_hz
        if (self.chirp_rate_hz_per_s > 0) != self.conjugate:
            return at_hz, (math.floor(at_hz / zone_hz) + 1) * zone_hz
        return (math.ceil(at_hz / zone_hz) - 1) * zone_hz, at_hz

    @property
    def baseband(self) -> "Radar":
        """The same radar with plain complex samples, as `dsp.fast_time.baseband` makes them of the stored ones."""
        if not (self.real_samples or self.intermediate_hz or self.conjugate):
            return self
        changes: dict[str, Any] = {"real_samples": False, "intermediate_hz": 0.0, "conjugate": False}
        if self.real_samples:
            (low_hz, high_hz), bin_hz = self.band_hz, self.sample_rate_hz / self.samples_per_pulse
            count = round((high_hz - low_hz) / bin_hz)
            changes |= {"samples_per_pulse": count, "sample_rate_hz": count * bin_hz}
        if self.replica and self.conjugate:
            changes["replica"] = self.replica.conjugate()
        return self.model_copy(update=changes)

    @property
    def fmcw_range_m(self) -> float:
        """The far end of an `fmcw` radar's swath. An echo must also overlap half of the sweep."""
        rate_hz = self.baseband.sample_rate_hz
        cells = min(self.baseband.samples_per_pulse, self.pulse_width_s * rate_hz)
        beat_hz = rate_hz * (1 - min(max(_FMCW_GUARD, _FMCW_GUARD_CELLS / cells), 0.5))
        return LIGHT_SPEED_MPS / 2 * min(beat_hz / abs(self.chirp_rate_hz_per_s), self.pulse_width_s / 2)

    @property
    def fixed(self) -> bool:
        """Whether the radar stands still."""
        return self.speed_mps == 0

    @property
    def clock(self) -> PulseClock:
        """Converts between pulse numbers and seconds."""
        return PulseClock(self.prf_hz)

    @property
    def antenna(self) -> Antenna:
        """The beam's pattern, measured or assumed."""
        return Antenna(self.beamwidth_deg, self.bearing_pattern, self.elevation_pattern)

    @property
    def channels(self) -> int:
        """The number of receive channels."""
        return len(self.channel_offsets_m)

    @property
    def wavelength_m(self) -> float:
        """Of the carrier."""
        return LIGHT_SPEED_MPS / self.carrier_hz

    @property
    def bandwidth_hz(self) -> float:
        """Of the chirp; without one, of the replica or the plain pulse, as far as the samples hold it."""
        if self.chirp_rate_hz_per_s:
            return abs(self.chirp_rate_hz_per_s) * self.pulse_width_s
        sent_hz = self.replica.bandwidth_hz if self.replica else 1 / self.pulse_width_s
        return min(sent_hz, self.sample_rate_hz / (2 if self.real_samples else 1))

    @property
    def range_resolution_m(self) -> float:
        """In slant range, before the taper widens it."""
        return LIGHT_SPEED_MPS / (2 * self.bandwidth_hz)

    @property
    def blind_speed_mps(self) -> float:
        """Radial speeds this far apart have the same Doppler."""
        return self.wavelength_m * self.prf_hz / 2

    @property
    def fold_mps(self) -> float:
        """Another name for `blind_speed_mps`."""
        return self.blind_speed_mps

    @property
    def ground_range_m(self) -> float:
        """Horizontal distance to the reference range."""
        return math.sqrt(self.reference_range_m**2 - max(self.altitude_m, 0.0) ** 2)

    @property
    def scanning(self) -> bool:
        """Whether the antenna scans; otherwise it stares."""
        return self.scan_rate_deg_s > 0

    @property
    def sweep_s(self) -> float:
        """From one end of the scan to the other, or once round."""
        return 2 * self.scan_half_width_deg / self.scan_rate_deg_s if self.scanning else STARE_SWEEP_S
